"""The keys of a `migrate` stage, where its gathers stand, and which traces go into each offset."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from fwi_hpc.domain import Array, Grid, InputError, Survey
from fwi_hpc.domain.units import decimals
from fwi_hpc.methods.base import CycleSettings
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
    positions: PositiveInt | tuple[float, ...] = 9
    """The x (m) of the image gathers as a list, or how many to spread along the line."""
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
    """Both are columns of the model."""
    datum: float
    """The depth from which the rays of the outer mute start."""

    @classmethod
    def of(cls, settings: MigrationSettings, survey: Survey, grid: Grid) -> "OffsetClasses":
        sources, receivers = trace_positions(survey)
        offsets = np.abs(receivers[:, 0] - sources[:, 0])
        datum = float(np.median(sources[:, 1] + receivers[:, 1]) / 2)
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
        midpoints = (sources[used, 0] + receivers[used, 0]) / 2
        if isinstance(settings.positions, int):
            shown = _spread(midpoints, settings.positions, grid)
        else:
            shown = _columns(np.array(settings.positions), grid)
        count, intervals = settings.most_classes, np.diff(np.unique(sources[:, 0]))
        if settings.offset_classes is None and len(intervals):
            filled = np.ptp(offsets[used]) / (_CLOSEST * np.median(intervals)) + 1
            count = int(np.clip(filled, 3, count))
        classes = np.linspace(offsets[used].min(), offsets[used].max(), count)
        return cls(window, classes, shown, _spread(midpoints, _MEASURED, grid), datum)

    def shares(self, offsets: Array, number: int) -> Array:
        """Each trace's share in a class. Classes overlap, since sharp edges would diffract."""
        step = self.offsets[1] - self.offsets[0]
        return np.maximum(1 - np.abs(offsets - self.offsets[number]) / step, 0)


def _spread(midpoints: Array, count: int, grid: Grid) -> Array:
    """Evenly between the ends of the line, where the fold is low."""
    first, last = np.quantile(midpoints, [0.05, 0.95]).clip(grid.x[0], grid.x[-1])
    return _columns(first + (last - first) * (np.arange(count) + 0.5) / count, grid)


def _columns(x: Array, grid: Grid) -> Array:
    grace = 1e-6 * grid.spacing[0]
    outside = x[(x < grid.x[0] - grace) | (x > grid.x[-1] + grace)]
    if len(outside) or not len(x):
        found = f"holds {outside[0]:g} m" if len(x) else "is empty"
        raise InputError(f"`positions` {found}; give x from {grid.x[0]:g} to {grid.x[-1]:g} m")
    return np.unique(np.rint((x - grid.x[0]) / grid.spacing[0]).astype(int))
