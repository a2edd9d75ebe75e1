"""The trace headers of what we write, which put it back where its input came from.

Headers are rows of 240 big-endian bytes. They begin as the input's, so its line, CDP and channel
numbers stay, and then get the positions that were used.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from segyio import TraceField

from fwi_hpc.domain import Array, Grid, Survey
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.io.headers import standard_word
from fwi_hpc.io.layout import TRACE_HEADER
from fwi_hpc.io.line import MapLine
from fwi_hpc.io.scan import scaled

_SOURCE, _RECEIVER = (
    (TraceField.SourceX, TraceField.SourceY),
    (TraceField.GroupX, TraceField.GroupY),
)
_CDP = TraceField.CDP_X, TraceField.CDP_Y
_WATER_AND_DATUMS = range(TraceField.ReceiverDatumElevation, TraceField.ElevationScalar, 4)
# Positions are written to this share of their extent, in millimetres if metres will not do.
_PRECISION, _UNITS = 1e-5, (1.0, 1e-3, 1e-6)
_LENGTHS, _ARC_SECONDS = 1, 2


@dataclass(frozen=True, eq=False)
class Provenance:
    """What an output takes over from its input."""

    line: MapLine | None = None
    headers: Array | None = None
    """A row for each trace of the output."""
    on_the_map: bool = False
    """Whether the coordinates in `headers` are known to be right."""
    datum: float = 0.0
    line_number: int = 0
    columns: Array | None = None
    """For a cube with `headers`, the place of each trace among its (x, y) columns."""


class Placed(NamedTuple):
    headers: Array
    unit: float
    """The metres in one of their lengths."""
    notes: list[str]
    """For the text header."""


def get(headers: Array, byte: int) -> Array:
    return standard_word(byte).read(headers, ">")


def put(headers: Array, byte: int, values: Array | float) -> None:
    standard_word(byte).write(headers, np.rint(values))


def place_shots(survey: Survey, given: Provenance) -> Placed:
    """A row for each trace, shot after shot."""
    counts = [len(shot.receivers) for shot in survey.shots]
    sources = np.repeat([shot.source for shot in survey.shots], counts, axis=0)
    receivers = np.vstack([shot.receivers for shot in survey.shots])
    (x, *y, z), headers = (
        np.stack([sources, receivers]).transpose(2, 0, 1),
        _begun(given, sum(counts)),
    )
    unit = _unit(given.line, x, *y, z)
    x = x + 1j * y[0] if y else x
    if given.line is None or not _stand_at(headers, given.line, x):
        places = {_SOURCE: x[0], _RECEIVER: x[1]}
        if any(get(headers, byte).any() for byte in _CDP):
            places[_CDP] = x.mean(axis=0)
        _put_coordinates(headers, places, given.line, unit, least=100)
    elif not given.line.angles:
        put(headers, TraceField.CoordinateUnits, _LENGTHS)
    put(headers, TraceField.FieldRecord, np.repeat([shot.number for shot in survey.shots], counts))
    put(headers, TraceField.offset, (np.abs(x[1] - x[0]) if y else x[1] - x[0]) / unit)

    buried = np.maximum(z[0], 0) * (given.datum == 0)
    heights = {
        TraceField.SourceDepth: buried / unit,
        TraceField.SourceSurfaceElevation: (given.datum - z[0] + buried) / unit,
        TraceField.ReceiverGroupElevation: (given.datum - z[1]) / unit,
    }
    scalar = get(headers, TraceField.ElevationScalar)
    heights |= {byte: scaled(get(headers, byte), scalar) for byte in _WATER_AND_DATUMS}
    _put_scaled(headers, heights, TraceField.ElevationScalar, least=100)
    notes = _notes(given.line, unit)
    if given.datum or z.min() < 0:  # or positive elevations would pass for depths
        notes.append(f"ELEVATIONS COUNT UPWARDS. Z = 0 LIES AT THE DATUM {given.datum:.15G} M")
    return Placed(headers, unit, notes)


def place_columns(grid: Grid, x: Array, given: Provenance) -> Placed:
    """A row for each of these x, with the numbers of the model's nearest column."""
    columns = np.rint((x - grid.x[0]) / grid.spacing[0]).astype(int).clip(0, grid.shape[0] - 1)
    headers, unit = _begun(given, grid.shape[0]), _unit(given.line, grid.x, grid.z)
    if len(np.unique(get(headers, TraceField.CDP))) < max(len(headers), 2):
        put(headers, TraceField.CDP, np.arange(len(headers)) + 1)
    headers = headers[columns]
    if not given.on_the_map:
        had = (pair for pair in (_SOURCE, _RECEIVER) if get(headers, pair[0]).any())
        _put_coordinates(headers, dict.fromkeys((_CDP, *had), x), given.line, unit, least=1)
    return Placed(headers, unit, _notes(given.line, unit))


def place_cube(grid: Grid, columns: Array | None, given: Provenance) -> tuple[Placed, Array]:
    """A row for each of these (x, y) columns, or else for all in the input's order; and those."""
    (x, y, z), order = grid.axes, given.columns
    if order is None:
        order = np.arange(len(x) * len(y)).reshape(len(x), len(y)).T.ravel()
    headers, unit, (i, k) = (
        _begun(given, len(order)),
        _unit(given.line, x, y, z),
        np.divmod(order, len(y)),
    )
    if given.headers is None:
        put(headers, TraceField.CDP, np.arange(len(order)) + 1)
        put(headers, TraceField.INLINE_3D, k + 1)
        put(headers, TraceField.CROSSLINE_3D, i + 1)
    if not given.on_the_map:
        _put_coordinates(headers, {_CDP: x[i] + 1j * y[k]}, given.line, unit, least=1)
    if columns is not None:
        headers, order = headers[np.argsort(order)[columns]], columns
    return Placed(headers, unit, _notes(given.line, unit)), order


def steps(values: Array, limit: int, least: int = 1) -> int:
    """Stored steps in a unit: the fewest that are exact or, failing that, the most that fit."""
    fitting = [n for n in (1, 10, 100, 1000, 10000) if np.abs(values).max() * n < limit - 1] or [1]
    exact = (n for n in fitting if np.abs(values * n - np.rint(values * n)).max() < 1e-6)
    return next((n for n in exact if n >= least), fitting[-1])


def _begun(given: Provenance, count: int) -> Array:
    if given.headers is None:
        return np.zeros((count, TRACE_HEADER), np.uint8)
    return given.headers.copy()


def _unit(line: MapLine | None, *axes: Array) -> float:
    if line:
        return 1.0 if line.angles else line.scale[0]

    def error(unit: float) -> float:
        if max(np.abs(values).max() for values in axes) / unit > 2**31 - 2:
            return np.inf
        stored = ((values / unit, steps(values / unit, 2**31)) for values in axes)
        worst = max(np.abs(values - np.rint(values * n) / n).max() for values, n in stored)
        return max(worst * unit, _PRECISION * max(map(np.ptp, axes)))

    return min(_UNITS, key=error)


def _stand_at(headers: Array, line: MapLine, x: Array) -> bool:
    """Whether the standard's bytes give these sources and receivers, as a table's may not."""
    scalar, code = (
        get(headers, TraceField.SourceGroupScalar),
        get(headers, TraceField.CoordinateUnits),
    )
    east, north = (
        scaled(np.array([get(headers, b) for b in pair]), scalar)
        for pair in zip(_SOURCE, _RECEIVER, strict=True)
    )
    found = line.x_of(east + 1j * north, int(code[0]))
    return bool(np.abs(found - x).max() <= _PRECISION * (np.ptp(x.real) + np.ptp(x.imag)))


def _put_coordinates(
    headers: Array,
    places: dict[tuple[int, int], Array],
    line: MapLine | None,
    unit: float,
    least: int,
) -> None:
    angles, values = bool(line and line.angles), dict[int, Array]()
    for (east, north), x in places.items():
        points = line.at(x) * (3600 if angles else 1) if line else x / unit + 0j
        values |= {east: points.real, north: points.imag}
    _put_scaled(headers, values, TraceField.SourceGroupScalar, least)
    put(headers, TraceField.CoordinateUnits, _ARC_SECONDS if angles else _LENGTHS)


def _put_scaled(headers: Array, values: dict[int, Array], scalar: int, least: int) -> None:
    count = steps(np.array(list(values.values())), 2**31, least)
    for byte, each in values.items():
        put(headers, byte, each * count)
    put(headers, scalar, -count if count > 1 else 1)


def _notes(line: MapLine | None, unit: float) -> list[str]:
    notes = [] if unit == 1 else [f"THE TRACE HEADERS HAVE THE LENGTH UNIT {unit:G} M"]
    if line and not isinstance(line, MapFrame):
        (x0, y0), (x1, y1) = line.ends(1000 * unit)
        notes.append(f"X = 0 LIES ON THE MAP AT X0 {x0:.15G}, Y0 {y0:.15G} ")
        notes.append(f"AND X GROWS TOWARDS X1 {x1:.15G}, Y1 {y1:.15G} ")
    return notes
