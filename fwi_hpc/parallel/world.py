"""The processes of one job, as one of them sees it."""

import socket
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from fwi_hpc.parallel import machine, watch
from fwi_hpc.parallel.post import Post
from fwi_hpc.parallel.roster import Roster, Seat
from fwi_hpc.parallel.stopping import Stopped
from fwi_hpc.parallel.watch import FollowersWatch, LeadersWatch, Patience, Watch

T = TypeVar("T")


class World:
    """A world of one process, in which there is nothing to send and no one to wait for."""

    rank = 0

    def __init__(self) -> None:
        self.roster = Roster([Seat(socket.gethostname(), machine.memory(), machine.cores())])
        self.team: object = None
        """The team whose records the other ranks hold."""
        self.lent: object = None
        """Keeps the memory alive that the ranks of this host map in the call at hand."""
        self.broken = False
        """Whether the ranks are out of step, so that only an abort can end them."""

    @property
    def size(self) -> int:
        return self.roster.size

    @property
    def children(self) -> list[int]:
        return self.roster.children[self.rank]

    @contextmanager
    def joined(self) -> Iterator[None]:
        """For as long as rank 0 leads."""
        yield

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """Work that others wait for. If it ends in an exception, they cannot be told."""
        try:
            yield
        except BaseException:
            self.broken = self.size > 1
            raise

    def pass_down(self, orders: Mapping[int, object]) -> None:
        """Begins a call with a letter to each child."""

    def next_order(self, *kinds: type) -> Any:
        """Waits for the letter from the parent that begins the next call."""
        raise NotImplementedError

    def send(self, ranks: Iterable[int], letter: object) -> None:
        """It belongs to the call at hand."""

    def poll(self) -> None:
        """Fetches the letters that have arrived."""

    def received(self, kind: type[T] | tuple[type[T], ...]) -> list[tuple[int, T]]:
        """The fetched letters of a kind for the call at hand, with their senders; each once."""
        return []

    def wait(self, awaited: Callable[[], Collection[int]], on_shots: bool = False) -> None:
        """Until `awaited`, which is asked after every poll, names no rank."""

    def note_shot(self, seconds: float) -> None:
        """The longest shot sets how long a silence may last."""

    def note_stop(self) -> None:
        """Another rank has been asked to stop."""

    def on_silence(self, tell: Callable[[str], None]) -> None:
        """It is told whom rank 0 has long been waiting for."""

    def abort(self, code: int) -> None:
        """Ends all ranks."""


class MpiWorld(World):
    """Calls are numbered, so that a late letter is dropped and an early one is kept."""

    _watch: Watch

    def __init__(self, rank: int, roster: Roster, post: Post, patience: Patience) -> None:
        super().__init__()
        self.rank, self.roster, self._post, self._patience = rank, roster, post, patience
        self._call = self._first_call = 0
        self._inbox: list[tuple[int, int, Any]] = []
        self._awaited: Collection[int] = ()

    @contextmanager
    def joined(self) -> Iterator[None]:
        common = self.roster, self._post, self._patience
        self._watch = FollowersWatch(self.rank, *common) if self.rank else LeadersWatch(*common)
        self._first_call = self._call + 1
        with self._watch.beating():
            yield
        if not self.broken:  # the last letters must have left before MPI ends
            with suppress(Stopped), self.in_step():
                self.wait(self._post.undelivered)

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """A network may report a dead link itself. That is no fault of the run, which can go on."""
        try:
            with super().in_step():
                yield
        except self._post.Error as error:
            whom = self.roster.named(self._awaited) or "the other ranks"
            cause = str(error).splitlines()[0]
            raise Stopped(f"an error of MPI on the way to or from {whom} ({cause})") from error

    def pass_down(self, orders: Mapping[int, object]) -> None:
        call = self._call + (self.rank == 0)
        self._post.send({child: (call, order) for child, order in orders.items()})
        self._call = call
        self._watch.begin_call()
        with self.in_step():  # MPI may not move a large letter while this rank computes
            self.wait(lambda: self._post.undelivered() & orders.keys())

    def next_order(self, *kinds: type) -> Any:
        self._call += 1
        parent, orders = self.roster.parents[self.rank], list[Any]()

        def awaited() -> list[int]:
            orders.extend(self.received(kinds))
            return [] if orders else [parent]

        self.wait(awaited)
        return orders.pop()[1]

    def send(self, ranks: Iterable[int], letter: object) -> None:
        self._post.send(dict.fromkeys(ranks, (self._call, letter)))

    def poll(self) -> None:
        for source, (call, letter) in self._post.collect():
            if not self._watch.takes(source, letter, self._awaited):
                self._inbox.append((call, source, letter))

    def received(self, kind: type[T] | tuple[type[T], ...]) -> list[tuple[int, T]]:
        found, kept = [], []
        for call, source, letter in self._inbox:
            if call == self._call and isinstance(letter, kind):
                found.append((source, letter))
            elif call >= self._call:
                kept.append((call, source, letter))
        self._inbox = kept
        return found

    def wait(self, awaited: Callable[[], Collection[int]], on_shots: bool = False) -> None:
        began = time.perf_counter()
        # Until they have answered once, the others may still be loading their code.
        self._watch.begin_wait(on_shots or self._call == self._first_call)
        self._awaited = awaited()
        while self._awaited:
            self.poll()
            if ranks := awaited():
                self._watch.look(ranks)
                self._post.nap(ranks, time.perf_counter() - began)
            self._awaited = ranks

    def note_shot(self, seconds: float) -> None:
        self._watch.note_shot(seconds)

    def note_stop(self) -> None:
        self._watch.stopping = True

    def on_silence(self, tell: Callable[[str], None]) -> None:
        if isinstance(self._watch, LeadersWatch):
            self._watch.on_silence = tell

    def abort(self, code: int) -> None:
        watch.abort(self._post, code)
