"""First arrivals of a land line, picked on all its shots together.

A shot alone is easily led astray: its first arrival may be a hundred times weaker than its ground
roll. So each is picked once by itself, and again near what reciprocity and the neighbouring shots
expect, on flanks that swing the way most first arrivals do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Gather, Records, Shot, Survey
from fwi_hpc.processing.layout import Layout, sample_shots, trace_positions
from fwi_hpc.processing.onsets import FindOnsets, Onsets
from fwi_hpc.processing.pick_checks import consensus, slowest_ground, spread, trigger_errors
from fwi_hpc.processing.picking import best_path
from fwi_hpc.processing.spectra import dominant_frequency

_GATHERS, _PASSES = 3, 2
# A period is so many times the rise of a flank; one is believed if most picks have this contrast.
_PERIOD, _STANDS_OUT = 3.5, 1.8
# Paths are found on so many times a period.
_STEPS = 16
# What a flank loses by swinging the wrong way, in the units of `Onsets.scores`.
_WRONG_WAY = 2.0
# A pick must stand out so many times, and lie within so many standard deviations of its like.
_CONTRAST, _DEVIATIONS = 1.3, 4.0


@dataclass(frozen=True, eq=False)
class LandPicks:
    """The arrays run through all the traces, shot after shot."""

    times: Array
    """From the true moment of the shot; NaN where the pick is doubtful."""
    errors: Array
    everywhere: Array
    """A time for every trace, on the axis of its record."""
    period: float
    mistimed: dict[int, float]
    """For the number of a shot that was triggered early, how late its arrivals are (s)."""
    misplaced: dict[int, float]
    """For the number of a shot whose picks have their apex away from its source, where that is."""


def early_period(records: Records) -> float:
    """That of the first arrivals. The records' own is the ground roll's, which may hide them."""
    gathers = [records.read(index) for index in sample_shots(records.survey, _GATHERS)]
    dt = records.survey.time.dt
    longest = 1 / np.median([dominant_frequency(gather.traces, dt) for gather in gathers])
    trials = [_tried(gathers, max(longest / share, 4 * dt)) for share in (1, 2, 4)]
    clear = [trial for trial in trials if trial[1] > _STANDS_OUT] or trials[:1]
    period = max(_PERIOD * min(clear)[2], 4 * dt)
    return max(_PERIOD * _tried(gathers, period)[2], 4 * dt)


def _tried(gathers: list[Gather], period: float) -> tuple[float, float, float]:
    """The mean time, and the median contrast and rise, of the picks that this period gives."""
    parts = []
    for gather in gathers:
        onsets = FindOnsets(period)(gather)
        chosen = _alone(onsets, gather.shot.receivers, gather.shot.distances, period)
        parts.append([_taken(a, chosen) for a in (onsets.times, onsets.contrasts, onsets.rises)])
    times, contrasts, rises = np.hstack(parts)
    if not np.isfinite(times).any():
        return np.inf, 0.0, period / _PERIOD
    contrast = float(np.median(np.nan_to_num(contrasts)))
    return float(np.nanmean(times)), contrast, float(np.nanmedian(rises))


def pick_line(survey: Survey, found: Sequence[Onsets], period: float) -> LandPicks:
    """From what `FindOnsets` gave for each shot."""
    shots, ids = survey.shots, Layout.whole(survey).ids
    sources, receivers = trace_positions(survey)
    gathers = np.repeat(np.arange(len(shots)), list(map(len, ids)))
    onsets = Onsets(*(np.vstack(parts) for parts in zip(*found, strict=True)))

    def of(rows: Array) -> Onsets:
        return Onsets(*(part[rows] for part in onsets))

    def alone() -> Array:
        pairs = zip(shots, ids, strict=True)
        return np.concatenate([_alone(of(n), s.receivers, s.distances, period) for s, n in pairs])

    # A second flank is a few times the first, so only first ones stand out far more than that.
    chosen = alone()
    clearest = np.argsort(-np.nan_to_num(_taken(onsets.contrasts, chosen)))[: 1 + len(chosen) // 6]
    usual = np.sign(np.nansum(_taken(onsets.signs, chosen)[clearest])) or 1.0
    onsets = onsets._replace(scores=onsets.scores - _WRONG_WAY * (onsets.signs != usual))
    chosen = alone()
    misplaced = _misplaced(survey, [_taken(onsets.times, chosen)[n] for n in ids], period)
    placed = ~np.isin(gathers, list(misplaced))
    times = np.where(placed, _taken(onsets.times, chosen), np.nan)
    if np.isfinite(times).sum() < 2:
        return LandPicks(times * np.nan, times * np.nan, np.zeros(len(times)), period, {}, {})

    for _ in range(_PASSES):
        late = trigger_errors(sources, receivers, times, gathers, period / 4)
        guide = consensus(sources, receivers, times - late[gathers], gathers) + late[gathers]
        doubt = max(spread((times - guide)[np.isfinite(times)]), period / 10)
        # Beside the source, times change too fast for the other shots to say much.
        steep = np.concatenate([_steps(guide[n], receivers[n]) for n in ids])
        doubts = doubt + steep / 2
        chosen = np.concatenate(
            [_guided(of(n), receivers[n], guide[n], doubts[n], period) for n in ids]
        )
        times = np.where(placed, _taken(onsets.times, chosen), np.nan)

    late = trigger_errors(sources, receivers, times, gathers, period / 4)
    lags, contrasts = times - guide, _taken(onsets.contrasts, chosen)
    trend = np.concatenate([_among_neighbours(lags[n], receivers[n]) for n in ids])
    scatter = max(spread((lags - trend)[np.isfinite(lags)]), period / 40)
    distances = np.hypot(*(receivers - sources).T)
    allowed = np.maximum(_DEVIATIONS * scatter, period / 3 * (contrasts > 2 * _STANDS_OUT)) + steep
    sound = (contrasts > _CONTRAST) & (np.abs(lags - trend) < allowed)
    for shot, n in zip(shots, ids, strict=True):
        sound[n] &= ~_hops(shot, np.where(sound[n], times[n], np.nan), period)
    # Noise moves a weak pick, which therefore leans on its neighbours.
    leaning = 1 / (1 + (contrasts / 8) ** 2 + (steep / scatter / 2) ** 2)
    times = times - leaning * (lags - trend)
    errors = np.hypot(min(scatter, period / 20), period / 8 / np.fmax(contrasts, 1))
    return LandPicks(
        np.where(sound & (distances > 0), times - late[gathers], np.nan),
        errors,
        np.where(sound, times, guide + trend),
        period,
        {shots[n].number: float(late[n]) for n in np.flatnonzero(late)},
        {shots[n].number: x for n, x in misplaced.items()},
    )


def _alone(onsets: Onsets, receivers: Array, distances: Array, period: float) -> Array:
    """Each trace's flank, or −1, on the best path through a gather that nothing guides."""
    if not np.isfinite(onsets.times).any():
        return np.full(len(receivers), -1)
    order = np.argsort(receivers[:, 0], kind="stable")
    gaps = np.abs(np.diff(distances[order]))
    allowed = period / 2 + gaps / (2 * slowest_ground(distances[order][1:]))
    good = onsets.times[onsets.scores >= np.minimum(0, np.nanmax(onsets.scores))]
    times = np.arange(good.min() - period, good.max() + period, period / _STEPS)
    return _on_path(onsets, order, times, 0 * times, 1 / allowed, period)


def _guided(onsets: Onsets, receivers: Array, guide: Array, doubts: Array, period: float) -> Array:
    """The same near the times of a guide, which are right to about `doubts` (s)."""
    reach = max(period, 5 * doubts.max())
    lags = np.arange(-reach, reach, period / _STEPS)
    order = np.argsort(receivers[:, 0], kind="stable")
    costs = 1 / np.maximum(period / 4, doubts[order][1:] + doubts[order][:-1])
    relative = onsets._replace(times=onsets.times - guide[:, None])
    penalties = np.minimum(np.abs(lags) / (4 * doubts[:, None]), 1.5)
    return _on_path(relative, order, lags, penalties, costs, period)


def _on_path(
    onsets: Onsets, order: Array, times: Array, penalties: Array, costs: Array, period: float
) -> Array:
    """`costs` are those of a second's step from each trace in the `order` to the next."""

    def worth(at: Array) -> Array:
        apart = np.abs(onsets.times[:, :, None] - at) / (period / 6)
        return np.nan_to_num(onsets.scores[:, :, None] + 0.5 - apart**2, nan=-np.inf)

    image, step = np.zeros((len(order), len(times))), period / _STEPS
    nearest = np.nan_to_num((onsets.times - times[0]) / step).round().astype(int)
    cells = (nearest[:, :, None] + np.arange(-_STEPS // 4, _STEPS // 4 + 1)).clip(0, len(times) - 1)
    np.maximum.at(image, (np.arange(len(order))[:, None, None], cells), worth(times[cells]))
    image -= penalties
    path = np.empty(len(order))
    path[order] = times[best_path(image[order], costs * step)]
    values = worth(path[:, None, None])[:, :, 0]
    return np.where(values.max(axis=1) > -1, values.argmax(axis=1), -1)


def _taken(values: Array, chosen: Array) -> Array:
    return np.where(chosen < 0, np.nan, values[np.arange(len(values)), chosen])


def _hops(shot: Shot, times: Array, period: float) -> Array:
    """The picks that lie half a period behind the line of those nearer to the source.

    First arrivals seldom slow down with distance, but a picker that loses them finds later ones.
    """
    hops, x = np.zeros(len(times), bool), shot.receivers[:, 0] - shot.source[0]
    for side in x < 0, x > 0:
        rows = np.flatnonzero(side & np.isfinite(times))
        kept: list[int] = []
        for row in rows[np.argsort(np.abs(x[rows]), kind="stable")]:
            if len(kept) >= 3 and x[kept[-1]] != x[kept[-3]]:
                slope = (times[kept[-1]] - times[kept[-3]]) / abs(x[kept[-1]] - x[kept[-3]])
                expected = times[kept[-1]] + max(slope, 0) * abs(x[row] - x[kept[-1]])
                hops[row] = times[row] > expected + period / 2
            if not hops[row]:
                kept.append(row)
    return hops


def _steps(values: Array, receivers: Array) -> Array:
    """The greatest change from each trace to one of the two beside it."""
    order, steps = np.argsort(receivers[:, 0], kind="stable"), np.empty(len(values))
    changes = np.pad(np.abs(np.diff(values[order])), 1)
    steps[order] = np.maximum(changes[1:], changes[:-1])
    return steps


def _among_neighbours(values: Array, receivers: Array) -> Array:
    """The median over the two traces to either side; 0 where none has a value."""
    order = np.argsort(receivers[:, 0], kind="stable")
    padded = np.pad(values[order], 2, constant_values=np.nan)
    near = np.ma.masked_invalid([padded[k : k + len(values)] for k in (0, 1, 3, 4)])
    medians = np.empty(len(values))
    medians[order] = np.ma.median(near, axis=0).filled(0)
    return medians


def _misplaced(survey: Survey, times: Sequence[Array], period: float) -> dict[int, float]:
    """By their indices, the shots within a spread whose picks have their apex elsewhere.

    Only where that is rare, since otherwise the picks are at fault.
    """
    found, judged = {}, 0
    for shot, own in zip(survey.shots, times, strict=True):
        order = np.argsort(shot.receivers[:, 0], kind="stable")
        x, own = shot.receivers[order, 0], own[order]
        if np.isfinite(own).sum() < 8 or not x[2] <= shot.source[0] <= x[-3]:
            continue
        own = np.interp(x, x[np.isfinite(own)], own[np.isfinite(own)])
        # The trace at the source is often clipped, so each place is judged by those beside it.
        means, x = np.convolve(own, [0.25, 0.25, 0, 0.25, 0.25], "valid"), x[2:-2]
        judged, apex = judged + 1, float(x[means.argmin()])
        far = abs(apex - shot.source[0]) > 1.5 * np.median(np.diff(x))
        if far and means.min() < np.interp(shot.source[0], x, means) - period / 16:
            found[shot.index] = apex
    return found if 5 * len(found) <= judged else {}
