"""Picked first arrivals in any form of table, and the survey that such a table alone describes."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError, Shot, Survey, TimeAxis
from fwi_hpc.io.geometry import locate
from fwi_hpc.io.geometry_table import position_columns
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.line import MapLine, check_straight
from fwi_hpc.io.scan import COORDINATES, ENDS, HEIGHTS, Columns, Findings
from fwi_hpc.io.sgt import is_sgt, read_sgt
from fwi_hpc.io.stations import at_stations
from fwi_hpc.io.table import Table, read_table
from fwi_hpc.io.vocabulary import BOUNDS, KEYS, PICK, PICK_ERROR, POSITIONS, STATIONS

# Unnamed columns, by their number: with positions, and with station numbers as PyRefra has them.
_BY_PLACE = {3: ("source_x", "receiver_x", "time")}
_BY_STATION = {
    count: ("source_station", "receiver_station", "time", *more)
    for count, more in ((3, ()), (4, ("error",)), (5, ("lower", "upper")))
}
# No first arrival is slower (m/s), so such times are in ms.
_SLOWEST = 20.0
_SAMPLES = 256


def read_pick_table(path: Path, reading: Reading | None = None) -> Table:
    """With named columns, and with positions in place of station numbers."""
    table = read_sgt(path) if is_sgt(path) else read_table(path)
    tabled = reading is not None and reading.source_stations and reading.receiver_stations
    if not table.names:
        names = (_BY_STATION if tabled else _BY_PLACE).get(table.width)
        if names is None:
            raise InputError(
                f"{path} has {table.width} unnamed columns. Keep source_x, receiver_x and time in "
                "this order, or name the columns in a row above the numbers. For station numbers, "
                "give data.source_stations and data.receiver_stations."
            )
        table.warn_of_order(
            [(n, "m" if "_x" in n else "s" if "_" not in n else None) for n in names]
        )
        table = table.named(names)
    if not all(table.has(*STATIONS[end]) for end in ENDS) or table.has(*POSITIONS["receiver_x"]):
        return table
    if not (reading and tabled):
        raise InputError(
            f"{path} names stations. Give their tables as data.source_stations and "
            "data.receiver_stations."
        )
    numbers = {f"{end}_station": table.column(*STATIONS[end]) for end in ENDS}
    columns = numbers | dict(zip(("shot", "channel"), numbers.values(), strict=True))
    columns["fault"] = np.full(len(table), None)
    places = at_stations(columns, reading)
    if fault := next(filter(None, columns["fault"]), None):
        raise InputError(f"{fault.cause}, or remove its picks from {path}")
    found = {name: places[name] for name in POSITIONS if name in places}
    found |= {"shot": columns["shot"], "time": table.column(*PICK, unit="s", blank=True)}
    errors = pick_errors(table)
    return Table.of(path, found | ({} if errors is None else {"error": errors}), table.lines)


def pick_errors(table: Table) -> Array | None:
    """Seconds, or half the span between two bounds. Where none is stated, the usual one."""
    if table.has(*PICK_ERROR):
        errors = _seconds(table, PICK_ERROR)
    elif all(table.has(*names) for names in BOUNDS):
        errors = (_seconds(table, BOUNDS[1]) - _seconds(table, BOUNDS[0])) / 2
    else:
        return None
    if (negative := (errors < 0) & (table.column(*PICK, blank=True) > 0)).any():
        raise InputError(
            f"{table.path}, line {table.lines[negative.argmax()]}: the pick's error is negative; "
            "correct it, or leave it blank"
        )
    stated = errors > 0
    return np.where(stated, errors, np.median(errors[stated])) if stated.any() else None


def _seconds(table: Table, names: tuple[str, ...]) -> Array:
    """A column that states no unit has that of the times."""
    if table.unit_of(*names) or table.unit_of(*PICK) in ("", "s"):
        return table.column(*names, unit="s", blank=True)
    plain, seconds = (table.column(*PICK, unit=unit, blank=True) for unit in (None, "s"))
    return table.column(*names, blank=True) * np.nanmax(seconds) / np.nanmax(plain)


@dataclass(frozen=True, eq=False)
class PickedSurvey:
    """A trace for each pick. The time axis only spans them."""

    survey: Survey
    times: Array
    errors: Array | None
    """Like `times`, shot after shot."""
    has_heights: bool
    line: MapLine | None
    findings: Findings


def picked_survey(path: Path, reading: Reading | None = None) -> PickedSurvey:
    reading, findings = reading or Reading(), Findings()
    table = read_pick_table(path, reading)
    times, errors = table.column(*PICK, unit="s", blank=True), pick_errors(table)
    stated = position_columns(table)
    if not {"source_x", "receiver_x"} <= stated.keys():
        raise InputError(
            f"{path}: with no shot files, its picks need the columns source_x and receiver_x; add "
            "them, or a [survey] or data.files that has the positions"
        )
    numbers = table.column(*KEYS["shot"]) if table.has(*KEYS["shot"]) else np.zeros(len(table))
    picked = times > 0
    if not picked.any():
        raise InputError(f"{path} holds no pick with a time above zero")
    count = int(picked.sum())
    columns: Columns = dict.fromkeys((*COORDINATES, *HEIGHTS, "offset", "file"), np.zeros(count))
    columns |= {name: values[picked] for name, values in stated.items()}
    columns |= dict.fromkeys(("unit", "coordinate_unit"), np.ones(count))
    columns |= {"shot": numbers[picked], "place": table.lines[picked] - 1}
    columns["fault"] = np.full(count, None)
    tables = dict.fromkeys(("geometry", "source_stations", "receiver_stations"))
    plain = reading.model_copy(update=tables | {"elevations": reading.elevations or "up"})
    places = locate(columns, count, plain, str(path), findings, signed_depths=True)
    if fault := next(filter(None, columns["fault"]), None):
        raise InputError(fault.cause.replace("of trace", "on line"))
    if findings.problems:
        raise InputError(f"{path}: all its positions are zero")
    check_straight(places, str(path), findings)

    sources, receivers = (np.column_stack([places[f"{e}_x"], places[f"{e}_z"]]) for e in ENDS)
    times = times[picked]
    velocity = np.median(np.hypot(*(sources - receivers).T) / times)
    if velocity < _SLOWEST:
        raise InputError(
            f"{path}: its picks would travel at {velocity:.2g} m/s. Give metres and seconds, or "
            "head the column `time (ms)` or, in a .sgt file, `t/ms`."
        )
    order = np.lexsort((*receivers.T[::-1], columns["shot"], *sources.T[::-1]))
    keys = np.column_stack([sources, columns["shot"]])[order]
    parts = np.split(order, np.flatnonzero(np.diff(keys, axis=0).any(axis=1)) + 1)
    names = [int(columns["shot"][rows[0]]) for rows in parts]
    names = names if len(set(names)) == len(names) and any(names) else [*range(1, len(parts) + 1)]
    shots = tuple(
        Shot(index, name, tuple(sources[rows[0]].tolist()), receivers[rows], sensor=reading.sensor)
        for index, (name, rows) in enumerate(zip(names, parts, strict=True))
    )
    return PickedSurvey(
        Survey(shots, TimeAxis(1.5 * times.max() / (_SAMPLES - 1), _SAMPLES)),
        times[order],
        None if errors is None else errors[picked][order],
        bool(stated.keys() & set(HEIGHTS)) or reading.topography is not None,
        findings.map_line,
        findings,
    )
