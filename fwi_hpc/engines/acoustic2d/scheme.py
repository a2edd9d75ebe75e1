"""The discretisation that a cycle holds fixed, and how it is chosen."""

import logging
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fwi_hpc.domain import Array, InputError, Model, Survey, Wavelet
from fwi_hpc.domain.units import fitting_unit, shown
from fwi_hpc.engines import limits
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, stiffening
from fwi_hpc.engines.acoustic2d.medium import Upscaling
from fwi_hpc.engines.base import UnstableStep
from fwi_hpc.engines.fd.mesh import Mesh, MeshAxis, Pml
from fwi_hpc.engines.fd.pml import PmlTables, tabulate
from fwi_hpc.engines.fd.simd import WIDTH, register_start
from fwi_hpc.engines.fd.time_stepping import CUT, TimeStepping
from fwi_hpc.engines.fd.weights import TAYLOR, Waves
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing import wavelets

log = logging.getLogger(__name__)

# The share of the CFL limit that a chosen step takes.
_SAFETY = 0.95
# The share of the tolerance left to dispersion; interpolation and the layers take the rest.
_DISPERSION = 0.7
# Thinner absorbing layers reflect several percent.
_THINNEST = 10
# A given spacing is queried if it leaves this error, and twice the tolerance.
_DOUBTFUL = 0.1


@dataclass(frozen=True, eq=False)
class Scheme:
    mesh: Mesh
    stepping: TimeStepping
    weights: Array
    attenuation: Attenuation | None = None
    vp_limit: float = np.inf
    """Where a given time step does not allow the highest velocity asked for, what it allows."""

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
        size = " × ".join(dict.fromkeys(f"{axis.spacing / unit:.3g}" for axis in (x, z)))
        return (
            f"up to {shown(stepping.highest, 'Hz')} on {x.inner} × {z.inner} cells of {size} "
            f"{name}, order {2 * len(self.weights)}, {stepping.steps} steps of "
            f"{shown(stepping.dt, 's')}"
        )


def choose_scheme(
    model: Model, wavelet: Wavelet, survey: Survey, solver: SolverSettings, vp_max: float
) -> Scheme:
    """The cheapest scheme that keeps `solver.tolerance` in this model and is stable to `vp_max`."""
    highest = wavelets.highest_frequency(wavelet)
    limits.check_record(model, wavelet, survey, highest)
    frequencies, power = wavelets.power_spectrum(wavelet)
    band = frequencies <= highest
    duration = max(survey.time.end - wavelets.peak_time(wavelet), 10 / highest)
    if solver.surface != "absorbing":
        power = power * frequencies**2  # ghosts favour high frequencies
    slowest = float(min(model.vp.min(), model.horizontal_vp.min()))
    waves = Waves(frequencies[band], power[band] / power.sum(), slowest, duration)

    order, spacing = _order_and_spacing(model, waves, solver)
    fitted = solver.correct_dispersion
    weights = waves.fitted_weights(order, max(spacing)) if fitted else TAYLOR[order]
    wavelength = slowest / wavelets.mean_frequency(wavelet)
    if solver.spacing is not None:
        _query_spacing(max(spacing), wavelength, waves.error(weights, max(spacing)), solver)
    mesh = _mesh(model, survey, solver, spacing, wavelength)
    limits.check_cells(model, spacing, mesh.x.before.cells, wavelength, solver)
    limits.check_steps(model, survey.time.end - wavelet.time.start, min(spacing), vp_max, solver)
    reference = model.q_frequency or wavelets.mean_frequency(wavelet)
    stiffer = 1.0 if model.q is None else stiffening(model.q, highest / reference)
    dt, vp_limit = _time_step(model, mesh, weights, solver, vp_max, highest, np.sqrt(stiffer))
    stepping = TimeStepping(wavelet, highest, dt, survey.time, fitted)
    attenuation = None if model.q is None else Attenuation(stepping, reference)
    return Scheme(mesh, stepping, weights, attenuation, vp_limit)


def _order_and_spacing(
    model: Model, waves: Waves, solver: SolverSettings
) -> tuple[int, tuple[float, float]]:
    def widest(order: int) -> float:
        return waves.widest_spacing(
            order, _DISPERSION * solver.tolerance, solver.correct_dispersion
        )

    if solver.spacing is not None:
        dx, dz = np.broadcast_to(solver.spacing, 2).tolist()
        return solver.order or (4 if max(dx, dz) <= widest(4) else 8), (dx, dz)
    order = solver.order or 8
    size = widest(order)
    # Where little is to be gained, the model's own cells spare it the resampling.
    dx, dz = (own if own <= size <= 1.1 * own else size for own in model.grid.spacing)
    return order, (dx, dz)


def _query_spacing(spacing: float, wavelength: float, error: float, solver: SolverSettings) -> None:
    remedy = "lower it or the `band`, or leave it out to have it chosen"
    if spacing > wavelength / 2:
        raise InputError(
            f"solver.spacing = {spacing:g} m cannot carry waves of {wavelength:.3g} m; {remedy}"
        )
    if error > max(_DOUBTFUL, 2 * solver.tolerance):
        log.warning(
            f"solver.spacing = {spacing:g} m leaves errors of up to {error:.0%} in late, slow "
            f"waves; {remedy}."
        )


def _mesh(
    model: Model,
    survey: Survey,
    solver: SolverSettings,
    spacing: tuple[float, float],
    wavelength: float,
) -> Mesh:
    def layer(edge: Array, cell: float, run: float) -> Pml:
        """A wave that runs far along a layer meets it at a shallow angle, and decays less."""
        cells = solver.absorbing_cells or max(_THINNEST, round(max(wavelength, run / 12) / cell))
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
    top = None if solver.free_surface else layer(vp[:, 0], dz, run)
    bottom = layer(vp[:, -1], dz, run_along(0, grid.z[-1]))
    return Mesh.around(grid, spacing, sides, top, bottom, mirrored)


def _time_step(
    model: Model,
    mesh: Mesh,
    weights: Array,
    solver: SolverSettings,
    vp_max: float,
    highest: float,
    haste: Array | float,
) -> tuple[float, float]:
    """The step and its `vp_limit`, by the CFL condition: dt vp Σ|c| √(1/dx² + 1/dz²) ≤ 1.

    Attenuation speeds the shortest waves by `haste`.
    """
    medium = Upscaling(mesh).medium(replace(model, vp=haste * model.vp))
    sampled = 0.25 / (CUT * highest)
    stretch = model.horizontal_vp / model.vp if model.anisotropic else 1.0
    wavenumber = np.abs(weights).sum() * np.hypot(stretch / mesh.x.spacing, 1 / mesh.z.spacing)
    if solver.time_step is None:
        limit = min(1 / np.max(wavenumber * haste * np.maximum(model.vp, vp_max)), sampled)
        return _SAFETY * min(limit, medium.longest_step(mesh, weights, limit)), np.inf
    limit = medium.longest_step(mesh, weights, solver.time_step)
    if solver.time_step > limit:
        raise UnstableStep(
            f"solver.time_step = {solver.time_step:g} s is unstable: with cells of "
            f"{mesh.x.spacing:.3g} m and velocities up to {model.fastest:.0f} m/s the limit is "
            f"{0.995 * limit:.3g} s; shorten it, or leave it out to have it chosen"
        )
    if solver.time_step > sampled:
        raise InputError(
            f"solver.time_step = {solver.time_step:g} s is too long for {highest:.3g} Hz; "
            f"shorten it to {0.995 * sampled:.3g} s, or leave it out to have it chosen"
        )
    stable = 1 / np.max(wavenumber * haste) / solver.time_step
    if stable >= vp_max:
        return solver.time_step, np.inf
    log.warning(
        f"solver.time_step = {solver.time_step:g} s is unstable at the {vp_max:.0f} m/s that "
        f"model.vp_bounds allow, so no velocity is raised above {_SAFETY * stable:.0f} m/s; "
        "shorten the step, lower that bound, or leave the step out to have it chosen."
    )
    return solver.time_step, float(_SAFETY * stable)
