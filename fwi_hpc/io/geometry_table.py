"""Positions from a table, matched to the traces."""

from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.scan import COORDINATES, ENDS, Columns, Fault, Findings, scaled
from fwi_hpc.io.table import Table, read_table
from fwi_hpc.io.vocabulary import KEYS, POSITIONS, SCALARS


def position_columns(table: Table) -> Columns:
    """The table's positions in metres, under the names that the headers' have."""
    columns = {}
    for key, aliases in POSITIONS.items():
        if table.has(*aliases):
            values, scalar = table.column(*aliases, unit="m"), SCALARS[key.partition("_")[2]]
            columns[key] = scaled(values, table.column(scalar)) if table.has(scalar) else values
    return columns


def read_geometry(path: Path, columns: Columns, total: int, findings: Findings) -> Columns:
    """The columns that the table replaces. `total` counts the files' traces, dead ones too."""
    table = read_table(path)
    found = position_columns(table)
    if not found:
        raise InputError(
            f"{table.path}: no column gives a position; name them source_x, source_depth, "
            "receiver_x and receiver_depth, beside any of trace, shot and channel"
        )
    if unused := table.unused(*SCALARS.values()):
        findings.warn(
            "columns",
            f"{path}: its columns {', '.join(unused)} are not used; "
            f"positions are named {', '.join(POSITIONS)}",
        )
    rows = _rows(table, columns, total)  # it marks the traces that have none
    found = {key: values[rows] for key, values in found.items()}
    if found.keys() & set(COORDINATES):
        found |= {"unit": np.ones(len(rows)), "coordinate_unit": np.ones(len(rows))}
    return _displaced(found) | found


def _displaced(tabled: Columns) -> Columns:
    """Zeros for the headers that would otherwise be combined with a table's columns."""
    zeros = {}
    for end in ENDS:
        for given, other in (("x", "y"), ("depth", "elevation"), ("elevation", "depth")):
            if f"{end}_{given}" in tabled:
                zeros[f"{end}_{other}"] = np.zeros_like(tabled[f"{end}_{given}"])
    return zeros


def _rows(table: Table, columns: Columns, total: int) -> Array:
    """Each trace's row: by `trace`, by `shot` and `channel` or either, or else in file order."""
    have = {"trace": columns["place"] + 1, "shot": columns["shot"], "channel": columns["channel"]}
    keys = [key for key, aliases in KEYS.items() if table.has(*aliases)]
    count = len(have["trace"])
    if not keys:
        if len(table) == count:
            return np.arange(count)
        if len(table) == total:
            return columns["place"]
        raise InputError(
            f"{table.path}: {len(table)} rows for {count} traces; give a row for each trace, or "
            "say which traces a row is for in columns named trace, shot or channel"
        )
    listed = {key: table.column(*KEYS[key]) for key in keys}
    if "trace" in keys and len(np.unique(listed["trace"])) == len(table):
        keys = ["trace"]
    elif keys == ["trace", "shot"]:  # its traces are counted in each shot
        have["trace"] = columns["channel"]
    elif len(keys) == 3:
        keys.remove("trace")
    weights = (1, 1j)[: len(keys)]
    offered = sum(listed[key] * weight for key, weight in zip(keys, weights, strict=True))
    wanted = sum(have[key] * weight for key, weight in zip(keys, weights, strict=True))
    order = np.argsort(offered, kind="stable")
    offered = np.asarray(offered)[order]
    if len(twice := np.flatnonzero(offered[1:] == offered[:-1])):
        raise InputError(
            f"{table.path}, line {table.lines[order[twice[0] + 1]]}: a second row for the same "
            f"{' and '.join(keys)}; remove it, or tell traces apart by a column named trace"
        )
    found = np.searchsorted(offered, wanted).clip(max=len(offered) - 1)
    for row in np.flatnonzero(offered[found] != wanted):
        which = ", ".join(f"{key} {have[key][row]}" for key in keys)
        columns["fault"][row] = Fault(f"{table.path}: no row for {which}; add one", placed=False)
    return order[found]
