"""What stands in for traces and picks that no file holds. Ranks load it, and no configuration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fwi_hpc.domain import Array, Gather, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.io.line import MapLine


@dataclass(frozen=True, eq=False)
class ModelledArrivals:
    """Travel times in a model, delayed by the onset of the wavelet."""

    model: Model
    onset: float

    def __call__(self, gather: Gather) -> Array:
        return self.onset + first_arrivals(self.model, gather.shot)


@dataclass(frozen=True)
class Silence:
    """The records of a survey that is yet to be shot."""

    survey: Survey

    def read(self, index: int) -> Gather:
        return self.reader()(self.entry(index))

    def entry(self, index: int) -> Shot:
        return self.survey.shots[index]

    def reader(self) -> Callable[[Shot], Gather]:
        return partial(_zeros, self.survey.time)


@dataclass(frozen=True)
class NoTraces:
    """In the place of the shot files, where picks are all the data."""

    count: int
    time: TimeAxis
    line: MapLine | None

    @property
    def origins(self) -> Array:
        return np.zeros(self.count, np.int8)

    @property
    def trace_reader(self) -> Callable[[Array], Array]:
        return partial(_blank, self.time.samples)


def _blank(samples: int, origins: Array) -> Array:
    return np.zeros((len(origins), samples), np.float32)


def _zeros(time: TimeAxis, shot: Shot) -> Gather:
    return Gather(shot, time, np.broadcast_to(np.float32(0), (len(shot.receivers), time.samples)))
