"""What stands in for traces and picks that no file holds. Ranks load it, and no configuration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fwi_hpc.domain import Array, Gather, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.eikonal import first_arrivals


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


def _zeros(time: TimeAxis, shot: Shot) -> Gather:
    return Gather(shot, time, np.broadcast_to(np.float32(0), (len(shot.receivers), time.samples)))
