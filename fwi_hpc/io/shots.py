"""Shot files as `Records`: indexed once, and read a gather at a time."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fwi_hpc.domain import Array, Gather, InputError, Shot, Survey, TimeAxis
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.frame import path_order
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.index import Index, coordinates, in_plan, index_shots
from fwi_hpc.io.line import MapLine
from fwi_hpc.io.scan import Columns
from fwi_hpc.io.traces import TraceFile, checksums

log = logging.getLogger("fwi_hpc")

_SINC_HALF_WIDTH = 12


@dataclass(frozen=True, eq=False)
class TraceReader:
    """Reads traces by their rows of `ShotFiles.origins`, and needs no other part of the index."""

    files: tuple[TraceFile, ...]
    time: TimeAxis

    def __call__(self, origins: Array) -> Array:
        traces = np.empty((len(origins), self.time.samples), np.float32)
        kinds = origins[["file", "length", "dt", "start"]]
        for kind in np.unique(kinds):
            rows = kinds == kind
            number, length, dt, start = kind.tolist()
            stored = _verified(self.files[number], origins[rows]) * origins["gain"][rows, None]
            traces[rows] = _on_axis(stored, TimeAxis(dt, length, start), self.time)
        return traces


@dataclass(frozen=True, eq=False)
class ShotFiles:
    """Shots by ascending source x, and their traces by ascending receiver x; in 3-D, by lines."""

    survey: Survey
    files: tuple[TraceFile, ...]
    origins: Array
    """Of each trace, shot by shot: `file`, `trace`, `length`, `dt`, `start`, `gain`, `checksum`."""
    bounds: Array
    """Where each shot begins in `origins`, and where the last one ends."""
    line: MapLine | None = None
    datum: float = 0.0
    numbers: frozenset[int] = frozenset()
    """Of the shots in the headers, with those that have no usable trace."""
    onset: float = -np.inf
    """The time of the first sample of any trace that is not zero."""

    def fired_by(self, kind: str) -> "ShotFiles":
        """With this kind of source, which no header states."""
        return replace(self, survey=self.survey.of_kinds(source_kind=kind))

    def without_padding(self) -> "ShotFiles":
        """Zeros before the shot say nothing, but would be compared with the filters' ringing."""
        time = self.survey.time
        zeros = int(
            np.clip((min(self.onset, 0) - time.start) / time.dt + 1e-6, 0, time.samples - 2)
        )
        start = round(time.start / time.dt + zeros, 6) * time.dt
        later = TimeAxis(time.dt, time.samples - zeros, start)
        return replace(self, survey=replace(self.survey, time=later)) if zeros else self

    @property
    def total(self) -> int:
        """The number of traces in the files, with those that are left out."""
        return sum(file.layout.count for file in self.files)

    def places(self) -> Array:
        """Where each trace of the survey stands among those of all the files."""
        before = np.cumsum([0, *(file.layout.count for file in self.files)])
        return before[self.origins["file"]] + self.origins["trace"]

    def headers(self) -> Array:
        """Those of all the files' traces, as rows of big-endian bytes."""
        return np.concatenate([file.standard_headers() for file in self.files])

    def read(self, index: int) -> Gather:
        traces = self.read_traces(np.arange(self.bounds[index], self.bounds[index + 1]))
        return Gather(self.survey.shots[index], self.survey.time, traces)

    def read_traces(self, ids: Array) -> Array:
        """Any traces, counted through the survey's shots in order, as (trace, time)."""
        return self.trace_reader(self.origins[ids])

    @property
    def trace_reader(self) -> TraceReader:
        return TraceReader(self.files, self.survey.time)


def open_shots(
    paths: PathLike | Iterable[PathLike], reading: Reading | None = None, template: bool = False
) -> ShotFiles:
    """Indexes SEG-Y and SU files, named by paths or globs.

    Traces that hold only zeros are dead, except in a `template`, which only lends its geometry.
    """
    return open_index(index_shots(paths, reading), template)


def open_index(index: Index, template: bool = False) -> ShotFiles:
    """`from_index`, which also logs what was found."""
    records = from_index(index, template)
    for warning in index.findings.warnings.values():
        log.warning(warning)
    if left_out := records.total - len(records.origins):
        log.info(f"{left_out} dead, auxiliary or bad traces are left out")
    return records


def from_index(index: Index, template: bool = False) -> ShotFiles:
    if index.findings.problems or index.time is None:
        raise InputError(next(iter(index.findings.problems.values())))
    columns = index.columns
    order = _trace_order(columns)
    if not template:
        order = order[columns["peak"][order] > 0]
        if not len(order):
            raise InputError(f"{index.files[0].path}: every sample is zero; check the files")
    kinds = {"file": "i4", "trace": "i4", "length": "i4", "gain": "f4", "dt": "f8", "start": "f8"}
    kinds["checksum"] = "u4"
    origins = np.empty(len(order), list(kinds.items()))
    for key in kinds:
        origins[key] = columns[key][order]
    receivers = np.column_stack([axis[order] for axis in coordinates(columns, "receiver")])
    bounds = [0, *np.flatnonzero(np.diff(columns["gather"][order])) + 1, len(order)]
    numbers = columns["shot"][order[bounds[:-1]]].astype(int)
    if len(np.unique(numbers)) < len(numbers) or not numbers.any():
        if len(np.unique(numbers)) > 1:
            log.info("Shot numbers repeat in the data, so shots are numbered from 1 by their x.")
        numbers = np.arange(len(numbers)) + 1
    shots, channels = [], columns["channel"][order].astype(np.int32)
    for place, (first, stop) in enumerate(pairwise(bounds)):
        source = tuple(float(axis[order[first]]) for axis in coordinates(columns, "source"))
        own = channels[first:stop] if channels[first:stop].any() else None
        shots.append(Shot(place, int(numbers[place]), source, receivers[first:stop], channels=own))
    survey = Survey(tuple(shots), index.time).of_kinds(sensor=index.sensor)
    onsets = (columns["start"] + columns["dt"] * columns["silence"])[columns["peak"] > 0]
    facts = index.findings.map_line, index.datum, index.numbers, float(onsets.min(initial=np.inf))
    return ShotFiles(survey, index.files, origins, np.array(bounds), *facts)


def _trace_order(columns: Columns) -> Array:
    order = np.lexsort((*coordinates(columns, "receiver")[::-1], columns["gather"]))
    if "receiver_y" not in columns:
        return order
    points, channels = in_plan(columns, "receiver"), columns["channel"]
    gathers = np.split(order, np.flatnonzero(np.diff(columns["gather"][order])) + 1)
    return np.concatenate([own[path_order(points[own], channels[own])] for own in gathers])


def read_shots(
    paths: PathLike | Iterable[PathLike], reading: Reading | None = None
) -> list[Gather]:
    """Every gather at once, with its all-zero traces."""
    records = open_shots(paths, reading, template=True)
    return [records.read(shot.index) for shot in records.survey.shots]


def _verified(file: TraceFile, origins: Array) -> Array:
    traces = file.read(origins["trace"])
    if len(wrong := origins["trace"][checksums(traces) != origins["checksum"]]):
        raise InputError(
            f"{file.path}: trace {wrong[0] + 1} does not hold the samples that were indexed, so "
            "the file has changed since, or this host has another copy of it. Restore the file "
            "and give the same command, or start again with --fresh"
        )
    return traces


def _on_axis(traces: Array, own: TimeAxis, common: TimeAxis) -> Array:
    """The traces on an axis that is no finer and ends no later, with zeros before their start."""
    late = (own.start - common.start) / own.dt
    if own.dt == common.dt and abs(late - round(late)) < 1e-6:
        shift = round(late)
        return np.pad(traces[:, max(-shift, 0) :], ((0, 0), (max(shift, 0), 0)))[
            :, : common.samples
        ]
    ratio = common.dt / own.dt
    centres = (common.times - own.start) / own.dt
    reach = int(np.ceil(_SINC_HALF_WIDTH * ratio))
    result = np.zeros((len(traces), common.samples))
    for step in range(-reach, reach + 1):
        taps = np.rint(centres).astype(int) + step
        lag = (taps - centres) / ratio
        window = np.cos(0.5 * np.pi * np.clip(lag / _SINC_HALF_WIDTH, -1, 1)) ** 2
        weight = np.sinc(lag) * window / ratio * ((taps >= 0) & (taps < own.samples))
        result += traces[:, taps.clip(0, own.samples - 1)] * weight
    return result
