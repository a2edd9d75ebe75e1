"""Sources and receivers change roles, so that an OBN survey costs one shot for each node.

The wave equation is self-adjoint: a pressure source at A, heard at B, gives the trace that a
source at B gives at A, whatever the density at either place. So does a vertical force, heard as
vertical particle velocity. Other pairs of source and sensor would change in kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, InputError, Shot, Survey
from fwi_hpc.domain.units import decimals
from fwi_hpc.processing.layout import Layout, grouped, trace_positions

# Positions that agree to so many decimals of a metre, or more in a small survey, are one.
DECIMALS = 3
_RECIPROCAL = {("pressure", "pressure"), ("force", "vz")}


@dataclass(frozen=True, eq=False)
class Exchange(Layout):
    """Each gather is one receiver of the original survey, listening to its sources."""

    original: Survey

    @classmethod
    def choose(cls, survey: Survey, wanted: bool | None = None) -> "Exchange | None":
        """The exchange, if it is `wanted` or, failing a wish, if it leaves fewer gathers."""
        shots, kinds = len(survey.shots), {(s.source_kind, s.sensor) for s in survey.shots}
        reciprocal = len(kinds) == 1 and kinds <= _RECIPROCAL
        if wanted and not reciprocal:
            raise InputError(
                "solver.reciprocity needs pressure sources and sensors, or vertical forces and vz "
                "sensors, in every shot; leave it out"
            )
        if wanted is False or not reciprocal:
            return None
        sources, receivers = trace_positions(survey)
        labels, *others = receivers.round(max(decimals(np.ptp(receivers, axis=0), 6), DECIMALS)).T
        for coordinate in others:  # far quicker than sorting the rows
            labels = np.unique(labels + 1j * coordinate, return_inverse=True)[1]
        if wanted is None and labels.max() + 1 >= shots:
            return None
        ids, (kind,) = tuple(grouped(labels)), kinds
        gathers = tuple(
            Shot(index, index + 1, tuple(receivers[some[0]].tolist()), sources[some], *kind)
            for index, some in enumerate(ids)
        )
        return cls(Survey(gathers, survey.time), ids, survey, exchanged=True)

    def restore(self, gathers: Sequence[Array]) -> list[Array]:
        """Arrays with a row for each trace of the new gathers, sorted back into the shots."""
        rows = np.empty((sum(map(len, gathers)), *gathers[0].shape[1:]), gathers[0].dtype)
        for ids, gather in zip(self.ids, gathers, strict=True):
            rows[ids] = gather
        return np.split(rows, np.cumsum([len(s.receivers) for s in self.original.shots])[:-1])
