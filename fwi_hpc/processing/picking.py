"""First arrivals, picked from the data.

A first arrival is an onset: the time at which the amplitude reaches a tenth of the first peak's.
"""

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Gather, Wavelet
from fwi_hpc.processing.fk import along_spread
from fwi_hpc.processing.spectra import dominant_frequency
from fwi_hpc.processing.wavelets import mean_frequency

ONSET = 0.1
# Whatever is weaker than this share of a trace's peak counts as silence, even in clean data.
SILENCE = 1e-3
# The same for data that held swell.
FAINT = 0.04
# An arrival has at least this many times the energy of the quiet parts of its trace.
LOUD = 8.0
# A pick is clear if this many times more energy follows it than precedes it.
CLEAR = 3.0
# A step of one period between neighbours costs this share of a perfect pick's score.
STEP_COST = 0.6
# Swell is filtered out only if that makes this further share of a gather's picks clear.
SWELL_GAIN = 0.25
WATER_VELOCITY = 1500.0


def pick(gather: Gather) -> Array:
    """A time for every trace."""
    return _judged_picks(gather)[0]


def strong_onsets(gather: Gather) -> Array:
    """A time for every trace, deaf to what a filter leaves of far louder noise."""
    return _onsets(gather, silence=FAINT)


def clear_picks(gather: Gather) -> Array:
    """Picks that part quiet from loud, and NaN where noise or the record's ends hide the onset."""
    times, clear = _judged_picks(gather)
    return np.where(clear, times, np.nan)


def onset(wavelet: Wavelet) -> float:
    """When the wavelet sets in: what a first arrival adds to the travel time."""
    time = wavelet.time
    period = 1 / (mean_frequency(wavelet) * time.dt)
    return time.start + time.dt * _rise(_amplitude(wavelet.samples.astype(float), period))


def _judged_picks(gather: Gather) -> tuple[Array, Array]:
    """The times, and which of them are clear."""
    clear = _are_clear(gather, times := _onsets(gather))
    if clear.mean() < 1 - SWELL_GAIN:
        calm = _without_swell(gather)
        clearer = _are_clear(calm, others := _onsets(calm))
        if clearer.mean() > clear.mean() + SWELL_GAIN:
            return others, clearer
    return times, clear


def _onsets(gather: Gather, silence: float = SILENCE) -> Array:
    """Finds where each trace turns from quiet to loud, on one path through the whole gather."""
    time = gather.time
    order = np.argsort(along_spread(gather.shot.receivers), kind="stable")
    traces = gather.traces[order].astype(float)
    seconds = 1 / dominant_frequency(traces, time.dt)
    period = seconds / time.dt
    amplitude = _amplitude(traces, period)

    gaps = np.hypot.reduce(np.diff(gather.shot.receivers[order], axis=0), axis=1)
    costs = STEP_COST * time.dt / (seconds + gaps / WATER_VELOCITY)
    starts = best_path(_scores(amplitude**2, period, silence), costs)

    samples = np.empty(len(traces))
    for row, start in enumerate(starts):
        samples[order[row]] = start + _rise(amplitude[row, start : start + round(period)])
    return time.start + time.dt * samples


def _are_clear(gather: Gather, times: Array) -> Array:
    time = gather.time
    since = (time.times - times[:, None]) * dominant_frequency(gather.traces, time.dt)
    energy = gather.traces.astype(float) ** 2
    before, after = ((energy * (np.abs(since - middle) < 0.75)).sum(axis=1) for middle in (-1, 1))
    return (times > time.start) & (since[:, -1] > 1) & (after > CLEAR * before)


def _without_swell(gather: Gather) -> Gather:
    """Slow noise comes and goes, and so passes for an arrival. This filter is causal."""
    traces, dt = gather.traces.astype(float), gather.time.dt
    half = max(round(0.5 / (dominant_frequency(traces, dt) * dt)), 1)
    for _ in range(2):
        past = ndimage.uniform_filter1d(traces, 2 * half + 1, origin=half, mode="nearest")
        traces = np.where(traces == 0, 0, traces - past)  # padding and mutes stay silent
    return Gather(gather.shot, gather.time, traces)


def _amplitude(traces: Array, period: float) -> Array:
    """An envelope from value and slope. Hilbert's would leak strong arrivals into early times."""
    sigma = max(period / 16, 0.7)
    value = ndimage.gaussian_filter1d(traces, sigma, mode="nearest")
    slope = ndimage.gaussian_filter1d(traces, sigma, order=1, mode="nearest")
    return np.hypot(value, slope * period / (2 * np.pi))


def _rise(amplitude: Array) -> float:
    """The fractional sample at which the amplitude first reaches the onset level."""
    level = ONSET * amplitude.max()
    first = int(np.argmax(amplitude >= level))
    if first == 0:
        return 0.0
    return first - (amplitude[first] - level) / (amplitude[first] - amplitude[first - 1])


def _scores(energy: Array, period: float, silence: float) -> Array:
    """Near 1 where a loud period begins and nothing before it was loud."""
    length = max(round(period), 1)
    floor = silence**2 * energy.max(axis=1, keepdims=True) + np.finfo(float).tiny
    # Zeros that pad the end of a trace say nothing about its noise.
    recorded = np.cumsum(energy[:, ::-1], axis=1)[:, ::-1] > 0
    level = ndimage.uniform_filter1d(energy, 2 * length)
    level = np.where(recorded, level, level.max(axis=1, keepdims=True))
    quiet = np.quantile(level, 0.03, axis=1, keepdims=True)
    loudness = np.clip(np.log((energy + floor) / (LOUD * (np.abs(quiet) + floor))), -1, 1)

    ahead = np.cumsum(np.pad(loudness, ((0, 0), (1, length - 1))), axis=1)
    missed = np.cumsum(np.maximum(loudness, 0), axis=1)
    return (ahead[:, length:] - ahead[:, :-length] - np.minimum(missed, 2 * length)) / length


def best_path(scores: Array, costs: Array) -> Array:
    """The sample on each trace that maximises the scores less cost × step, by Viterbi's method."""
    samples = np.arange(scores.shape[1])
    totals = scores.copy()
    for row, cost in enumerate(costs):
        slope = cost * samples
        from_earlier = np.maximum.accumulate(totals[row] + slope) - slope
        from_later = np.maximum.accumulate((totals[row] - slope)[::-1])[::-1] + slope
        totals[row + 1] += np.maximum(from_earlier, from_later)
    path = np.full(len(scores), np.argmax(totals[-1]))
    for row in reversed(range(len(costs))):
        path[row] = np.argmax(totals[row] - costs[row] * np.abs(samples - path[row + 1]))
    return path
