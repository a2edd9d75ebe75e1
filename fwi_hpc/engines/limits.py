"""Refuses, before anything is allocated, work that can only come of a mistyped number.

Each message names the key that is most likely at fault.
"""

import numpy as np

from fwi_hpc.domain import InputError, Model, Survey, Wavelet
from fwi_hpc.domain.units import shown
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import trimmed

MOST_CELLS, MOST_STEPS = 2e8, 300_000
_MOST_IN_A_CUBE = 2e9
# Frequencies times samples, in the matrix that makes the traces.
_LARGEST_SYNTHESIS = 2e8
# Below this many cells, any waste is the user's own affair.
_SMALL = 2e6
_MOST_PER_WAVELENGTH = 500


def check_record(model: Model, wavelet: Wavelet, survey: Survey, highest: float) -> None:
    """The record must hold some of the waves, and not thousands of periods of nothing."""
    time, fired = survey.time, trimmed(wavelet).time
    keys = "source.delay, source.ricker or source.dt"
    nearest = min(np.hypot.reduce(s.receivers - s.source, axis=1).min() for s in survey.shots)
    if fired.start + nearest / model.fastest > time.end:
        raise InputError(
            f"the traces would be empty: they end at {shown(time.end, 's')}, but the wavelet "
            f"begins at {shown(fired.start, 's')} and has at least {shown(nearest, 'm')} to go; "
            f"check {keys}, and survey.duration or data.dt"
        )
    crossing = np.hypot.reduce([np.ptp(axis) for axis in model.grid.axes]) / model.vp.min()
    if time.start - fired.end > 10 * max(crossing, time.end - time.start):
        raise InputError(
            f"the traces would be empty: they begin at {shown(time.start, 's')}, but the wavelet "
            f"ends at {shown(fired.end, 's')} and crosses the model in {shown(crossing, 's')}; "
            "check source.delay and data.start_time, which are in seconds"
        )
    span = time.end - min(time.start, fired.start)
    if span * highest * time.samples > _LARGEST_SYNTHESIS:
        raise InputError(
            f"{time.samples} samples over {shown(span, 's')} are too many for a wavelet that "
            f"reaches {shown(highest, 'Hz')}; check survey.duration, survey.dt and {keys}"
        )


def check_cells(
    model: Model, spacing: tuple[float, ...], layer: int, wavelength: float, solver: SolverSettings
) -> None:
    """For a mesh over the model with absorbing layers of `layer` cells, and a mean wavelength."""
    inner = [np.ptp(axis) / step + 1 for axis, step in zip(model.grid.axes, spacing, strict=True)]
    cells = np.prod(np.add(inner, 2.0 * layer))
    if cells < _SMALL:
        return
    size = " × ".join(f"{count:.0f}" for count in inner)
    if solver.absorbing_cells and solver.absorbing_cells > max(inner):
        raise InputError(
            f"solver.absorbing_cells = {solver.absorbing_cells} is thicker than the {size} cells "
            "that it surrounds; 10 to 50 are enough, or leave it out to have it chosen"
        )
    fine, most = wavelength / min(spacing), MOST_CELLS if len(spacing) < 3 else _MOST_IN_A_CUBE
    if solver.spacing is not None and (cells > most or fine > _MOST_PER_WAVELENGTH):
        raise InputError(
            f"solver.spacing = {min(spacing):g} m makes {size} cells, {fine:.0f} to a wavelength, "
            "which is too many; give it in metres, or leave it out to have it chosen"
        )
    if cells > most:
        raise InputError(
            f"waves of {shown(wavelength, 'm')} in a model {shown(np.ptp(model.grid.x), 'm')} long "
            f"need {size} cells of {shown(min(spacing), 'm')}, which is too many; set a `band`, "
            "and check model.spacing, model.shape and the wavelet in [source]"
        )


def check_steps(
    model: Model, duration: float, cell: float, vp_max: float, solver: SolverSettings
) -> None:
    """By a rough CFL limit, since the exact one needs the medium."""
    dt = solver.time_step or 0.5 * cell / max(model.fastest, vp_max)
    if duration / dt <= MOST_STEPS:
        return
    if solver.time_step:
        cause = f"raise solver.time_step = {dt:g} s, or leave it out to have it chosen"
    elif vp_max > 3 * model.fastest:
        cause = f"lower model.vp_bounds, since {vp_max:g} m/s sets the step"
    else:
        cause = "check survey.duration or data.dt, source.delay, model.spacing and solver.spacing"
    raise InputError(
        f"a shot of {shown(duration, 's')} would take {duration / dt:.3g} time steps, but the most "
        f"is {MOST_STEPS}; {cause}"
    )
