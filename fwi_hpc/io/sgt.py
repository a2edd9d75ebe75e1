"""pyGIMLi's unified data format for travel times: a list of points, then rows that name two."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.files import PathLike, opened
from fwi_hpc.io.outputs import replacing
from fwi_hpc.io.table import Table
from fwi_hpc.io.text import LONG_TEXT, is_text, read_text

_NAMES = {"t": "time", "err": "error", "s": "shot"}
# A count alone on its line, and later the names of the rows' columns.
_COUNT = r"\s*(#.*\n\s*)*\d+[ \t]*(#.*)?\r?\n"
_TOKENS = r"(?im)^\s*#(?=.*\bs\b)(?=.*\bg\b).*\bt\b"


def is_sgt(path: Path) -> bool:
    if not is_text(path):
        return False
    with opened(path) as file:
        head = file.read(1 << 20).decode("utf-8-sig", errors="replace")
    return path.suffix.lower() == ".sgt" or bool(
        re.match(_COUNT, head) and re.search(_TOKENS, head)
    )


def read_sgt(path: Path) -> Table:
    """As a table with a row for each valid pick, and the positions in its columns."""
    numbered = enumerate(read_text(path, LONG_TEXT).split("\n"), 1)
    lines = ((number, line.strip()) for number, line in numbered if line.strip())
    names, points, _ = _block(path, lines, "points", {"x"}, ["x", "y", "z"])
    axes = dict(zip(names, points.T, strict=False))
    x, y, z = (axes.get(axis, 0 * points[:, 0]) for axis in "xyz")
    # A profile has its heights in y, and only a line on the map has both.
    places = {"x": x, "y": y, "elevation": z} if z.any() else {"x": x, "elevation": y}

    tokens, rows, at = _block(path, lines, "picks", {"s", "g", "t"}, ["s", "g", "t", "err"])
    units = {token.partition("/")[0]: token.partition("/")[2] for token in tokens}
    columns = dict(zip(units, rows.T, strict=False))
    if not {"s", "g", "t"} <= columns.keys():
        raise InputError(f"{path}: its picks need the columns s, g and t")
    found = {name: columns[token] for token, name in _NAMES.items() if token in columns}
    for end, token in ("source", "s"), ("receiver", "g"):
        if (wrong := ~np.isin(columns[token], np.arange(len(points)) + 1)).any():
            raise InputError(
                f"{path}, line {at[wrong.argmax()]}: there is no point "
                f"{columns[token][wrong.argmax()]:g}; they are numbered from 1 to {len(points)}"
            )
        found |= {f"{end}_{a}": each[columns[token].astype(int) - 1] for a, each in places.items()}
    valid = columns.get("valid", np.ones(len(rows))) != 0
    if not valid.any():
        raise InputError(f"{path}: none of its picks is marked as valid")
    stated = {name: units[token] for token, name in _NAMES.items() if token in columns}
    return Table.of(path, {name: each[valid] for name, each in found.items()}, at[valid], stated)


def write_sgt(
    path: PathLike, sources: Array, receivers: Array, times: Array, errors: Array | None
) -> None:
    """From (x, z) rows. Rows with no time, or no distance, are left out, as pyGIMLi wants it."""
    kept = (times > 0) & (sources != receivers).any(axis=1)
    ends = np.vstack([sources[kept], receivers[kept]]) * (1, -1) + 0.0
    points, numbers = np.unique(ends, axis=0, return_inverse=True)
    columns = [*(numbers.reshape(2, -1) + 1), times[kept]]
    columns += [] if errors is None else [errors[kept]]
    with replacing(path) as temporary, temporary.open("w") as file:
        file.write(f"{len(points)} # shot/geophone points\n#x y\n")
        np.savetxt(file, points, "%.10g")
        file.write(f"{kept.sum()} # measurements\n#s g t{' err' * (errors is not None)}\n")
        np.savetxt(file, np.column_stack(columns), "%.7g")


def _block(
    path: Path, lines: Iterator[tuple[int, str]], what: str, needed: set[str], names: list[str]
) -> tuple[list[str], Array, Array]:
    """The names of its columns, its rows, and their lines."""
    count, rows, at = None, list[list[float]](), []
    for number, line in lines:
        text, _, remark = line.partition("#")
        if not text:
            words = remark.lower().split()
            if not rows and needed <= {word.partition("/")[0] for word in words}:
                names = words
            continue
        try:
            values = [float(word) for word in text.split()]
        except ValueError:
            values = [np.nan]
        width = 1 if count is None else len(rows[0]) if rows else max(len(values), len(needed))
        if len(values) != width or not np.isfinite(values).all():
            wanted = f"the number of {what}" if count is None else f"one of its {count} {what}"
            raise InputError(f"{path}, line {number}: '{line[:40]}' is not {wanted}; correct it")
        if count is None:
            count = int(values[0])
            continue
        rows.append(values)
        at.append(number)
        if len(rows) == count:
            return names, np.array(rows), np.array(at)
    raise InputError(
        f"{path}: it ends after {len(rows)} of its {count or 0} {what}; correct that number, or "
        "copy the file again"
    )
