"""Where sources and receivers are, from the headers, a table and the user's settings."""

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.domain.units import decimals
from fwi_hpc.io.frame import MapFrame, covers_an_area, in_frame
from fwi_hpc.io.geometry_table import read_geometry
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.line import along_line
from fwi_hpc.io.scan import COORDINATES, ENDS, Columns, Fault, Findings
from fwi_hpc.io.stations import at_stations, elevations_at

# No receiver is this far (m) from its source, so zeros at that distance are missing coordinates.
_FAR = 200e3
_REMEDY = "give a table as data.geometry, or their bytes in [data.headers]"


def locate(
    columns: Columns,
    total: int,
    reading: Reading,
    name: str,
    findings: Findings,
    signed_depths: bool = False,
) -> Columns:
    """`source_x`, `source_z`, `receiver_x` and `receiver_z`; NaN where nothing states them.

    `source_aside` and `receiver_aside` are their distances from the line. A trace that cannot be
    placed gets a `fault`, and has no say in where the others lie. With `signed_depths`, a
    negative depth lies above z = 0, and is no elevation under the wrong name.
    """
    tabled = at_stations(columns, reading)
    tabled |= read_geometry(reading.geometry, columns, total, findings) if reading.geometry else {}
    columns = columns | tabled
    for end in ENDS if signed_depths else ():
        if (depth := columns[f"{end}_depth"]).min() < 0:
            columns |= {f"{end}_depth": 0 * depth, f"{end}_elevation": -depth}
    if tabled.keys() & set(COORDINATES):
        columns["offset"] = np.zeros_like(columns["offset"])
    _mark_strays(columns, name)
    placed = np.ones(len(columns["fault"]), bool)
    for row in np.flatnonzero(columns["fault"]):
        placed[row] = columns["fault"][row].placed
    names = (f"{end}_{axis}" for end in ENDS for axis in ("x", "z", "aside"))
    positions = {key: np.full(len(placed), np.nan) for key in names}
    if placed.any():
        some = columns if placed.all() else {key: each[placed] for key, each in columns.items()}
        for key, values in _positions(some, set(tabled), reading, name, findings).items():
            positions[key][placed] = values
    return positions


def _mark_strays(columns: Columns, name: str) -> None:
    """Such as the zeros of a position that was lost, among map coordinates."""
    for end in ENDS:
        x, y = columns[f"{end}_x"], columns[f"{end}_y"]
        distance = np.hypot(x - np.median(x), y - np.median(y))
        for row in np.flatnonzero(distance > max(_FAR, 20 * np.quantile(distance, 0.7))):
            cause = (
                f"{name}: the {end} of trace {columns['place'][row] + 1} lies "
                f"{distance[row] / 1e3:.0f} km from the others; correct its coordinates"
            )
            columns["fault"][row] = columns["fault"][row] or Fault(cause, placed=False, fatal=False)


def _positions(
    columns: Columns, tabled: set[str], reading: Reading, name: str, findings: Findings
) -> Columns:
    positions: Columns = {}
    for end, local in zip(ENDS, _along(columns, reading, name, findings), strict=True):
        x, positions[f"{end}_aside"] = local.real, local.imag
        if reading.topography and not np.isnan(x[0]):
            heights = elevations_at(x, reading.topography, findings)
            columns = columns | {f"{end}_elevation": heights}
        z = _depths(end, columns, reading, name, findings)
        if z is None:
            z = 0 * x
            on_land = reading.sensor != "pressure" or reading.elevations == "up"
            if not (np.isnan(x[0]) or f"{end}_depth" in tabled or on_land):
                findings.warn(
                    f"{end} depth",
                    f"{name}: no header gives a {end} depth, so z = 0, where a free surface "
                    f"would silence them; set data.{end}_depth",
                )
        positions |= {f"{end}_x": x, f"{end}_z": z}
    # Rounded far below any wavelength, so that equal positions are equal in any unit.
    extents = [np.ptp(np.r_[positions[f"source_{a}"], positions[f"receiver_{a}"]]) for a in "xz"]
    places = max(decimals(extents, 7), 4)
    return {name: values.round(places) + 0.0 for name, values in positions.items()}


def _along(columns: Columns, reading: Reading, name: str, findings: Findings) -> Array:
    """As `along_line`. The offset header checks it, and stands in for a missing end."""
    points = np.array([columns[f"{end}_x"] + 1j * columns[f"{end}_y"] for end in ENDS])
    offset = columns["offset"]
    if not points.any():
        findings.refuse("geometry", f"{name}: the headers hold no positions; {_REMEDY}")
        return np.full(points.shape, np.nan)
    if findings.areal is None and not reading.line and covers_an_area(*points):
        findings.areal = MapFrame()
    frame = findings.areal or None
    # An end whose coordinates are all zero may truly stand at the origin.
    empty = next((end for end in (0, 1) if not points[end].any()), None)
    distance = np.abs(points[1] - points[0])
    if empty is None or not (distance.min() > _FAR or _disagree(distance, offset)):
        if frame:
            x = in_frame(points, columns, reading, frame, name, findings)
        else:
            x = along_line(points, columns, reading, name, findings)
        if _disagree(distance := np.abs(x[1] - x[0] if frame else (x[1] - x[0]).real), offset):
            worst = np.argmax(np.abs(distance - np.abs(offset)) * (offset != 0))
            findings.warn(
                "offset",
                f"{name}: the coordinates, which are used, disagree with the offset header "
                f"({distance[worst]:g} m against {abs(offset[worst]):g} m); check data.length_unit "
                "and data.headers.coordinate_scalar, or set data.headers.offset = 0",
            )
        return x
    x = along_line(points[[1 - empty] * 2], columns, reading, name, findings)
    lack = f"{name}: the {ENDS[empty]}s have no coordinates"
    if offset.any() and not frame:
        x[empty] += offset if empty else -offset
        findings.warn(
            "offset",
            f"{lack}, so they are placed by the offset header, as receiver x minus source x; "
            f"if that is wrong, {_REMEDY}",
        )
    else:
        x[empty] = np.nan
        findings.refuse("geometry", f"{lack}; {_REMEDY}")
    return x


def _disagree(distance: Array, offset: Array) -> bool:
    """Whether most of the stated offsets are not these distances."""
    stated = np.abs(offset)
    wrong = (stated > 0) & (np.abs(distance - stated) > 0.05 * stated + 2)
    return bool(wrong.sum() > 0.5 * np.count_nonzero(stated))


def _depths(
    end: str, columns: Columns, reading: Reading, name: str, findings: Findings
) -> Array | None:
    depth, elevation = columns[f"{end}_depth"], columns[f"{end}_elevation"]
    if (given := getattr(reading, f"{end}_depth")) is not None:
        return np.full(len(depth), given)
    if not (depth.any() or elevation.any()):
        return None
    if depth.max() <= 0 and depth.any():
        findings.warn(
            f"{end} sign",
            f"{name}: {end} depths are negative, and are read as elevations; "
            f"set data.{end}_depth if that is wrong",
        )
        depth = -depth
    # Some writers state one depth twice, the second time as an elevation of either sign.
    once = np.where(depth == np.abs(elevation), 0, depth)
    heights = np.where(elevation > 0, depth, once) - elevation
    if reading.elevations == "down":
        return once + elevation
    if reading.elevations == "up" or reading.datum is not None or elevation.max() <= 0:
        return heights + (reading.datum or 0)
    if _is_topography(columns):
        findings.warn(
            "topography",
            f"{name}: elevations are read as heights above z = 0; set data.datum to the "
            'elevation of the model\'s top, or data.elevations = "down" if they are depths',
        )
        return heights
    findings.warn(
        "elevations",
        f'{name}: positive elevations are read as depths; set data.elevations = "down" to '
        'confirm it, or "up" with data.datum if they are heights on land',
    )
    return once + np.abs(elevation)


def _is_topography(columns: Columns) -> bool:
    """Whether sources lie in holes below raised ground, or one file's ground crosses zero."""
    ground, hole = columns["source_elevation"], columns["source_depth"]
    if np.any((ground > 0) & (hole > 0) & (ground != hole)):
        return True
    for end in ENDS:
        elevation, file = columns[f"{end}_elevation"], columns["file"]
        if len(np.intersect1d(file[elevation > 0], file[elevation < 0])):
            return True
    return False
