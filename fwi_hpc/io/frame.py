"""From map coordinates to a cube's x and y, and the order of positions that cover an area.

Points are complex numbers, x + iy, on the map and in the cube alike.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.headers import Reading
from fwi_hpc.io.line import MapLine, in_metres
from fwi_hpc.io.scan import Columns, Findings

# Positions cover an area if a path along their longest axis zigzags to this many times its length,
# and strays by this share of it.
_ZIGZAG, _WIDE = 1.8, 0.01


@dataclass(frozen=True)
class MapFrame(MapLine):
    """A cube's x runs along this line, and its y to the left, or else to the right."""

    origin: complex = 0j
    direction: complex = 1 + 0j
    mirrored: bool = False

    def local(self, metres: Array) -> Array:
        return self._handed(super().local(metres))

    def x_of(self, points: Array, code: int = 3) -> Array:
        """x + iy, for the user's coordinates."""
        return self.local(self.in_metres(points, code))

    def at(self, x: Array) -> Array:
        return super().at(self._handed(x))

    def _handed(self, points: Array) -> Array:
        return np.conj(points) if self.mirrored else points


def in_frame(
    points: Array,
    columns: Columns,
    reading: Reading,
    frame: MapFrame,
    name: str,
    findings: Findings,
) -> Array:
    """As `along_line`, with y as the imaginary part. `data.line` overrules the cube's `frame`."""
    code, unit = (
        1 if reading.length_unit else int(columns["coordinate_unit"][0]),
        columns["unit"][0],
    )
    metres, scale, angles = in_metres(points, float(unit), code)
    if reading.line:
        line = MapLine.through(reading.line, scale, angles)
        frame = MapFrame(line.origin, line.direction, scale, angles, frame.mirrored)
    elif frame == MapFrame() and angles:
        corner = complex(metres.real.min(), metres.imag.min())
        frame = MapFrame(corner, scale=scale, angles=True)
        findings.warn(
            "line",
            f"{name}: the coordinates are angles, so x and y count east and north from the "
            "survey's south-west corner; set data.line to place them in the model",
        )
    elif frame.angles != angles:
        kinds = ("lengths", "angles") if frame.angles else ("angles", "lengths")
        raise InputError(
            f"{name}: its coordinates are {kinds[0]}, but the model's are {kinds[1]}; place the "
            "shots with data.line"
        )
    elif not angles:
        frame = MapFrame(frame.origin, frame.direction, scale, False, frame.mirrored)
    findings.map_line = frame
    return frame.x_of(points / unit, code) if angles else frame.local(metres)


def covers_an_area(sources: Array, receivers: Array) -> bool:
    """For each trace's two points. A crooked line does not, and nor does one feathered cable."""
    places, counts = np.unique(sources, return_counts=True)
    return _zigzags(places) or _zigzags(np.unique(receivers[sources == places[counts.argmax()]]))


def _zigzags(points: Array) -> bool:
    centred = points - points.mean()
    turned = centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))
    length, path = np.ptp(turned.real), np.abs(np.diff(np.sort(turned))).sum()
    return bool(path > _ZIGZAG * length and np.ptp(turned.imag) > _WIDE * length)


def path_order(points: Array, labels: Array) -> Array:
    """An order in which most points follow a neighbour: that of their labels, or else row by row.

    Filters and pickers then meet a gather cable by cable, or sail line by sail line.
    """
    from scipy.spatial import KDTree

    numbered = np.lexsort((points.real, points.imag, labels))
    if len(points) < 3:
        return numbered
    pairs = np.column_stack([points.real, points.imag])
    distances, nearest = (each[:, 1] for each in KDTree(pairs).query(pairs, 2))
    step = np.median(distances)
    if np.median(np.abs(np.diff(points[numbered]))) <= 1.5 * step or not step:
        return numbered
    # Fourfold angles agree along both sides of a square mesh; the longer rows are taken.
    angle = np.angle(np.sum(np.exp(4j * np.angle(points[nearest] - points)))) / 4
    orders = []
    for turned in (points * np.exp(-1j * each) for each in (angle, angle + np.pi / 2)):
        across, rows = np.argsort(turned.imag, kind="stable"), np.zeros(len(points), int)
        rows[across[1:]] = np.cumsum(np.diff(turned.imag[across]) > step / 2)
        orders.append(np.lexsort((turned.real, rows)))
    return min(orders, key=lambda order: np.mean(np.abs(np.diff(points[order])) > 1.5 * step))
