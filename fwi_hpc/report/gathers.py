"""Figures of image gathers, by offset or by time lag."""

import numpy as np
from PIL import Image

from fwi_hpc.domain import Array
from fwi_hpc.domain.units import decimals, fitting_unit, shown_span
from fwi_hpc.report.contents import Results
from fwi_hpc.report.sheet import COLOURS, SEISMIC, Sheet, clip_level, raster, short, signed

_MOST_SHOWN = 16
_REPEATS = 4


def gathers(depths: Array, stage: str, results: Results) -> Image.Image:
    sheet = Sheet(len(results.gathers), 1, 4.2 if len(results.gathers) == 1 else 2.8)
    for row, (name, each) in enumerate(results.gathers.items()):
        step = -(-len(each.x) // _MOST_SHOWN)
        width = len(each.coordinates)
        if each.axis == "offset" and each.values.any():  # the farthest may be muted at all depths
            width = max(np.flatnonzero(each.values.any(axis=(0, 2)))[-1] + 1, 2)
        x, values = each.x[::step], each.values[::step, :width]
        first, last = each.coordinates[[0, width - 1]]
        span = f"offsets run from {shown_span([first, last], 'm', 3)}"
        if each.axis == "lag":
            span = f"lags run from {shown_span([first, last], 's', 3)}, and zero is dashed"
        title = f"{name.replace('_', ' ').capitalize()} of stage {short(stage)}"
        unit = fitting_unit(x, "m")
        axes = sheet.panel(
            row, 0, title, f"x ({unit.name}) of each gather; in each, {span}", "Depth (km)"
        )
        # Each trace is repeated, or the smooth drawing would blend one gather into the next.
        values, width = np.repeat(values, _REPEATS, axis=1), _REPEATS * width
        places = (np.arange(len(x) * width) + 0.5) / width
        colours = signed(clip_level(values, 0.99), SEISMIC)
        raster(axes, values.reshape(-1, len(depths)), places, depths / 1e3, **colours)
        axes.set_xticks(
            np.arange(len(x)) + 0.5,
            [f"{each:g}" for each in (x / unit.size).round(decimals(x / unit.size, 4))],
        )
        ends = axes.get_ylim()
        axes.vlines(np.arange(1, len(x)), *ends, color="white", lw=4)
        if each.axis == "lag":
            zero = np.interp(0, each.coordinates, places[:width].reshape(-1, _REPEATS).mean(axis=1))
            axes.vlines(zero + np.arange(len(x)), *ends, color=COLOURS[1], lw=0.8, ls="--")
    return sheet.picture()


def focusing(stage: str, results: Results) -> Image.Image:
    sheet = Sheet(1, 1, 2.0)
    title = f"Energy of the gathers of stage {short(stage)}, by lag"
    axes = sheet.panel(0, 0, title, "Time lag (s)", "Share (%)")
    by_lag = {name: each for name, each in results.gathers.items() if each.axis == "lag"}
    for name, each in by_lag.items():
        energy = (each.values**2).sum(axis=(0, 2))
        shares = 100 * energy / (energy.sum() or 1)
        axes.plot(each.coordinates, shares, ".-", label=name.replace("_", " "))
    axes.axvline(0, color="black", lw=0.6)
    axes.legend(loc="upper right")
    return sheet.picture()
