"""What every rank does in a call, rank 0 included: compute the shots that it was dealt."""

import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, InputError, Records
from fwi_hpc.parallel import stopping
from fwi_hpc.parallel.keeping import LazyGather
from fwi_hpc.parallel.stopping import Stopped
from fwi_hpc.parallel.sums import Layout, Sum

Task: TypeAlias = Callable[..., Any]


class ShotError(Exception):
    """A task failed. The message names the shot and the rank; `details` holds the traceback."""

    details = ""


class NonFiniteError(ShotError, FloatingPointError):
    """A shot gave infinity or NaN. The team is still fit for work."""


@dataclass(frozen=True, eq=False)
class Call:
    """One call of a team: a task on some of the shots, or on other items."""

    task: int
    """The number by which the ranks know it."""
    args: tuple[Any, ...]
    indices: Array
    """Of the shots, or of the items."""
    ranks: Array
    """Who computes each of them."""
    summed: bool = False
    items: Sequence[Any] = ()
    method: str = "__call__"
    """Which of the task's methods is called."""


@dataclass(frozen=True, eq=False)
class Order:
    """A call, with what the other ranks need for it."""

    call: Call
    records: Records | None
    """None where the ranks have them already."""
    tasks: dict[int, Task | None]
    """All that are still in use, by number; None for those that the ranks have."""
    owners: Array
    """Who keeps each shot of the survey."""
    deadline: tuple[float, str] | None


@dataclass
class Report:
    """What rank 0 learns of a rank's part, before any large array moves."""

    rank: int
    failure: BaseException | None = None
    seconds: dict[int, float] = field(default_factory=dict)
    """The time of each shot's task."""
    busy: float = 0.0
    """The time of all, reading and summing included."""
    layout: Layout = field(default_factory=Layout)
    numbers: dict[str, list[float]] = field(default_factory=dict)


@dataclass
class Part:
    report: Report
    sum: Sum = field(default_factory=Sum)
    results: dict[int, Any] = field(default_factory=dict)


class Member:
    def __init__(self, rank: int, records: Records) -> None:
        self._rank = rank
        self._records = records
        self._gathers: dict[int, LazyGather] = {}
        self._borrowed: set[int] = set()

    def work(self, order: Order, task: Task, go_on: Callable[[float], bool]) -> Part:
        """Never raises: a failure goes into the report. Asks `go_on(share done)` between shots."""
        began, call = time.perf_counter(), order.call
        mine = call.indices[call.ranks == self._rank].tolist()
        if not call.items:
            self._let_go(order, mine)
        part = Part(Report(self._rank))
        index = 0
        try:
            stopping.check()
            for done, index in enumerate(mine):
                if not go_on(done / len(mine)):
                    break
                with stopping.interruptible():
                    self._compute(call, task, index, part)
        except Stopped as stop:
            part.report.failure = Stopped(*stop.args)
        except Exception as error:
            what = "A task" if call.items else f"Shot {self._records.survey.shots[index].number}"
            part.report.failure = portable(error, f"{what} failed on rank {self._rank}")
        part.report.layout, part.report.numbers = part.sum.layout, dict(part.sum.numbers)
        part.report.busy = time.perf_counter() - began
        return part

    def _let_go(self, order: Order, mine: list[int]) -> None:
        if len(order.call.indices) < len(order.owners):
            self._borrowed = set(mine)
        keep = self._borrowed.union(np.flatnonzero(order.owners == self._rank).tolist())
        for index in self._gathers.keys() - keep:
            del self._gathers[index]

    def _compute(self, call: Call, task: Task, index: int, part: Part) -> None:
        began, task = time.perf_counter(), getattr(task, call.method)
        result = task(call.items[index]) if call.items else self._on_shot(task, index, call.args)
        part.report.seconds[index] = time.perf_counter() - began
        if call.summed:
            part.sum.add(result)
        else:
            part.results[index] = result

    def _on_shot(self, task: Task, index: int, args: tuple[Any, ...]) -> Any:
        if index not in self._gathers:
            self._gathers[index] = LazyGather(self._records, index)
        try:
            return task(self._gathers[index], *args)
        finally:
            self._gathers[index].release()


def portable(error: Exception, where: str) -> Exception:
    """The error being handled, in a form that is sure to pickle."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, FloatingPointError):
        failure: ShotError = NonFiniteError(f"{where}: {error}")
    else:
        failure = ShotError(f"{where}: {type(error).__name__}: {error}")
    failure.details = traceback.format_exc()
    return failure
