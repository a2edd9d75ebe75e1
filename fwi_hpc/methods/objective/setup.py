"""What one cycle holds fixed: its band's wavelet, the comparison's time axis and the solver.

Multiscale inversion is cycles in rising bands, each on the coarsest grid that its band allows.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwi_hpc import engines
from fwi_hpc.domain import Array, InputError, Model, Shot, TimeAxis, Wavelet
from fwi_hpc.engines.accuracy import NEAR_FIELD
from fwi_hpc.engines.base import Engine, Medium, Propagator, UnstableStep
from fwi_hpc.methods.base import Context, CycleSettings
from fwi_hpc.methods.simulation import aliased
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.filters import Band, band_gain, band_pass, ramp
from fwi_hpc.processing.matching import Lags

log = logging.getLogger(__name__)

# In cells: a source's and a receiver's footprints overlap this far.
_FOOTPRINTS = 4.5


@dataclass(frozen=True, eq=False)
class Setup:
    band: Band | None
    wavelet: Wavelet
    period: float
    """The band's dominant period."""
    propagator: Propagator
    medium: Medium
    """The cycle's first model."""
    lags: Lags | None
    """The taps of the filter that turns the wavelet into the estimated one."""
    recorded: TimeAxis
    time: TimeAxis
    """As many of the recorded samples as the band needs, with margins for that filter."""
    margins: tuple[int, int]
    near_field: tuple[float, ...]
    """How far (m) from the source, along each axis, the cells cannot resolve the direct wave."""

    @staticmethod
    def of(
        context: Context, settings: CycleSettings, model: Model, measured: bool = True
    ) -> "Setup":
        """Checks that must be quick take the engine's first cells, which are not `measured`."""
        band, unknowns = settings.modelled_band, settings.unknowns
        engine = engines.for_stage(settings.modelled_by, model)
        limits, grid = (settings.max_time, settings.max_offset), (measured, settings.graded_rows)
        return context.once(_setup, engine, band, *limits, model, unknowns, *grid)

    def resolved(self, shot: Shot) -> Array:
        """Which receivers lie outside the source's near field."""
        return np.hypot.reduce((shot.receivers - shot.source) / self.near_field, axis=1) >= 1

    def observed(self, traces: Array) -> Array:
        """Recorded traces, in the band and on the axis of the modelled ones."""
        dt, highest = self.recorded.dt, self.propagator.highest
        return self.thinned(band_pass(band_pass(traces, dt, self.band), dt, (0, 1.5 * highest)))

    def thinned(self, samples: Array) -> Array:
        kept = samples[:, :: round(self.time.dt / self.recorded.dt)]
        return np.pad(kept[:, : self.time.samples - sum(self.margins)], ((0, 0), self.margins))

    @property
    def taper(self) -> Array:
        """Zero in the margins. It fades where the record is cut, since a filter rings there."""
        times, dt = self.time.times, self.time.dt
        first, last = times[self.margins[0]], times[-1 - self.margins[1]]
        rise = self.period if first > 0 else dt
        return ramp(times, first - dt, first - dt + rise) * ramp(
            times, last + dt, last - self.period
        )


def _setup(
    context: Context,
    engine: Engine,
    band: Band | None,
    max_time: float | None,
    max_offset: float | None,
    model: Model,
    unknowns: tuple[str, ...],
    measured: bool,
    graded: bool,
) -> Setup:
    recorded = context.survey.time
    wavelet = _in_band(context.wavelet, band, recorded)
    highest, period = wavelets.highest_frequency(wavelet), 1 / wavelets.mean_frequency(wavelet)
    dt = recorded.dt * max(int(min(1 / (3 * highest), period / 8) / recorded.dt), 1)
    end = min(recorded.end, max_time or np.inf)
    if end <= max(recorded.start, wavelets.peak_time(wavelet)) + dt:
        raise InputError(
            f"the traces are cut at {end:g} s, before the wavelet's peak or their own start; "
            "raise `max_time`, or check source.delay"
        )

    lags, margins = None, (0, 0)
    if context.estimation:
        # Traces that the model has right can bear a filter as long as an air gun's bubbles.
        periods = 5 if context.estimation.within else 3
        latest = period + periods / wavelets.mean_frequency(context.wavelet)
        lags = Lags.covering(-1.5 * period, latest, dt, highest)
        margins = lags.delays[-1], -lags.delays[0]
    samples = int((end - recorded.start) / dt + 1e-6) + 1 + sum(margins)
    time = TimeAxis(dt, samples, recorded.start - margins[0] * dt)
    survey, solver = replace(context.survey, time=time), context.solver
    limits: dict[str, Any] = {"vp_max": context.vp_bounds[1], "memory": context.team.memory}
    limits |= {"measured": measured, "graded": graded}
    try:
        propagator = engine.propagator(model, wavelet, survey, solver, unknowns=unknowns, **limits)
    except UnstableStep as error:
        if model is context.start:
            raise
        log.warning(f"This cycle chooses its own time step, since in the updated model {error}.")
        solver = solver.model_copy(update={"time_step": None})
        propagator = engine.propagator(model, wavelet, survey, solver, unknowns=unknowns, **limits)
    near = NEAR_FIELD * np.array(propagator.spacing)
    if measured and engine.refines and solver.spacing is None and solver.surface != "absorbing":
        free = solver.model_copy(update={"time_step": None, "absorbing_cells": None})
        first = engine.propagator(model, wavelet, survey, free, measured=False, graded=graded)
        if propagator.spacing[-1] < first.spacing[-1]:
            near = np.maximum(near, _leaking(context, propagator.spacing[0], max_offset))
    medium, axes = propagator.prepare(model), (recorded, time, margins)
    return Setup(band, wavelet, period, propagator, medium, lags, *axes, tuple(near))


def _leaking(context: Context, column: float, max_offset: float | None) -> float:
    """Thin rows sharpen the peak at the source, while its ghost weakens the wave beside it. So the
    peak spoils every trace that it reaches. The farther half of the offsets in use always stays."""
    within = context.estimation and context.estimation.within
    offsets = np.concatenate([shot.offsets for shot in context.survey.shots])
    used = offsets[offsets <= min(within or np.inf, max_offset or np.inf)]
    return min(_FOOTPRINTS * column, used.max(initial=0) / 2)


def _in_band(wavelet: Wavelet, band: Band | None, recorded: TimeAxis) -> Wavelet:
    frequencies, power = wavelets.power_spectrum(wavelet)
    if band and power @ band_gain(frequencies, band) ** 2 < 1e-6:
        raise InputError(
            f"the wavelet has nothing in the band {band[0]:g} to {band[1]:g} Hz, as its energy "
            f"lies around {wavelets.mean_frequency(wavelet):.3g} Hz; change `band` or [source]"
        )
    wavelet = wavelets.band_limited(wavelet, band)
    if fault := aliased(wavelet, recorded):
        raise InputError(f"{fault}; set a lower `band`, or check [source]")
    return wavelet
