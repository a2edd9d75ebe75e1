"""The discretisation that a cycle holds fixed, and how it is chosen."""

import logging
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from fwi_hpc.domain import Array, Model, Survey, Wavelet
from fwi_hpc.domain.units import fitting_unit, shown
from fwi_hpc.engines import limits
from fwi_hpc.engines.accuracy import Fineness
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, stiffening
from fwi_hpc.engines.acoustic2d.medium import Upscaling
from fwi_hpc.engines.fd import choosing
from fwi_hpc.engines.fd.cut_cells import CutCells
from fwi_hpc.engines.fd.grading import Grading
from fwi_hpc.engines.fd.mesh import Mesh, MeshAxis, Pml
from fwi_hpc.engines.fd.pml import PmlTables, tabulate
from fwi_hpc.engines.fd.simd import WIDTH, register_start
from fwi_hpc.engines.fd.time_stepping import TimeStepping
from fwi_hpc.engines.fd.weights import TAYLOR, Waves
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing import wavelets

log = logging.getLogger(__name__)

# Thinner absorbing layers reflect several percent.
_THINNEST = 10


@dataclass(frozen=True, eq=False)
class Scheme:
    mesh: Mesh
    stepping: TimeStepping
    weights: Array
    attenuation: Attenuation | None = None
    vp_limit: Array | float = np.inf
    """Where the time step does not allow the highest velocity asked for, what it allows: in the
    whole model, or at each of its depths."""
    cut: CutCells | None = None
    """Under a rough ground."""

    def damping(self, axis: MeshAxis) -> Array:
        """a = σ dt / 2 at the cells, and at the fluxes that are computed with them."""
        shifts = 0, len(self.weights) - 0.5
        return np.array([axis.damping(shift) for shift in shifts]) * self.stepping.dt / 2

    @cached_property
    def pml(self) -> PmlTables:
        x, z = self.mesh.x, self.mesh.z
        top = register_start(z.first)
        bottom = max(register_start(z.first + z.inner - len(self.weights) + 1) - WIDTH, top)
        return tabulate(self.damping(x), self.damping(z), (top, bottom), z.end)

    def __getstate__(self) -> dict[str, Any]:
        """Without the tables, which are laid out for this rank's registers."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __str__(self) -> str:
        x, z, stepping = self.mesh.x, self.mesh.z, self.stepping
        name, unit = fitting_unit([x.spacing, z.spacing], "m", kilometres=False)
        heights = z.widths()[z.first : z.first + z.inner] / unit
        tall = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (heights.min(), heights.max())))
        size = " × ".join(dict.fromkeys([f"{x.spacing / unit:.3g}", tall]))
        return (
            f"up to {shown(stepping.highest, 'Hz')} on {x.inner} × {z.inner} cells of {size} "
            f"{name}, order {2 * len(self.weights)}, {stepping.steps} steps of "
            f"{shown(stepping.dt, 's')}"
        )


def choose_scheme(
    model: Model,
    wavelet: Wavelet,
    survey: Survey,
    solver: SolverSettings,
    vp_max: float,
    fineness: Fineness,
) -> Scheme:
    """At the first fineness, the cheapest that keeps `solver.tolerance` in the slowest rock."""
    highest, waves, order, first = _first_choice(model, wavelet, survey, solver)
    spacing, heights = first, None
    if solver.spacing is None:
        (dx, dz), heights = choosing.refined_cells(model, first, fineness)
        spacing = dx, dz
    fitted = solver.correct_dispersion
    weights = waves.fitted_weights(order, max(spacing)) if fitted else TAYLOR[order]
    wavelength = waves.velocity / wavelets.mean_frequency(wavelet)
    if solver.spacing is not None:
        choosing.query_spacing(max(spacing), wavelength, waves.error(weights, max(spacing)), solver)
    mesh = _mesh(model, survey, solver, spacing, wavelength, heights, _THINNEST * min(first))
    limits.check_cells(model, spacing, mesh.x.before.cells, wavelength, solver)
    limits.check_steps(model, survey.time.end - wavelet.time.start, min(spacing), vp_max, solver)
    reference = model.q_frequency or wavelets.mean_frequency(wavelet)
    stiffer = 1.0 if model.q is None else stiffening(model.q, highest / reference)
    dt, vp_limit = _time_step(model, mesh, weights, solver, vp_max, highest, np.sqrt(stiffer))
    stepping = TimeStepping(wavelet, highest, dt, survey.time, fitted)
    attenuation = None if model.q is None else Attenuation(stepping, reference)
    return Scheme(mesh, stepping, weights, attenuation, vp_limit)


@lru_cache(maxsize=1)  # every fineness begins with it
def _first_choice(
    model: Model, wavelet: Wavelet, survey: Survey, solver: SolverSettings
) -> tuple[float, Waves, int, tuple[float, float]]:
    """The highest frequency, the waves to carry, and the order and cells that those need."""
    highest = wavelets.highest_frequency(wavelet)
    limits.check_record(model, wavelet, survey, highest)
    waves = choosing.slowest_waves(model, wavelet, survey, solver)
    order, (dx, dz) = choosing.order_and_spacing(model.grid, waves, solver)
    return highest, waves, order, (dx, dz)


def _mesh(
    model: Model,
    survey: Survey,
    solver: SolverSettings,
    spacing: tuple[float, float],
    wavelength: float,
    heights: Array | None,
    thinnest: float,
) -> Mesh:
    """Its rows have these `heights`, unless uniform rows that are no taller cost no more.

    A layer is at least `thinnest` (m), so finer cells never make it worse.
    """

    def layer(edge: Array, cell: float, run: float) -> Pml:
        """A wave that runs far along a layer meets it at a shallow angle, and decays less."""
        thickness = max(thinnest, wavelength, run / 12)
        cells = solver.absorbing_cells or max(_THINNEST, round(thickness / cell))
        return Pml(cells, 4.0 + 1.6 * run / (cells * cell), float(edge.max()))

    def run_along(axis: int, edge: float) -> float:
        """The farthest that a wave travels near an edge, between a source and a receiver."""
        runs = [0.0]
        for shot in survey.shots:
            run = np.abs(shot.receivers[:, axis] - shot.source[axis])
            gap = np.abs(shot.receivers[:, 1 - axis] - edge) + abs(shot.source[1 - axis] - edge)
            runs.append(float((run - 2 * gap).max()))
        return min(max(runs), 60 * wavelength)

    if (solver.absorbing_cells or _THINNEST) < _THINNEST:
        log.warning(
            f"Absorbing layers of {solver.absorbing_cells} cells reflect several percent or more; "
            f"raise solver.absorbing_cells to {_THINNEST}, or leave it out."
        )
    (dx, dz), grid, vp = spacing, model.grid, model.vp
    run = max(run_along(1, grid.x[0]), run_along(1, grid.x[-1]))
    sides = layer(model.horizontal_vp[[0, -1]], dx, run)
    run, mirrored = run_along(0, grid.z[0]), 0.0
    if solver.surface == "ghosts":
        # Far out, a direct wave nearly cancels with its ghost, but its echo from the PML does not.
        run *= 2
        mirrored = max(max(s.source[1], s.receivers[:, 1].max()) for s in survey.shots)
    below = run_along(0, grid.z[-1])
    top = None if solver.free_surface else layer(vp[:, 0], dz, run)
    uniform = Mesh.around(grid, spacing, sides, top, layer(vp[:, -1], dz, below), mirrored)
    if heights is None:
        return uniform
    start = 0.0 if solver.free_surface else grid.z[0]
    grading = Grading.of(grid.z, heights, start, None if solver.free_surface else dz)
    if top:
        edge = -mirrored if mirrored else start
        rows = np.ptp(grading.row(np.array([edge - top.cells * dz, edge])))
        top = layer(vp[:, 0], top.cells * dz / rows, run)
    bottom = layer(vp[:, -1], heights[-1], below)
    graded = Mesh.around(grid, spacing, sides, top, bottom, mirrored, grading)
    return uniform if heights.min() >= dz and uniform.z.end <= graded.z.end else graded


def _time_step(
    model: Model,
    mesh: Mesh,
    weights: Array,
    solver: SolverSettings,
    vp_max: float,
    highest: float,
    haste: Array | float,
) -> tuple[float, Array | float]:
    """The step and its `vp_limit`, by the CFL condition: dt vp Σ|c| √(1/dx² + 1/dz²) ≤ 1.

    Attenuation speeds the shortest waves by `haste`.
    """
    medium = Upscaling(mesh).medium(replace(model, vp=haste * model.vp))
    stretch = model.horizontal_vp / model.vp if model.anisotropic else 1.0

    def wavenumber(height: Array | float) -> Array:
        return np.abs(weights).sum() * np.hypot(stretch / mesh.x.spacing, 1 / height) * haste

    bound = partial(medium.longest_step, mesh, weights)
    return choosing.graded_time_step(model, solver, mesh.z, wavenumber, bound, vp_max, highest)
