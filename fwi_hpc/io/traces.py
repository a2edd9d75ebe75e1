"""Headers and samples of one SEG-Y or SU file.

segyio reads the samples of the files that it reads right. It does not read unnormalised IBM
floats, text headers of unstated number, header extensions, traces of differing length or 24-bit
samples, and it takes a pass over the file for each header field; all that is done here.
"""

import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import segyio

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io import samples
from fwi_hpc.io.files import opened
from fwi_hpc.io.headers import Word, big_endian
from fwi_hpc.io.layout import FILE_HEADER, TRACE_HEADER, FileLayout

BLOCK_BYTES = 1 << 21
_SEGYIO_FORMATS = (2, 3, 5, 8, 10, 11, 16)


def checksums(traces: Array) -> Array:
    """The CRC-32 of each row of float32 samples."""
    return np.fromiter(map(zlib.crc32, np.ascontiguousarray(traces)), np.uint32, len(traces))


@dataclass(frozen=True, eq=False)
class TraceFile:
    path: Path
    layout: FileLayout

    @property
    def lengths(self) -> Array:
        layout = self.layout
        if layout.lengths is None:
            return np.broadcast_to(layout.samples, layout.count)
        return layout.lengths

    def scan(
        self, words: dict[str, Word], traces: slice = slice(None)
    ) -> Iterator[tuple[int, dict[str, Array]]]:
        """Block after block: its first trace's index, and each one's words, `peak`, `checksum`.

        `silence` counts the zeros with which it begins.
        """
        for first, headers, stored in self._blocks(np.arange(*traces.indices(self.layout.count))):
            block = {name: word.read(headers, self.layout.order) for name, word in words.items()}
            values = self._decode(stored)
            block |= {"peak": np.abs(values).max(axis=1), "checksum": checksums(values)}
            block["silence"] = np.argmax(values != 0, axis=1).astype(np.int32)
            yield first, block

    def words(self, words: dict[str, Word]) -> dict[str, Array]:
        """The words of every trace."""
        columns = defaultdict(list)
        for _, block in self.scan(words):
            for name, values in block.items():
                columns[name].append(values)
        return {name: np.concatenate(parts) for name, parts in columns.items()}

    def headers(self) -> Array:
        """A row of bytes for each trace, as stored."""
        blocks = self._blocks(np.arange(self.layout.count))
        return np.concatenate([headers[:, :TRACE_HEADER].copy() for _, headers, _ in blocks])

    def standard_headers(self) -> Array:
        """The same as big-endian SEG-Y has them. SU uses the last 60 bytes in its own way."""
        rows = big_endian(self.headers(), self.layout.order)
        rows[:, 180:] *= self.layout.kind != "SU"
        return rows

    @property
    def line_number(self) -> int:
        with opened(self.path) as file:
            file.seek(segyio.BinField.LineNumber - 1)
            word = np.frombuffer(file.read(4).ljust(4, b"\0"), self.layout.order + "i4")
        return int(word[0]) * (self.layout.kind != "SU")

    def read(self, traces: Array) -> Array:
        """The samples of traces of one length, as float32 (trace, time)."""
        wanted, back = np.unique(traces, return_inverse=True)
        # A shot has one trace in each node's file, and segyio takes longer to open that.
        parts = self._read_by_segyio(wanted) if len(wanted) > 1 else None
        if parts is None:
            parts = [self._decode(stored) for _, _, stored in self._blocks(wanted)]
        return np.concatenate(parts)[back]

    def is_mislabelled(self) -> bool:
        """Whether its floats are IEEE where the header says IBM, or the reverse."""
        _, _, stored = next(self._blocks(np.arange(min(self.layout.count, 32))))
        return self.layout.kind == "SEG-Y" and samples.is_mislabelled(
            stored, self.layout.code, self.layout.order
        )

    def _decode(self, stored: Array) -> Array:
        return samples.decode(stored, self.layout.code, self.layout.order)

    def _read_by_segyio(self, traces: Array) -> list[Array] | None:
        layout = self.layout
        plain = (layout.start, layout.header) == (FILE_HEADER, TRACE_HEADER)
        if not plain or layout.lengths is not None or layout.code not in _SEGYIO_FORMATS:
            return None
        endian = "big" if layout.order == ">" else "little"
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                segyio.open(self.path, ignore_geometry=True, endian=endian) as file,
            ):
                seen = (file.tracecount, len(file.samples), int(file.format))
                if seen != (layout.count, layout.samples, layout.code):
                    return None
                return [file.trace.raw[a:b].astype(np.float32) for a, b in self._runs(traces)]
        except (OSError, RuntimeError, ValueError):
            return None

    def _runs(self, traces: Array) -> Iterator[tuple[int, int]]:
        """Ascending traces as ranges of neighbours of one length, each of bounded size."""
        most = max(BLOCK_BYTES // self.layout.stride, 1)
        breaks = (np.diff(traces) != 1) | (np.diff(self.lengths[traces]) != 0)
        for begin, end in pairwise([0, *np.flatnonzero(breaks) + 1, len(traces)]):
            first, stop = int(traces[begin]), int(traces[end - 1]) + 1
            yield from ((at, min(at + most, stop)) for at in range(first, stop, most))

    def _blocks(self, traces: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each run's first trace, and the bytes of its headers and its samples, a row a trace."""
        layout = self.layout
        with opened(self.path) as file:
            for first, stop in self._runs(traces):
                stride = layout.header + int(self.lengths[first]) * samples.width(layout.code)
                block = np.empty((stop - first, stride), np.uint8)
                before = first * stride if layout.lengths is None else int(self._offsets[first])
                file.seek(layout.start + before)
                if file.readinto(block.data) != block.size:  # type: ignore[attr-defined]
                    raise InputError(
                        f"{self.path}: trace {stop} is gone, so the file has changed since it was "
                        "opened; start again once it is whole"
                    )
                yield first, block[:, : layout.header], block[:, layout.header :]

    @cached_property
    def _offsets(self) -> Array:
        sizes = self.layout.header + self.lengths * samples.width(self.layout.code)
        return np.cumsum(sizes) - sizes
