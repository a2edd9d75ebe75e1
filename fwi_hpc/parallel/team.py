"""Rank 0's handle on the shots."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from inspect import ismethod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fwi_hpc.domain import Array, Records
from fwi_hpc.parallel import leading, stopping
from fwi_hpc.parallel.balance import Dealer
from fwi_hpc.parallel.member import Call, Member, Order, Part, Report, Task
from fwi_hpc.parallel.sums import Layout, add_numbers
from fwi_hpc.parallel.world import wait_until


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
    uses them, so a task keeps what it makes of them in a `ShotCache`. The arguments travel with
    each call.

    A task's `InputError` is raised again here as it is. Any other exception becomes a
    `ShotError`, or a `NonFiniteError` if it was a `FloatingPointError`.
    """

    def __init__(self, records: Records) -> None:
        self._records = records
        self._world = leading.current_world()
        self._member = Member(0, records)
        self._dealer = Dealer(len(records.survey.shots), self.size)
        self._tasks: WeakValueDictionary[int, Task] = WeakValueDictionary()
        self._numbers = itertools.count()
        self.timing = Timing()
        self.on_progress: Callable[[float], None] = lambda share: None
        """Is told, during a call, what share of its own shots rank 0 has done."""

    @property
    def size(self) -> int:
        return self._world.size

    @property
    def memory(self) -> int:
        """Bytes that one rank may use: its share of the machine, cgroup or job."""
        return self._world.memory

    @property
    def cores(self) -> int:
        """Threads that one rank can run without taking a core from another."""
        return self._world.cores

    @stopping.deferred()
    def sum(self, task: Task, *args: Any, shots: Iterable[int] | None = None) -> dict[str, Array]:
        """Adds up the dicts of numbers, arrays and patches that the task returns, in float64."""
        began = time.perf_counter()
        part, reports, layout = self._on_shots(task, args, self._chosen(shots), summed=True)
        integers = part.sum.pack(layout)
        self._world.add_up(integers)
        totals = layout.unpack(integers) | add_numbers(report.numbers for report in reports)
        self.timing.calls += time.perf_counter() - began
        return totals

    @stopping.deferred()
    def collect(self, task: Task, *args: Any, shots: Iterable[int] | None = None) -> list[Any]:
        """What the task returns for each shot, in the order of the shots."""
        began = time.perf_counter()
        chosen = self._chosen(shots)
        part, _, _ = self._on_shots(task, args, chosen, summed=False)
        results = self._gathered(part, chosen)
        self.timing.calls += time.perf_counter() - began
        return results

    @stopping.deferred()
    def map(self, task: Task, items: Sequence[Any]) -> list[Any]:
        """`task(item)` for work that is not on shots. Items are dealt in turn, to and fro."""
        began, indices = time.perf_counter(), np.arange(len(items))
        turns, places = np.divmod(indices, self.size)
        ranks = np.where(turns % 2, self.size - 1 - places, places)
        part, _, _ = self._call(task, Call(self._number(task), (), indices, ranks, items=items))
        results = self._gathered(part, indices)
        self.timing.mapped += time.perf_counter() - began
        return results

    def _gathered(self, part: Part, indices: Array) -> list[Any]:
        results = {}
        for some in self._world.gather(part.results):
            results.update(some)
        return [results[index] for index in indices]

    def _chosen(self, shots: Iterable[int] | None) -> Array:
        count = len(self._records.survey.shots)
        if shots is None:
            return np.arange(count)
        chosen = np.fromiter(shots, int)
        if len(np.unique(chosen)) < len(chosen) or not np.all((chosen >= 0) & (chosen < count)):
            raise ValueError(f"shots must be distinct indices below {count}")
        return chosen

    def _on_shots(
        self, task: Any, args: tuple[Any, ...], shots: Array, summed: bool
    ) -> tuple[Part, list[Report], Layout]:
        task, method = (task.__self__, task.__name__) if ismethod(task) else (task, "__call__")
        call = Call(self._number(task), args, shots, self._dealer.deal(shots), summed, (), method)
        part, reports, layout = self._call(task, call)
        seconds = {index: took for report in reports for index, took in report.seconds.items()}
        self._dealer.learn(shots, call.ranks, np.array([seconds[index] for index in shots]))
        self.timing.shots += sum(report.busy for report in reports) / self.size
        return part, reports, layout

    def _number(self, task: Task) -> int:
        known = (number for number, each in self._tasks.items() if each is task)
        return next(known, next(self._numbers))

    def _call(self, task: Task, call: Call) -> tuple[Part, list[Report], Layout]:
        stopping.check()
        world = self._world
        order = self._send_order(task, call)
        reports: list[Report] = []

        def all_well() -> bool:
            reports.extend(world.reports())
            return not any(report.failure for report in reports)

        def all_in() -> bool:
            reports.extend(world.reports())
            return len(reports) == world.size

        def decided() -> bool:
            stopping.check()
            return not all_well() or all_in()

        def go_on(share: float) -> bool:
            self.on_progress(share)
            return all_well()

        part = self._member.work(order, task, go_on)
        reports.append(part.report)
        layout = Layout()
        try:
            wait_until(decided)
            for report in reports:
                if report.failure:
                    raise report.failure
                layout.include(report.layout)
        except BaseException:
            world.announce(None)  # the others drop the call, and still report
            wait_until(all_in)
            world.team = None  # a rank may have missed the records or the task
            raise
        world.announce(layout)
        return part, reports, layout

    def _send_order(self, task: Task, call: Call) -> Order:
        known = self._world.team is self
        if not known:
            self._tasks.clear()
        tasks = {call.task: task} | dict.fromkeys(self._tasks)
        records = None if known else self._records
        order = Order(call, records, tasks, self._dealer.owners, stopping.time_left())
        self._world.announce(order)
        self._tasks[call.task], self._world.team = task, self
        return order
