"""What a set of shot files holds, trace by trace, without the samples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, InputError, TimeAxis
from fwi_hpc.io.files import PathLike, expand
from fwi_hpc.io.frame import MapFrame, path_order
from fwi_hpc.io.geometry import locate
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.line import check_straight
from fwi_hpc.io.scan import COORDINATES, ENDS, Columns, Fault, Findings, Scanner, scan, scan_alone
from fwi_hpc.io.seg2 import open_traces
from fwi_hpc.io.stations import corrected
from fwi_hpc.io.traces import TraceFile

# Trace identification codes: of a hydrophone, of all geophones, and of those that we can model.
_HYDROPHONE, _MOTION = 11, range(12, 18)
_COMPONENTS = {"vz": (12, 15), "vx": (14, 17)}
_KEPT: tuple[str, ...] = (
    "file",
    "trace",
    "place",
    "shot",
    "length",
    "dt",
    "start",
    "gain",
    "peak",
    "checksum",
)
_KEPT += ("channel", "fault", "silence", "shift")

#: Which traces will be used, from their shot and channel numbers and source and receiver x.
#: In a 3-D survey those are x + iy.
Selector: TypeAlias = Callable[[Array, Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Index:
    files: tuple[TraceFile, ...]
    columns: Columns
    """Of the seismic traces. `place` counts through all files, and `gather` tells the shots."""
    time: TimeAxis | None
    findings: Findings
    datum: float = 0.0
    """The elevation of z = 0."""
    numbers: frozenset[int] = frozenset()
    """The headers' shot numbers, with those of shots that have no usable trace."""
    sensor: str = "pressure"

    @property
    def total(self) -> int:
        """The number of traces, with the dead and auxiliary ones."""
        return sum(file.layout.count for file in self.files)

    def summary(self) -> dict[str, Any]:
        """What `inspect` prints; None for what the files do not state."""
        columns, time = self.columns, self.time
        count = len(columns["trace"]) + self.findings.refused_traces
        located = not np.isnan(columns["source_x"][0])

        def span(name: str) -> list[float] | None:
            values = columns[name]
            return None if np.isnan(values[0]) else [float(values.min()), float(values.max())]

        across: dict[str, Any] = {
            key: span(key) for key in ("source_y", "receiver_y") if key in columns
        }
        return {
            "shots": int(columns["gather"].max()) + 1 if located or columns["shot"].any() else None,
            "traces": count,
            "samples": time.samples if time else int(columns["length"].min()),
            "dt": time.dt if time else None,
            "start_time": float(columns["start"].min()),
            "max_amplitude": float(columns["peak"].max()),
            "source_x": span("source_x"),
            "receiver_x": span("receiver_x"),
            **across,
            "source_depth": span("source_z"),
            "receiver_depth": span("receiver_z"),
            "skipped_traces": self.total - count,
            "zero_traces": int(np.count_nonzero(columns["peak"] == 0)),
        }


def index_shots(
    paths: PathLike | Iterable[PathLike],
    reading: Reading | None = None,
    scanner: Scanner = scan_alone,
    selector: Selector | None = None,
    areal: MapFrame | Literal[False] | None = None,
) -> Index:
    """Reads every file once. Doubts go into the findings; only a broken file raises.

    Traces that the `selector` does not want are indexed too, but not judged. `areal` is the frame
    of a 3-D model, or False for a line; by default the positions tell which they suit.
    """
    reading, findings = reading or Reading(), Findings(areal=areal)
    files = open_traces(expand(paths), reading.format_code)
    if not files:
        raise InputError("data.files: the list is empty; name at least one file")
    name = str(files[0].path) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    parts, total, words = [], 0, scanner(files, reading.headers)[::-1]
    for number, file in enumerate(files):
        part = scan(file, reading, findings, words.pop())
        part["file"] = np.full(len(part["trace"]), number, np.int32)
        part["place"] = total + part["trace"]
        parts.append(part)
        total += file.layout.count
    tabled = reading.source_stations or reading.receiver_stations or reading.topography
    if on_land := tabled or files[0].layout.kind == "SEG-2":
        reading = reading.model_copy(update={"elevations": reading.elevations or "up"})
    if not (reading.geometry or on_land):
        _compare(files, parts, reading, findings)
    columns = {key: np.concatenate([part.pop(key) for part in parts]) for key in list(parts[0])}
    if not len(columns["trace"]):
        raise InputError(
            f"{name}: every trace is marked dead or auxiliary in header bytes 29-30; "
            "set data.headers.trace_id = 0 to use them all"
        )
    columns = _one_sensor(columns, reading.sensor, name, findings)
    reading = _with_notes(reading, files, columns, findings)
    columns = corrected(columns, reading, findings)
    columns["start"] = columns["start"] + columns["shift"]
    columns = {key: columns[key] for key in _KEPT} | locate(columns, total, reading, name, findings)
    numbers = frozenset(np.unique(columns["shot"]).tolist())
    columns = _without_bad_traces(columns, selector, reading, name, findings)
    columns["gather"] = _gathers(columns)
    if columns["gather"].any() and not any(map(np.ptp, coordinates(columns, "source"))):
        findings.warn(
            "one place",
            f"{name}: all shots are at x = {columns['source_x'][0]:g} m; if the source moved, "
            "set data.headers.source_x or data.geometry",
        )
    return Index(
        files,
        columns,
        _common_time(columns, name, findings),
        findings,
        reading.datum or 0.0,
        numbers,
        reading.sensor,
    )


def coordinates(columns: Columns, end: str) -> list[Array]:
    """x, y if the survey has one, and z, of the "source" or the "receiver"."""
    return [columns[key] for key in (f"{end}_x", f"{end}_y", f"{end}_z") if key in columns]


def in_plan(columns: Columns, end: str) -> Array:
    """x, or else x + iy."""
    x, *y, _ = coordinates(columns, end)
    return x + 1j * y[0] if y else x


def _without_bad_traces(
    columns: Columns, selector: Selector | None, reading: Reading, name: str, findings: Findings
) -> Columns:
    """A bad trace stops a run only if it would be used."""
    _mark_short(columns, name)
    faults = columns.pop("fault")
    bad, wanted = faults.astype(bool), np.ones(len(faults), bool)
    if findings.areal:
        columns |= {f"{end}_y": columns[f"{end}_aside"] for end in ENDS}
    if selector:
        wanted = selector(columns["shot"], columns["channel"], *(in_plan(columns, e) for e in ENDS))
    if len(rows := np.flatnonzero(bad & wanted)):
        fault, count = faults[rows[0]], len(rows)
        these = "it" if count == 1 else f"these {count} bad traces"
        if bad.all():
            raise InputError(fault.cause)
        if reading.skip_bad_traces and 2 * count <= wanted.sum():
            findings.warn("bad", f"{fault.cause}. data.skip_bad_traces leaves {these} out")
        else:
            remedy = f"{fault.cause}. To leave {these} out, set data.skip_bad_traces = true"
            if reading.skip_bad_traces:
                remedy = f"{fault.cause}. Most traces are bad, which is too many to skip"
            if fault.fatal:
                raise InputError(remedy)
            findings.refuse("bad", remedy)
            findings.refused_traces = count
    elif bad.all():
        raise InputError(faults[0].cause)
    if (judged := wanted & ~bad).any() and not findings.areal:
        keys = (f"{end}_{axis}" for end in ENDS for axis in ("x", "aside"))
        check_straight({key: columns[key][judged] for key in keys}, name, findings)
    kept = (key for key in columns if not key.endswith("_aside"))
    return {key: columns[key][~bad] if bad.any() else columns[key] for key in kept}


def _mark_short(columns: Columns, name: str) -> None:
    """Traces that would leave the common time axis under half of most records."""
    starts = columns["start"]
    ends = starts + columns["dt"] * (columns["length"] - 1)
    start, end = np.median(starts), np.median(ends)
    for row in np.flatnonzero((ends - starts.min() < 0.5 * (end - starts.min())) | (starts > end)):
        fate = (
            f"ends at {ends[row]:g} s, long before"
            if ends[row] < end
            else f"starts at {starts[row]:g} s, after"
        )
        cause = (
            f"{name}: trace {columns['place'][row] + 1} {fate} the others, which run from "
            f"{start:g} to {end:g} s; set data.start_time if the headers' delays are wrong"
        )
        columns["fault"][row] = columns["fault"][row] or Fault(cause, fatal=False)


def _with_notes(
    reading: Reading, files: tuple[TraceFile, ...], columns: Columns, findings: Findings
) -> Reading:
    """Files that we wrote know their line and datum. Beside others, they may be here by mistake."""
    notes = [file.layout.notes for file in files]
    ours = [file.path for file in files if file.layout.notes.contents]
    if 0 < len(ours) < len(files):
        findings.warn(
            "output",
            f"{ours[0]}: unlike the other files it was written by fwi-hpc; if it is an earlier "
            "output and no recorded data, leave it out of data.files",
        )
    lines, datums = {each.line for each in notes}, {each.numbers.get("DATUM") for each in notes}
    known: dict[str, Any] = {}
    if len(lines) == 1 and not reading.line and any(columns[f"{e}_y"].any() for e in ENDS):
        known["line"] = lines.pop()
    if len(datums) == 1 and reading.datum is None and reading.elevations != "down":
        known["datum"] = datums.pop()
    return reading if reading.geometry else reading.model_copy(update=known)


def _compare(
    files: tuple[TraceFile, ...], parts: list[Columns], reading: Reading, findings: Findings
) -> None:
    """Finds the file that lacks what the others state, such as a model caught by a glob."""

    def odd_one(*keys: str) -> Path | None:
        stated = {
            file.path: any(part[key].any() for key in keys)
            for file, part in zip(files, parts, strict=True)
            if len(part["trace"])
        }
        return next((p for p in stated if not stated[p]), None) if any(stated.values()) else None

    if path := odd_one(*COORDINATES):
        findings.refuse(
            "geometry",
            f"{path}: unlike the other files it holds no positions; leave it out of data.files, "
            "or give a table as data.geometry",
        )
    for end in ENDS:
        key = f"{end}_depth"
        if getattr(reading, key) is None and (path := odd_one(key, f"{end}_elevation")):
            findings.warn(
                key,
                f"{path}: unlike the other files it gives no {end} depth, so z = 0; set data.{key}",
            )


def _one_sensor(columns: Columns, sensor: str, name: str, findings: Findings) -> Columns:
    """Without the traces that their headers mark as those of another kind of sensor."""
    marks, own = columns["trace_id"], _COMPONENTS.get(sensor, (_HYDROPHONE,))
    other = np.isin(marks, (_HYDROPHONE, *_MOTION)) & ~np.isin(marks, own)
    if not other.any():
        return columns
    kind = "geophone components" if sensor == "pressure" else f"another sensor than {sensor}"
    fate = f"fitted as {sensor}" if other.all() else "left out"
    findings.warn(
        "motion",
        f"{name}: {other.sum()} traces are marked as {kind}, and are {fate}; choose by "
        "data.sensor, or set data.headers.trace_id = 0 to ignore the marks",
    )
    return columns if other.all() else {key: values[~other] for key, values in columns.items()}


def _gathers(columns: Columns) -> Array:
    """Numbers the shots from 0, by ascending source position, or in 3-D sail line by sail line.

    Shot numbers repeat or are missing, so a shot is a source position. Only where a position has
    a receiver twice was it fired from twice, and there numbers, and then files, tell shots apart.
    """
    if np.isnan(columns["source_x"][0] + columns["receiver_x"][0]):
        return _ranks(columns["file"], columns["shot"])
    gather = _ranks(*coordinates(columns, "source"))
    for label in (columns["shot"], columns["file"]):
        pair = _ranks(gather, *coordinates(columns, "receiver"))
        twice = np.bincount(pair)[pair] > 1
        if not twice.any():
            break
        repeated = np.bincount(gather, twice) > 0.5 * np.bincount(gather)
        gather = _ranks(gather, np.where(repeated[gather], label, 0))
    if "source_y" in columns:
        first = np.unique(gather, return_index=True)[1]
        return np.argsort(path_order(in_plan(columns, "source")[first], columns["shot"][first]))[
            gather
        ]
    return gather


def _ranks(*keys: Array) -> Array:
    """The place of each row's keys among the distinct ones, sorted by the first key first."""
    order = np.lexsort(keys[::-1])
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    ranks = np.zeros(len(order), int)
    ranks[order[1:]] = np.cumsum(changes)
    return ranks


def _common_time(columns: Columns, name: str, findings: Findings) -> TimeAxis | None:
    """From the earliest start to the earliest end: zeros may precede a record, not follow it."""
    if np.isnan(columns["dt"]).any():
        return None
    dt, start = float(columns["dt"].max()), float(columns["start"].min())
    ends = columns["start"] + columns["dt"] * (columns["length"] - 1)
    stated = columns["start"] - columns["shift"]
    time = TimeAxis(dt, int((ends.min() - start) / dt + 1e-6) + 1, start)
    if columns["start"].max() > ends.min() or ends.min() - start < 0.5 * np.median(ends - start):
        short = columns["place"][ends.argmin()] + 1
        findings.refuse(
            "time",
            f"{name}: trace {short} ends at {ends.min():g} s, long before the others; mark it "
            "dead, or set data.start_time if the headers' delays are wrong",
        )
    elif any(map(np.ptp, (columns["dt"], columns["length"], stated.round(9)))):
        findings.warn(
            "time",
            f"{name}: traces differ in their time axes, so all are put on one, from {start:g} to "
            f"{time.end:g} s at {dt:g} s; set data.start_time or data.dt if the headers are wrong",
        )
    return time
