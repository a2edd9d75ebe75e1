"""The pictures of the slider: the velocity and its change, cycle by cycle."""

import matplotlib
import numpy as np
from PIL import Image

from fwi_hpc.domain import Array
from fwi_hpc.report.contents import Frame, Run
from fwi_hpc.report.models import ColourScales
from fwi_hpc.report.pictures import Picture, Slides
from fwi_hpc.report.sheet import Sheet

# The most pixels of a frame, along x and along z.
_FRAME_SIZE = (520, 260)


def slides(run: Run) -> Slides:
    start, scales = run.start, ColourScales.of(run)
    sheet, last = Sheet(1, 2, start.grid, bars=(0, 1)), run.frames[-1].vp
    velocity = sheet.section(0, 0, "Velocity", start.grid, start.rock(last), **scales.velocity)
    change = sheet.section(
        0, 1, "Change from the start", start.grid, start.rock(last - start.vp), **scales.change
    )
    sheet.bar(velocity, "Velocity (m/s)")
    sheet.bar(change, "Difference (m/s)")
    boxes = [image.axes.get_position() for image in (velocity, change)]
    return Slides(
        Picture.of(sheet.picture()),
        [(box.x0, 1 - box.y1, box.width, box.height) for box in boxes],
        ["start", *(_label(run, frame) for frame in run.frames)],
        [
            (
                painted(start.rock(vp), **scales.velocity),
                painted(start.rock(vp - start.vp), **scales.change),
            )
            for vp in (start.vp, *(frame.vp for frame in run.frames))
        ],
    )


def _label(run: Run, frame: Frame) -> str:
    changes = next(stage.changes for stage in run.start.stages if stage.name == frame.stage)
    parts = [frame.stage, f"cycle {frame.cycle} of {len(changes)}"]
    parts += [f"iteration {frame.iteration}"] if frame.iteration else []
    return ", ".join(parts + [f"{key} {value}" for key, value in changes[frame.cycle - 1].items()])


def painted(values: Array, cmap: str, vmin: float, vmax: float) -> Picture:
    """The last colour is white, for the air."""
    levels = np.clip((values.T - vmin) / (vmax - vmin) * 255, 0, 254)
    levels = np.nan_to_num(levels, nan=255).astype(np.uint8)
    size = np.minimum(values.shape, _FRAME_SIZE).tolist()
    picture = Image.fromarray(levels).resize(size, Image.Resampling.BOX)
    colours = matplotlib.colormaps[cmap](np.linspace(0, 1, 255), bytes=True)[:, :3]
    picture.putpalette(colours.tobytes() + b"\xff" * 3)
    return Picture.of(picture)
