"""Who computes which shot."""

import numpy as np

from fwi_hpc.domain import Array

# A move costs a read and the shot's caches, so it must shorten the slowest rank by this share.
_LEAST_GAIN = 0.02
# Within one task a move also costs what the last call left for the next, such as its rays.
_LEAST_GAIN_AGAIN = 0.15
# What a call has shown fades by this factor with every later call.
_FADING = 0.8


class Dealer:
    """Learns the cost of shots and the speed of ranks, and moves a shot only where that pays."""

    def __init__(self, shots: int, ranks: int) -> None:
        # Dealt in turn, each rank gets a fair sample of the line, so that a difference between
        # the ranks' times shows their speeds.
        self.owners = np.arange(shots) % ranks
        self._costs = np.ones(shots)
        self._speeds = np.ones(ranks)
        self._evidence = 0.0
        self._latest = np.empty(0, int), np.empty(0, int)

    def deal(self, shots: Array, again: bool = False) -> Array:
        """The rank for each of these shots. A call on some shots only borrows from the owners.

        If the last call's task comes `again`, its shots stay where they ended up, unless that is
        far from even. Ranks that are done early see to the rest.
        """
        if again and np.array_equal(shots, self._latest[0]):
            return self._balanced(self._latest[1].copy(), self._costs[shots], _LEAST_GAIN_AGAIN)
        return self._balanced(self.owners[shots], self._costs[shots])

    def learn(self, shots: Array, ranks: Array, seconds: Array) -> None:
        """Takes in who computed each shot, and how fast. Only ratios count, since tasks differ."""
        self._latest = shots, ranks
        if len(shots) == len(self.owners):
            self.owners[shots] = ranks
        total = seconds.sum()
        if total <= 0:
            return
        self._evidence = _FADING * self._evidence + total
        weight = min(total / self._evidence, 0.5)  # a brief call says little
        expected = self._costs[shots] / self._speeds[ranks]
        measured = seconds * (expected.sum() / total)
        count = len(self._speeds)
        planned, taken = np.bincount(ranks, expected, count), np.bincount(ranks, measured, count)
        held = np.bincount(ranks, minlength=count)
        # What the shots of a rank have in common is put down to the rank, and the rest to each.
        slowness = np.divide(taken, planned, out=np.ones(count), where=(taken > 0) & (held > 1))
        self._costs[shots] *= 1 + weight * (measured / (expected * slowness[ranks]) - 1)
        self._speeds /= 1 + weight * (slowness - 1)
        # A rank with one shot or none shows no speed, and one bad spell must not mark it for ever.
        self._speeds[held < 2] += weight / 5 * (self._speeds.mean() - self._speeds[held < 2])

    def _balanced(self, ranks: Array, costs: Array, least_gain: float = 0.0) -> Array:
        speeds = self._speeds
        loads = np.bincount(ranks, costs, len(speeds)) / speeds
        for _ in range(len(ranks)):
            giver = int(loads.argmax())
            held = np.flatnonzero(ranks == giver)
            taker = int((loads + costs[held].min() / speeds).argmin())
            relief, burden = costs[held] / speeds[giver], costs[held] / speeds[taker]
            ends = np.maximum(loads[giver] - relief, loads[taker] + burden)
            best = ends.argmin()
            gain = least_gain or _LEAST_GAIN * min(1, 10 / len(held))
            if ends[best] > (1 - gain) * loads[giver]:
                break
            ranks[held[best]] = taker
            loads[giver] -= relief[best]
            loads[taker] += burden[best]
        return ranks
