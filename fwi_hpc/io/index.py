"""What a set of shot files holds, trace by trace, without the samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwi_hpc.domain import Array, InputError, TimeAxis
from fwi_hpc.io.files import PathLike, expand
from fwi_hpc.io.geometry import locate
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.layout import find_layout
from fwi_hpc.io.scan import COORDINATES, ENDS, Columns, Findings, Scanner, scan, scan_alone
from fwi_hpc.io.traces import TraceFile

_MOTION = range(12, 18)  # trace identification codes
_KEPT = ("file", "trace", "place", "shot", "length", "dt", "start", "gain", "peak", "checksum")


@dataclass(frozen=True, eq=False)
class Index:
    files: tuple[TraceFile, ...]
    columns: Columns
    """Of the seismic traces. `place` counts through all files, and `gather` tells the shots."""
    time: TimeAxis | None
    findings: Findings

    @property
    def total(self) -> int:
        """The number of traces, with the dead and auxiliary ones."""
        return sum(file.layout.count for file in self.files)

    def summary(self) -> dict[str, Any]:
        """What `inspect` prints; None for what the files do not state."""
        columns, time = self.columns, self.time
        located = not np.isnan(columns["source_x"][0])

        def span(name: str) -> list[float] | None:
            values = columns[name]
            return None if np.isnan(values[0]) else [float(values.min()), float(values.max())]

        return {
            "shots": int(columns["gather"].max()) + 1 if located or columns["shot"].any() else None,
            "traces": len(columns["trace"]),
            "samples": time.samples if time else int(columns["length"].min()),
            "dt": time.dt if time else None,
            "start_time": float(columns["start"].min()),
            "max_amplitude": float(columns["peak"].max()),
            "source_x": span("source_x"),
            "receiver_x": span("receiver_x"),
            "source_depth": span("source_z"),
            "receiver_depth": span("receiver_z"),
            "skipped_traces": self.total - len(columns["trace"]),
            "zero_traces": int(np.count_nonzero(columns["peak"] == 0)),
        }


def index_shots(
    paths: PathLike | Iterable[PathLike],
    reading: Reading | None = None,
    scanner: Scanner = scan_alone,
) -> Index:
    """Reads every file once. Doubts go into the findings; only a broken file raises."""
    reading, findings = reading or Reading(), Findings()
    files = tuple(TraceFile(p, find_layout(p, reading.format_code)) for p in expand(paths))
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
    if not reading.geometry:
        _compare(files, parts, reading, findings)
    columns = {key: np.concatenate([part.pop(key) for part in parts]) for key in list(parts[0])}
    if not len(columns["trace"]):
        raise InputError(
            f"{name}: every trace is marked dead or auxiliary in header bytes 29-30; "
            "set data.headers.trace_id = 0 to use them all"
        )
    columns = _pressure_only(columns, name, findings)
    columns = {key: columns[key] for key in _KEPT} | locate(columns, total, reading, name, findings)
    columns["gather"] = _gathers(columns)
    if columns["gather"].any() and np.ptp(columns["source_x"]) == np.ptp(columns["source_z"]) == 0:
        findings.warn(
            "one place",
            f"{name}: all shots are at x = {columns['source_x'][0]:g} m; if the source moved, "
            "set data.headers.source_x or data.geometry",
        )
    return Index(files, columns, _common_time(columns, name, findings), findings)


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


def _pressure_only(columns: Columns, name: str, findings: Findings) -> Columns:
    motion = np.isin(columns["trace_id"], _MOTION)
    if not motion.any():
        return columns
    fate = "fitted as pressure" if motion.all() else "left out"
    findings.warn(
        "motion",
        f"{name}: {motion.sum()} traces are marked as geophone components, and are {fate}; "
        "set data.headers.trace_id = 0 to ignore the marks",
    )
    return columns if motion.all() else {key: values[~motion] for key, values in columns.items()}


def _gathers(columns: Columns) -> Array:
    """Numbers the shots from 0, by ascending source position.

    Shot numbers repeat or are missing, so a shot is a source position. Only where a position has
    a receiver twice was it fired from twice, and there numbers, and then files, tell shots apart.
    """
    if np.isnan(columns["source_x"][0] + columns["receiver_x"][0]):
        return _ranks(columns["file"], columns["shot"])
    gather = _ranks(columns["source_x"], columns["source_z"])
    for label in (columns["shot"], columns["file"]):
        pair = _ranks(gather, columns["receiver_x"], columns["receiver_z"])
        twice = np.bincount(pair)[pair] > 1
        if not twice.any():
            break
        repeated = np.bincount(gather, twice) > 0.5 * np.bincount(gather)
        gather = _ranks(gather, np.where(repeated[gather], label, 0))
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
    time = TimeAxis(dt, int((ends.min() - start) / dt + 1e-6) + 1, start)
    if columns["start"].max() > ends.min() or ends.min() - start < 0.5 * np.median(ends - start):
        short = columns["place"][ends.argmin()] + 1
        findings.refuse(
            "time",
            f"{name}: trace {short} ends at {ends.min():g} s, long before the others; mark it "
            "dead, or set data.start_time if the headers' delays are wrong",
        )
    elif any(np.ptp(columns[key]) for key in ("dt", "start", "length")):
        findings.warn(
            "time",
            f"{name}: traces differ in their time axes, so all are put on one, from {start:g} to "
            f"{time.end:g} s at {dt:g} s; set data.start_time or data.dt if the headers are wrong",
        )
    return time
