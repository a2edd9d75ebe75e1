"""Cubes in SEG-Y: a trace for each x and y, in any order, told by its inline and crossline.

x runs along an inline, towards higher crosslines, and y towards higher inlines.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.io.stored import Axis, tidy

# The sine of the angle by which a cube's axes may miss a right one, and the share of a cell by
# which a trace may lie off its place.
_SKEW, _ASTRAY = 0.01, 0.25


@dataclass(frozen=True, eq=False)
class Bins:
    """Where each trace of a cube belongs."""

    path: Path
    i: Array
    k: Array
    """Each trace's index along x and along y."""

    @classmethod
    def of(cls, path: Path, inlines: Array, crosslines: Array) -> "Bins | None":
        """None for a line, which may also run aslant through the bins."""
        (along_x, i), (along_y, k) = (
            np.unique(n, return_inverse=True) for n in (crosslines, inlines)
        )
        counts, filled = (len(along_x), len(along_y)), np.unique(i * len(along_y) + k)
        if min(counts) < 2 or len(filled) < max(1.5 * max(counts), np.prod(counts) / 4):
            return None
        where = "bytes 189 and 193 of the trace headers"
        if len(filled) < len(i):
            raise InputError(
                f"{path}: {len(i) - len(filled)} of its traces repeat an inline and crossline in "
                f"{where}; a cube has one trace for each"
            )
        if len(filled) < np.prod(counts):
            gap = np.setdiff1d(np.arange(np.prod(counts)), filled)[0]
            raise InputError(
                f"{path}: it lacks {np.prod(counts) - len(filled)} of the traces of a full cube, "
                f"such as inline {along_y[gap % counts[1]]}, crossline "
                f"{along_x[gap // counts[1]]}; fill the gaps, or cut a rectangle out of it"
            )
        for name, numbers in ("inline", along_y), ("crossline", along_x):
            if np.ptp(steps := np.diff(numbers)):
                raise InputError(
                    f"{path}: its {name}s jump after {numbers[steps.argmax()]}, in {where}; fill "
                    "the gap"
                )
        return cls(path, i, k)

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.i.max()) + 1, int(self.k.max()) + 1

    @property
    def columns(self) -> Array:
        """Each trace's place among the (x, y) columns of the cube."""
        return self.i * self.shape[1] + self.k

    def placed(
        self, points: Array, scale: tuple[float, float], angles: bool, rounding: float
    ) -> tuple[MapFrame | None, Axis, Axis]:
        """The frame and the axes x and y of traces at these points, which are in metres.

        Along the map's own axes, x and y are the easting and the northing. In any other direction
        they count from the first trace.
        """
        centre = points.mean()
        i, k = (index - index.mean() for index in (self.i, self.k))
        along, across = (np.sum(index * (points - centre)) / np.sum(index**2) for index in (i, k))
        if not (np.ptp(points.real) and np.ptp(points.imag)):
            return None, Axis(), Axis()
        astray = np.abs(centre + along * i + across * k - points)
        if astray.max() > _ASTRAY * min(abs(along), abs(across)):
            raise InputError(
                f"{self.path}: the coordinates of trace {astray.argmax() + 1} lie "
                f"{astray.max():.3g} m off the grid of its inlines and crosslines; correct them, "
                "or set all to zero"
            )
        turn = across / along / abs(across / along)
        if abs(turn.real) > _SKEW:
            raise InputError(
                f"{self.path}: its inlines and crosslines cross at "
                f"{abs(np.degrees(np.angle(turn))):.1f}°; resample it on a grid of right angles"
            )
        first = centre - along * self.i.mean() - across * self.k.mean()
        dx, dy = (
            _shortest(abs(step), rounding / (count - 1))
            for step, count in zip((along, across), self.shape, strict=True)
        )
        aligned = abs(along.imag) * self.shape[0] < rounding and along.real > 0 and turn.imag > 0
        if aligned and not angles:
            x, y = (tidy(round(value, 9)) for value in (first.real, first.imag))
            return MapFrame(scale=scale), Axis(dx, x), Axis(dy, y)
        frame = MapFrame(first, along / abs(along), scale, angles, bool(turn.imag < 0))
        return frame, Axis(dx, 0.0), Axis(dy, 0.0)


def _shortest(step: float, slack: float) -> float:
    """Coordinates on a map are rounded, which turns 25 m into 24.9999."""
    shorter = (float(f"{step:.{digits}g}") for digits in range(2, 7))
    return next((each for each in shorter if abs(each - step) <= slack), tidy(step))
