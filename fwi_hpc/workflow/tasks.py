"""The small commands' work on one shot. Every rank loads this, and none of their configuration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Gather, Model
from fwi_hpc.engines.eikonal import first_arrivals, reflection_times


@dataclass(frozen=True, eq=False)
class ShotTimes:
    """For each receiver, the first arrival and the reflection from each horizon."""

    model: Model
    horizons: Sequence[Array]

    def __call__(self, gather: Gather) -> Array:
        model, shot = self.model, gather.shot
        first = first_arrivals(model, shot)
        reflections = [reflection_times(model, shot, horizon) for horizon in self.horizons]
        return np.column_stack([first, *reflections])


def contents(gather: Gather, with_traces: bool) -> tuple[Array | None, Array | None]:
    return gather.traces if with_traces else None, gather.first_arrivals
