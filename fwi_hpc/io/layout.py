"""Finds from a file's content whether it is SEG-Y or SU, and where its traces lie.

No count in a header is believed until the file's size and the next headers bear it out, so a
wrong or absurd one costs neither time nor memory.
"""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from segyio import BinField, TraceField

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io import samples
from fwi_hpc.io.files import opened
from fwi_hpc.io.notes import Notes
from fwi_hpc.io.text import is_text
from fwi_hpc.io.vocabulary import FOOT

TEXT_HEADER, FILE_HEADER, TRACE_HEADER = 3200, 3600, 240
MAX_SAMPLES = 1_000_000
MAX_TRACES = 20_000_000
MAX_TEXT_HEADERS = 1000

# Fields of revision 2 that segyio has no name for.
EXTENDED_INTERVAL, EXTRA_HEADERS, TRACE_COUNT, FIRST_TRACE, TRAILERS = 3273, 3507, 3513, 3521, 3529


class UnknownFormatError(InputError):
    """The file is neither SEG-Y nor SU, as opposed to a damaged one."""


@dataclass(frozen=True, eq=False)
class FileLayout:
    kind: str
    """'SEG-Y' or 'SU'."""
    order: str
    """'>' or '<'."""
    code: int
    """The sample format."""
    start: int
    end: int
    samples: int
    """Of each trace, unless `lengths` says otherwise."""
    header: int = TRACE_HEADER
    """Bytes before a trace's samples."""
    lengths: Array | None = None
    """Samples of each trace, where they differ."""
    revision: int = 0
    dt: float = 0.0
    unit: float = 1.0
    """The metres in one of its lengths."""
    notes: Notes = field(default_factory=Notes)

    def start_times(self, delays: Array) -> Array:
        """In seconds, from the trace headers' delays times their scalar."""
        notes, rough = self.notes, delays / (1e3 * self.notes.factor)
        exact = notes.numbers.get("FIRST T", notes.numbers.get("FIRST Z", 0) / (1e3 * self.unit))
        rounding = 2e-4 * abs(exact) + 1e-7 / notes.factor
        return np.where(np.abs(rough - exact) <= rounding, exact, rough) if exact else rough

    @property
    def stride(self) -> int:
        return self.header + self.samples * samples.width(self.code)

    @property
    def count(self) -> int:
        return (self.end - self.start) // self.stride if self.lengths is None else len(self.lengths)

    def __str__(self) -> str:
        revision = f" revision {self.revision}" if self.kind == "SEG-Y" else ""
        order = "big" if self.order == ">" else "little"
        return f"{self.kind}{revision}, {order}-endian, {samples.FORMATS[self.code][0]}"


def find_layout(path: Path, code: int | None = None) -> FileLayout:
    """`code` overrides the sample format that a SEG-Y file states."""
    with opened(path) as file:
        size = file.seek(0, os.SEEK_END)
        if size == 0:
            raise InputError(f"{path}: the file is empty; check the path, or copy it again")
        if is_text(path):
            raise UnknownFormatError(
                f"{path}: this is a text file, not SEG-Y or SU; check the path"
            )
        candidates = [*_as_segy(file, size, code), *_as_su(file, size)]
        layout = _choose(path, file, candidates)
        if layout is None:
            raise _refusal(path, candidates)
        stated = _number(file, TRACE_COUNT, layout.order + "Q") if layout.revision == 2 else 0
    if stated > layout.count:
        raise InputError(
            f"{path}: its header counts {stated} traces, but it ends after trace {layout.count}; "
            "the file is truncated, so copy it again"
        )
    if layout.count > MAX_TRACES or layout.samples > MAX_SAMPLES:
        raise InputError(
            f"{path}: {layout.count} traces of {layout.samples} samples, from trace 1 on, exceed "
            f"the limits of {MAX_TRACES} traces and {MAX_SAMPLES} samples; cut the file down"
        )
    return layout


def _choose(path: Path, file: BinaryIO, candidates: list[FileLayout]) -> FileLayout | None:
    candidates = [c for c in candidates if c.samples > 0 and c.end - c.start >= c.stride]
    whole = [c for c in candidates if (c.end - c.start) % c.stride == 0]
    regular = [c for c in candidates if _headers_recur(file, c)]
    if fitting := [c for c in whole if c in regular]:
        # Several true traces may pass for one long one.
        best = fitting[0]
        shorter = (c for c in fitting if c.stride < best.stride and best.stride % c.stride == 0)
        return next((c for c in shorter if _stated_samples(file, c, c.start) == c.samples), best)
    # A layout is only proved by a second header.
    proved = [c for c in regular if c.end - c.start >= c.stride + TRACE_HEADER]
    for candidate in [] if proved else candidates:
        if walked := _walk(file, candidate):
            return walked
    for candidate in proved:
        if _stated_samples(file, candidate, candidate.start):
            raise _truncated(path, candidate)
    return next((c for c in whole if c.kind == "SEG-Y"), None)


def _as_segy(file: BinaryIO, size: int, override: int | None) -> Iterator[FileLayout]:
    """Every reading of a SEG-Y file's headers, the most likely first."""
    if size < FILE_HEADER:
        return
    notes = Notes.of(os.pread(file.fileno(), TEXT_HEADER, 0))
    orders = [o for o in "><" if _number(file, BinField.Format, o + "H") in samples.FORMATS]
    for order in orders or ("><" if override else ""):

        def word(byte: int, kind: str, order: str = order) -> Any:
            return _number(file, byte, order + kind)

        # Writers disagree on which of the two bytes holds the major revision.
        major, minor = word(BinField.SEGYRevision, "B"), word(BinField.SEGYRevisionMinor, "B")
        revision = major or minor if (major or minor) <= 2 else 0
        dt = word(BinField.Interval, "H") / 1e6
        starts = [_after_text_headers(file, word(BinField.ExtendedHeaders, "h")), FILE_HEADER]
        counts, extras, end = [word(BinField.Samples, "H")], [0], size
        extended = word(BinField.ExtSamples, "I")
        counts.insert(0 if revision == 2 else 1, extended)
        if revision == 2:
            if 1e-3 < word(EXTENDED_INTERVAL, "d") < 1e9:
                dt = word(EXTENDED_INTERVAL, "d") / 1e6
            starts.insert(0, word(FIRST_TRACE, "Q"))
            # The count has four bytes in revision 2.0 and two in 2.1.
            extras = [n for kind in "iH" if 0 < (n := word(EXTRA_HEADERS, kind)) < 256] + extras
            end -= TEXT_HEADER * max(word(TRAILERS, "i"), 0)
        feet = word(BinField.MeasurementSystem, "h") == 2
        unit = FOOT if feet else abs(notes.numbers.get("LENGTH UNIT", 0)) or 1.0
        name, second = ("DT", 1.0) if "DT" in notes.numbers else ("DZ", 1e3 * unit)
        dt, rounding = dt / notes.factor, 0.5e-6 / notes.factor
        if dt and name in notes.numbers:
            dt = notes.refined(name, dt * second, rounding * second) / second
        for start, extra in product(dict.fromkeys(starts), dict.fromkeys(extras)):
            if FILE_HEADER <= start <= size:
                in_trace = word(start + TraceField.TRACE_SAMPLE_COUNT, "H")
                for count in dict.fromkeys(filter(None, [*counts, in_trace])) or [0]:
                    yield FileLayout(
                        "SEG-Y",
                        order,
                        override or word(BinField.Format, "H"),
                        start,
                        end,
                        count,
                        header=TRACE_HEADER * (1 + extra),
                        revision=revision,
                        dt=dt,
                        unit=unit,
                        notes=notes,
                    )


def _as_su(file: BinaryIO, size: int) -> list[FileLayout]:
    """Both byte orders, and first the one in which the header's numbers are smaller."""
    file.seek(0)
    header = file.read(TRACE_HEADER)
    if len(header) < TRACE_HEADER or header.count(0) < TRACE_HEADER // 8:
        return []

    def digits(order: str) -> int:
        numbers = struct.unpack_from(f"{order}7i4h8i2h4i15h", header)
        return sum(abs(number).bit_length() for number in numbers)

    return [
        FileLayout(
            "SU", o, samples.IEEE, 0, size, _number(file, TraceField.TRACE_SAMPLE_COUNT, o + "H")
        )
        for o in sorted("<>", key=digits)
    ]


def _number(file: BinaryIO, byte: int, kind: str) -> Any:
    """The number at a byte counted from 1, or zero beyond the file's end."""
    size = struct.calcsize(kind)
    return struct.unpack(kind, os.pread(file.fileno(), size, byte - 1).ljust(size, b"\0"))[0]


def _stated_samples(file: BinaryIO, layout: FileLayout, position: int) -> int:
    return _number(file, position + TraceField.TRACE_SAMPLE_COUNT, layout.order + "H")


def _after_text_headers(file: BinaryIO, stated: int) -> int:
    if stated >= 0:
        return FILE_HEADER + TEXT_HEADER * stated
    file.seek(FILE_HEADER)
    for _ in range(MAX_TEXT_HEADERS):
        block = file.read(TEXT_HEADER)
        for encoding in ("latin-1", "cp037"):
            if re.search(r"\(\(\s*seg\s*:\s*end\s*text\s*\)\)", block.decode(encoding), re.I):
                return file.tell()
    return FILE_HEADER


def _headers_recur(file: BinaryIO, layout: FileLayout) -> bool:
    """Whether headers stand where the layout expects them. They may all state a wrong length."""
    last = (layout.end - layout.start - TRACE_HEADER) // layout.stride
    traces = {0, min(1, last), *(last * eighth // 8 for eighth in range(1, 9))}
    return (
        len({_stated_samples(file, layout, layout.start + t * layout.stride) for t in traces}) == 1
    )


def _walk(file: BinaryIO, layout: FileLayout) -> FileLayout | None:
    """The layout in which each trace has the length that its own header states."""
    if _stated_samples(file, layout, layout.start) != layout.samples:
        return None
    lengths, position, width = list[int](), layout.start, samples.width(layout.code)
    while position < layout.end and (length := _stated_samples(file, layout, position)):
        lengths.append(length)
        position += layout.header + length * width
    if position != layout.end:
        return None
    return replace(layout, samples=max(lengths), lengths=np.array(lengths))


def _truncated(path: Path, layout: FileLayout) -> InputError:
    held = (layout.end - layout.start) % layout.stride
    return InputError(
        f"{path}: trace {layout.count + 1} has only {held} of its {layout.stride} bytes "
        f"({layout.samples} samples); the file is truncated or its headers are wrong, so copy or "
        "export it again"
    )


def _refusal(path: Path, candidates: list[FileLayout]) -> InputError:
    segy = next((c for c in candidates if c.kind == "SEG-Y"), None)
    if segy is None:
        return UnknownFormatError(
            f"{path}: this is neither SEG-Y nor SU, or it is truncated in trace 1; check the path "
            "(for SEG-Y that states no sample format, set data.sample_format)"
        )
    if segy.end <= segy.start:
        return InputError(f"{path}: the file ends before trace 1; copy or export it again")
    if segy.samples == 0:
        return InputError(f"{path}: no header states the length of trace 1; export the file again")
    return _truncated(path, segy)
