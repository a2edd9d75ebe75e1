"""Rank 0's handle on the shots."""

import itertools
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from inspect import ismethod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fwi_hpc.domain import Array, Records
from fwi_hpc.parallel import leading, stopping
from fwi_hpc.parallel.balance import Dealer
from fwi_hpc.parallel.keeping import ShotEntry, reader_of
from fwi_hpc.parallel.member import Call, Member, Order, ShotCall, Task, Turn, work_on_items
from fwi_hpc.parallel.post import Sealed
from fwi_hpc.parallel.world import World

log = logging.getLogger(__name__)

_NO_ONE = -1


@dataclass
class Timing:
    """Seconds that a team's calls have taken."""

    calls: float = 0.0
    """From each order for shots to its result, on rank 0."""
    shots: float = 0.0
    """The part of that which the average rank spent on shots; the rest is waiting and messages."""
    mapped: float = 0.0
    """From order to result of `map`."""


class Team:
    """Runs a task on every shot, over all the ranks that `lead` has gathered, or else here alone.

    A task is a picklable callable, `task(gather, *args)`. It stays on the ranks for as long as
    rank 0 holds it, so it must not be changed after its first call. Of a bound method, it is the
    object that stays, so its methods share it. A gather's samples are read anew in each call that
    uses them, so a task keeps what it makes of them in a `ShotCache`. Any call may give a shot to
    another rank, so no result may depend on what is kept. The arguments travel with each call.

    A task's `InputError` is raised again here. Any other exception becomes a `ShotError`, or a
    `NonFiniteError` if it was a `FloatingPointError`.
    """

    def __init__(self, records: Records) -> None:
        self._records = records
        self._world = leading.current_world()
        self._member = Member(self._world, Sealed(reader_of(records)))
        self._dealer = Dealer(len(records.survey.shots), self.size)
        self._holders = np.full(len(records.survey.shots), _NO_ONE)
        self._tasks: WeakValueDictionary[int, Task] = WeakValueDictionary()
        self._numbers = itertools.count()
        self._latest_task: int | None = None
        self.timing = Timing()
        self.on_progress: Callable[[float], None] = lambda share: None
        """Is told, during a call, what share of its own shots rank 0 has done."""
        if self._world.team is None and (crowding := self._world.roster.crowding()):
            log.warning(
                f"{crowding}, so they slow each other down. Start fewer ranks, or mend their "
                "binding: under SLURM, start mpiexec without SRUN_CPUS_PER_TASK."
            )

    @property
    def size(self) -> int:
        return self._world.size

    @property
    def memory(self) -> int:
        """Bytes that one rank may use: its share of the machine, cgroup or job."""
        return self._world.roster.memory

    @property
    def cores(self) -> int:
        """Threads that one rank can run without taking a core from another."""
        return self._world.roster.cores

    def on_silence(self, tell: Callable[[str], None]) -> None:
        """It is told which ranks are awaited, when no shot has ended for unusually long."""
        self._world.on_silence(tell)

    @stopping.deferred()
    def sum(self, task: Task, *args: Any, shots: Iterable[int] | None = None) -> dict[str, Array]:
        """Adds up the dicts of numbers, arrays and patches that the task returns, in float64."""
        with self._timed():
            return self._on_shots(task, args, self._chosen(shots), summed=True).sum.totals()

    @stopping.deferred()
    def collect(self, task: Task, *args: Any, shots: Iterable[int] | None = None) -> list[Any]:
        """What the task returns for each shot, in the order of the shots."""
        with self._timed():
            chosen = self._chosen(shots)
            return _results(self._on_shots(task, args, chosen, summed=False), chosen)

    @stopping.deferred()
    def share(self, task: Task, items: Sequence[Any]) -> list[Any]:
        """`spread`, for shots that the caller has dealt. Of up to `size` items, the n-th always
        goes to the same rank."""
        with self._timed():
            turn = _on_items(task, items, nearby=False)
        self.timing.shots += sum(seconds for *_, seconds in turn.report.done) / self.size
        return _results(turn, np.arange(len(items)))

    def map(self, task: Task, items: Sequence[Any]) -> list[Any]:
        """`spread` over rank 0's host, for work whose code the other hosts need not load."""
        began = time.perf_counter()
        results = spread(task, items, nearby=True)
        self.timing.mapped += time.perf_counter() - began
        return results

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.timing.calls += time.perf_counter() - began

    def _chosen(self, shots: Iterable[int] | None) -> Array:
        count = len(self._records.survey.shots)
        if shots is None:
            return np.arange(count)
        chosen = np.fromiter(shots, int)
        if len(np.unique(chosen)) < len(chosen) or not np.all((chosen >= 0) & (chosen < count)):
            raise ValueError(f"shots must be distinct indices below {count}")
        return chosen

    def _on_shots(self, task: Any, args: tuple[Any, ...], shots: Array, summed: bool) -> Turn:
        task, method = (task.__self__, task.__name__) if ismethod(task) else (task, "__call__")
        world, acquainted = self._world, self._world.team is self
        if not acquainted:
            self._tasks.clear()
            self._holders[:] = _NO_ONE
        known = (number for number, each in self._tasks.items() if each is task)
        number = next(known, next(self._numbers))
        ranks = self._dealer.deal(shots, again=number == self._latest_task)
        moved, holders = self._holders[shots] != ranks, self._holders.copy()
        holders[shots] = ranks
        call = ShotCall(
            task=number,
            method=method,
            args=Sealed(args),
            summed=summed,
            indices=shots,
            ranks=ranks,
            keepers=np.array([self._dealer.owners, holders], np.int32),
            tasks={number: Sealed(task)} | dict.fromkeys(self._tasks),
            reader=None if acquainted else Sealed(reader_of(self._records)),
        )
        entries = (ShotEntry.of(self._records, index) for index in shots[moved].tolist())
        own = _order(world, call, shots[moved], ranks[moved], entries)
        self._tasks[number], self._latest_task, self._holders = task, number, holders
        world.team = self
        turn = self._member.work(call, Sealed(task), own, self.on_progress)
        if turn.report.failure:
            raise turn.report.failure
        self._learn(shots, turn.report.done)
        return turn

    def _learn(self, shots: Array, done: list[tuple[int, int, float]]) -> None:
        indices, ranks, times = np.array(done).reshape(-1, 3).T
        seconds = np.zeros(len(self._holders))
        self._holders[indices.astype(int)], seconds[indices.astype(int)] = ranks, times
        self._dealer.learn(shots, self._holders[shots], seconds[shots])
        self.timing.shots += float(times.sum()) / self.size


@stopping.deferred()
def spread(task: Task, items: Sequence[Any], nearby: bool = False) -> list[Any]:
    """`task(item)` for work that is not on shots, on all ranks or on those of rank 0's host.

    Items are dealt in turn, to and fro, and each goes only to its rank.
    """
    return _results(_on_items(task, items, nearby), np.arange(len(items)))


def _on_items(task: Task, items: Sequence[Any], nearby: bool) -> Turn:
    world, indices = leading.current_world(), np.arange(len(items))
    hosts = list(world.roster.hosts.values())[: 1 if nearby else None]
    # A few items go to as many hosts, which have a link to the file system each.
    workers = [rank for row in itertools.zip_longest(*hosts) for rank in row if rank is not None]
    turns, places = np.divmod(indices, len(workers))
    ranks = np.array(workers)[np.where(turns % 2, len(workers) - 1 - places, places)]
    if not ranks.any():
        world = World()
    call = Call(Sealed(task))
    turn = work_on_items(world, call, _order(world, call, indices, ranks, items))
    if turn.report.failure:
        raise turn.report.failure
    return turn


def _order(
    world: World, call: Call | ShotCall, indices: Array, ranks: Array, parcels: Iterable[Any]
) -> dict[int, Sealed[Any]]:
    """Begins the call on all ranks, and returns rank 0's own parcels."""
    stopping.check()
    if world.broken:
        raise RuntimeError("The ranks are out of step since an earlier failure.")
    by_rank: defaultdict[int, dict[int, Sealed[Any]]] = defaultdict(dict)
    for index, rank, parcel in zip(indices.tolist(), ranks.tolist(), parcels, strict=True):
        by_rank[rank][index] = Sealed(parcel)
    Order(call, by_rank, stopping.time_left()).pass_down(world)
    return by_rank[0]


def _results(turn: Turn, indices: Array) -> list[Any]:
    results = {}
    for some in turn.report.results:
        results.update(some.open())
    return [results[index] for index in indices]
