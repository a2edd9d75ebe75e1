"""Whether files are those of a land line, and what its crew's small tables are for."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.domain import InputError, Records, Survey
from fwi_hpc.io.arrays import file_kind
from fwi_hpc.io.seg2 import Seg2File, is_seg2, open_traces
from fwi_hpc.io.shots import from_index
from fwi_hpc.io.vocabulary import ELEVATION, PICK, SHIFT, STATION, STATIONS
from fwi_hpc.processing.layout import sample_shots, trace_positions
from fwi_hpc.processing.picking import clear_picks

_NAMED = {
    "corrections": r"correct|trigger",
    "picks": r"pick|first.?(arriv|break)|travel",
    "topography": r"topo|elev|relief",
    "source_stations": r"shot|source|\bsrc|\bsp\b",
    "receiver_stations": r"receiver|geophone|\brec\b|\brcv",
}
# No water is slower (m/s).
_SLOWER_THAN_WATER = 1200.0


def tables_of(paths: list[Path], shots: list[Path]) -> dict[str, Path]:
    """By their keys of [data], and "picks". Their headings decide, or else their names."""
    found: dict[str, Path] = {}
    numbered = _has_station_numbers(shots)
    for path in paths:
        with suppress(InputError):
            if file_kind(path) == "text" and (role := _role(path, numbered)):
                if role == "topography" and io.read_table(path).width == 2:
                    found[role] = path
                found.setdefault(role, path)
    if both := found.pop("stations", None):
        found = dict.fromkeys(("source_stations", "receiver_stations"), both) | found
    return found


def _role(path: Path, numbered: bool) -> str | None:
    table, words = io.read_table(path), re.sub(r"[\W_]", " ", path.stem.lower())
    named = next((role for role, pattern in _NAMED.items() if re.search(pattern, words)), None)
    if table.has(*STATIONS["receiver"]) and table.has(*PICK):
        return "picks"
    if table.names and table.has(*SHIFT, *STATIONS["source"]) and table.has("shot", "file"):
        return "corrections" if table.width <= 3 else None
    if table.width == 2 and table.has(*ELEVATION):
        return "topography"
    if table.names and named in ("source_stations", "receiver_stations"):
        return named if table.has(*STATION) and table.has("x", "easting", "distance") else None
    if table.names:
        return "stations" if table.has(STATION[0]) else None
    if named is None and table.width == 4 and len(table) > 2:
        first, east, north = (table.at(n, "x") for n in range(3))
        steps = np.hypot(np.diff(east), np.diff(north))
        by_distance = np.allclose(steps, np.diff(first), rtol=0.15) and not numbered
        return "topography" if by_distance else "stations" if "station" in words else None
    return named if table.width <= 6 else None


def _has_station_numbers(shots: list[Path]) -> bool:
    first = open_traces(shots[:1])[0] if shots and is_seg2(shots[0]) else None
    return isinstance(first, Seg2File) and bool(first.stated["receiver_station"].any())


def is_on_land(shots: list[Path], reading: io.Reading) -> bool:
    """From the format, the stations' heights, or first arrivals that no water could carry."""
    if is_seg2(shots[0]) or reading.topography:
        return True
    upwards = {"elevations": reading.elevations or "up", "skip_bad_traces": True}
    index = io.index_shots(shots, reading.model_copy(update=upwards))
    if index.findings.problems or index.findings.areal or not index.columns["peak"].any():
        return False
    records = from_index(index)
    return _stand_on_a_hill(records.survey) or _are_slow(records)


def _stand_on_a_hill(survey: Survey) -> bool:
    """Whether sources and receivers follow one line above sea level, which no depths would."""
    sources, receivers = (np.unique(points, axis=0) for points in trace_positions(survey))
    x, z = receivers.T
    if len(np.unique(x)) < max(len(x), 4) or z.min() >= 0:
        return False
    interval, reach = np.median(np.diff(x)), max(shot.offsets.max() for shot in survey.shots)
    apart = np.median(np.abs(sources[:, 1] - np.interp(sources[:, 0], x, z)))
    return bool(apart < interval / 2 and (np.ptp(z) > interval / 2 or -z.max() > reach))


def _are_slow(records: Records) -> bool:
    slopes: list[float] = []
    for index in sample_shots(records.survey, 5):
        gather = records.read(index)
        distances, picks = gather.shot.distances, clear_picks(gather)
        near = np.argsort(distances, kind="stable")[:6]
        near = near[np.isfinite(picks[near])]
        if len(near) > 2 and np.ptp(distances[near]):
            slopes.append(np.polyfit(distances[near], picks[near], 1)[0])
    return bool(sum(slope > 1 / _SLOWER_THAN_WATER for slope in slopes) > 0.7 * len(slopes))
