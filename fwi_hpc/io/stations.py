"""What a land crew writes down: where its stations are, the ground's height, and corrections."""

from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.scan import ENDS, Columns, Fault, Findings
from fwi_hpc.io.table import Table, read_table
from fwi_hpc.io.text import SHORT_TEXT
from fwi_hpc.io.vocabulary import ELEVATION, KEYS, SHIFT, STATION, STATIONS, X

# What unnamed columns are, by their number.
_UNNAMED = {2: ("x",), 3: ("x", "elevation"), 4: ("x", "y", "elevation")}
_NAMES = {"x": (*X, "easting"), "y": ("y", "northing"), "elevation": (*ELEVATION, "z")}


def read_stations(path: Path) -> tuple[Array, Columns]:
    """Their numbers, ascending, and their `x`, `y` and `elevation`."""
    table = read_table(path, SHORT_TEXT)
    numbers = table.column(*STATION, position=0)
    if table.names:
        wanted = [axis for axis, names in _NAMES.items() if axis == "x" or table.has(*names)]
        found = {axis: table.column(*_NAMES[axis], unit="m") for axis in wanted}
        table.warn_of_unused()
    elif table.width in _UNNAMED:
        found = {axis: table.at(n, axis, "m") for n, axis in enumerate(_UNNAMED[table.width], 1)}
    else:
        raise InputError(
            f"{path}: it has {table.width} unnamed columns; keep station, x, y and elevation in "
            "this order, or name them in a row above the numbers"
        )
    order = _order(numbers, table, "station")
    return numbers[order], {axis: found.get(axis, 0 * numbers)[order] for axis in _NAMES}


def at_stations(columns: Columns, reading: Reading) -> Columns:
    """The columns that the tables replace. A trace whose station they lack gets a `fault`."""
    found: Columns = {}
    for end, fallback in zip(ENDS, ("shot", "channel"), strict=True):
        if (path := getattr(reading, f"{end}_stations")) is None:
            continue
        wanted = columns[f"{end}_station"] if columns[f"{end}_station"].any() else columns[fallback]
        numbers, places = read_stations(path)
        rows = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
        for trace in np.flatnonzero(numbers[rows] != wanted):
            cause = f"{path}: no row for the {end} station {wanted[trace]:g}; add one"
            columns["fault"][trace] = Fault(cause, placed=False)
        found |= {f"{end}_{axis}": values[rows] for axis, values in places.items()}
        found |= dict.fromkeys(("unit", "coordinate_unit"), np.ones(len(rows)))
    return found


def read_topography(path: Path) -> tuple[Array, Array]:
    """x, ascending, and the elevation. Map coordinates may stand between the two."""
    table = read_table(path, SHORT_TEXT)
    if table.width == 2:
        x, height = table.pair(X, (*ELEVATION, "z"), ("m", "m"))
    else:
        x = table.column("distance", *X, position=0, unit="m")
        height = table.column(*ELEVATION, "z", position=table.width - 1, unit="m")
    order = _order(x, table, "x")
    return x[order], height[order]


def elevations_at(x: Array, path: Path, findings: Findings) -> Array:
    known, heights = read_topography(path)
    if max(known[0] - x.min(), x.max() - known[-1]) > np.diff(known).max(initial=0):
        findings.warn(
            "topography",
            f"{path}: it runs from x = {known[0]:g} to {known[-1]:g} m, but the stations from "
            f"{x.min():g} to {x.max():g} m; beyond its ends the ground is taken as level",
        )
    return np.interp(x, known, heights)


def read_corrections(given: Path | tuple[tuple[int, float], ...]) -> tuple[Array, Array, Array]:
    """Shot numbers; their right stations, or 0; and the seconds to add to their samples' times."""
    if not isinstance(given, Path):
        shots, seconds = np.array(given, float).reshape(-1, 2).T
        return shots, 0 * shots, seconds
    table = read_table(given, SHORT_TEXT)
    shots = table.column(*KEYS["shot"], "file", position=0)
    _order(shots, table, "shot")
    if table.names:
        moved = table.has(*STATIONS["source"], *STATION[:1])
        stations = table.column(*STATIONS["source"], *STATION[:1], blank=True) if moved else 0
        timed = table.has(*SHIFT) or not moved
        seconds = table.column(*SHIFT, unit="s", blank=True) if timed else 0
        table.warn_of_unused()
        return shots, np.nan_to_num(stations + 0 * shots), np.nan_to_num(seconds + 0 * shots)
    if table.width == 2:
        return shots, 0 * shots, table.at(1, "time", "s")
    # PyRefra's table. Its third and fourth columns renumber the receivers.
    if table.width in (5, 6) and not (table.at(2, "first").any() or table.at(3, "step").any()):
        return shots, table.at(1, "station"), table.at(4, "time", "s")
    raise InputError(
        f"{given}: its {table.width} unnamed columns are not understood; name them shot, and "
        "station or time or both, in a row above the numbers"
    )


def corrected(columns: Columns, reading: Reading, findings: Findings) -> Columns:
    """With the shots' right stations, and a `shift` for their samples' times."""
    shift, station = np.zeros(len(columns["shot"])), columns["source_station"].astype(float)
    if reading.corrections is None:
        return columns | {"shift": shift}
    name = reading.corrections if isinstance(reading.corrections, Path) else "data.corrections"
    shots, stations, seconds = read_corrections(reading.corrections)
    if stations.any() and reading.source_stations is None:
        raise InputError(f"{name}: it moves shots to other stations; add data.source_stations")
    if np.abs(seconds).max(initial=0) > np.max(columns["dt"] * columns["length"]):
        raise InputError(
            f"{name}: {np.abs(seconds).max():g} s is longer than the traces; give seconds, or "
            "head the column `time (ms)`"
        )
    if len(shots) and not np.isin(shots, columns["shot"]).any():
        findings.warn("corrections", f"{name}: the data hold none of its shots; check the numbers")
    if stations.any() and not station.any():
        station = columns["shot"].astype(float)
    for number, right, time in zip(shots, stations, seconds, strict=True):
        own = columns["shot"] == number
        shift[own] = time
        station[own] = right or station[own]
    return columns | {"shift": shift, "source_station": station}


def _order(keys: Array, table: Table, name: str) -> Array:
    order = np.argsort(keys, kind="stable")
    if len(twice := np.flatnonzero(np.diff(keys[order]) == 0)):
        raise InputError(
            f"{table.path}, line {table.lines[order[twice[0] + 1]]}: a second row for the {name} "
            f"{keys[order[twice[0]]]:g}; remove it"
        )
    return order
