"""Which traces of the files are used."""

from dataclasses import replace
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat, PositiveInt

from fwi_hpc.domain import Array, InputError, Settings, Shot, Survey
from fwi_hpc.processing.layout import Layout


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] > interval[1]:
        raise ValueError("a range is [from, to], with the smaller number first")
    return interval


Range: TypeAlias = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Selection(Settings):
    """Traces to keep. Ranges include their ends, and positions are those along the line."""

    shots: tuple[int, ...] | None = None
    """Numbers of the shots to keep. Default: all."""
    exclude_shots: tuple[int, ...] = ()
    """Numbers of shots to leave out."""
    shot_step: PositiveInt = 1
    """Keep every n-th of the remaining shots."""
    receiver_step: PositiveInt = 1
    """Keep every n-th of a shot's remaining traces."""
    source_x: Range | None = None
    """[from, to] in m of the sources to keep."""
    receiver_x: Range | None = None
    """[from, to] in m of the receivers to keep."""
    min_offset: NonNegativeFloat = 0.0
    """Nearer traces (m) are left out."""
    max_offset: PositiveFloat | None = None
    """Farther traces (m) are left out."""
    exclude_receiver_x: tuple[Range, ...] = ()
    """Ranges [[from, to], …] in m that hold bad fixed receivers."""
    exclude_offsets: tuple[Range, ...] = ()
    """Ranges [[from, to], …] in m that hold bad channels of a streamer."""

    def layout(self, survey: Survey) -> Layout:
        self._check_numbers(survey)
        whole = Layout.whole(survey)
        rows = [(shot, self._rows(shot)) for shot in survey.shots if self._keeps(shot)]
        kept = [(shot, some) for shot, some in rows if len(some)][:: self.shot_step]
        if not kept:
            sources = [shot.source[0] for shot in survey.shots]
            offsets = np.concatenate([shot.offsets for shot in survey.shots])
            raise InputError(
                f"`preprocess.select` leaves no traces. The data have sources at x = "
                f"{min(sources):g} to {max(sources):g} m and offsets of {offsets.min():g} to "
                f"{offsets.max():g} m; widen the selection."
            )
        shots = tuple(
            replace(shot.select(some), index=index) for index, (shot, some) in enumerate(kept)
        )
        ids = tuple(whole.ids[shot.index][some] for shot, some in kept)
        return Layout(Survey(shots, survey.time), ids)

    def _check_numbers(self, survey: Survey) -> None:
        numbers = {shot.number for shot in survey.shots}
        for key, listed in (("shots", self.shots), ("exclude_shots", self.exclude_shots)):
            if missing := sorted(set(listed or ()) - numbers):
                raise InputError(
                    f"`preprocess.select.{key}` names shot {missing[0]}, which the data do not "
                    f"hold. Their shots are numbered from {min(numbers)} to {max(numbers)}."
                )

    def _keeps(self, shot: Shot) -> bool:
        return (
            (self.shots is None or shot.number in self.shots)
            and shot.number not in self.exclude_shots
            and (self.source_x is None or self.source_x[0] <= shot.source[0] <= self.source_x[1])
        )

    def _rows(self, shot: Shot) -> Array:
        x, offsets = shot.receivers[:, 0], shot.offsets
        keep = _inside(offsets, (self.min_offset, self.max_offset or np.inf))
        keep &= _inside(x, self.receiver_x or (-np.inf, np.inf))
        for values, ranges in ((x, self.exclude_receiver_x), (offsets, self.exclude_offsets)):
            for interval in ranges:
                keep &= ~_inside(values, interval)
        return np.flatnonzero(keep)[:: self.receiver_step]


def _inside(values: Array, interval: tuple[float, float]) -> Array:
    """With a millimetre's grace, since scaled header coordinates carry rounding."""
    return (values >= interval[0] - 1e-3) & (values <= interval[1] + 1e-3)
