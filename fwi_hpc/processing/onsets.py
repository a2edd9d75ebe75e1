"""The places on a trace where an arrival may set in, for the picker of land lines.

Each is a flank of the smoothed trace. Its onset is where the tangent at its steepest point meets
the level before it, which depends neither on the gain nor on how loud the noise is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Gather

# The sigma, in periods, of the Gaussian that removes wind and the sound of the hammer.
_SMOOTHING = 1 / 16
# Flanks are found after this further smoothing, and timed before it.
_BROAD = 1 / 10
# Smoothing draws an onset forward by about this share of its sigma.
_EARLY = 1.0
# Nothing is seen before it reaches this share of the flank.
_VISIBLE = 0.03
# A pick goes this share of the way from the tangent to where the flank is first seen.
_SEEN = 0.5
# A flank that rises slowly has a long toe: it begins earlier by this share of the excess.
_TOE = 0.3
# A flank loses this share of the logarithm of what was loud before it.
_MISSED = 0.5
# What is weaker than these shares of the next period, and of the whole trace, counts as silence.
_PRECURSOR, _SILENCE = 0.015, 1e-4
# A flank gains nothing by standing out more than so many times.
_CLEAR = 8.0
_KEPT = 16


class Onsets(NamedTuple):
    """(trace, flank). Where a trace has fewer flanks, the time is NaN."""

    times: Array
    contrasts: Array
    """The flank's slope over the steepest one in the two periods before it."""
    scores: Array
    """Above zero where it stands out, and nothing before it did."""
    signs: Array
    rises: Array
    """Seconds from the onset to the flank's end: about a third of a period."""


@dataclass(frozen=True)
class FindOnsets:
    """A team's task."""

    period: float

    def __call__(self, gather: Gather) -> Onsets:
        time, traces = gather.time, gather.traces.astype(float)
        found = np.full((5, len(traces), _KEPT), np.nan)
        for row, trace in enumerate(traces):
            live = np.flatnonzero(trace)
            if len(live) < 8:
                continue
            # Zeros that pad a noisy trace would make its first sample an onset.
            padded = abs(trace[live[0] : live[0] + 8]).max() > 1e-6 * abs(trace).max()
            first = live[0] if padded and time.times[live[0]] <= 0 else 0
            period, shot = max(self.period / time.dt, 4.0), round(-time.start / time.dt) - first
            flanks = _flanks(trace[first : live[-1] + 1], period, shot)
            flanks[0] = time.start + time.dt * (first + flanks[0])
            flanks[4] *= time.dt
            found[:, row, : flanks.shape[1]] = flanks
        return Onsets(*found)


def _flanks(trace: Array, period: float, shot: int) -> Array:
    """The best ones, as the rows of `Onsets`. Times are in samples, like that of the `shot`."""
    sigma, length = max(_SMOOTHING * period, 0.5), round(period)
    value = ndimage.gaussian_filter1d(trace, sigma, mode="reflect")
    slope = np.gradient(value)
    broad = ndimage.gaussian_filter1d(slope, _BROAD * period, mode="reflect")
    size = np.abs(broad)
    rising = size[1:] > size[:-1]
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:]) + 1
    lulls = np.r_[0, np.flatnonzero(~rising[:-1] & rising[1:]) + 1, len(size) - 1]
    after = np.searchsorted(lulls, peaks)
    feet = np.maximum(lulls[after - 1], peaks - length)

    recent = ndimage.maximum_filter1d(size, 2 * length + 1, origin=length, mode="nearest")
    coming = ndimage.maximum_filter1d(size, length | 1, origin=-(length // 2), mode="nearest")
    quiet = max(recent[min(length, len(size) - 1) :].min(), _SILENCE * size.max())
    floor = np.maximum(_PRECURSOR * coming[peaks], quiet)
    contrasts = size[peaks] / np.maximum(recent[feet], floor)
    # What is as loud as the noise before the shot was not missed.
    since = int(np.clip(shot - length // 2, 0, len(size) - 1))
    loudest = np.maximum.accumulate(np.where(np.arange(len(size)) < since, 0, size))[feet]
    missed = np.log(np.maximum(loudest / np.maximum(2 * floor, recent[since] * (since > 0)), 1))
    scores = np.log(np.minimum(contrasts, _CLEAR)) - _MISSED * np.minimum(missed, 3)
    best = np.argsort(np.where(peaks < since, np.inf, -scores), kind="stable")[:_KEPT]

    peaks, feet, ends, signs = (
        peaks[best],
        feet[best],
        lulls[after[best]],
        np.sign(broad[peaks[best]]),
    )
    near = np.clip(
        peaks[:, None] + np.arange(-(length // 6), length // 12 + 1), feet[:, None], ends[:, None]
    )
    steepest = near[np.arange(len(near)), (signs[:, None] * slope[near]).argmax(axis=1)]
    level = (value[feet] + value[(2 * feet + steepest) // 3]) / 2
    tangent = signs * np.maximum(signs * slope[steepest], size[peaks])
    onsets = np.clip(
        steepest - (value[steepest] - level) / tangent + _EARLY * sigma, feet, steepest
    )
    fine = ndimage.gaussian_filter1d(trace, sigma / 3, mode="reflect")
    swings = value[ends] - level
    onsets -= _SEEN * _lead(fine, onsets, 0.6 * (ends - onsets), swings, length)
    rises = ends - onsets
    onsets -= _TOE * np.clip(rises - period / 3.5, 0, period / 3)
    return np.array([onsets, contrasts[best], scores[best], signs, rises])


def _lead(trace: Array, onsets: Array, reaches: Array, swings: Array, period: int) -> Array:
    """How many samples before its onset, and within its reach, a flank leaves the noise."""
    starts, steps = (onsets - reaches).astype(int), np.arange(-period // 2, period + 1)
    values, before = trace[(starts[:, None] + steps).clip(0, len(trace) - 1)], steps <= 0
    design = np.vander(steps, 2)
    drift = values[:, before] @ np.linalg.pinv(design[before]).T @ design.T
    rest = np.sign(swings)[:, None] * (values - drift)
    least = np.maximum(3 * rest[:, before].std(axis=1), _VISIBLE * np.abs(swings))
    hidden = (rest <= least[:, None]) & (starts[:, None] + steps <= onsets[:, None] + 1) | before
    seen = starts + steps[::-1][hidden[:, ::-1].argmax(axis=1)] + 0.5
    return np.maximum(onsets - seen, 0)
