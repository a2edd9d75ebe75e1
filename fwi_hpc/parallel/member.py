"""What every rank does in a call, rank 0 included.

It passes the order on to its children, computes its shots, adds its children's reports to its
own, and sends that to its parent. So rank 0 gets the whole sum in log₂(ranks) letters.
"""

import statistics
import time
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, Gather, InputError
from fwi_hpc.parallel import stopping
from fwi_hpc.parallel.keeping import Holdings
from fwi_hpc.parallel.post import Sealed
from fwi_hpc.parallel.sharing import Queue, SharedQueue
from fwi_hpc.parallel.stopping import Stopped
from fwi_hpc.parallel.sums import Packet, Sum
from fwi_hpc.parallel.world import World

Task: TypeAlias = Callable[..., Any]


class ShotError(Exception):
    """A task failed. The message names the shot and the rank; `details` holds the traceback."""

    details = ""


class NonFiniteError(ShotError, FloatingPointError):
    """A shot gave infinity or NaN. The team is still fit for work."""


@dataclass(frozen=True, eq=False)
class Call:
    """A task on some items, each for itself."""

    task: Sealed[Task]


@dataclass(frozen=True, eq=False)
class ShotCall:
    """A task on some of the shots. What the ranks have from earlier calls is None."""

    task: int
    method: str
    """Which of the task's methods is called."""
    args: Sealed[tuple[Any, ...]]
    summed: bool
    indices: Array
    ranks: Array
    """To whom each is dealt."""
    keepers: Array
    """For each shot of the survey, who owns it and who had it last, as two rows."""
    tasks: dict[int, Sealed[Task] | None]
    """All that are still in use, by number."""
    reader: Sealed[Callable[[Any], Gather]] | None


@dataclass(frozen=True, eq=False)
class Order:
    call: Call | ShotCall
    parcels: dict[int, dict[int, Sealed[Any]]]
    """For the ranks of one branch, their items, or the entries of shots that are new to them."""
    deadline: tuple[float, str] | None

    def pass_down(self, world: World) -> None:
        call, near = self.call, world.roster.sharers(world.rank)
        if near and isinstance(call, ShotCall):
            tasks = {number: task and task.for_this_host() for number, task in call.tasks.items()}
            call = replace(call, args=call.args.for_this_host(), tasks=tasks)
            world.lent = [each.shared for each in (call.args, *tasks.values()) if each]
        world.pass_down(
            {
                child: self._for(world.roster.branch(child), call if child in near else self.call)
                for child in world.children
            }
        )

    def _for(self, branch: Collection[int], call: Call | ShotCall) -> "Order":
        parcels = {rank: self.parcels[rank] for rank in branch if rank in self.parcels}
        return Order(call, parcels, self.deadline)


@dataclass
class Report:
    """Of one branch of the tree."""

    failure: BaseException | None = None
    done: list[tuple[int, int, float]] = field(default_factory=list)
    """For each shot or item: its index, the rank that computed it and the seconds it took."""
    results: list[Sealed[dict[int, Any]]] = field(default_factory=list)
    sum: Packet | None = None


@dataclass(frozen=True)
class Alarm:
    """Straight to rank 0, since a report would wait for the shots of others."""

    failure: BaseException


class CallOff:
    """From rank 0 straight to all."""


class Turn:
    """One rank's part in one call. A failure calls the work off, and goes into the report."""

    def __init__(self, world: World, queue: Queue, summed: bool) -> None:
        self._world, self._queue, self._summed = world, queue, summed
        self._children = set(world.children)
        self._off = False
        self._results: dict[int, Any] = {}
        self.report, self.sum = Report(), Sum()

    def take(
        self,
        compute: Callable[[int], Any],
        name: Callable[[int], str],
        on_progress: Callable[[float], None],
    ) -> None:
        world, queue = self._world, self._queue
        with world.in_step():
            world.poll()
            while self._awaited() or queue.waiting:
                if queue.waiting:
                    self._compute(queue.waiting.popleft(), compute, name, on_progress)
                    world.poll()
                else:
                    world.wait(self._awaited_if_idle, on_shots=True)
            self._hand_in()

    def _awaited_if_idle(self) -> Collection[int]:
        awaited = self._awaited()
        return () if self._queue.waiting else awaited

    def _awaited(self) -> Collection[int]:
        """Acts on the letters that have come, and tells from whom more are due."""
        world = self._world
        self._off |= bool(world.received(CallOff))
        for _, alarm in world.received(Alarm):
            self._fail(alarm.failure)
        if why := stopping.reason():
            self._fail(Stopped(why))
        for child, report in world.received(Report):
            self._children.remove(child)
            self._include(report)
        if self._off:
            self._queue.waiting.clear()
            return self._children
        self._queue.exchange()
        return self._children.union(self._queue.givers)

    def _compute(
        self,
        index: int,
        compute: Callable[[int], Any],
        name: Callable[[int], str],
        on_progress: Callable[[float], None],
    ) -> None:
        queue, began = self._queue, time.perf_counter()
        try:
            with stopping.interruptible():
                on_progress(len(queue.seconds) / (len(queue.seconds) + len(queue.waiting) + 1))
                result = compute(index)
                if self._summed:
                    self.sum.add(result)
                else:
                    self._results[index] = result
        except Stopped as stop:
            self._fail(Stopped(*stop.args))
        except Exception as error:
            self._fail(self._portable(error, name(index)))
        else:
            seconds = time.perf_counter() - began
            queue.seconds.append(seconds)
            self.report.done.append((index, self._world.rank, seconds))
            self._world.note_shot(seconds)

    def _include(self, report: Report) -> None:
        if report.failure:
            self._fail(report.failure)
        self._world.note_shot(max((seconds for *_, seconds in report.done), default=0.0))
        self.report.done += report.done
        self.report.results += report.results
        try:
            if report.sum and not self._off:
                self.sum.include(report.sum)
        except Exception as error:
            self._fail(self._portable(error, "Adding up the shots"))

    def _hand_in(self) -> None:
        world, report, own = self._world, self.report, Sealed(self._results)
        try:
            if self._results and not self._off:
                report.results.append(own.seal() if world.rank else own)
            if self._summed and world.rank and not self._off:
                report.sum = self.sum.pack()
        except Exception as error:
            self._fail(self._portable(error, "Packing the results"))
        if world.rank:
            world.send([world.roster.parents[world.rank]], report)

    def _fail(self, failure: BaseException) -> None:
        world = self._world
        if isinstance(failure, Stopped):
            world.note_stop()
        self.report.failure = self.report.failure or failure
        if not self._off and world.rank:
            world.send([0], Alarm(failure))
        elif not self._off and self._children:
            world.send(range(1, world.size), CallOff())
        self._off = True

    def _portable(self, error: Exception, what: str) -> Exception:
        """The error being handled, in a form that is sure to pickle."""
        roster = self._world.roster
        where = roster.named([self._world.rank])
        if isinstance(error, InputError):  # each host may have files of its own
            return InputError(f"{where}: {error}" if len(roster.hosts) > 1 else str(error))
        if isinstance(error, FloatingPointError):
            failure: ShotError = NonFiniteError(f"{what} failed on {where}: {error}")
        else:
            failure = ShotError(f"{what} failed on {where}: {type(error).__name__}: {error}")
        failure.details = traceback.format_exc()
        return failure


def _unwatched(share: float) -> None:
    pass


def work_on_items(world: World, call: Call, items: Mapping[int, Sealed[Any]]) -> Turn:
    turn = Turn(world, Queue(list(items)), summed=False)
    turn.take(lambda index: call.task.open()(items[index].open()), lambda _: "A task", _unwatched)
    return turn


class Member:
    """A rank in a team: it has the shots and knows their cost from one call to the next."""

    def __init__(self, world: World, reader: Sealed[Callable[[Any], Gather]]) -> None:
        self._world, self._holdings = world, Holdings(reader)
        self._slowest: dict[int, float] = {}

    def work(
        self,
        call: ShotCall,
        task: Sealed[Task],
        entries: Mapping[int, Sealed[Any]],
        on_progress: Callable[[float], None] = _unwatched,
    ) -> Turn:
        world, holdings = self._world, self._holdings
        self._slowest = {number: self._slowest.get(number, 0.0) for number in call.tasks}
        with world.in_step():
            holdings.take(entries)
            holdings.keep(set(np.nonzero(call.keepers == world.rank)[1].tolist()))
            mine = holdings.in_order(set(call.indices[call.ranks == world.rank].tolist()))
            dealt = np.bincount(call.ranks, minlength=world.size)
            queue = SharedQueue(mine, world, dealt, holdings, self._slowest[call.task])

        def compute(index: int) -> Any:
            gather = holdings.gather(index)
            try:
                return getattr(task.open(), call.method)(gather, *call.args.open())
            finally:
                gather.release()

        turn = Turn(world, queue, call.summed)
        turn.take(compute, lambda index: f"Shot {holdings.gather(index).shot.number}", on_progress)
        typical = statistics.median_low(queue.seconds or [0.0])
        self._slowest[call.task] = max(self._slowest[call.task], typical)
        return turn
