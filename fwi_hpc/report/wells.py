"""The figure of a well: its log beside each stage's model."""

import numpy as np
from PIL import Image

from fwi_hpc.domain.units import shown
from fwi_hpc.report.contents import Run, Well
from fwi_hpc.report.sheet import COLOURS, GREY, Sheet, short
from fwi_hpc.report.summary import ties

_COLUMNS = 4
_MOST_SAMPLES = 4000


def well(run: Run, well: Well) -> Image.Image:
    found, depth = ties(run, well), run.start.grid.z / 1e3
    columns = int(np.clip(len(found), 2, _COLUMNS))
    sheet, step = (
        Sheet(-(-len(found) // columns), columns, 4.6),
        -(-len(well.log.vp) // _MOST_SAMPLES),
    )
    margin = 0.05 * np.ptp(well.log.depth)
    top, bottom = np.clip((well.log.depth[[0, -1]] + (-margin, margin)) / 1e3, *depth[[0, -1]])
    near = (depth >= top) & (depth <= bottom)
    drawn = [a[near] for pair in found.values() for tie in pair for a in (tie.log, tie.model)]
    limits = np.concatenate([np.nanquantile(well.log.vp, (0.01, 0.99)), *drawn])

    for place, (name, (start, tie)) in enumerate(found.items()):
        title = f"{short(well.name, 16)}, stage {short(name, 16)}"
        axes = sheet.panel(*divmod(place, columns), title, "Velocity (m/s)", "Depth (km)")
        axes.plot(
            well.log.vp[::step], well.log.depth[::step] / 1e3, c="#c8c8c8", lw=0.6, label="log"
        )
        axes.plot(tie.log, depth, "k", label=f"log, smoothed by {shown(tie.sigma, 'm', 2)}")
        axes.plot(start.model, depth, "--", c=GREY, label=f"start: {start.rms:.0f} m/s rms")
        if run.models:
            axes.plot(tie.model, depth, c=COLOURS[1], lw=1.8, label=f"model: {tie.rms:.0f} m/s rms")
        axes.set_xlim(0.95 * np.nanmin(limits), 1.03 * np.nanmax(limits))
        axes.set_ylim(bottom, top)
        axes.legend(loc="upper right")
    return sheet.picture()
