"""Figures of a cube: the survey's map, and slices along each axis for the sliders."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from fwi_hpc.domain import Array, Grid
from fwi_hpc.domain.units import shown
from fwi_hpc.report.contents import Run
from fwi_hpc.report.pictures import Picture, Slides
from fwi_hpc.report.sheet import COLOURS, SIGNED, VELOCITY, Sheet, clip_level, raster, signed
from fwi_hpc.report.slider import painted

_MOST_SLICES = 36
_NAMES = "x", "y", "Depth"


@dataclass(frozen=True, eq=False)
class Cuts:
    """The newest velocity and its change, in slices across one axis."""

    grid: Grid
    axis: int
    indices: Array
    first: int
    """The slice that is shown first."""
    velocity: Array
    change: Array
    limits: tuple[float, float, float]
    """The lowest and the highest velocity of the colours, and the greatest change."""

    @classmethod
    def of(cls, run: Run, axis: int, shown_first: int) -> "Cuts":
        start, count = run.start, run.start.grid.shape[axis]
        step = -(-count // _MOST_SLICES)
        indices = np.arange(shown_first % step, count, step)
        vp = run.frames[-1].vp if run.frames else start.vp
        velocity, first = (np.moveaxis(a.take(indices, axis), axis, 0) for a in (vp, start.vp))
        some = (slice(None, None, -(-max(vp.shape) // 100)),) * 3
        low, high = np.quantile(vp[some], (0.001, 0.999))
        limits = low, max(high, low + 1), max(clip_level(vp[some] - start.vp[some], 0.998), 1.0)
        return cls(
            start.grid, axis, indices, shown_first // step, velocity, velocity - first, limits
        )


def slides(cuts: Cuts) -> Slides:
    across, down = (n for n in range(3) if n != cuts.axis)
    axes, (low, high, limit), on_the_map = cuts.grid.axes, cuts.limits, cuts.axis == 2
    plain: dict[str, Any] = {"cmap": VELOCITY, "vmin": low, "vmax": high}
    colours = plain, signed(limit, SIGNED)
    shape = np.ptp(axes[down]) / np.ptp(axes[across])
    sheet, images = Sheet(1, 2, float(np.clip(3.8 * shape, 1.9, 4.2)), bars=(0, 1)), []
    titles = ("Velocity", "Velocity (m/s)"), ("Change from the starting model", "Difference (m/s)")
    for column, values in enumerate((cuts.velocity, cuts.change)):
        labels = (f"{_NAMES[n]} (km)" for n in (across, down))
        panel = sheet.panel(0, column, titles[column][0], *labels)
        places = axes[across] / 1e3, axes[down] / 1e3
        images.append(raster(panel, values[cuts.first], *places, **colours[column]))
        sheet.bar(images[-1], titles[column][1])
        if on_the_map:
            panel.invert_yaxis()
    boxes = [image.axes.get_position() for image in images]
    upright = slice(None, None, -1 if on_the_map else 1)
    return Slides(
        Picture.of(sheet.picture()),
        [(box.x0, 1 - box.y1, box.width, box.height) for box in boxes],
        [f"{'xyz'[cuts.axis]} = {shown(axes[cuts.axis][n], 'm', 5)}" for n in cuts.indices],
        [
            (painted(vp[:, upright], **colours[0]), painted(change[:, upright], **colours[1]))
            for vp, change in zip(cuts.velocity, cuts.change, strict=True)
        ],
        cuts.first,
    )


def survey_map(
    grid: Grid,
    sources: Array,
    receivers: Array | None,
    wells: dict[str, tuple[float, float]],
    y: float,
) -> Image.Image:
    """`y` is that of the inline which the other figures show."""
    (left, right), (near, far) = (axis[[0, -1]] / 1e3 for axis in grid.axes[:2])
    sheet = Sheet(1, 1, 5.0)
    axes = sheet.panel(0, 0, "The survey, as it is modelled", "x (km)", "y (km)")
    axes.plot([left, right, right, left, left], [near, near, far, far, near], "k", label="model")
    if receivers is not None:
        axes.plot(*receivers[:, :2].T / 1e3, ".", ms=2, color=COLOURS[0], label="receivers")
    axes.plot(*sources[:, :2].T / 1e3, "v", ms=4, color=COLOURS[1], label="sources")
    axes.plot([left, right], [y / 1e3] * 2, "--", color=COLOURS[2], label="the inline shown")
    for name, place in wells.items():
        axes.plot(*np.divide(place, 1e3), "ko")
        axes.annotate(f" {name}", (place[0] / 1e3, place[1] / 1e3))
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="upper right")
    return sheet.picture()
