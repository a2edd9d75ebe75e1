"""What a rank keeps of its shots from one call to the next."""

import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable
from weakref import WeakKeyDictionary, WeakValueDictionary

from fwi_hpc.domain import Gather, Records, Shot, TimeAxis
from fwi_hpc.parallel.post import Sealed

T = TypeVar("T")

_FEWEST_SPARE, _HELD_FOR_A_SPARE = 2, 8


@dataclass(frozen=True)
class Versioned(Generic[T]):
    """An argument, such as a model, that a rank knows again when a later call brings a copy."""

    value: T = field(compare=False)
    version: uuid.UUID = field(default_factory=uuid.uuid4, init=False)


class ShotCache(WeakKeyDictionary[object, T]):
    """A task's work for each gather. It forgets the shots that leave the rank.

    Only its name travels, so tasks that share it on rank 0 share one on each other rank too.
    """

    def __init__(self, name: str | None = None) -> None:
        super().__init__()
        self._name = name or uuid.uuid4().hex
        self._versions: WeakKeyDictionary[object, uuid.UUID] = WeakKeyDictionary()
        _caches[self._name] = self

    def made_from(
        self,
        key: object,
        argument: Versioned[Any],
        make: Callable[[Any], T],
        keep: Callable[[T], bool] = lambda work: True,
    ) -> T:
        """`make(argument.value)`, unless that is kept from an earlier call with this argument."""
        work = self.pop(key, None)
        if work is None or self._versions[key] != argument.version:
            work = make(argument.value)
        if keep(work):
            self[key], self._versions[key] = work, argument.version
        return work

    def __reduce__(self) -> tuple[Any, ...]:
        return _cache_named, (self._name,)


_caches: WeakValueDictionary[str, ShotCache] = WeakValueDictionary()


def _cache_named(name: str) -> ShotCache:
    known = _caches.get(name)
    return ShotCache(name) if known is None else known


@runtime_checkable
class Indexed(Protocol):
    """Records that can be read a shot at a time by a rank that knows nothing of the other shots."""

    def entry(self, index: int) -> Any:
        """The part of the index that belongs to this shot."""

    def reader(self) -> Callable[[Any], Gather]:
        """It makes a gather of an entry, and holds no entry itself."""


@dataclass(frozen=True, eq=False)
class ShotEntry:
    """All that a rank needs to know of a shot."""

    shot: Shot
    time: TimeAxis
    index: Any

    @classmethod
    def of(cls, records: Records, index: int) -> "ShotEntry":
        survey = records.survey
        own = records.entry(index) if isinstance(records, Indexed) else index
        return cls(survey.shots[index], survey.time, own)


def reader_of(records: Records) -> Callable[[Any], Gather]:
    return records.reader() if isinstance(records, Indexed) else records.read


class Holdings:
    """The shots that are on this rank, from the one that came first to the one that came last."""

    def __init__(self, reader: Sealed[Callable[[Any], Gather]]) -> None:
        self._reader = reader
        self._entries: dict[int, Sealed[ShotEntry]] = {}
        self._gathers: dict[int, LazyGather] = {}

    def take(self, entries: Mapping[int, Sealed[ShotEntry]]) -> None:
        for index, entry in entries.items():
            self._entries[index] = self._entries.pop(index, entry)

    def entries(self, indices: Iterable[int]) -> dict[int, Sealed[ShotEntry]]:
        return {index: Sealed(self._entries[index].open()) for index in indices}

    def keep(self, indices: Collection[int]) -> None:
        """And a few that it had lately, since a shot that was given away often comes back."""
        others = [index for index in self._entries if index not in indices]
        for index in others[: -max(_FEWEST_SPARE, len(indices) // _HELD_FOR_A_SPARE)]:
            del self._entries[index]
            self._gathers.pop(index, None)

    def in_order(self, indices: Collection[int]) -> list[int]:
        assert self._entries.keys() >= set(indices)
        return [index for index in self._entries if index in indices]

    def gather(self, index: int) -> "LazyGather":
        if index not in self._gathers:
            self._gathers[index] = LazyGather(self._entries[index].open(), self._reader)
        return self._gathers[index]


class LazyGather(Gather):
    """A gather that is read when a task asks for its samples, and holds them until `release`.

    Tasks keep what they make of the samples, so a rank need not keep both.
    """

    def __init__(self, entry: ShotEntry, reader: Sealed[Callable[[Any], Gather]]) -> None:
        vars(self).update(shot=entry.shot, time=entry.time)
        self._reader, self._index = reader, entry.index
        self._whole: Gather | None = None

    def release(self) -> None:
        self._whole = None

    def _read(self) -> Gather:
        if self._whole is None:
            self._whole = self._reader.open()(self._index)
        return self._whole


def _forward(name: str) -> None:
    setattr(LazyGather, name, property(lambda gather: getattr(gather._read(), name)))


for _field in fields(Gather):
    if _field.name not in ("shot", "time"):
        _forward(_field.name)
