"""What picks say of their own time zero, and what each one's neighbours say of it.

All arrays have a row for each pick; positions are (x, z) rows.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.processing.layout import grouped

_NEIGHBOURS, _CLASSES = 8, 40
# A shot is mistimed if it lies this many standard deviations from the other shots.
_MISTIMED = 6.0


def spread(values: Array) -> float:
    """A standard deviation about zero that wild values hardly change."""
    return 1.48 * float(np.median(np.abs(values))) if len(values) else 0.0


def slowest_ground(distances: Array) -> Array:
    """The least mean velocity (m/s) over so many metres. The loosest soil is thin."""
    return 100 * np.sqrt(1 + distances / 2)


@dataclass(frozen=True, eq=False)
class Intercept:
    """The time at no distance, on the line through the two nearest picks of a gather's side."""

    seconds: float
    error: float
    distances: Array
    times: Array
    """Of the nearest picks."""

    @classmethod
    def of(cls, sources: Array, receivers: Array, times: Array) -> "Intercept | None":
        distances = np.hypot.reduce(np.abs(receivers - sources), axis=1)
        sides = np.column_stack([sources, receivers[:, 0] < sources[:, 0]])
        pairs = []
        for rows in grouped(np.unique(sides, axis=0, return_inverse=True)[1].ravel()):
            rows = rows[np.argsort(distances[rows], kind="stable")]
            pairs += [
                (rows[0], row) for row in rows[distances[rows] > 1.3 * distances[rows[0]]][:1]
            ]
        if not pairs:
            return None
        near, far = np.array(pairs).T
        close = distances[near] <= 1.5 * np.median(distances[near])
        near, far = near[close], far[close]
        slowness = (times[far] - times[near]) / (distances[far] - distances[near])
        found = times[near] - slowness * distances[near]
        middle = float(np.median(found))
        error = 1.25 * spread(found - middle) / np.sqrt(len(found))
        return cls(middle, error, distances[near], times[near])

    def delay(self, slowest: float = 0.0, fastest: float = np.inf) -> float:
        """Zero unless the nearest picks show one.

        A slow layer that is too thin for the stations also leaves an intercept. So there is a
        delay only if no velocity between these two (m/s) could give the nearest times.
        """
        latest = self.distances / np.maximum(slowest_ground(self.distances), slowest)
        late = np.median(self.times - latest) > 0 and self.seconds > 0
        early = np.median(self.times - self.distances / fastest) < 0 and self.seconds < 0
        floor = 1e-3 * float(np.median(self.times))
        return (
            self.seconds if (late or early) and abs(self.seconds) > 3 * self.error + floor else 0.0
        )


def apparent_error(sources: Array, receivers: Array, times: Array) -> float:
    """Of picks that state none: by their scatter from trace to trace, or between reciprocal ones.

    The picks run gather after gather, and in each along the spread.
    """
    x = np.hypot(*(receivers - sources).T)
    side = np.column_stack([sources, receivers[:, 0] < sources[:, 0]])
    inner = (side[2:] == side[:-2]).all(axis=1) & (np.diff(x)[1:] * np.diff(x)[:-1] > 0)
    share = (x[1:-1] - x[:-2])[inner] / (x[2:] - x[:-2])[inner]
    between = (1 - share) * times[:-2][inner] + share * times[2:][inner]
    scatter = (times[1:-1][inner] - between) / np.sqrt(1 + share**2 + (1 - share) ** 2)

    grain = np.median(np.abs(np.diff(x))) / 10 if len(x) > 1 else 0
    ends = np.sort([sources @ [1, 1j], receivers @ [1, 1j]], axis=0) / (grain or 1.0)
    order = np.lexsort(ends := ends.round())
    twice = (np.diff(ends[:, order]) == 0).all(axis=0)
    return max(_deviation(scatter), _deviation(np.diff(times[order])[twice] / np.sqrt(2)))


def _deviation(values: Array) -> float:
    """The rms, in which blunders count as large errors and no more. Zero for a few values."""
    limit = 4 * spread(values)
    return float(np.sqrt(np.mean(values.clip(-limit, limit) ** 2))) if len(values) >= 10 else 0.0


def moveout(distances: Array, times: Array) -> tuple[Array, Array]:
    """The median distance and time of each class of distance. The outer classes are narrow."""
    order = np.argsort(distances, kind="stable")
    count = min(_CLASSES, max(len(order) // 6, 1))
    edges = np.unique((np.linspace(0, 1, count + 1)[1:-1] ** 1.5 * len(order)).astype(int))
    edges = np.append(edges, len(order) - max(len(order) // 100, 5))
    classes = np.split(order, np.unique(edges[edges >= 5]))
    x, t = (np.array([np.median(each[rows]) for rows in classes]) for each in (distances, times))
    return x, t


def consensus(sources: Array, receivers: Array, times: Array, gathers: Array) -> Array:
    """For every row, the time that the picks of the other gathers expect. NaN is no pick.

    It is the line's moveout, plus what the nearest paths add to that. A path counts in both
    directions, since times are reciprocal.
    """
    from scipy.spatial import KDTree

    distances, known = np.hypot(*(receivers - sources).T), np.isfinite(times)
    usual = np.interp(distances, *moveout(distances[known], times[known]))
    ends = np.sort(np.column_stack([sources[:, 0], receivers[:, 0]]), axis=1)
    # Paths that share their length are more alike than those that share only an end.
    paths = np.column_stack([ends, distances])
    reach = min(8 * _NEIGHBOURS, int(known.sum()))
    near = np.flatnonzero(known)[KDTree(paths[known]).query(paths, [*range(1, reach + 1)])[1]]
    others = gathers[near] != gathers[:, None]
    others &= np.cumsum(others, axis=1) <= _NEIGHBOURS
    extras = np.sort(np.where(others, (times - usual)[near], np.inf), axis=1)
    count, rows = others.sum(axis=1), np.arange(len(times))
    middle = (extras[rows, (count - 1).clip(0) // 2] + extras[rows, count // 2 % reach]) / 2
    return usual + np.where(count > 0, middle, 0)


def trigger_errors(
    sources: Array, receivers: Array, times: Array, gathers: Array, least: float
) -> Array:
    """For each gather, by how much all its picks are late, or 0 if by less than `least` (s).

    A shot that was triggered early has late picks.
    """
    rows, errors = grouped(gathers), np.zeros(gathers.max() + 1)
    if len(rows) < 3:
        return errors
    distances, known = np.hypot(*(receivers - sources).T), np.isfinite(times)
    usual = np.interp(distances, *moveout(distances[known], times[known]))
    wrong = np.zeros(len(rows), bool)
    # First against the moveout, which mistimed neighbours cannot sway; then against good shots.
    for by_neighbours in False, True:
        if by_neighbours:
            usual = consensus(sources, receivers, np.where(wrong[gathers], np.nan, times), gathers)
        lags = [(times - usual)[own[known[own]]] for own in rows]
        errors = np.array([np.median(each) if len(each) else 0.0 for each in lags])
        scatter = np.array([spread(each - m) for each, m in zip(lags, errors, strict=True)])
        limit = np.maximum(max(least, _MISTIMED * spread(errors)), 3 * scatter)
        wrong = np.abs(errors) > limit
    return np.where(wrong, errors, 0.0)
