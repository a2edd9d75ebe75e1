"""Graph-space optimal transport, after Métivier et al. 2019."""

from typing import Any, TypeAlias

import numba
import numpy as np
from numpy import int32, uint64

from fwi_hpc.domain import Array
from fwi_hpc.misfits.kinematic import Kinematic, analysis, synthesis

PER_PERIOD = 9
# Moving a sample by the largest shift costs as much as an error of this share of the trace's peak.
EXCHANGE_RATE = 0.5
# A gather with fewer traces is sampled several times over.
SAMPLINGS = 128
GOLDEN = (5**0.5 - 1) / 2

#: A float of either precision.
Real: TypeAlias = Any


class GraphSpaceTransport(Kinematic):
    """The least cost of moving the points (time, amplitude) of one trace onto the other's.

    The assignment's work grows as the cube of the sampling rate, but with few samples the cost
    ripples as a wave slides past them. Two things smooth it. A modelled sample may land anywhere on
    its piece of the observed graph, the piece within half a sample of an observed one. And the
    sampling times are staggered from trace to trace, so that the ripples of neighbours cancel.
    """

    default_shift = 2.0
    missing_cost = 0.5

    def _prepare(self, observed: Array) -> None:
        traces, bins = observed.shape
        self._samples, dt = self._sampling(PER_PERIOD)
        self._reach = int(np.ceil((self.max_shift + 0.5 * self.period) / dt))
        self._copies = max(round(SAMPLINGS / max(traces, 1)), 1)
        row = np.arange(traces * self._copies)
        self._stagger = 0.5 * (row % 2)
        advance = 2j * np.pi * np.arange(bins) / self._samples
        self._advance = np.exp(np.outer(row // 2 * GOLDEN % 1, advance))

        # Each observed sample lies between the ends of its piece.
        spectra = observed.repeat(self._copies, axis=0) * self._advance
        spectra *= np.exp(np.outer(self._stagger - 0.5, advance))
        graph = synthesis(spectra, 2 * self._samples)
        self._graph = np.concatenate([graph, graph[:, :1]], axis=1)
        self._rates = (EXCHANGE_RATE * np.abs(graph).max(axis=1) * dt / self.max_shift) ** 2

    def _compare(self, modelled: Array) -> tuple[Array, Array]:
        traces = synthesis(modelled.repeat(self._copies, axis=0) * self._advance, self._samples)
        costs, errors = _transport(traces, self._graph, self._stagger, self._rates, self._reach)
        slopes = analysis(errors, modelled.shape[1]) * self._advance.conj()
        energy = self._samples / 2  # of a trace whose spectrum has unit norm
        return (
            0.5 * costs.reshape(-1, self._copies, 1).mean(axis=1) / energy,
            slopes.reshape(len(modelled), self._copies, -1).mean(axis=1) / energy,
        )


@numba.njit(cache=True, error_model="numpy")
def _transport(
    modelled: Array, graphs: Array, stagger: Array, rates: Array, reach: int
) -> tuple[Array, Array]:
    """Each trace's least cost, and the amplitude error that is left at each sample."""
    traces, size = modelled.shape
    totals, errors = np.zeros(traces), np.empty_like(modelled)
    costs = np.zeros((size, 2 * reach + 1), np.int32)
    lags = np.arange(reach, -reach - 1, -1).astype(np.float32)
    pieces = np.empty((3, size))
    for trace in range(traces):
        d, graph, rate = modelled[trace], graphs[trace], rates[trace]
        for j in range(size):
            pieces[0, j] = graph[2 * j + 1]
            pieces[1, j] = 2 * (graph[2 * j + 1] - graph[2 * j])
            pieces[2, j] = 2 * (graph[2 * j + 2] - graph[2 * j + 1])
        highest = 2 * (np.square(d).sum() + np.square(graph).sum()) + rate * (size + reach**2)
        _tabulate(
            costs,
            d.astype(np.float32),
            pieces.astype(np.float32),
            lags - np.float32(stagger[trace]),
            np.float32(rate),
            np.float32(MAX_COST / highest),
        )
        for i, j in enumerate(assign(costs)):
            lag, error = i - j - stagger[trace], d[i] - pieces[0, j]
            cost, errors[trace, i] = _to_piece(lag, error, pieces[1, j], pieces[2, j], rate)
            totals[trace] += cost
    return totals, errors


@numba.njit(cache=True, error_model="numpy")
def _tabulate(costs: Array, d: Array, pieces: Array, lags: Array, rate: Real, unit: Real) -> None:
    """Single precision is enough to choose the assignment, and twice as fast."""
    size, reach = len(d), len(lags) // 2
    for i in range(size):
        for j in range(np.uint64(max(i - reach, 0)), np.uint64(min(i + reach + 1, size))):
            k = j + np.uint64(reach - i)
            cost, _ = _to_piece(lags[k], d[i] - pieces[0, j], pieces[1, j], pieces[2, j], rate)
            costs[i, k] = np.int32(unit * cost)


@numba.njit(cache=True, error_model="numpy", inline="always")
def _to_piece(lag: Real, error: Real, before: Real, after: Real, rate: Real) -> tuple[Real, Real]:
    """The cost and amplitude error from (lag, error) to two half segments with these slopes."""
    zero, half = np.float32(0), np.float32(0.5)
    back = min(max((rate * lag + before * error) / (rate + before * before), -half), zero)
    on = min(max((rate * lag + after * error) / (rate + after * after), zero), half)
    error_back, error_on = error - before * back, error - after * on
    cost_back = rate * (lag - back) * (lag - back) + error_back * error_back
    cost_on = rate * (lag - on) * (lag - on) + error_on * error_on
    return min(cost_back, cost_on), error_back if cost_back < cost_on else error_on


#: No cost may exceed this, nor may the sum of the diagonal's, which bounds every price.
MAX_COST = 2**29
UNREACHED = 2**31 - 1


@numba.njit(cache=True)
def assign(costs: Array) -> Array:
    """The column of each row in the cheapest one-to-one matching.

    `costs[i, k]` is the cost of column i + k − reach for row i, where a row holds 2 reach + 1
    costs. They are int32 and not negative, so the search is exact and its loops vectorise. Rows
    that lose their favourite column join by shortest augmenting paths (Jonker and Volgenant 1987).
    """
    size, reach = len(costs), costs.shape[1] // 2
    column_of, row_of = np.full(size, -1), np.full(size, -1)
    for row in range(size):
        first, last = max(reach - row, 0), min(size - row, reach + 1) + reach
        least = _least(costs[row], first, last)
        column = (
            row if costs[row, reach] == least else _find(costs[row], first, least) + row - reach
        )
        if row_of[column] < 0:
            column_of[row], row_of[column] = column, row

    price, reached_from = np.zeros(size, int32), np.zeros(size, int32)
    distance, queue = np.full(size, UNREACHED, int32), np.full(size, UNREACHED, int32)
    for start in range(size):
        if column_of[start] >= 0:
            continue
        row, base, low, high = start, 0, size, 0
        while row >= 0:
            first, last = max(row - reach, 0), min(row + reach + 1, size)
            low, high = min(low, first), max(high, last)
            for j in range(uint64(first), uint64(last)):
                through = int32(base + costs[row, j + uint64(reach - row)] + price[j])
                nearer = through < distance[j]
                queue[j] = min(queue[j], through if nearer else int32(UNREACHED))
                reached_from[j] ^= (reached_from[j] ^ int32(row)) & -int32(nearer)
                distance[j] = min(distance[j], through)
            nearest = _least(queue, low, high)
            column = _find(queue, low, nearest)
            queue[column] = UNREACHED
            row = row_of[column]
            if row >= 0:
                base = nearest - costs[row, column - row + reach] - price[column]

        for j in range(uint64(low), uint64(high)):
            price[j] += max(nearest - distance[j], 0)
            distance[j] = queue[j] = UNREACHED
        while column >= 0:
            row = reached_from[column]
            row_of[column] = row
            column_of[row], column = column, column_of[row]
    return column_of


@numba.njit(cache=True)
def _least(values: Array, first: int, last: int) -> int:
    least = values[first]
    for j in range(uint64(first), uint64(last)):
        least = min(least, values[j])
    return least


@numba.njit(cache=True)
def _find(values: Array, first: int, wanted: int) -> int:
    while values[uint64(first)] != wanted:
        first += 1
    return first
