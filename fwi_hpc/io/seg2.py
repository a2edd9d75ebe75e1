"""SEG-2 (Pullan 1990), the format of engineering seismographs: a file for each shot.

Its headers are lines of text, which every maker writes in its own way. A file is presented as
SEG-Y traces with a few words in their headers; what those cannot hold exactly, `scan` adds.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from segyio import TraceField

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io import samples
from fwi_hpc.io.files import opened
from fwi_hpc.io.headers import Word, standard_word
from fwi_hpc.io.layout import MAX_SAMPLES, TRACE_HEADER, FileLayout, find_layout
from fwi_hpc.io.traces import TraceFile
from fwi_hpc.io.vocabulary import FOOT

_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_TRACE_MARK, _FIXED = 0x4422, 32
# By format code: its name, NumPy's type, and the bytes of four samples.
_FORMATS = {
    1: ("int16", "i2", 8),
    2: ("int32", "i4", 16),
    3: ("20-bit floats", "i2", 10),
    4: ("ieee", "f4", 16),
    5: ("float64", "f8", 32),
}
_PACKED = 3
_LENGTHS = {"FEET": FOOT, "FOOT": FOOT, "FT": FOOT, "INCH": FOOT / 12, "CENTI": 0.01, "CM": 0.01}
# As SEG-Y's trace identification codes.
_TYPES = {"DEAD": 2, "TEST": 3, "UPHOLE": 5, "AUX": -1}
# These seismographs write the time that they record before the shot as a positive DELAY.
_PRETRIGGER = re.compile("SUMMIT", re.I)
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Seg2Layout(FileLayout):
    """Of the traces as they are presented: big-endian IEEE floats."""

    description: str = ""

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True, eq=False)
class Seg2File(TraceFile):
    byte_order: str
    stored: dict[str, Array]
    """For each trace: the `first_byte` of its samples, their `code`, and their `scale`."""
    stated: dict[str, Array]
    """For each trace, under the names that `scan.scan` knows."""

    def numbered(self, shot: int) -> "Seg2File":
        return replace(self, stated=self.stated | {"shot": np.full(self.layout.count, shot)})

    def scan(
        self, words: dict[str, Word], traces: slice = slice(None)
    ) -> Iterator[tuple[int, dict[str, Array]]]:
        for first, block in super().scan(words, traces):
            rows = slice(first, first + len(block["peak"]))
            more = {name: each[rows] for name, each in self.stated.items() if name not in _WORDS}
            yield first, block | more

    @property
    def line_number(self) -> int:
        return 0

    def _read_by_segyio(self, traces: Array) -> None:
        return None

    def _blocks(self, traces: Array) -> Iterator[tuple[int, Array, Array]]:
        with opened(self.path) as file:
            for first, stop in self._runs(traces):
                headers = np.zeros((stop - first, TRACE_HEADER), np.uint8)
                for name, byte in _WORDS.items():
                    standard_word(byte).write(headers, self.stated[name][first:stop])
                with np.errstate(over="ignore", invalid="ignore"):
                    values = np.array([self._samples(file, n) for n in range(first, stop)], ">f4")
                yield first, headers, values.view(np.uint8)

    def _samples(self, file: BinaryIO, trace: int) -> Array:
        code, count = int(self.stored["code"][trace]), int(self.lengths[trace])
        file.seek(int(self.stored["first_byte"][trace]))
        content = _whole(file, _bytes(code, count), self.path, trace)
        values = np.frombuffer(content, self.byte_order + _FORMATS[code][1])
        values = _unpacked(values)[:count] if code == _PACKED else values
        return values * self.stored["scale"][trace]


_WORDS = {
    "shot": TraceField.FieldRecord,
    "channel": TraceField.TraceNumber,
    "trace_id": TraceField.TraceIdentificationCode,
}


def is_seg2(path: Path) -> bool:
    with opened(path) as file:
        head = file.read(8)
    order = _ORDERS.get(head[:2])
    if order is None or len(head) < 8:
        return False
    revision, room, count = struct.unpack(order + "3H", head[2:])
    return revision <= 2 and 0 < 4 * count <= room


def open_traces(paths: list[Path], code: int | None = None) -> tuple[TraceFile, ...]:
    """SEG-Y, SU or SEG-2. Where the last's shot numbers repeat, they come from the files' names."""
    files = [_open(p) if is_seg2(p) else TraceFile(p, find_layout(p, code)) for p in paths]
    ours = [file for file in files if isinstance(file, Seg2File)]
    stated = [int(file.stated["shot"][0]) for file in ours]
    named = [int(["0", *re.findall(r"\d{1,9}", file.path.stem)][-1]) for file in ours]
    choices = stated, named, list(range(1, len(ours) + 1))
    numbers = iter(next(n for n in choices if all(n) and len(set(n)) == len(ours)))
    return tuple(f.numbered(next(numbers)) if isinstance(f, Seg2File) else f for f in files)


def _open(path: Path) -> Seg2File:
    with opened(path) as file:
        head = _whole(file, _FIXED, path, 0)
        order, size = _ORDERS[head[:2]], file.seek(0, 2)
        room, count = struct.unpack_from(order + "2H", head, 4)
        file.seek(_FIXED)
        pointers = struct.unpack_from(f"{order}{count}I", _whole(file, room, path, 0))
        common = _strings(file.read(min(max(pointers[0] - _FIXED - room, 0), 1 << 16)), order)
        rows, texts = [], []
        for trace, pointer in enumerate(pointers):
            file.seek(pointer)
            fixed = _whole(file, _FIXED, path, trace)
            mark, header, _, length, code = struct.unpack_from(order + "HHIIB", fixed)
            sound = mark == _TRACE_MARK and header >= _FIXED and 0 < length <= MAX_SAMPLES
            if not sound or code not in _FORMATS:
                raise InputError(
                    f"{path}: the SEG-2 header of trace {trace + 1} is damaged; copy or export "
                    "the file again"
                )
            if pointer + header + _bytes(code, length) > size:
                raise _truncated(path, trace)
            texts.append(common | _strings(file.read(header - _FIXED), order))
            rows.append((pointer + header, code, length))
    first_bytes, codes, lengths = np.array(rows).T
    scales = _column(texts, "DESCALING_FACTOR")
    stored = {"first_byte": first_bytes, "code": codes, "scale": np.where(scales, scales, 1.0)}
    maker = common.get("INSTRUMENT", "")
    layout = Seg2Layout(
        *("SEG-2", ">", samples.IEEE, 0, size, int(lengths.max())),
        lengths=lengths,
        dt=_interval(path, texts),
        unit=next((m for u, m in _LENGTHS.items() if u in common.get("UNITS", "").upper()), 1.0),
        description=f"SEG-2, {_FORMATS[codes[0]][0]}" + f", from {maker}" * bool(maker),
    )
    return Seg2File(path, layout, order, stored, _stated(texts, bool(_PRETRIGGER.search(maker))))


def _stated(texts: list[dict[str, str]], pretrigger: bool) -> dict[str, Array]:
    delays, channels = _column(texts, "DELAY"), _column(texts, "CHANNEL_NUMBER")
    kinds = [text.get("TRACE_TYPE", "").upper() for text in texts]
    stated = {
        "shot": _column(texts, "SHOT_SEQUENCE_NUMBER").clip(0, 2**31 - 1),
        "channel": channels.clip(0, 2**31 - 1) if channels.all() else np.arange(len(texts)) + 1,
        "trace_id": np.array([next((_TYPES[t] for t in _TYPES if t in k), 1) for k in kinds]),
        "start": -np.abs(delays) if pretrigger else delays,
        "extended": np.ones(len(texts), bool),
    }
    for end in "source", "receiver":
        stated[f"{end}_station"] = _column(texts, f"{end.upper()}_STATION_NUMBER")
        for place, axis in enumerate(("x", "y", "elevation")):
            stated[f"exact_{end}_{axis}"] = _column(texts, f"{end.upper()}_LOCATION", place)
    return stated


def _interval(path: Path, texts: list[dict[str, str]]) -> float:
    """Zero if none is stated."""
    intervals = _column(texts, "SAMPLE_INTERVAL")
    if np.ptp(intervals):
        raise InputError(
            f"{path}: its traces have sample intervals from {intervals.min():g} to "
            f"{intervals.max():g} s; export it again with one"
        )
    return max(float(intervals[0]), 0.0)


def _strings(block: bytes, order: str) -> dict[str, str]:
    """Each has its length, a keyword, blanks and a value."""
    found, place = {}, 0
    while place + 2 < len(block) and (size := struct.unpack_from(order + "H", block, place)[0]) > 2:
        text = block[place + 2 : place + size].partition(b"\0")[0].decode("latin-1")
        keyword, *words = text.split() or [""]
        found[keyword.upper()] = " ".join(words)
        place += size
    return found


def _column(texts: list[dict[str, str]], keyword: str, place: int = 0) -> Array:
    """The number at that place of the keyword's value, or zero. A decimal mark may be a comma."""

    def number(value: str) -> float:
        listed = "." in value or value.count(",") > len(value.split())
        numbers = _NUMBER.findall(value.replace(",", " ") if listed else value)
        return float(numbers[place].replace(",", ".")) if place < len(numbers) else 0.0

    return np.nan_to_num([number(text.get(keyword, "")) for text in texts], posinf=0, neginf=0)


def _bytes(code: int, count: int) -> int:
    groups = -(-count // 4) if code == _PACKED else count / 4
    return int(groups * _FORMATS[code][2])


def _unpacked(words: Array) -> Array:
    """SEG-D's 20 bits: a word of four exponents, then four integers in one's complement."""
    groups = words.reshape(-1, 5).astype(np.int64)
    exponents = groups[:, :1] >> np.arange(0, 16, 4) & 0xF
    return ((groups[:, 1:] + (groups[:, 1:] < 0)) << exponents).ravel()


def _whole(file: BinaryIO, size: int, path: Path, trace: int) -> bytes:
    if len(content := file.read(size)) < size:
        raise _truncated(path, trace)
    return content


def _truncated(path: Path, trace: int) -> InputError:
    return InputError(
        f"{path}: it ends before trace {trace + 1} does; the file is truncated, so copy it again"
    )
