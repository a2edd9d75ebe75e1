"""What a rank keeps of its shots from one call to the next."""

import uuid
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from fwi_hpc.domain import Gather, InputError, Records

T = TypeVar("T")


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


class LazyGather(Gather):
    """A gather that is read when a task asks for its samples, and holds them until `release`.

    Tasks keep what they make of the samples, so a rank need not keep both.
    """

    def __init__(self, records: Records, index: int) -> None:
        vars(self).update(shot=records.survey.shots[index], time=records.survey.time)
        self._records, self._index = records, index
        self._whole: Gather | None = None
        self._checksum: int | None = None

    def release(self) -> None:
        self._whole = None

    def _read(self) -> Gather:
        if self._whole is None:
            whole = self._records.read(self._index)
            checksum = zlib.crc32(np.ascontiguousarray(whole.traces).data)
            if self._checksum not in (None, checksum):
                raise InputError(
                    f"the traces of shot {self.shot.number} have changed in their file during the "
                    "run; restore the file and give the same command, or start again with --fresh"
                )
            self._whole, self._checksum = whole, checksum
        return self._whole


def _forward(name: str) -> None:
    setattr(LazyGather, name, property(lambda gather: getattr(gather._read(), name)))


for _field in fields(Gather):
    if _field.name not in ("shot", "time"):
        _forward(_field.name)
