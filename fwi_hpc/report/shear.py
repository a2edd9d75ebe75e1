"""The figure of a well's shear log: vs and vp / vs beside the starting model's and the last."""

import numpy as np
from PIL import Image

from fwi_hpc.report.contents import Run, Well
from fwi_hpc.report.sheet import COLOURS, GREY, Sheet, short
from fwi_hpc.report.summary import shear_ties


def well(run: Run, well: Well) -> Image.Image:
    found, depth = shear_ties(run, well), run.start.grid.z / 1e3
    sheet = Sheet(1, 2, 4.6)
    panels = ("vs", "vs (m/s)", "{:.0f} m/s rms"), ("vp / vs", "vp / vs", "{:.2f} rms")
    for place, (name, label, missed) in enumerate(panels):
        axes = sheet.panel(0, place, f"{short(well.name, 16)}: {name}", label, "Depth (km)")
        log = found["starting model"][place].log
        axes.plot(log, depth, "k", label="log, smoothed")
        for (title, ties), colour in zip(found.items(), (GREY, COLOURS[1]), strict=False):
            tie = ties[place]
            axes.plot(tie.model, depth, c=colour, label=f"{title}: {missed.format(tie.rms)}")
        logged = depth[np.isfinite(found["starting model"][0].log)]
        margin = 0.05 * np.ptp(logged) + (depth[1] - depth[0])
        axes.set_ylim(min(logged[-1] + margin, depth[-1]), max(logged[0] - margin, depth[0]))
        axes.legend(loc="upper right")
    return sheet.picture()
