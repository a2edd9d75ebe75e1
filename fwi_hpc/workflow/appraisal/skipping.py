"""Whether the starting model predicts the first arrivals within half a period.

Picks against eikonal times are quick, but a ray may be first and yet too weak to be seen. So a lag
that they find counts only as far as the modelled waveforms bear it out.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from fwi_hpc import engines
from fwi_hpc.domain import Array, Gather
from fwi_hpc.engines.base import Medium, Propagator
from fwi_hpc.methods.base import CycleSettings
from fwi_hpc.processing.filters import Band, band_pass, ramp
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.picking import onset, pick
from fwi_hpc.processing.preprocess import Preprocess
from fwi_hpc.processing.swell import calmed, onsets, swell_corner
from fwi_hpc.processing.wavelets import band_limited, mean_frequency, peak_time
from fwi_hpc.workflow.inputs.unrecorded import ModelledArrivals

if TYPE_CHECKING:  # every rank loads this module, and needs no configuration
    from fwi_hpc.workflow.inputs.problem import Problem

GATHERS = 5
# Picks go astray on a few traces of any survey, so a few large lags prove nothing.
TOLERATED = 0.1


@dataclass(frozen=True, eq=False)
class ArrivalLags:
    """Observed less modelled first arrivals, on the traces that a cycle uses."""

    offsets: Array
    seconds: Array
    """Beyond the `delay`."""
    delay: float
    """The lag at the nearest offsets, which is the source's doing and not the model's."""
    frequency: float
    """The middle of the cycle's band."""

    @property
    def half_period(self) -> float:
        return 0.5 / self.frequency

    @property
    def typical(self) -> float:
        """The size that all lags but the tolerated few stay within."""
        return float(np.quantile(np.abs(self.seconds), 1 - TOLERATED))

    @property
    def skipped(self) -> Array:
        return np.abs(self.seconds) > self.half_period


def first_arrival_lags(problem: "Problem", settings: CycleSettings) -> ArrivalLags | None:
    """Measured on a few gathers along the line. None if the cycle uses no first arrivals there."""
    if not settings.fits_first_arrivals:
        return None
    context, model = problem.context, problem.context.start
    team, shots = context.team, sample_shots(context.survey, GATHERS)
    modelled = ModelledArrivals(model, onset(context.wavelet))
    given = problem.config.preprocess.first_arrivals
    # A low cut rings where the record begins, so under swell the picks are made before it.
    raw = replace(problem.records, settings=Preprocess(), arrivals=None, picker=None)
    corner = swell_corner(raw)
    picks = {int(index): onsets(raw.read(index), corner) for index in shots if corner}
    left = corner and swell_corner(problem.records)
    arrivals = _Arrivals(modelled, given not in (None, "model"), picks, left)
    offsets, distances, observed, predicted = np.hstack(team.collect(arrivals, shots=shots))

    recorded = predicted < context.survey.time.end
    used = recorded & (predicted < (settings.max_time or np.inf))
    used &= settings.window.holds(offsets)
    if not used.any():
        return None
    near = recorded & (distances <= np.quantile(distances[recorded], 0.05))
    # Between wells no trace is near the source, and a common lag may well be the model's.
    timed_at_source = distances[near].max() < 0.3 * distances[recorded].max()

    # Its ghost cancels the direct wave, so the picks of such traces are of a later arrival.
    direct = predicted - modelled.onset > 0.99 * distances / np.median(model.vp[..., 0])
    hidden = direct & (context.solver.surface != "absorbing")

    def beyond_delay(lags: Array) -> tuple[Array, float]:
        delay = float(np.median(lags[near])) if timed_at_source or context.estimation else 0.0
        return np.where(hidden & (lags > delay), 0, lags - delay)[used], delay

    wavelet = band_limited(context.wavelet, band := settings.modelled_band)
    lags = ArrivalLags(offsets[used], *beyond_delay(observed - predicted), mean_frequency(wavelet))
    if lags.typical <= lags.half_period:
        return lags

    propagator = engines.plan(model, wavelet, context.survey, context.solver, measured=False)
    centre = peak_time(wavelet) - modelled.onset
    task = _Shifts(
        arrivals, propagator, propagator.prepare(model), band, centre, 1 / lags.frequency
    )
    shifts, _ = beyond_delay(np.concatenate(team.collect(task, shots=shots)))
    smaller = np.where(np.abs(shifts) < np.abs(lags.seconds), shifts, lags.seconds)
    return replace(lags, seconds=smaller)


@dataclass(frozen=True)
class _Arrivals:
    """Each trace's offset, distance, observed and modelled first arrival."""

    modelled: ModelledArrivals
    trust_given: bool
    picks: dict[int, Array]
    """Of the gathers that have been picked already."""
    swell: float
    """The frequency (Hz) below which the processed data still hold swell."""

    def calm(self, gather: Gather) -> Gather:
        return calmed(gather, self.swell) if self.swell else gather

    def __call__(self, gather: Gather) -> Array:
        shot, given = gather.shot, gather.first_arrivals if self.trust_given else None
        given = self.picks.get(shot.index) if given is None else given
        observed = pick(gather) if given is None else given
        return np.array([shot.offsets, shot.distances, observed, self.modelled(gather)])


@dataclass(frozen=True)
class _Shifts:
    """The shift that best aligns each trace's early waveforms, whatever the wavelet's phase."""

    arrivals: _Arrivals
    propagator: Propagator
    medium: Medium
    band: Band | None
    centre: float
    """From a first arrival to the middle of the filtered wavelet."""
    period: float

    def __call__(self, gather: Gather) -> Array:
        time, traces = gather.time, self.arrivals.calm(gather).traces
        early, late = np.sort(self.arrivals(gather)[2:], axis=0)[:, :, None] + self.centre
        periods = np.maximum(early - time.times, time.times - late) / self.period
        window = ramp(periods, 2.5, 1.5)
        length = fft.next_fast_len(2 * time.samples, real=True)
        observed = fft.rfft(window * band_pass(traces, time.dt, self.band), length)
        modelled = fft.rfft(
            window * self.propagator.shot(self.medium, gather.shot).forward(), length
        )
        envelope = np.abs(fft.ifft(observed * modelled.conj(), length))
        return fft.fftfreq(length, 1 / (length * time.dt))[envelope.argmax(axis=1)]
