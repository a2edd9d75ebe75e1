"""Rank 0 does the job; the other ranks serve its teams until it is over."""

import atexit
import importlib
import logging
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from fwi_hpc.domain import InputError
from fwi_hpc.parallel import launcher, stopping
from fwi_hpc.parallel.joining import connect
from fwi_hpc.parallel.member import Call, Member, Order, ShotCall, Task, work_on_items
from fwi_hpc.parallel.post import Sealed
from fwi_hpc.parallel.stopping import Stopped
from fwi_hpc.parallel.world import World

T = TypeVar("T")

_led: list[World] = []
_broken: list[World] = []


@dataclass(frozen=True)
class _Dismissal:
    result: Any = None
    error: BaseException | None = None


class _Farewell:
    """From a child: its whole branch has been dismissed. From the parent: so have all."""


def lead(job: Callable[[], T], preload: Sequence[str] = ()) -> T:
    """Every rank calls this and gets the job's result or its exception; only rank 0 runs it.

    The other ranks import the modules in `preload` while rank 0 gets ready.
    """
    if _led:
        return job()
    world = connect()
    # The ranks fill the cores, and a threaded BLAS would round differently on each machine.
    with threadpool_limits(1, user_api="blas"):
        return _follow(world, preload) if world.rank > 0 else _head(world, job)


def alone(job: Callable[[], T]) -> T:
    """`lead` for a job that needs no ranks. It starts no MPI, whoever started this process."""
    return job() if _led else _head(World(), job)


def abort_if_broken(code: int) -> None:
    """Ends all ranks with this exit code, if some could not be dismissed."""
    for world in _broken:
        world.abort(code)


def _head(world: World, job: Callable[[], T]) -> T:
    _led.append(world)
    code = 1
    try:
        with stopping.listening(), world.joined():
            try:
                with stopping.interruptible():
                    result = job()
                _dismiss(world, _Dismissal(result))
            except (InputError, Stopped) as error:
                code = stopping.EXIT_CODE if isinstance(error, Stopped) else code
                _dismiss(world, _Dismissal(error=error))
                raise
            except BaseException as error:
                _dismiss(world, _Dismissal(error=RuntimeError(f"Rank 0 failed: {error}")))
                raise
    finally:
        _led.clear()
        world.team = None
        if world.broken:  # not now, so that the caller can still say what happened
            _broken.append(world)
            atexit.register(abort_if_broken, code)
    return result


def _dismiss(world: World, dismissal: _Dismissal) -> None:
    """MPI's own ending would wait for a silent rank for ever, so all must answer first."""
    if world.broken:
        return
    with suppress(Stopped):  # the job is over, so a silent rank no longer changes its outcome
        world.pass_down(dict.fromkeys(world.children, dismissal))
        _hear(world, _Farewell, world.children)
        if world.rank:
            parent = [world.roster.parents[world.rank]]
            world.send(parent, _Farewell())
            _hear(world, _Farewell, parent)
        world.send(world.children, _Farewell())


def _hear(world: World, kind: type, ranks: Sequence[int]) -> None:
    waiting = set(ranks)

    def awaited() -> set[int]:
        waiting.difference_update(source for source, _ in world.received(kind))
        return waiting

    with world.in_step():
        world.wait(awaited)


def is_leader() -> bool:
    """Whether this process speaks for the job. It holds even where MPI has failed to start."""
    launch = launcher.detect()
    return launch is None or launch.rank == 0


def current_world() -> World:
    return _led[0] if _led else World()


def _follow(world: World, preload: Sequence[str]) -> Any:
    try:
        with stopping.listening(), world.joined(), _quiet():
            for module in preload:
                importlib.import_module(module)
            dismissal = _serve(world)
    except BaseException:
        # Rank 0 cannot be told, and would wait for ever.
        traceback.print_exc()
        world.abort(1)
        raise
    if dismissal.error:
        raise dismissal.error
    return dismissal.result


@contextmanager
def _quiet() -> Iterator[None]:
    """What the package logs here, rank 0 logs too, and once is enough."""
    logger = logging.getLogger("fwi_hpc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _serve(world: World) -> _Dismissal:
    member, tasks = None, dict[int, Sealed[Task]]()
    while isinstance(order := world.next_order(Order, _Dismissal), Order):
        stopping.set_deadline(order.deadline)
        order.pass_down(world)
        call, parcels = order.call, order.parcels.get(world.rank, {})
        if isinstance(call, Call):
            work_on_items(world, call, parcels)
            continue
        if call.reader is not None:
            member = Member(world, call.reader)
        assert member is not None
        tasks = _renewed(tasks, call, world.rank)
        member.work(call, tasks[call.task], parcels)
    _dismiss(world, order)
    return order


def _renewed(tasks: dict[int, Sealed[Task]], call: ShotCall, rank: int) -> dict[int, Sealed[Task]]:
    """A new task is loaded before the old ones go, since it may inherit their caches."""
    renewed = {number: task or tasks[number] for number, task in call.tasks.items()}
    if rank in call.ranks:
        with suppress(Exception):  # the first shot meets it again, and reports it
            renewed[call.task].open()
    return renewed
