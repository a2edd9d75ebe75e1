"""Minimising a sum by a few of its terms at a time.

A batch is held for some updates, so the line search and every curvature pair of L-BFGS compare
values of one function (Schraudolph, Yu and Günter 2007). Taking up the next costs one gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.optimize.problem import Minimization


def deal(terms: int, size: int, seed: Sequence[int]) -> list[Array]:
    """The fewest batches of at most `size` that hold each term once.

    Each takes one term at random from every run of neighbours, so it leaves no wide gap.
    """
    count, random = -(-terms // size), np.random.default_rng(seed)
    runs = random.permuted(np.tile(np.arange(count), (-(-terms // count), 1)), axis=1)
    return [np.flatnonzero(runs.ravel()[:terms] == batch) for batch in range(count)]


@dataclass(frozen=True)
class Batches:
    """They take turns. `state["turns"]` has a row for each turn so far: the number of updates
    before it, and its first value."""

    problems: Sequence[Minimization]
    """Each is scaled to stand for the whole sum. They share their bounds and preconditioner."""
    held: int
    """Updates in one turn."""

    def current(self, state: State) -> Minimization:
        return self.problems[(len(state["turns"]) - 1) % len(self.problems)]

    def turn_is_over(self, state: State) -> bool:
        return len(state["values"]) - 1 - state["turns"][-1, 0] >= self.held

    def all_failed(self, state: State) -> bool:
        """Whether every batch has had its turn since the last update."""
        return (state["turns"][:, 0] == len(state["values"]) - 1).sum() >= len(self.problems)

    def stalled(self, state: State, min_decrease: float) -> bool:
        """Whether the current batch has gained less than this share an update since its last turn
        began. Within a turn it always gains, if only by fitting its own noise."""
        if not min_decrease or len(state["turns"]) <= len(self.problems):
            return False
        (then, before), (now, after) = state["turns"][[-1 - len(self.problems), -1]]
        return after > before * (1 - min_decrease) ** (now - then)
