"""A source's field at its snapshots, played backwards. What does not fit is computed again."""

from collections.abc import Callable, Iterator
from typing import Protocol

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.checkpointing import borrow


class Restartable(Protocol):
    state: Array
    """All that it needs to go on."""

    def advance(self, intervals: range) -> None: ...

    def keep(self, intervals: range, room: Array) -> None:
        """Advances, and leaves the snapshots one after another in `room`."""


class Replay:
    """Runs the `first` field through the `segments` of `checkpointing.segments`.

    `again` makes the same field at rest, and `sizes` are those of the snapshots.
    """

    def __init__(
        self,
        first: Restartable,
        again: Callable[[], Restartable],
        segments: list[range],
        sizes: Array,
    ) -> None:
        self._again, self._segments, self._state = again, segments, len(first.state)
        self._sizes = [int(sizes[segment.start : segment.stop].sum()) for segment in segments]
        self._room = borrow(self, max(n * self._state + size for n, size in enumerate(self._sizes)))
        self._run_through(first)

    def backwards(self) -> Iterator[tuple[range, Array]]:
        """Each segment with its snapshots, which overwrite the states of the later ones."""
        if self._held < len(self._segments) - 1:
            self._run_through(self._again())
        for n, segment in reversed(list(enumerate(self._segments))):
            if n < self._held:
                self._restore(n)
            yield segment, self._kept(n)

    def _run_through(self, field: Restartable) -> None:
        """Saves a state before every segment but the first, and keeps the last one's snapshots."""
        for n, segment in enumerate(self._segments[:-1]):
            field.advance(segment)
            self._saved(n)[:] = field.state
        self._held = len(self._segments) - 1
        field.keep(self._segments[-1], self._kept(self._held))

    def _restore(self, n: int) -> None:
        field, self._held = self._again(), n
        if n:
            field.state[:] = self._saved(n - 1)
        field.keep(self._segments[n], self._kept(n))

    def _saved(self, n: int) -> Array:
        return self._room[n * self._state :][: self._state]

    def _kept(self, n: int) -> Array:
        return self._room[n * self._state :][: self._sizes[n]]
