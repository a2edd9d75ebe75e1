"""Models as text: a row of x, z and value for each cell, or a matrix of values."""

from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.stored import Axis, Stored
from fwi_hpc.io.table import Table, read_table
from fwi_hpc.io.vocabulary import DEPTH, PROPERTIES, X

_UPWARDS = ("elevation", "elev")


def holds_grid(table: Table) -> bool:
    """As opposed to one profile of velocity against depth."""
    if table.names and table.width > 1:
        return table.width > 2 and table.has(*X) and bool(np.ptp(table.column(*X)))
    return table.width != 2


def read_text_grid(path: Path, name: str) -> Stored:
    table = read_table(path)
    if table.names and table.width > 1:
        return _by_name(table, name)
    matrix = np.column_stack([table.at(place, name) for place in range(table.width)])
    if table.width != 3:
        return Stored(matrix, unit=table.units[0])
    table.warn_of_order([("x", "m"), ("z", "m"), (name, None)])
    x, z = table.at(0, "x", "m"), table.at(1, "z", "m")
    if len(np.unique(x)) == len(table):
        raise InputError(
            f"{path}: its 3 unnamed columns are no grid of x, z and {name}; name them in a row "
            "above the numbers"
        )
    return _gridded(table, x, z, matrix[:, 2], table.units[2], oriented=False)


def _by_name(table: Table, name: str) -> Stored:
    aliases = (name, *PROPERTIES.get(name.removeprefix("true_"), ()), "value")
    x = table.column(*X, unit="m")
    if table.has(*_UPWARDS) and not table.has(*DEPTH):
        z = -table.column(*_UPWARDS, unit="m")
    else:
        z = table.column(*DEPTH, "y", unit="m")
    values = table.column(*aliases)
    table.warn_of_unused(*(alias for group in PROPERTIES.values() for alias in group))
    return _gridded(table, x, z, values, table.unit_of(*aliases), oriented=True)


def _gridded(table: Table, x: Array, z: Array, values: Array, unit: str, oriented: bool) -> Stored:
    """The rows may come in any order. A z that is never positive counts upwards."""
    z = -z if z.max() <= 0 else z
    (xs, column), (zs, row) = (np.unique(each, return_inverse=True) for each in (x, z))
    axes, cells = (Axis.through(xs), Axis.through(zs)), column * len(zs) + row
    remedy = "give one row for each cell of an even grid"
    if None in (axes[0].step, axes[1].step) or len(xs) * len(zs) > 2 * len(table):
        raise InputError(f"{table.path}: its x and z are not evenly spaced; {remedy}")
    counts = np.bincount(cells, minlength=len(xs) * len(zs))
    if (counts != 1).any():
        i, j = divmod(int(np.argmax(counts != 1)), len(zs))
        raise InputError(
            f"{table.path}: it has {counts[i * len(zs) + j]} rows for x = {xs[i]:g} m, "
            f"z = {zs[j]:g} m; {remedy}"
        )
    grid = values[np.argsort(cells)].reshape(len(xs), len(zs))
    return Stored(grid, *axes, unit=unit, oriented=oriented)
