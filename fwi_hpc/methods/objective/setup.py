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

    @staticmethod
    def of(
        context: Context, settings: CycleSettings, model: Model, measured: bool = True
    ) -> "Setup":
        """Checks that must be quick take the engine's first cells, which are not `measured`."""
        band, unknowns = settings.modelled_band, settings.unknowns
        engine = engines.for_stage(settings.modelled_by, model)
        return context.once(
            _setup, engine, band, settings.max_time, model, unknowns, measured, settings.graded_rows
        )

    def resolved(self, shot: Shot) -> Array:
        """Which receivers lie outside the source's near field."""
        cells = (shot.receivers - shot.source) / self.propagator.spacing
        return np.hypot.reduce(cells, axis=1) >= NEAR_FIELD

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
    medium = propagator.prepare(model)
    return Setup(band, wavelet, period, propagator, medium, lags, recorded, time, margins)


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
