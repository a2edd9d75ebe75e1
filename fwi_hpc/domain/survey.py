"""Where sources and receivers are, and what they sent and recorded."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from fwi_hpc.domain.model import Array


@dataclass(frozen=True)
class TimeAxis:
    """Regular samples in seconds; the shot is fired at time zero."""

    dt: float
    samples: int
    start: float = 0.0

    @property
    def times(self) -> Array:
        return self.start + self.dt * np.arange(self.samples)

    @property
    def end(self) -> float:
        return self.start + self.dt * (self.samples - 1)


@dataclass(frozen=True, eq=False)
class Shot:
    """One source and its receivers, a row for each. A position is (x, z) or (x, y, z)."""

    index: int
    """Place in `Survey.shots`."""
    number: int
    """What the user's files call it."""
    source: tuple[float, ...]
    receivers: Array
    source_kind: Literal["pressure", "force"] = "pressure"
    """A force is vertical."""
    sensor: Literal["pressure", "vz", "vx"] = "pressure"
    """What the receivers record. vz is the particle velocity downwards."""
    channels: Array | None = None
    """What the user's files call each receiver, if they number them."""

    @property
    def offsets(self) -> Array:
        """Horizontal distance to each receiver, never negative."""
        return np.hypot.reduce(np.abs(self.receivers[:, :-1] - self.source[:-1]), axis=1)

    @property
    def distances(self) -> Array:
        """From the source to each receiver."""
        return np.hypot.reduce(np.abs(self.receivers - self.source), axis=1)

    def select(self, traces: Array | slice) -> Self:
        """With only these traces, given as a mask, indices or a slice."""
        return replace(self, **_rows(self, traces))


@dataclass(frozen=True, eq=False)
class Survey:
    shots: tuple[Shot, ...]
    time: TimeAxis

    def of_kinds(self, **kinds: Any) -> "Survey":
        """With this `source_kind` or `sensor` in every shot."""
        return replace(self, shots=tuple(replace(shot, **kinds) for shot in self.shots))


@dataclass(frozen=True, eq=False)
class Gather:
    """The traces of one shot, float32 (receiver, time). Every array has a row for each trace."""

    shot: Shot
    time: TimeAxis
    traces: Array
    first_arrivals: Array | None = None
    """Seconds, one for each trace, where they were picked or given."""
    mute: Array | None = None
    """Weights by which preprocessing muted the traces; modelled traces need them too."""
    picks: Array | None = None
    """For a stage that fits them, the first arrivals that were measured; NaN on other traces."""

    def select(self, traces: Array | slice) -> "Gather":
        """With only these traces, given as a mask, indices or a slice."""
        whole = {each.name: getattr(self, each.name) for each in fields(self)}  # it may be lazy
        return replace(Gather(**whole), shot=self.shot.select(traces), **_rows(self, traces))


def _rows(owner: Shot | Gather, traces: Array | slice) -> dict[str, Any]:
    """Some rows of every array but the source's position, so that a new field is not left whole."""
    named = ((each.name, getattr(owner, each.name)) for each in fields(owner))
    return {n: a[traces] for n, a in named if isinstance(a, np.ndarray) and n != "source"}


@dataclass(frozen=True, eq=False)
class Wavelet:
    """The source term w(t), on a time axis of its own."""

    time: TimeAxis
    samples: Array


class Records(Protocol):
    """Shots that are read one at a time. It pickles without any samples."""

    @property
    def survey(self) -> Survey: ...

    def read(self, index: int) -> Gather: ...
