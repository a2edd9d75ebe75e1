"""Floats with no header, or in Fortran's records. Precision and byte order are told from them."""

import os
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.files import opened
from fwi_hpc.io.stored import MAX_VALUES, check_size

# Fewer records than this are whole arrays, such as vp, vs and rho; more are a model's traces.
_FEWEST_TRACES = 8
# The bits of exponent by which a reading as float64 must be the more ordinary; by more, if
# the size is that of the expected float32s.
_MARGIN = 2


def read_raw(path: Path, count: int | None = None) -> Array:
    """Flat. `count` is how many values are expected, which settles a file of zeros."""
    with opened(path) as file:
        size = file.seek(0, os.SEEK_END)
        if size % 4:
            raise InputError(f"{path}: its {size} bytes are no whole floats; copy it again")
        if size not in (4 * (count or -1), 8 * (count or -1)):
            check_size(path, (size // 8 or size,))
        file.seek(0)
        return floats(file.read(), count)


def floats(content: bytes, count: int | None = None) -> Array:
    """In the reading that gives the most ordinary magnitudes.

    The leading word of a float64 looks like an ordinary float32, and its other word like none.
    """
    whole = len(content) // 8 * 8
    if not content.strip(b"\0"):
        return np.zeros(count if count and len(content) == 8 * count else len(content) // 4)
    scores = {}
    for order in "<>":
        words = np.frombuffer(content[:whole] or content * 2, order + "u4").reshape(-1, 2)
        words = words[words.any(axis=1)]
        oddity = np.abs((words[:: 1 + len(words) // 10**5] >> 23 & 0xFF).astype(int) - 127)
        scores[order + "f4"] = oddity.sum() / max(oddity.size, 1)
        if whole == len(content):
            margin = _MARGIN * (4 if len(content) == 4 * (count or 0) else 1)
            scores[order + "f8"] = oddity[:, int(order == "<")].mean() + margin
    return np.frombuffer(content, min(scores, key=scores.__getitem__))


def is_plainly_raw(head: bytes) -> bool:
    """Whether these first bytes are all floats of a rock's size, as no header is."""
    values = np.abs(floats(head[: len(head) // 8 * 8]))
    return len(values) > 30 and bool(((values > 1e-4) & (values < 1e6)).all())


def fortran_records(path: Path) -> list[tuple[int, int]] | None:
    """Each record's first byte and length, if the file is nothing but records between markers."""
    with opened(path) as file:
        size = file.seek(0, os.SEEK_END)
        for width, order in product((4, 8), ("little", "big")):
            records, at = [], 0
            while at < size:
                marker = os.pread(file.fileno(), width, at)
                length = int.from_bytes(marker, order)  # type: ignore[arg-type]
                end = at + width + length
                if not length or end > size or os.pread(file.fileno(), width, end) != marker:
                    break
                records.append((at + width, length))
                at = end + width
            # Equal words all along would pass for records too.
            if records and at == size and not _is_uniform(path, width):
                return records
    return None


def read_fortran(path: Path, record: str | None, count: int | None) -> Array:
    """The records of the length that holds most, so a short one with nx and nz is passed over.

    `record` chooses among several whole arrays, counted from 1.
    """
    by_length = defaultdict(list)
    for start, length in fortran_records(path) or ():
        by_length[length].append(start)
    length = max(by_length, key=lambda length: length * len(by_length[length]))
    starts = by_length[length]
    whole = length in (4 * count, 8 * count) if count else len(starts) < _FEWEST_TRACES
    if record and record.isdecimal() and 1 <= int(record) <= len(starts):
        starts = [starts[int(record) - 1]]
    elif record or (whole and len(starts) > 1):
        raise InputError(
            f"{path}: it holds {len(starts)} arrays in Fortran records; name one by its place, "
            f'as in "{path.name}:1"'
        )
    if length % 4 or length * len(starts) > 8 * max(MAX_VALUES, count or 0):
        raise InputError(f"{path}: its Fortran records of {length} bytes hold no array of floats")
    with opened(path) as file:
        content = b"".join(os.pread(file.fileno(), length, start) for start in starts)
    values = floats(content, count)
    return values.reshape(len(starts), -1) if values.size % len(starts) == 0 else values


def _is_uniform(path: Path, width: int) -> bool:
    with opened(path) as file:
        head = file.read(4 * width)
    return head == head[:width] * 4
