"""A rank that runs out of shots takes some from one that has not.

Ranks read their letters only between shots, so a rank asks as it begins its last one, and the
answer is there when it needs it. It asks one giver at a time, and each rank has at most three.
"""

import math
import statistics
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fwi_hpc.domain import Array
from fwi_hpc.parallel.keeping import Holdings
from fwi_hpc.parallel.post import Sealed
from fwi_hpc.parallel.world import World

_RECENT = 5  # shots that set a rank's pace
# A shot must end sooner elsewhere by this share of its time, and by that of the letters (s).
_MARGIN, _POSTAGE = 0.1, 1e-3
# A call this much quicker than its task's slowest lives on what that one left on the rank.
_LIGHT = 3.0


@dataclass
class Ask:
    free_at: float
    """When the asker will be idle, in seconds from the start of the call."""
    pace: float | None
    """Its seconds for a shot."""


@dataclass(frozen=True)
class Gift:
    entries: dict[int, Sealed[Any]]


class NoMore:
    """The sender has begun its last shot."""


class Queue:
    """The shots that a rank has yet to compute in one call."""

    def __init__(self, indices: Sequence[int]) -> None:
        self.waiting = deque(indices)
        self.seconds: list[float] = []

    def exchange(self) -> None:
        """Gives and takes. It is called before each shot, and while the rank is idle."""

    @property
    def givers(self) -> Sequence[int]:
        """The ranks from which shots may yet come."""
        return ()


class SharedQueue(Queue):
    def __init__(
        self, indices: Sequence[int], world: World, dealt: Array, holdings: Holdings, cold: float
    ) -> None:
        """`dealt` counts every rank's shots. `cold` is the most that one of this task has taken."""
        super().__init__(indices)
        self._world, self._holdings, self._cold = world, holdings, cold
        self._givers = [rank for rank in world.roster.givers(world.rank) if dealt[rank] > 1]
        self._takers = world.roster.takers(world.rank) if dealt[world.rank] > 1 else []
        self._asks: dict[int, Ask] = {}
        self._asked: int | None = None
        self._began = time.perf_counter()

    @property
    def givers(self) -> Sequence[int]:
        return self._givers

    def exchange(self) -> None:
        self._read_letters()
        now = time.perf_counter() - self._began
        pace = statistics.median_high(self.seconds[-_RECENT:]) if self.seconds else None
        if self._takers and pace is not None:
            self._give(now, pace)
        if len(self.waiting) > 1:
            return
        if self._takers:
            self._world.send(self._takers, NoMore())
            self._takers = []
        can_tell = pace is not None or not self.waiting
        if can_tell and self._givers and self._asked not in self._givers:
            self._asked = self._givers[0]
            self._world.send([self._asked], Ask(now + len(self.waiting) * (pace or 0), pace))

    def _read_letters(self) -> None:
        self._asks.update(self._world.received(Ask))
        for _, gift in self._world.received(Gift):
            self._holdings.take(gift.entries)
            self.waiting.extend(gift.entries)
            self._asked = None
        for giver, _ in self._world.received(NoMore):
            self._givers.remove(giver)

    def _give(self, now: float, pace: float) -> None:
        """From the end of the queue, so that the same few shots go to and fro, with warm caches."""

        def end(taker: int) -> float:
            ask = self._asks[taker]
            renewal = self._cold if _LIGHT * pace < self._cold else 0.0
            return max(ask.free_at, now) + (ask.pace or pace) + renewal

        gifts: dict[int, list[int]] = {}
        while self._asks and self.waiting:
            taker = min(self._asks, key=end)
            if end(taker) + _POSTAGE > now + (len(self.waiting) - _MARGIN) * pace:
                break
            ask = self._asks[taker]
            ask.free_at = end(taker) if ask.pace else math.inf  # one shot will show its pace
            gifts.setdefault(taker, []).append(self.waiting.pop())
        for taker, indices in gifts.items():
            self._world.send([taker], Gift(self._holdings.entries(indices)))
            del self._asks[taker]
