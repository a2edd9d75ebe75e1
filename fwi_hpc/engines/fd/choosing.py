"""The choice of a band's order, cells and time step, for any number of axes."""

import logging
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Grid, InputError, Model, Survey, Wavelet
from fwi_hpc.domain.axes import per_axis
from fwi_hpc.engines.accuracy import STEP, Fineness
from fwi_hpc.engines.base import UnstableStep
from fwi_hpc.engines.fd.grading import row_heights
from fwi_hpc.engines.fd.mesh import MeshAxis
from fwi_hpc.engines.fd.time_stepping import CUT
from fwi_hpc.engines.fd.weights import Waves
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing import wavelets

log = logging.getLogger(__name__)

#: The share of the CFL limit that a chosen step takes.
SAFETY = 0.95
# The share of the tolerance left to dispersion; interpolation and the layers take the rest.
_DISPERSION = 0.7
# A given spacing is queried if it leaves this error, and twice the tolerance.
_DOUBTFUL = 0.1
# The time step lets the velocity in thin rows grow by at least this factor within a cycle.
_HEADROOM = 1.4


def slowest_waves(model: Model, wavelet: Wavelet, survey: Survey, solver: SolverSettings) -> Waves:
    highest = wavelets.highest_frequency(wavelet)
    frequencies, power = wavelets.power_spectrum(wavelet)
    band = frequencies <= highest
    duration = max(survey.time.end - wavelets.peak_time(wavelet), 10 / highest)
    if solver.surface != "absorbing":
        power = power * frequencies**2  # ghosts favour high frequencies
    slowest = float(min(model.vp.min(), model.horizontal_vp.min()))
    return Waves(frequencies[band], power[band] / power.sum(), slowest, duration)


def order_and_spacing(
    grid: Grid, waves: Waves, solver: SolverSettings
) -> tuple[int, tuple[float, ...]]:
    def widest(order: int) -> float:
        return waves.widest_spacing(
            order, _DISPERSION * solver.tolerance, solver.correct_dispersion
        )

    if solver.spacing is not None:
        spacing = per_axis(solver.spacing, len(grid.shape), "solver.spacing")
        return solver.order or (4 if max(spacing) <= widest(4) else 8), spacing
    order = solver.order or 8
    size = widest(order)
    # Where little is to be gained, the model's own cells spare it the resampling.
    return order, tuple(own if own <= size <= 1.1 * own else size for own in grid.spacing)


def query_spacing(spacing: float, wavelength: float, error: float, solver: SolverSettings) -> None:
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


def time_step(
    model: Model,
    solver: SolverSettings,
    wavenumber: Array | float,
    longest_step: Callable[[float], float],
    vp_max: float,
    highest: float,
    cell: float,
) -> tuple[float, float]:
    """The step and the highest velocity that it allows, by the CFL condition dt vp k ≤ 1.

    k is the `wavenumber`. `longest_step` bounds the limit in this model, until that is enough.
    """
    sampled = 0.25 / (CUT * highest)
    if solver.time_step is None:
        limit = min(1 / np.max(wavenumber * np.maximum(model.vp, vp_max)), sampled)
        return SAFETY * min(limit, longest_step(limit)), np.inf
    check_given_step(solver.time_step, longest_step(solver.time_step), model, highest, cell)
    return solver.time_step, allowed_velocity(solver.time_step, wavenumber, vp_max)


def check_given_step(dt: float, limit: float, model: Model, highest: float, cell: float) -> None:
    if dt > limit:
        raise UnstableStep(
            f"solver.time_step = {dt:g} s is unstable: with cells of {cell:.3g} m and velocities "
            f"up to {model.fastest:.0f} m/s the limit is {0.995 * limit:.3g} s; shorten it, or "
            "leave it out to have it chosen"
        )
    if dt > (sampled := 0.25 / (CUT * highest)):
        raise InputError(
            f"solver.time_step = {dt:g} s is too long for {highest:.3g} Hz; shorten it to "
            f"{0.995 * sampled:.3g} s, or leave it out to have it chosen"
        )


def allowed_velocity(dt: float, wavenumber: Array | float, vp_max: float) -> float:
    """Infinite, unless a given step is unstable at `vp_max`."""
    stable = 1 / np.max(wavenumber) / dt
    if stable >= vp_max:
        return np.inf
    log.warning(
        f"solver.time_step = {dt:g} s is unstable at the {vp_max:.0f} m/s that model.vp_bounds "
        f"allow, so no velocity is raised above {SAFETY * stable:.0f} m/s; shorten the step, "
        "lower that bound, or leave the step out to have it chosen."
    )
    return float(SAFETY * stable)


def refined_cells(
    model: Model, first: tuple[float, ...], fineness: Fineness
) -> tuple[tuple[float, ...], Array | None]:
    """The cells and, where the rows are graded, their heights at the model's depths."""
    spacing = fineness.spacing(first, model.grid.spacing)
    if not fineness.graded or first[-1] == model.grid.spacing[-1]:
        return spacing, None
    dz, heights = row_heights(model, first[-1], STEP**fineness.down)
    return (*spacing[:-1], dz), heights


def graded_time_step(
    model: Model,
    solver: SolverSettings,
    rows: MeshAxis,
    wavenumber: Callable[[Array | float], Array | float],
    longest_step: Callable[[float], float],
    vp_max: float,
    highest: float,
) -> tuple[float, Array | float]:
    """`time_step` for rows that may be thin, whose `wavenumber` depends on their height."""
    widths = ndimage.minimum_filter1d(rows.widths(), 3)  # a wave feels the rows next to its own
    heights = np.interp(model.grid.z, rows.position(np.arange(rows.size)), widths)
    thin, rest = wavenumber(heights), (longest_step, vp_max, highest, heights.min())
    if solver.time_step is not None:
        return time_step(model, solver, thin, *rest)
    # Rows of the usual height bear `vp_max`, and thinner ones at least some growth.
    wanted = np.maximum(model.vp, vp_max)
    least = np.minimum(_HEADROOM * model.vp, wanted)
    binding = np.maximum(wavenumber(rows.spacing), thin * least / wanted)
    dt, _ = time_step(model, solver, binding, *rest)
    allowed = np.max(binding * wanted) / np.reshape(thin, (-1, len(heights))).max(axis=0)
    return dt, np.inf if allowed.min() >= (1 - 1e-9) * vp_max else allowed
