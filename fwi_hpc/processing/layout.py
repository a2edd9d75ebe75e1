"""Traces gathered anew, as selection and reciprocity need it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fwi_hpc.domain import Array, Survey


@dataclass(frozen=True, eq=False)
class Layout:
    """A survey made of traces of another one. Their ids count through that one, shot by shot."""

    survey: Survey
    ids: tuple[Array, ...]
    """For each gather of `survey`, the ids of its traces."""
    exchanged: bool = field(default=False, kw_only=True)
    """Whether its sources were the receivers."""

    @classmethod
    def whole(cls, survey: Survey) -> Self:
        ends = np.cumsum([len(shot.receivers) for shot in survey.shots])
        return cls(survey, tuple(np.split(np.arange(ends[-1]), ends[:-1])))

    def then(self, other: "Layout") -> "Layout":
        """The layout that `other` makes of this one's survey, with the ids of the first survey."""
        ids = np.concatenate(self.ids)
        chosen = tuple(ids[some] for some in other.ids)
        return Layout(other.survey, chosen, exchanged=self.exchanged != other.exchanged)


def trace_positions(survey: Survey) -> tuple[Array, Array]:
    """The source and the receiver of every trace, as (x, z) rows in the order of the ids."""
    counts = [len(shot.receivers) for shot in survey.shots]
    sources = np.repeat([shot.source for shot in survey.shots], counts, axis=0)
    return sources, np.concatenate([shot.receivers for shot in survey.shots])


def grouped(labels: Array) -> Sequence[Array]:
    """The places that hold each label, for labels 0, 1, 2, … that all occur."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def sample_shots(survey: Survey, count: int) -> Array:
    """The indices of up to `count` shots that are spread evenly along the line."""
    return np.unique(((np.arange(count) + 0.5) * len(survey.shots) / count).astype(int))
