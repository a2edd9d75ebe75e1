"""From map coordinates to x along the line. Points on the map are complex numbers, x + iy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fwi_hpc.domain import Array
from fwi_hpc.domain.units import decimals, shown
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.scan import ENDS, Columns, Findings

# A line within this angle of the x axis keeps its x values.
_ALONG_X = np.cos(np.radians(2))
# A line is too crooked where an offset shrinks, or a position lies aside, by these shares of the
# longest offset.
_SHRINKING, _ASIDE = 0.005, 0.05
_EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69438e-3  # WGS 84
_DEGREES = 3


@dataclass(frozen=True)
class MapLine:
    """The line along which x is measured. Its origin is in metres east and north."""

    origin: complex
    direction: complex
    scale: tuple[float, float] = (1.0, 1.0)
    """Metres to one unit of the user's coordinates, east and north."""
    angles: bool = False
    """Whether those are degrees."""

    @classmethod
    def through(
        cls, ends: ArrayLike, scale: tuple[float, float] = (1.0, 1.0), angles: bool = False
    ) -> "MapLine":
        """`ends` are as in `data.line`."""
        origin, toward = np.array(ends) * scale @ [1, 1j]
        return cls(origin, (toward - origin) / abs(toward - origin), scale, angles)

    def local(self, metres: Array) -> Array:
        """x, and the distance beside the line as the imaginary part."""
        return (metres - self.origin) / self.direction

    def x_of(self, points: Array, code: int = _DEGREES) -> Array:
        """For the user's coordinates. `code` is the header's for the kind of angle."""
        return self.local(self.in_metres(points, code)).real

    def in_metres(self, points: Array, code: int) -> Array:
        degrees = _degrees(points, code) if self.angles else None
        points = points if degrees is None else degrees
        return points.real * self.scale[0] + 1j * points.imag * self.scale[1]

    def at(self, x: Array) -> Array:
        """In the user's coordinates."""
        points = self.origin + self.direction * x
        return points.real / self.scale[0] + 1j * points.imag / self.scale[1]

    def ends(self, x: float) -> list[list[float]]:
        """As in `data.line`, with the second point at `x`."""
        return [[point.real, point.imag] for point in self.at(np.array([0, x])).tolist()]

    def rounded_ends(self, x: float) -> list[list[float]]:
        places = 7 if self.angles else max(decimals(x / self.scale[0], 5), 2)
        return (np.round(self.ends(x), places) + 0.0).tolist()

    @property
    def keeps_x(self) -> bool:
        """Whether x is the easting, as it is taken to be where the northing is constant."""
        return not self.angles and self.direction == 1 and self.origin.real == 0


def in_metres(points: Array, unit: float, code: int) -> tuple[Array, tuple[float, float], bool]:
    """For points that were taken for lengths: true metres, a line's `scale`, and its `angles`."""
    degrees = _degrees(points / unit, code) if code in (2, 3, 4) else None
    if degrees is None:
        return points, (unit, unit), False
    east, north = _metres_per_degree((degrees.imag.min() + degrees.imag.max()) / 2).tolist()
    return degrees.real * east + 1j * degrees.imag * north, (east, north), True


def along_line(
    points: Array, columns: Columns, reading: Reading, name: str, findings: Findings
) -> Array:
    """`MapLine.local` for a row of sources and a row of their receivers. `name` is the data's."""
    code = 1 if reading.length_unit else int(columns["coordinate_unit"][0])
    points, scale, angles = in_metres(points, float(columns["unit"][0]), code)
    if code in (2, 3, 4) and not angles:
        findings.warn(
            "angles",
            f"{name}: the headers call the coordinates angles, which they cannot be, so they are "
            'read as lengths; set data.length_unit = "m" or "ft" to confirm',
        )
    if reading.line:
        line = MapLine.through(reading.line, scale, angles)
    elif not angles and np.ptp(points.imag) == 0:
        northing = points.imag.max()
        findings.map_line = MapLine(1j * northing, 1, scale) if northing else None
        return points.real + 0j
    else:
        line = MapLine(*_fit(points, columns["shot"], keep_x=not angles), scale, angles)
        findings.line = ends = line.rounded_ends(line.local(points).real.max())
        findings.warn(
            "line",
            f"{name}: map coordinates are projected onto a line, with x = 0 at the first of these "
            f"points; set data.line = {ends} to confirm it, or other points to match the model",
        )
    findings.map_line = line
    return line.local(points)


def _fit(points: Array, shots: Array, keep_x: bool) -> tuple[complex, complex]:
    """The origin and direction of the line nearest to all positions."""
    places = np.unique(points)
    centre = places.mean()
    direction = np.exp(0.5j * np.angle(np.sum((places - centre) ** 2)))
    keep_x = keep_x and direction.real > _ALONG_X
    if not keep_x:
        # x grows as the shots were numbered; failing that, to the east or north.
        along = ((points[0] - centre) / direction).real
        numbered = np.ptp(along) > 0 and np.ptp(shots) > 0
        trend = np.corrcoef(along, shots)[0, 1] if numbered else 0
        if (trend if abs(trend) > 0.5 else direction.real + direction.imag) < 0:
            direction = -direction
    along = ((places - centre) / direction).real
    first_x = places[along.argmin()].real if keep_x else 0
    return centre + direction * (along.min() - first_x), direction


def check_straight(columns: Columns, name: str, findings: Findings) -> None:
    local = np.array([columns[f"{end}_x"] + 1j * columns[f"{end}_aside"] for end in ENDS])
    offsets = local[1] - local[0]
    longest = np.abs(offsets).max()
    shrinking = (np.abs(offsets) - np.abs(offsets.real)).max()
    aside = np.abs(local.imag).max()
    if longest and (shrinking > _SHRINKING * longest or aside > _ASIDE * longest):
        findings.warn(
            "crooked",
            f"{name}: the line is too crooked for 2-D: positions lie up to {shown(aside, 'm')} "
            f"beside it, and offsets shrink by up to {shown(shrinking, 'm')}; invert a straighter "
            "part of it, with preprocess.select",
        )


def _degrees(points: Array, code: int) -> Array | None:
    """Longitude and latitude, or None if the numbers cannot be those of one seismic line."""
    angles = np.array([points.real, points.imag])
    if code == 2:
        angles = angles / 3600
    elif code == 4:
        size = np.abs(angles)
        angles = np.sign(angles) * (size // 1e4 + size % 1e4 // 100 / 60 + size % 100 / 3600)
    east, north = angles
    if np.abs(east).max() > 360 or np.abs(north).max() > 90 or not north.any():
        return None
    if np.ptp(east) > 180:
        east = east % 360 if east.min() < 0 else (east + 180) % 360 - 180
    return east + 1j * north if max(np.ptp(east), np.ptp(north)) < 5 else None


def _metres_per_degree(latitude: float) -> Array:
    phi = np.radians(latitude)
    w = np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(phi) ** 2)
    return np.radians(_EARTH_RADIUS) * np.array(
        [np.cos(phi) / w, (1 - _ECCENTRICITY_SQUARED) / w**3]
    )
