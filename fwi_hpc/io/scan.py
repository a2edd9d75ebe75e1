"""One pass over a shot file, which turns its headers into columns in metres and seconds."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from segyio import TraceField

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io import samples
from fwi_hpc.io.headers import Headers, Reading, Word, standard_word
from fwi_hpc.io.layout import TRACE_HEADER
from fwi_hpc.io.traces import TraceFile
from fwi_hpc.io.vocabulary import UNITS

if TYPE_CHECKING:
    from fwi_hpc.io.frame import MapFrame
    from fwi_hpc.io.line import MapLine

#: Equally long arrays with a value for each trace.
Columns: TypeAlias = dict[str, Array]
#: Does `read_words` for each of some files: elsewhere, say, or from an earlier pass.
Scanner: TypeAlias = Callable[[Sequence[TraceFile], Headers], list[Columns]]

ENDS = ("source", "receiver")
COORDINATES = ("source_x", "source_y", "receiver_x", "receiver_y")
HEIGHTS = ("source_elevation", "source_depth", "receiver_elevation", "receiver_depth")

SEISMIC, DEAD = 1, 2
# Trace identification codes: other, dead, dummy, time break, uphole, sweep, timing, water break,
# gun signatures, and a vibrator's own signals.
_NOT_SEISMIC = (-1, *range(2, 11), *range(18, 23))

# Revision 2 repeats these in double precision in its first header extension, named SEG00001.
_EXTENSION = {
    "receiver_elevation": 33,
    "receiver_depth": 41,
    "source_elevation": 49,
    "source_depth": 57,
    "source_x": 97,
    "source_y": 105,
    "receiver_x": 113,
    "receiver_y": 121,
}
_EXTENSION_NAMES = (b"SEG00001", "SEG00001".encode("cp037"))


class Fault(NamedTuple):
    """Why a trace cannot be used. The column `fault` holds one, or None."""

    cause: str
    placed: bool = True
    """Whether its position is known."""
    fatal: bool = True
    """False if `inspect` should only report it."""


@dataclass
class Findings:
    """What reading had to assume, and what it could not settle. Each kind is told once."""

    warnings: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    """They stop a run, but `inspect` only reports them."""
    line: list[list[float]] | None = None
    """The ends of the line that was fitted to map coordinates."""
    refused_traces: int = 0
    """Those that are not indexed, as they are the cause of a problem."""
    map_line: "MapLine | None" = None
    """The line along which x is measured, given or fitted; None if there is no y."""

    areal: "MapFrame | Literal[False] | None" = None
    """For a 3-D survey, what gives its x and y. None until the positions show if it is one."""

    def warn(self, kind: str, message: str) -> None:
        self.warnings.setdefault(kind, message)

    def refuse(self, kind: str, message: str) -> None:
        self.problems.setdefault(kind, message)


def scan_alone(files: Sequence[TraceFile], headers: Headers) -> list[Columns]:
    return [read_words(file, headers) for file in files]


def scan(
    file: TraceFile, reading: Reading, findings: Findings, words: Columns | None = None
) -> Columns:
    """The file's seismic traces, from its `read_words`. `trace` is each one's index in the file."""
    raw: Columns = {name: np.zeros(file.layout.count, np.int8) for name in Headers.model_fields}
    raw |= words or read_words(file, reading.headers)
    if "extension" in raw:
        marks = np.frombuffer(b"".join(_EXTENSION_NAMES), file.layout.order + "i8")
        raw["extended"] = np.isin(raw.pop("extension"), marks)
    raw["fault"] = faults = np.full(file.layout.count, None)
    for row in np.flatnonzero(~np.isfinite(raw["peak"])):
        faults[row] = Fault(
            f"{file.path}: trace {row + 1} holds samples that are not finite (NaN or infinity)"
        )
    _blank_damaged_headers(file, raw, findings)
    if not reading.sample_format and file.is_mislabelled():
        findings.warn(
            "format", samples.query_label(file.path, file.layout.code, "data.sample_format")
        )
    trace = np.flatnonzero(~np.isin(raw["trace_id"], _NOT_SEISMIC))
    raw = {name: values[trace] for name, values in raw.items()}
    unit = UNITS["m"][reading.length_unit] if reading.length_unit else file.layout.unit
    exponent = raw["weight"] if samples.is_integer(file.layout.code) else np.zeros(len(trace))
    gain = np.exp2(-np.clip(exponent, 0, 64).astype(np.float32))
    columns = {
        **{name: raw[name] for name in ("shot", "channel", "trace_id", "coordinate_unit")},
        **{f"{end}_station": raw[f"{end}_station"] for end in ENDS},
        "trace": trace,
        "fault": raw["fault"],
        "checksum": raw["checksum"],
        "silence": raw["silence"],
        "length": file.lengths[trace],
        "gain": gain,
        "peak": raw["peak"] * gain,
        "dt": _intervals(file, raw["dt"], reading, findings),
        "start": _start_times(file, raw, reading),
        "offset": raw["offset"] * unit,
        "unit": np.full(len(trace), unit),
    }
    for names, scalar in ((COORDINATES, "coordinate_scalar"), (HEIGHTS, "elevation_scalar")):
        for name in names:
            values = scaled(raw[name], raw[scalar])
            if f"exact_{name}" in raw:
                exact = np.where(raw["extended"], raw[f"exact_{name}"], 0)
                values = np.where(exact != 0, exact, values)
            sound = np.abs(values) < 1e10
            for row in np.flatnonzero(~sound):
                columns["fault"][row] = Fault(
                    f"{file.path}: trace {trace[row] + 1} has a {name} of {values[row]:g}; check "
                    f"data.headers.{name} and its scalar",
                    placed=False,
                )
            columns[name] = np.where(sound, values, 0) * unit
    return columns


def scaled(values: Array, scalar: Array) -> Array:
    """A positive scalar multiplies, a negative one divides, and zero does nothing."""
    scalar = scalar.astype(float)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def read_words(file: TraceFile, headers: Headers, traces: slice = slice(None)) -> Columns:
    """The one step that reads a whole file: each trace's words as stored, peak and checksum."""
    layout = file.layout
    words = headers.words()
    for name, word in words.items():
        if word.end > layout.header:
            raise InputError(
                f"data.headers.{name}: byte {word.byte} does not fit in the {layout.header} bytes "
                f"of a trace header of {file.path}; count bytes from 1"
            )
    words["stated_length"] = standard_word(TraceField.TRACE_SAMPLE_COUNT)
    if layout.header > TRACE_HEADER:
        words["extension"] = Word(byte=TRACE_HEADER + 233, type="int64")
        for name, byte in _EXTENSION.items():
            if getattr(headers, name) == getattr(Headers(), name):
                words[f"exact_{name}"] = Word(byte=TRACE_HEADER + byte, type="float64")
    parts = defaultdict(list)
    for _, block in file.scan(words, traces):
        for name, values in block.items():
            parts[name].append(values)
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}


def _blank_damaged_headers(file: TraceFile, raw: Columns, findings: Findings) -> None:
    """A header whose length is neither the true one nor the first header's is not a header."""
    stated = raw.pop("stated_length")
    if stated[0] and (empty := (stated == 0) & (raw["peak"] == 0)).any():
        findings.warn(
            "empty",
            f"{file.path}: {empty.sum()} traces, the first being trace {empty.argmax() + 1}, have "
            "neither header nor samples and are left out; check that the file was copied whole",
        )
        raw["trace_id"][empty] = DEAD
    damaged = (stated != 0) & (stated != stated[0]) & (stated != file.lengths % 2**16)
    for row in np.flatnonzero(damaged):
        cause = (
            f"{file.path}: the header of trace {row + 1} is damaged (it claims {stated[row]} "
            f"samples, not {file.lengths[row]}); copy or export the file again"
        )
        raw["fault"][row] = Fault(cause, placed=False, fatal=False)
    for name in raw.keys() - {"peak", "checksum", "fault"} if damaged.any() else ():
        raw[name][damaged] = 0


def _intervals(file: TraceFile, stated: Array, reading: Reading, findings: Findings) -> Array:
    """NaN where no header states it, or where two disagree."""
    if reading.dt:
        return np.full(len(stated), reading.dt)
    in_file, per_second = file.layout.dt, 1e6 * file.layout.notes.factor
    dt = np.where(stated > 0, stated / per_second, in_file or np.nan)
    # A trace header holds whole microseconds, and the file header may be more exact.
    dt[np.abs(dt - in_file) < 1 / per_second] = in_file
    if np.isnan(dt).any():
        findings.refuse(
            "dt", f"{file.path}: no header states the sample interval; set data.dt, in seconds"
        )
    elif in_file and len(dt) and in_file not in dt:
        findings.refuse(
            "dt",
            f"{file.path}: the file header gives a sample interval of {in_file:g} s, but trace 1 "
            f"gives {dt[0]:g} s; set data.dt to the right one",
        )
        dt[:] = np.nan
    return dt


def _start_times(file: TraceFile, raw: Columns, reading: Reading) -> Array:
    if reading.start_time is not None:
        return np.full(len(raw["delay"]), reading.start_time)
    if "start" in raw:
        return raw["start"]
    scalar = raw["time_scalar"]
    if not file.layout.revision and reading.headers.time_scalar == TraceField.ScalarTraceHeader:
        # Before revision 1 these bytes were free for any use.
        scalar = np.where(np.isin(np.abs(scalar), (10, 100, 1000, 10000)), scalar, 0)
    return file.layout.start_times(scaled(raw["delay"], scalar))
