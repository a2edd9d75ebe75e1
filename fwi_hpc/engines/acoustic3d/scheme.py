"""The discretisation that a cycle holds fixed, and how it is chosen.

The rules are those of `acoustic2d.scheme`, but the PML is as thin as the tolerance allows: around a
cube it soon has more cells than the model.
"""

from dataclasses import dataclass, replace

import numpy as np

from fwi_hpc.domain import Array, Model, Survey, Wavelet
from fwi_hpc.domain.units import fitting_unit, shown
from fwi_hpc.engines import limits
from fwi_hpc.engines.accuracy import Fineness
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, stiffening
from fwi_hpc.engines.acoustic3d.medium import CubeUpscaling
from fwi_hpc.engines.acoustic3d.mesh import CubeMesh
from fwi_hpc.engines.fd import choosing
from fwi_hpc.engines.fd.grading import Grading
from fwi_hpc.engines.fd.mesh import Pml
from fwi_hpc.engines.fd.time_stepping import TimeStepping
from fwi_hpc.engines.fd.weights import TAYLOR
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.layout import sample_shots

# For some tolerances: the fewest cells of a PML, and its decay (nepers) for a wave head-on.
_TOLERANCES, _THINNEST, _NEPERS = (0.01, 0.05, 0.2), (10, 6, 5), (4.0, 3.0, 2.5)
_SHOTS_MEASURED = 200


@dataclass(frozen=True, eq=False)
class CubeScheme:
    mesh: CubeMesh
    stepping: TimeStepping
    weights: Array
    attenuation: Attenuation | None = None
    vp_limit: Array | float = np.inf
    """See `Propagator.vp_limit`."""

    @property
    def lag(self) -> int:
        """The columns that a step reads ahead."""
        return 2 * len(self.weights) - 1

    def damping(self, axis: int) -> Array:
        """a = σ dt / 2 at the cells, and at the fluxes that are computed with them."""
        shifts = 0, 0.5 if axis == 2 else self.lag / 2
        return np.array([self.mesh.axes[axis].damping(s) for s in shifts]) * self.stepping.dt / 2

    def __str__(self) -> str:
        name, unit = fitting_unit(self.mesh.spacing, "m", kilometres=False)
        sizes, z = [f"{spacing / unit:.3g}" for spacing in self.mesh.spacing], self.mesh.axes[2]
        heights = z.widths()[z.first : z.first + z.inner] / unit
        sizes[2] = " to ".join(dict.fromkeys(f"{h:.3g}" for h in (heights.min(), heights.max())))
        size = " × ".join(sizes if len(set(sizes)) > 1 else sizes[:1])
        counts = " × ".join(str(axis.inner) for axis in self.mesh.axes)
        steps = f"{self.stepping.steps} steps of {shown(self.stepping.dt, 's')}"
        return (
            f"up to {shown(self.stepping.highest, 'Hz')} on {counts} cells of {size} {name}, order "
            f"{2 * len(self.weights)}, {steps}"
        )


def choose_scheme(
    model: Model,
    wavelet: Wavelet,
    survey: Survey,
    solver: SolverSettings,
    vp_max: float,
    fineness: Fineness,
) -> CubeScheme:
    """At the first fineness, the cheapest that keeps `solver.tolerance` in the slowest rock."""
    highest, mean = wavelets.highest_frequency(wavelet), wavelets.mean_frequency(wavelet)
    limits.check_record(model, wavelet, survey, highest)
    waves = choosing.slowest_waves(model, wavelet, survey, solver)
    order, first = choosing.order_and_spacing(model.grid, waves, solver)
    spacing, heights = first, None
    if solver.spacing is None:
        spacing, heights = choosing.refined_cells(model, first, fineness)
    fitted, wavelength = solver.correct_dispersion, waves.velocity / mean
    weights = waves.fitted_weights(order, max(spacing)) if fitted else TAYLOR[order]
    if solver.spacing is not None:
        choosing.query_spacing(max(spacing), wavelength, waves.error(weights, max(spacing)), solver)
    mesh = _mesh(model, survey, solver, spacing, wavelength, heights, min(first))
    limits.check_cells(model, spacing, mesh.axes[0].before.cells, wavelength, solver)
    limits.check_steps(model, survey.time.end - wavelet.time.start, min(spacing), vp_max, solver)

    # The CFL condition is dt vp Σ|c| √(1/dx² + 1/dy² + 1/dz²) ≤ 1. Attenuation speeds short waves.
    reference = model.q_frequency or mean
    haste = 1.0 if model.q is None else np.sqrt(stiffening(model.q, highest / reference))
    widening = 1 + 2 * model.thomsen[0] if model.anisotropic else 1.0
    across = widening * (spacing[0] ** -2 + spacing[1] ** -2)
    medium = CubeUpscaling(mesh).medium(
        model if model.q is None else replace(model, vp=haste * model.vp)
    )
    dt, vp_limit = choosing.graded_time_step(
        model,
        solver,
        mesh.axes[2],
        lambda height: haste * np.abs(weights).sum() * np.sqrt(across + height**-2.0),
        lambda enough: medium.longest_step(mesh, weights, enough),
        vp_max,
        highest,
    )
    stepping = TimeStepping(wavelet, highest, dt, survey.time, fitted)
    attenuation = None if model.q is None else Attenuation(stepping, reference)
    return CubeScheme(mesh, stepping, weights, attenuation, vp_limit)


def _mesh(
    model: Model,
    survey: Survey,
    solver: SolverSettings,
    spacing: tuple[float, ...],
    wavelength: float,
    heights: Array | None,
    first: float,
) -> CubeMesh:
    """Its rows have these `heights`. Its layers are as thick as with cells of the `first` size."""
    grid, shots = model.grid, [survey.shots[n] for n in sample_shots(survey, _SHOTS_MEASURED)]
    thinnest, nepers = (
        float(np.interp(np.log(solver.tolerance), np.log(_TOLERANCES), values))
        for values in (_THINNEST, _NEPERS)
    )

    def run_along(axis: int, edge: float) -> float:
        """The farthest that a wave travels near a face, between a source and a receiver."""
        runs = [0.0]
        for shot in shots:
            run = np.hypot.reduce(np.delete(shot.receivers - shot.source, axis, axis=1), axis=1)
            gap = np.abs(shot.receivers[:, axis] - edge) + abs(shot.source[axis] - edge)
            runs.append(float((run - 2 * gap).max()))
        return min(max(runs), 60 * wavelength)

    def layer(axis: int, ends: list[int], cell: float, grazing: float = 1.0) -> Pml:
        """A wave that runs far along a layer meets it at a shallow angle, and decays less."""
        run = grazing * max(run_along(axis, grid.axes[axis][n]) for n in ends)
        thickness = thinnest * max(first, max(wavelength, run / 12) / _THINNEST[0])
        cells = solver.absorbing_cells or round(max(thinnest, thickness / cell))
        edge = (model.vp if axis == 2 else model.horizontal_vp).take(ends, axis)
        return Pml(cells, nepers * (1 + 0.4 * run / (cells * cell)), float(edge.max()))

    mirrored = 0.0
    if solver.surface == "ghosts":
        mirrored = max(max(s.source[2], s.receivers[:, 2].max()) for s in survey.shots)
    # Far out, a direct wave nearly cancels with its ghost, but its echo from the PML does not.
    grazing, dz = 2 if mirrored else 1, spacing[2]
    top = None if solver.free_surface else layer(2, [0], dz, grazing)
    sides = layer(0, [0, -1], spacing[0]), layer(1, [0, -1], spacing[1])
    uniform = CubeMesh.around(grid, spacing, sides, top, layer(2, [-1], dz), mirrored)
    if heights is None:
        return uniform
    grading = Grading.of(grid.z, heights, grid.z[0] if top else 0.0, dz if top else None)
    if top:
        edge = -mirrored if mirrored else grid.z[0]
        rows = np.ptp(grading.row(np.array([edge - top.cells * dz, edge])))
        top = layer(2, [0], top.cells * dz / rows, grazing)
    bottom = layer(2, [-1], heights[-1])
    graded = CubeMesh.around(grid, spacing, sides, top, bottom, mirrored, grading)
    return uniform if heights.min() >= dz and uniform.shape[2] <= graded.shape[2] else graded
