"""The choice of an elastic scheme's cells, PML and time step."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Model, Survey, Wavelet
from fwi_hpc.engines import limits
from fwi_hpc.engines.accuracy import STEP, Fineness
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, stiffening
from fwi_hpc.engines.elastic2d import reference
from fwi_hpc.engines.elastic2d.differences import CLOSED, Top
from fwi_hpc.engines.elastic2d.medium import ElasticUpscaling, shear_velocity
from fwi_hpc.engines.elastic2d.scheme import ElasticScheme, Metric
from fwi_hpc.engines.elastic2d.terrain import GroundMap
from fwi_hpc.engines.fd import choosing
from fwi_hpc.engines.fd.grading import Grading
from fwi_hpc.engines.fd.mesh import Mesh, Pml
from fwi_hpc.engines.fd.time_stepping import CUT, TimeStepping
from fwi_hpc.engines.fd.weights import TAYLOR
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing import wavelets

# Rayleigh's speed over vs, at about its least.
_RAYLEIGH = 0.9
# The first cells carry shear waves down to this share of the slowest vp: for hydrophones in the
# sea, which hardly hear slower ones, and for other surveys. The measured error then has its say.
_SLOWEST_AT_SEA, _SLOWEST = 0.55, 0.1
# Rows at a solid surface and at the sea floor are this share of a cell, at a tolerance of 1%.
_THIN = 0.3
_TALLEST = 2.5
# When those rows shrink by a factor, the others shrink by this power of it.
_OVERALL = 0.4
# Rows are made for this share of their slowest velocity, which an inversion may lower.
_SLOWING = 0.85
# The time step lets the velocity in thin rows grow by this factor within a cycle.
_HEADROOM = 1.3
# The least cells of a PML.
_LAYER = 14
# A PML does not damp the tail of a surface wave, so the bottom one has this many shear wavelengths.
_TAIL = 0.6
# The strongest sponge, and the contrasts of shear impedance at which it begins and is reached.
_SPONGE, _CONTRASTS = 0.8, (1.7, 4.0)


def choose_scheme(
    model: Model,
    wavelet: Wavelet,
    survey: Survey,
    solver: SolverSettings,
    vp_max: float,
    fineness: Fineness,
) -> ElasticScheme:
    highest = wavelets.highest_frequency(wavelet)
    limits.check_record(model, wavelet, survey, highest)
    terrain = GroundMap.of(model, solver.free_surface)
    vp, vs = (model.continued(each) for each in (model.vp, shear_velocity(model)))
    fluid = vs == 0
    top: Top = "fluid" if fluid[:, 0].all() and not terrain.sloped else "solid"
    top = top if solver.free_surface else "absorbing"
    hydrophones = all(shot.source_kind == shot.sensor == "pressure" for shot in survey.shots)
    least = vp.min() * (_SLOWEST_AT_SEA if hydrophones and fluid.any() else _SLOWEST)
    slowest = np.where(fluid, vp, np.maximum(vs * (_RAYLEIGH if top == "solid" else 1), least))
    slowest /= np.hypot(1, terrain.steepest)  # its progress along x
    waves = choosing.slowest_waves(model, wavelet, survey, solver)
    waves = replace(waves, velocity=float(slowest.min()))

    order, cells = choosing.order_and_spacing(model.grid, waves, solver)
    wavelength, grading = waves.velocity / wavelets.mean_frequency(wavelet), None
    if solver.spacing is None:
        first, cells = cells, fineness.spacing(cells, model.grid.spacing)
        if fineness.graded:
            thin = min(_THIN * np.cbrt(solver.tolerance / 0.01), 1) * first[1] / STEP**fineness.down
            usual = first[1] / STEP ** (_OVERALL * fineness.down)
            if grading := _grading(terrain, slowest, fluid, top, usual, thin):
                # The model's own cells do not end the refining of such rows.
                cells = cells[0], usual * (1 - 1e-9)
    limits.check_cells(model, cells, solver.absorbing_cells or _LAYER, wavelength, solver)
    limits.check_steps(model, survey.time.end - wavelet.time.start, min(cells), vp_max, solver)
    fitted = solver.correct_dispersion
    weights = waves.fitted_weights(order, max(cells)) if fitted else TAYLOR[order]
    if solver.spacing is not None:
        choosing.query_spacing(max(cells), wavelength, waves.error(weights, max(cells)), solver)
    edges, below = terrain.flattened(vp), _TAIL * vs[:, -1].max() / wavelets.mean_frequency(wavelet)
    mesh = _mesh(terrain, edges, survey, solver, (cells[0], cells[1]), wavelength, below, grading)
    metric = Metric(mesh, terrain, weights, top)

    tuned = model.q_frequency or wavelets.mean_frequency(wavelet)
    haste = 1.0 if model.q is None else np.sqrt(stiffening(model.q, highest / tuned))
    dt, vp_limit = _time_step(model, metric, solver, vp_max, highest, haste)
    stepping = TimeStepping(wavelet, highest, dt, survey.time, fitted)
    attenuation = None if model.q is None else Attenuation(stepping, tuned)
    impedance = terrain.flattened(model.continued(model.rho) * vs)
    impedance[terrain.flattened(1.0 * fluid) > 0] = np.nan
    dx, dz = model.grid.spacing
    below = impedance[:, [-1] if solver.free_surface else [0, -1]].T
    sponges = _sponge(impedance[[0, -1]], wavelength / dz), _sponge(below, wavelength / dx)
    return ElasticScheme(metric, stepping, sponges, attenuation, vp_limit)


def _sponge(edges: Array, wavelength: float) -> float:
    """For the shear impedances along some edges of the model, with a wavelength in their samples.

    A sponge reflects a little, so only edges with a sharp contrast, which guides waves, get one.
    """
    size = 2 * int(wavelength) + 3
    hardest = ndimage.maximum_filter1d(np.nan_to_num(edges, nan=0), size)
    softest = ndimage.minimum_filter1d(np.nan_to_num(edges, nan=np.inf), size)
    return float(np.interp((hardest / softest).max(), _CONTRASTS, (0, _SPONGE)))


def _grading(
    terrain: GroundMap, slowest: Array, fluid: Array, top: Top, cell: float, thin: float
) -> Grading | None:
    """Rows that are tall in fast rock, and thin where the differences lose their order."""
    grid = terrain.grid
    first = grid.z[0] if top == "absorbing" else 0.0
    z = np.arange(first, grid.z[-1] + cell, min(thin, grid.spacing[1] / 2))
    speeds = np.interp(z, grid.z, terrain.flattened(slowest).min(axis=0))
    heights = cell * np.clip(_SLOWING * speeds / slowest.min(), 1, _TALLEST)
    floor = np.diff(terrain.flattened(1.0 * fluid) > 0.5, axis=1).any(axis=0)
    edge = np.zeros(len(z), bool)
    edge[np.searchsorted(z, grid.z[1:][floor] - grid.spacing[1] / 2)] = True
    edge = ndimage.maximum_filter1d(edge, 2 * int(2 * thin / (z[1] - z[0])) + 1)
    edge |= (top == "solid") & (z < CLOSED * thin)
    heights[edge] = thin
    if not edge.any() and heights.max() < 1.2 * cell:
        return None
    return Grading.of(z, heights, first, heights[0] if top == "absorbing" else None)


def _mesh(
    terrain: GroundMap,
    vp: Array,
    survey: Survey,
    solver: SolverSettings,
    cells: tuple[float, float],
    wavelength: float,
    below: float,
    grading: Grading | None,
) -> Mesh:
    """The bottom PML is at least `below` metres thick."""
    grid = terrain.grid
    points = [np.vstack([shot.source, shot.receivers]) for shot in survey.shots]
    points = [np.c_[x, terrain.depths(x, z)] for x, z in (each.T for each in points)]

    def layer(axis: int, *ends: int, least: float = 0.0) -> Pml:
        """A wave that runs far along a layer meets it at a shallow angle, and decays less."""
        run, edges = 0.0, grid.axes[axis][list(ends)]
        for each in points:
            gaps = np.abs(each[:, axis, None] - edges)
            runs = np.abs(each[1:, 1 - axis, None] - each[0, 1 - axis]) - 2 * (gaps[1:] + gaps[0])
            run = min(max(run, runs.max()), 60 * wavelength)
        cell = float(grading.height(grading.row(edges))[0]) if grading and axis else cells[axis]
        count = solver.absorbing_cells or max(_LAYER, round(max(run / 12, least) / cell))
        return Pml(count, 4.0 + 1.6 * run / (count * cell), float(vp.take(ends, axis).max()))

    top = None if solver.free_surface else layer(1, 0)
    return Mesh.around(
        grid, cells, layer(0, 0, -1), top, layer(1, -1, least=below), grading=grading
    )


def _time_step(
    model: Model,
    metric: Metric,
    solver: SolverSettings,
    vp_max: float,
    highest: float,
    haste: Array | float,
) -> tuple[float, float]:
    """The step and its `vp_limit`. Attenuation speeds the shortest waves by `haste`."""
    unsigned, x, z = reference.ElasticOperator(metric, unsigned=True), metric.mesh.x, metric.mesh.z

    def longest_step(vp: Array, enough: float) -> float:
        medium = ElasticUpscaling(metric).medium(model.with_vp(haste * vp))
        return reference.longest_step(unsigned, medium.stiffness, medium.mass, enough)

    if solver.time_step is None:
        wavenumber = np.abs(metric.weights).sum() * np.hypot(1 / x.spacing, 1 / z.widths().max())
        limit = min(1 / (wavenumber * max(vp_max, model.vp.min())), 0.25 / (CUT * highest))
        faster = np.maximum(model.vp, np.minimum(_HEADROOM * model.vp, vp_max))
        return choosing.SAFETY * min(limit, longest_step(faster, limit)), np.inf
    fastest = float(model.continued(model.vp).max())
    limit = longest_step(model.vp, solver.time_step * max(vp_max / fastest, 1))
    choosing.check_given_step(solver.time_step, limit, model, highest, x.spacing)
    return solver.time_step, choosing.allowed_velocity(
        solver.time_step, 1 / (limit * fastest), vp_max
    )
