"""Letters between ranks. Nothing here blocks, so a rank that is silent cannot hold another."""

import os
import pickle
import select
import socket
import struct
import threading
import time
from collections import defaultdict, deque
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from fwi_hpc.parallel.host_memory import HUGE, Shared

T = TypeVar("T")

_HEAD, _ENCLOSURE = 0, 1  # MPI's tags
_LARGE = 1 << 14  # bytes from which an array travels beside its letter, and is not copied
_CHUNK = 1 << 30  # bytes in one message, since MPI before version 4 counts in 32 bits

# MPI's own waits would spin. A rank that awaits another host naps for this share of the time that
# it has waited, within these limits (s), so that is all the delay that a hop can add.
_NAP_SHARE, _SHORTEST_NAP, _LONGEST_NAP = 1e-3, 5e-5, 0.01
# A rank that will be rung only looks up (s) in case a letter was slower than its ring.
_SHORTEST_DOZE, _LONGEST_DOZE = 2e-3, 0.05


def _pickled(value: object) -> list[Any]:
    """The pickle, followed by the large arrays that it leaves out."""
    large: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE:
            return True
        large.append(buffer.raw())
        return False

    return [pickle.dumps(value, 5, buffer_callback=stays_inside), *large]


class Sealed(Generic[T]):
    """A value that is pickled once, passed on unread, and loaded only by the ranks that use it."""

    def __init__(self, value: T) -> None:
        self._value: list[T] = [value]
        self._parts: Sequence[Any] = ()

    def seal(self) -> "Sealed[T]":
        """Raises now what pickling would raise on the way."""
        self._parts = self._parts or _pickled(self._value[0])
        return self

    def open(self) -> T:
        if not self._value:
            body, *large = (p.buffer if isinstance(p, Shared) else p for p in self._parts)
            self._value.append(pickle.loads(body, buffers=large))
            self._parts = ()
        return self._value[0]

    @property
    def shared(self) -> list[Shared]:
        return [part for part in self._parts if isinstance(part, Shared)]

    def for_this_host(self) -> "Sealed[T]":
        """With its huge arrays in memory that the ranks of the host share."""
        parts = self.seal()._parts
        huge = [not isinstance(p, Shared) and memoryview(p).nbytes >= HUGE for p in parts]
        if not any(huge):
            return self
        return _arrived(*(Shared.of(p) if big else p for p, big in zip(parts, huge, strict=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.seal()._parts
        return _arrived, tuple(
            p if isinstance(p, Shared) else pickle.PickleBuffer(p) for p in parts
        )


def _arrived(*parts: Any) -> Sealed[Any]:
    sealed = Sealed(None)
    sealed._value, sealed._parts = [], parts
    return sealed


class Bell:
    """Wakes a rank on the same host at once, so that waiting costs neither time nor a core."""

    def __init__(self) -> None:
        self.address: tuple[str, bytes] | None = None
        """The network namespace in which it can be rung, and its name. None but on Linux."""
        with suppress(OSError):
            space = str(Path("/proc/self/ns/net").readlink())
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            self._socket.bind("")  # the kernel picks a name, which is no file and no network's
            self._poll = select.poll()
            self._poll.register(self._socket, select.POLLIN)
            self.address = space, self._socket.getsockname()

    def ring(self, name: bytes) -> None:
        with suppress(OSError):  # it is ringing already, or its rank is gone
            self._socket.sendto(b"!", name)

    def wait(self, seconds: float) -> bool:
        """Whether it rang."""
        rang = bool(self._poll.poll(1e3 * seconds))
        with suppress(BlockingIOError):
            while rang:
                self._socket.recv(1)
        return rang


class Post:
    """The letters from one rank to another arrive in their order. Any thread may send."""

    def __init__(self, comm: Any, bell: Bell, bells: Mapping[int, bytes]) -> None:
        from mpi4py import MPI

        self._comm, self._status, self._anyone = comm, MPI.Status(), MPI.ANY_SOURCE
        self.Error: type[Exception] = MPI.Exception
        self._all_done = MPI.Request.Testall
        self._bell, self._bells = bell, bells
        self._lock = threading.Lock()
        self._outgoing: list[tuple[int, list[Any]]] = []
        self._incoming: defaultdict[int, deque[Generator[None, None, Any]]] = defaultdict(deque)
        self._stirred = time.perf_counter()

    def send(self, letters: Mapping[int, object]) -> None:
        """By rank. If one cannot be pickled, none is sent."""
        packed = {rank: _packed(letter) for rank, letter in letters.items()}
        with self._lock:
            for rank, (head, *enclosures) in packed.items():
                requests = [self._comm.Isend(head, rank, _HEAD)]
                requests += [self._comm.Isend(c, rank, _ENCLOSURE) for c in _chunks(enclosures)]
                self._outgoing.append((rank, requests))
                self._ring(rank)
            self._stirred = time.perf_counter()

    def undelivered(self) -> set[int]:
        """The ranks for which a letter has yet to leave. It may not unless this is asked again."""
        with self._lock:
            self._outgoing = [each for each in self._outgoing if not self._all_done(each[1])]
            return {rank for rank, _ in self._outgoing}

    def keep_moving(self) -> None:
        """MPI moves no data but inside its calls."""
        self.undelivered()
        with self._lock:
            self._comm.Iprobe(self._anyone, _HEAD)

    def collect(self) -> list[tuple[int, Any]]:
        """The letters that have arrived whole, with their senders."""
        arrived = []
        with self._lock:
            # Open MPI finds a message only in the call after the one that fetched it.
            while message := self._probe() or self._probe():
                source, size = self._status.Get_source(), self._status.Get_count()
                self._incoming[source].append(self._reading(source, message, size))
            for source, readings in list(self._incoming.items()):
                arrived += [(source, letter) for letter in self._finished(readings)]
                if readings:
                    self._ring(source)  # MPI may need the sender's help
                else:
                    del self._incoming[source]
        return arrived

    def nap(self, awaited: Collection[int], waited: float) -> None:
        quiet = time.perf_counter() - self._stirred
        far = {*awaited, *self.undelivered()} - self._bells.keys()
        if self._incoming and quiet < _LONGEST_NAP:
            os.sched_yield()  # a large letter is on its way
        elif far or self._incoming:
            time.sleep(min(max(_NAP_SHARE * waited, _SHORTEST_NAP), _LONGEST_NAP))
        elif self._bell.wait(min(max(4 * quiet, _SHORTEST_DOZE), _LONGEST_DOZE)):
            self._stirred = time.perf_counter()

    def abort(self, code: int) -> None:
        """MPICH aborts any other communicator by messages, which a silent rank never takes."""
        from mpi4py import MPI

        MPI.COMM_WORLD.Abort(code)

    def _probe(self) -> Any:
        return self._comm.Improbe(self._anyone, _HEAD, self._status)

    def _finished(self, readings: deque[Generator[None, None, Any]]) -> Iterator[Any]:
        while readings:
            try:
                return next(readings[0])
            except StopIteration as end:
                readings.popleft()
                self._stirred = time.perf_counter()
                yield end.value

    def _reading(self, source: int, message: Any, size: int) -> Generator[None, None, Any]:
        """Yields for as long as the letter is on its way."""
        self._stirred = time.perf_counter()
        head = bytearray(size)
        request = message.Irecv(head)
        while not request.Test():
            yield
        (count,) = struct.unpack_from("q", head)
        parts: list[Any] = [np.empty(n, np.uint8) for n in struct.unpack_from(f"{count}q", head, 8)]
        requests = [self._comm.Irecv(chunk, source, _ENCLOSURE) for chunk in _chunks(parts)]
        while not self._all_done(requests):
            yield
        if parts or size > _LARGE // 8:  # the sender may be waiting for it to be taken
            self._ring(source)
        body = memoryview(head)[8 + 8 * count :] or parts.pop()
        return pickle.loads(body, buffers=parts)

    def _ring(self, rank: int) -> None:
        if rank in self._bells:
            self._bell.ring(self._bells[rank])


def _packed(letter: object) -> list[Any]:
    """A head with the sizes of the enclosures, and those. A short pickle is part of the head."""
    body, *enclosures = _pickled(letter)
    if len(body) > _CHUNK:
        body, enclosures = b"", [*enclosures, body]
    sizes = struct.pack(f"{1 + len(enclosures)}q", len(enclosures), *map(len, enclosures))
    return [sizes + body, *enclosures]


def _chunks(buffers: Sequence[Any]) -> Iterator[memoryview]:
    for buffer in buffers:
        for start in range(0, len(buffer), _CHUNK):
            yield memoryview(buffer)[start : start + _CHUNK]
