"""The pass over the shot files that indexes them: shared among the ranks, and made only once."""

import hashlib
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.io.headers import Headers
from fwi_hpc.io.scan import Columns, read_words
from fwi_hpc.io.traces import TraceFile
from fwi_hpc.parallel import files


class SharedScanner:
    """A `Scanner`. It takes what it can from the file that an earlier one `encoded`."""

    def __init__(self, kept: Path | None = None) -> None:
        self._kept = kept
        self._tables: dict[str, Array] = {}

    def __call__(self, shot_files: Sequence[TraceFile], headers: Headers) -> list[Columns]:
        release = version("fwi-hpc")
        keys = [_key(file, headers, release) for file in shot_files]
        tables = self._known(keys)
        unknown = {key: f for key, f in zip(keys, shot_files, strict=True) if key not in tables}
        pieces = {key: _pieces(file, headers) for key, file in unknown.items()}
        found = files.read_pieces([piece for own in pieces.values() for piece in own])[::-1]
        for key, own in pieces.items():
            tables[key] = _table([found.pop() for _ in own])
        if self._kept and unknown:
            self._tables = tables
        return [{name: tables[key][name].copy() for name in _names(tables[key])} for key in keys]

    def encoded(self) -> memoryview | None:
        """Once, and only if a file was scanned: what the next start should find."""
        tables, self._tables = self._tables, {}
        if not tables:
            return None
        image = BytesIO()
        np.savez(image, **tables)  # type: ignore[arg-type]
        return image.getbuffer()

    def _known(self, keys: Sequence[str]) -> dict[str, Array]:
        """A file that is missing or damaged only costs the scan."""
        if self._kept:
            faults = OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile
            with suppress(*faults), self._kept.open("rb") as file, np.load(file) as tables:
                return {key: tables[key] for key in set(keys).intersection(tables.files)}
        return {}


def _key(file: TraceFile, headers: Headers, release: str) -> str:
    """Of all on which `read_words` depends."""
    layout = replace(file.layout, lengths=None)
    facts = files.stamp(file.path) or file.path, vars(layout), headers.words(), release
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _pieces(file: TraceFile, headers: Headers) -> list[files.Piece]:
    step = max(files.PIECE // file.layout.stride, 1)
    return [
        files.Piece(file.path, partial(read_words, file, headers, slice(first, first + step)))
        for first in range(0, file.layout.count, step)
    ]


def _table(parts: Sequence[Columns]) -> Array:
    """A record for each trace."""
    kinds = [(name, values.dtype) for name, values in parts[0].items()]
    table = np.empty(sum(len(part["peak"]) for part in parts), kinds)
    for name in _names(table):
        table[name] = np.concatenate([part[name] for part in parts])
    return table


def _names(table: Array) -> tuple[str, ...]:
    return table.dtype.names or ()
