"""Which traces of the files are used."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat, PositiveInt

from fwi_hpc.domain import Array, InputError, Settings, Shot, Survey
from fwi_hpc.processing.layout import Layout

log = logging.getLogger(__name__)


def _ordered(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] > interval[1]:
        raise ValueError("a range is [from, to], with the smaller number first")
    return interval


Range: TypeAlias = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Selection(Settings):
    """Traces to keep. Ranges include their ends, and positions are those of the model."""

    shots: tuple[int, ...] | None = None
    """Numbers of the shots to keep. Default: all."""
    exclude_shots: tuple[int, ...] = ()
    """Numbers of shots to leave out."""
    shot_step: PositiveInt = 1
    """Keep every n-th of the remaining shots."""
    receiver_step: PositiveInt = 1
    """Keep every n-th of a shot's remaining traces."""
    exclude_channels: tuple[int, ...] = ()
    """Numbers of channels to leave out of every shot."""
    exclude_traces: tuple[tuple[int, int], ...] = ()
    """Single traces to leave out, as [[shot, channel], …]."""
    inside_model: bool = False
    """Leave out sources and receivers that lie outside the model, or on its free surface."""
    source_x: Range | None = None
    """[from, to] in m of the sources to keep."""
    receiver_x: Range | None = None
    """[from, to] in m of the receivers to keep."""
    source_y: Range | None = None
    """The same along y, in 3-D."""
    receiver_y: Range | None = None
    """Likewise for the receivers."""
    min_offset: NonNegativeFloat = 0.0
    """Nearer traces (m) are left out."""
    max_offset: PositiveFloat | None = None
    """Farther traces (m) are left out."""
    exclude_receiver_x: tuple[Range, ...] = ()
    """Ranges [[from, to], …] in m that hold bad fixed receivers."""
    exclude_offsets: tuple[Range, ...] = ()
    """Ranges [[from, to], …] in m that hold bad channels of a streamer."""

    def layout(
        self, survey: Survey, box: Array | None = None, numbers: Collection[int] = ()
    ) -> Layout:
        """`box` holds the corners between which `inside_model` keeps positions.

        `numbers` are those of further shots that the files hold, with no usable trace.
        """
        self._check_numbers(survey, numbers)
        if (self.source_y or self.receiver_y) and len(survey.shots[0].source) == 2:
            raise InputError(
                "`preprocess.select` has a range of y, but the survey is 2-D; leave it out."
            )
        whole, grace = Layout.whole(survey), _grace(np.vstack([s.receivers for s in survey.shots]))
        rows = [(shot, self._rows(shot, box, grace)) for shot in survey.shots]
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

    def wants(
        self,
        shots: Array,
        channels: Array,
        source_x: Array,
        receiver_x: Array,
        grace: float | None = None,
    ) -> Array:
        """For each trace, before the steps. One that has no x passes no key that asks for it.

        In 3-D the positions are complex, x + iy.
        """
        grace = grace or _grace(receiver_x.real)

        def inside(values: Array, interval: tuple[float, float]) -> Array:
            return (values >= interval[0] - grace) & (values <= interval[1] + grace)

        keep = ~np.isin(shots, self.exclude_shots) & ~np.isin(channels, self.exclude_channels)
        keep &= ~np.isin(shots + 1j * channels, [complex(*pair) for pair in self.exclude_traces])
        if self.shots is not None:
            keep &= np.isin(shots, self.shots)
        offsets = np.abs(receiver_x - source_x)
        reach = (self.min_offset, self.max_offset or np.inf)
        limits = reach if self.min_offset or self.max_offset or self.inside_model else None
        for values, interval in (
            (source_x.real, self.source_x),
            (receiver_x.real, self.receiver_x),
            (source_x.imag, self.source_y),
            (receiver_x.imag, self.receiver_y),
            (offsets, limits),
        ):
            if interval:
                keep &= inside(values, interval)
        for values, ranges in (
            (receiver_x.real, self.exclude_receiver_x),
            (offsets, self.exclude_offsets),
        ):
            for interval in ranges:
                keep &= ~inside(values, interval)
        return keep

    def _check_numbers(self, survey: Survey, others: Collection[int]) -> None:
        shots = {shot.number for shot in survey.shots}
        lists = {"shots": self.shots or (), "exclude_shots": self.exclude_shots}
        lists["exclude_traces"] = tuple(shot for shot, _ in self.exclude_traces)
        for key, listed in lists.items():
            if missing := sorted(set(listed) - shots - set(others)):
                raise InputError(
                    f"`preprocess.select.{key}` names shot {missing[0]}, which the data do not "
                    f"hold. Their shots are numbered from {min(shots)} to {max(shots)}."
                )
        # A dead channel may rightly be named, though the survey lacks it.
        named = {*self.exclude_channels, *(channel for _, channel in self.exclude_traces)}
        known = np.concatenate([_channels(shot) for shot in survey.shots]) if named else None
        if known is not None and (odd := [n for n in named if not known.min() <= n <= known.max()]):
            log.warning(
                f"preprocess.select names channel {min(odd)}, but the data's live channels are "
                f"numbered from {known.min()} to {known.max()}."
            )

    def _rows(self, shot: Shot, box: Array | None, grace: float) -> Array:
        axes = np.array([1, 1j] if len(shot.source) == 3 else [1])
        x, source = shot.receivers[:, :-1] @ axes, shot.source[:-1] @ axes
        numbers, source_x = (np.full(len(x), each) for each in (shot.number, source))
        keep = self.wants(numbers, _channels(shot), source_x, x, grace)
        if self.inside_model and box is not None:
            for points in np.array([shot.source]), shot.receivers:
                keep &= ((points >= box[0]) & (points <= box[1])).all(axis=1)
        return np.flatnonzero(keep)[:: self.receiver_step]


def _channels(shot: Shot) -> Array:
    """Where the headers do not number them, they count from 1 in the order of the receivers."""
    return np.arange(len(shot.receivers)) + 1 if shot.channels is None else shot.channels


def _grace(positions: Array) -> float:
    """Scaled header coordinates carry rounding: a millimetre, or less in a small survey."""
    known = positions[np.isfinite(positions)]
    return min(1e-5 * float(np.ptp(known)), 1e-3) if known.size and np.ptp(known) else 1e-9
