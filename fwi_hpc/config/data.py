"""The tables `[data]` and `[survey]`: recorded shots, or the plan of synthetic ones."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from fwi_hpc import io
from fwi_hpc.domain import Array, InputError, Model, Settings, Shot, Survey, TimeAxis
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.io.index import Selector
from fwi_hpc.io.layout import MAX_SAMPLES, MAX_TRACES
from fwi_hpc.io.line import MapLine
from fwi_hpc.io.scan import Scanner, scan_alone
from fwi_hpc.io.shots import open_index
from fwi_hpc.io.vocabulary import UNITS


class DataSettings(io.Reading):
    """The recorded shots."""

    files: Path | Annotated[tuple[Path, ...], Field(min_length=1)] | None = None
    """SEG-Y, SU or SEG-2 files: a path, a glob or a list of them. Picks alone need none."""

    def open(
        self,
        template: bool = False,
        scanner: Scanner = scan_alone,
        used: Selector | None = None,
        areal: MapFrame | Literal[False] | None = False,
    ) -> io.ShotFiles:
        """A `template` only lends its geometry, so its traces may be all zero."""
        return open_index(io.index_shots(self.patterns, self, scanner, used, areal), template)

    @property
    def map_line(self) -> MapLine | None:
        """`line`, for a survey that has no headers yet to say what its unit is."""
        unit = UNITS["m"][self.length_unit or "m"]
        return MapLine.through(self.line, (unit, unit)) if self.line else None

    @property
    def patterns(self) -> tuple[Path, ...]:
        return (self.files,) if isinstance(self.files, Path) else self.files or ()

    def input_files(self) -> list[Path]:
        return io.expand(self.patterns) + self.tables


class Steps(Settings):
    """Even positions along y: `first` with any two of `last`, `step` and `count`."""

    first: float
    """The first y (m)."""
    last: float | None = None
    """The last y (m), or with `step` the limit."""
    step: float | None = None
    """The distance (m) from one to the next; it may be negative."""
    count: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """How many there are."""

    @model_validator(mode="after")
    def _complete(self) -> "Steps":
        if sum(value is not None for value in (self.last, self.step, self.count)) != 2:
            raise ValueError("give first with two of last, step and count")
        if self.step == 0 or not 1 <= _counted(self.first, self) <= 1_000_000:
            raise ValueError("step must lead from first to last in at most a million steps")
        return self


class Row(Settings):
    """Positions: a list `x`, or `first` with any two of `last`, `step` and `count`."""

    depth: float | Annotated[tuple[float, ...], Field(min_length=1)]
    """Their z (m). A list gives one for each position or, with a single `x`, a well."""
    x: float | Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    """Every x (m)."""
    y: float | Annotated[tuple[float, ...], Field(min_length=1)] | Steps | None = None
    """In 3-D, the row's y (m). It is repeated for each of several: cables, or lines of nodes."""
    first: float | None = None
    """The first x (m)."""
    last: float | None = None
    """The last x (m), or with `step` the limit."""
    step: float | None = None
    """The distance (m) from one to the next; it may be negative."""
    count: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    """How many there are."""

    @model_validator(mode="after")
    def _complete(self) -> "Row":
        given = sum(value is not None for value in (self.last, self.step, self.count))
        if (self.x is None, self.first is None, given) not in ((False, True, 0), (True, False, 2)):
            raise ValueError("give either x, or first with two of last, step and count")
        if self.step == 0 or not 1 <= self._count() <= 1_000_000:
            raise ValueError("step must lead from first to last in at most a million steps")
        if isinstance(self.depth, tuple) and self._count() not in (1, len(self.depth)):
            raise ValueError(
                f"{len(self.depth)} depths are given for {self._count()} positions; give one "
                "number, a depth for each position, or a single x"
            )
        return self

    def _count(self) -> int:
        return np.size(self.x or 0) if self.first is None else _counted(self.first, self)

    def positions(self) -> Array:
        """Rows of (x, z), or of (x, y, z)."""
        x = np.array(self.x, ndmin=1) if self.first is None else _stepped(self.first, self)
        line = np.column_stack(np.broadcast_arrays(x, self.depth))
        if self.y is None:
            return line
        ys = _stepped(self.y.first, self.y) if isinstance(self.y, Steps) else np.ravel(self.y)
        if len(ys) * len(line) > MAX_TRACES:
            raise InputError(f"survey: {len(ys)} rows of {len(line)} positions are too many")
        return np.insert(np.tile(line, (len(ys), 1)), 1, np.repeat(ys, len(line)), axis=1)


def _counted(first: float, given: Steps | Row) -> int:
    if given.last is not None and given.step:
        return int(np.floor(np.clip((given.last - first) / given.step + 1e-9, -1, 1e9))) + 1
    return given.count or 1


def _stepped(first: float, given: Steps | Row) -> Array:
    if given.step:
        return first + given.step * np.arange(_counted(first, given))
    return np.linspace(first, given.last or 0.0, _counted(first, given))


class SurveySettings(Settings):
    """Sources, receivers and a time axis, to simulate without data."""

    sources: Row | Annotated[tuple[Row, ...], Field(min_length=1)]
    """A row, such as `{ first = 100, step = 200, count = 20, depth = 10 }`, or a list of rows."""
    receivers: Row | Annotated[tuple[Row, ...], Field(min_length=1)]
    """A row or a list of rows."""
    towed: bool = False
    """Whether the receivers move with the source, so that their x and y count from the source's."""
    below_surface: bool = False
    """Whether each `depth` counts from `model.surface`, so that 0 is on the ground."""
    sensor: Literal["pressure", "vz", "vx"] = "pressure"
    """What the receivers record: pressure, or the particle velocity downwards or along x."""
    dt: PositiveFloat
    """The sample interval (s)."""
    duration: PositiveFloat | None = None
    """The time (s) of the last sample; the first is at zero."""
    samples: PositiveInt | None = None
    """The number of samples, in place of `duration`."""

    @model_validator(mode="after")
    def _one_length(self) -> "SurveySettings":
        if (self.duration is None) == (self.samples is None):
            raise ValueError("give either duration (s) or samples")
        if not 2 <= (self.samples or (self.duration or 0) / self.dt + 1) <= MAX_SAMPLES:
            raise ValueError(f"a trace has 2 to {MAX_SAMPLES} samples; give dt and duration in s")
        return self

    def survey(self, model: Model | None = None) -> Survey:
        """The model lends its ground."""
        ends = [
            [rows] if isinstance(rows, Row) else rows for rows in (self.sources, self.receivers)
        ]
        axes = {2 + (row.y is not None) for rows in ends for row in rows}
        if len(axes | ({len(model.grid.shape)} if model else set())) > 1:
            raise InputError("survey: give every row a `y` if the model is 3-D, and else none")
        sources, receivers = (np.vstack([row.positions() for row in rows]) for rows in ends)
        if len(sources) * len(receivers) > MAX_TRACES:
            raise InputError(
                f"survey: {len(sources)} sources with {len(receivers)} receivers each exceed "
                f"{MAX_TRACES} traces; use fewer"
            )
        shots = tuple(
            Shot(index, index + 1, tuple(at), receivers + np.append(at[:-1], 0) * self.towed)
            for index, at in enumerate(sources.tolist())
        )
        samples = self.samples or int((self.duration or 0) / self.dt + 1e-6) + 1
        if self.below_surface:
            if model is None or model.surface is None:
                raise InputError("survey.below_surface needs model.surface; add it")
            shots = tuple(draped(shot, model.grid.x, model.surface) for shot in shots)
        return Survey(shots, TimeAxis(self.dt, samples)).of_kinds(sensor=self.sensor)


def draped(shot: Shot, x: Array, ground: Array) -> Shot:
    """For depths that count from the ground."""
    points = np.vstack([shot.source, shot.receivers])
    points[:, -1] += np.interp(points[:, 0], x, ground)
    return replace(shot, source=tuple(points[0].tolist()), receivers=points[1:])
