"""Common-image gathers, which are (gather, offset, z): their keys, layout, gain and flatness."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from scipy import ndimage, spatial

from fwi_hpc.domain import Array, Grid, InputError, Survey
from fwi_hpc.domain.units import decimals
from fwi_hpc.methods.base import CycleSettings
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.layout import trace_positions
from fwi_hpc.processing.windows import Window

_USUAL_CLASSES = 12


class MigrationSettings(CycleSettings):
    """Reverse-time migration of the reflections, with image gathers by offset."""

    fits_first_arrivals: ClassVar[bool] = False

    iterations: int = Field(0, ge=0, le=0)
    """A migration updates nothing."""
    max_offset: PositiveFloat | None = None
    """Traces farther than this (m) are left out. Default: 1.5 times the model's depth."""
    positions: PositiveInt | tuple[float, ...] | tuple[tuple[float, float], ...] = 9
    """The x (m) of the image gathers as a list, or how many to spread along the line. In a cube
    they stand on the survey's middle inline, unless the list holds [x, y] pairs."""
    offset_classes: int | None = Field(None, ge=3, le=200)
    """Traces in each gather, at one propagation a shot each. Default: 12, or as many as the
    spacing of the shots can fill."""
    max_reflection_angle: float = Field(40.0, gt=0, le=90)
    """Reflections at wider angles of incidence (degrees) are muted. 90 mutes nothing."""
    gain_window: NonNegativeFloat | None = None
    """Length (m) of the gain control on the written gathers; 0 for none. Default: 2 wavelengths."""

    @property
    def most_classes(self) -> int:
        return self.offset_classes or _USUAL_CLASSES


# Flatness is measured on this many gathers along the line, wherever those that are written stand.
_MEASURED = 64
# Offsets beyond this many times the model's depth hold few reflections.
_WIDEST = 1.5
# Classes that lie closer than this many shot intervals leave holes between their midpoints.
_CLOSEST = 1.5


@dataclass(frozen=True, eq=False)
class OffsetClasses:
    window: Window
    offsets: Array
    """The middles of the classes. Positive and negative offsets share a class."""
    shown: Array
    measured: Array
    """Both are columns of the model. Those of a cube are counted along y, then x."""
    datum: float
    """The depth from which the rays of the outer mute start."""

    @classmethod
    def of(cls, settings: MigrationSettings, survey: Survey, grid: Grid) -> "OffsetClasses":
        sources, receivers = trace_positions(survey)
        offsets = np.concatenate([shot.offsets for shot in survey.shots])
        datum = float(np.median(sources[:, -1] + receivers[:, -1]) / 2)
        farthest = settings.max_offset or (
            max(offsets.min(), settings.min_offset) + _WIDEST * (grid.z[-1] - grid.z[0])
        )
        window = Window(settings.min_offset, farthest)
        used = window.holds(offsets)
        if len(np.unique(offsets[used].round(max(decimals(offsets, 3), 0)))) < 2:
            raise InputError(
                f"image gathers need several offsets from {window.min_offset:g} to {farthest:g} m, "
                f"but the data's run from {offsets.min():g} to {offsets.max():g} m; change "
                "`min_offset` or `max_offset`"
            )
        midpoints = (sources[used, :-1] + receivers[used, :-1]) / 2
        count, intervals = settings.most_classes, _intervals(survey)
        if settings.offset_classes is None and len(intervals):
            filled = np.ptp(offsets[used]) / (_CLOSEST * np.median(intervals)) + 1
            count = int(np.clip(filled, 3, count))
        classes = np.linspace(offsets[used].min(), offsets[used].max(), count)
        shown = _shown(settings.positions, midpoints, grid)
        along_each = round(_MEASURED ** (1 / midpoints.shape[1]))
        measured = _columns(_spread(midpoints, [along_each] * 2, grid), grid)
        return cls(window, classes, shown, measured, datum)

    def shares(self, offsets: Array, number: int) -> Array:
        """Each trace's share in a class. Classes overlap, since sharp edges would diffract."""
        step = self.offsets[1] - self.offsets[0]
        return np.maximum(1 - np.abs(offsets - self.offsets[number]) / step, 0)


def _intervals(survey: Survey) -> Array:
    """Between neighbouring shots."""
    places = np.unique([shot.source[:-1] for shot in survey.shots], axis=0)
    if places.shape[1] == 1 or len(places) == 1:
        return np.diff(places[:, 0])
    return spatial.KDTree(places).query(places, 2)[0][:, 1]


def _shown(positions: Any, midpoints: Array, grid: Grid) -> Array:
    if isinstance(positions, int):
        return _columns(_spread(midpoints, [positions, 1], grid), grid)
    given = np.array(positions, float)
    if given.ndim == 1:
        middle = _spread(midpoints, [1, 1], grid)[:, 1:]
        given = np.column_stack([given, np.repeat(middle, len(given), axis=0)])
    elif len(grid.shape) == 2:
        raise InputError("`positions` holds [x, y] pairs, but the model is 2-D; give only x")
    return _columns(given, grid)


def _spread(midpoints: Array, counts: list[int], grid: Grid) -> Array:
    """Rows of points, evenly between the ends of the survey, where the fold is low."""
    along = []
    for places, axis, count in zip(midpoints.T, grid.axes, counts, strict=False):
        first, last = np.quantile(places, [0.05, 0.95]).clip(axis[0], axis[-1])
        along.append(first + (last - first) * (np.arange(count) + 0.5) / count)
    return np.column_stack([each.ravel() for each in np.meshgrid(*along)])


def _columns(points: Array, grid: Grid) -> Array:
    cells = []
    for name, at, axis, step in zip("xy", points.T, grid.axes, grid.spacing, strict=False):
        outside = at[(at < axis[0] - 1e-6 * step) | (at > axis[-1] + 1e-6 * step)]
        if len(outside) or not len(at):
            found = f"holds {outside[0]:g} m" if len(at) else "is empty"
            raise InputError(f"`positions` {found}; give {name} from {axis[0]:g} to {axis[-1]:g} m")
        cells.append(np.rint((at - axis[0]) / step).astype(int))
    return np.unique(np.ravel_multi_index(cells, grid.shape[:-1]))


# Gain control does not raise what is weaker than this share of the gathers' strong events.
_FLOOR = 0.1
# A depth counts once the mute leaves this many offsets.
_LEAST_FOLD = 3
# Migration velocity over true velocity, for the scan of the moveout.
_RATIOS = np.linspace(0.8, 1.2, 81)


def outer_mute(offsets: Array, depths: Array, vp: Array, angle: float) -> Array:
    """(offset, z) weights that end where the incidence exceeds `angle` degrees.

    A ray's parameter is taken from the hyperbola of the rms velocity in the profile `vp`.
    """
    if angle >= 90:
        return np.ones((len(offsets), len(depths)))
    passed = (depths > 0) + 1e-9
    rms = np.sqrt(np.cumsum(passed * vp) / np.cumsum(passed / vp))
    straight = np.arctan2(offsets[:, None] / 2, np.maximum(depths, 0))
    incidence = np.degrees(np.arcsin(np.minimum(np.sin(straight) * np.maximum(vp / rms, 1), 1)))
    return ramp(incidence, 1.1 * angle, 0.9 * angle) * (depths > 0)


def gained(gathers: Array, cells: float) -> Array:
    """Divided by the rms in a sliding window of so many cells."""
    level = np.sqrt(ndimage.gaussian_filter1d(gathers**2, max(cells / 3, 1), axis=-1))
    floor = _FLOOR * np.quantile(level, 0.98)
    return gathers / np.hypot(level, floor or level.max() or 1.0)


def flatness(gathers: Array, mute: Array) -> float:
    """The mean correlation between the offsets of a gather: 1 if flat, 0 if unrelated."""
    fold = mute.sum(axis=0)
    weights = mute * (fold >= _LEAST_FOLD - 0.5)
    own = (weights**2 * gathers**2).sum()
    pairs = ((weights * gathers).sum(axis=1) ** 2).sum() - own
    # The same sum over pairs of offsets, had each pair been alike.
    most = (fold * weights * gathers**2).sum() - own
    return float(pairs / most) if most > 0 else 0.0


def velocity_ratio(gathers: Array, mute: Array, offsets: Array, depths: Array) -> float:
    """Migration velocity over true velocity, from the curve that flattens the gathers best.

    A flat reflector that is imaged at z0 at zero offset lies at z² = z0² + (ratio² − 1) h²,
    with h the half offset (Al-Yahya 1989). Above 1, events bend down.
    """

    def flattened(ratio: float) -> float:
        squares = depths**2 + (ratio**2 - 1) * (offsets[:, None] / 2) ** 2
        places = np.interp(np.sqrt(np.maximum(squares, 0)), depths, np.arange(len(depths)))
        above = np.minimum(places.astype(int), len(depths) - 2)
        rows, rest = np.arange(len(offsets))[:, None], places - above
        moved = gathers[:, rows, above] * (1 - rest) + gathers[:, rows, above + 1] * rest
        return flatness(moved, mute)

    by_distance = _RATIOS[np.argsort(np.abs(_RATIOS - 1), kind="stable")]  # a tie means no bend
    return round(float(max(by_distance, key=flattened)), 3)
