"""Figures of a fit to picked times: by shot, their residuals, and where the rays run."""

import matplotlib
import numpy as np
from PIL import Image

from fwi_hpc.domain import Array
from fwi_hpc.processing.layout import grouped
from fwi_hpc.report import sheet as sheets
from fwi_hpc.report.contents import Results, Start
from fwi_hpc.report.sheet import COLOURS, Sheet, clip_level, short, signed

_MOST_SHOTS, _MOST_PANELS, _MOST_DOTS = 36, 3, 20_000
# A cell counts as seen if rays cross it for this share of its size.
_SEEN = 0.05


def times(stage: str, results: Results) -> Image.Image:
    """Neighbouring shots take turns among the panels, so that their curves stay apart."""
    fit = results.picks
    assert fit is not None
    shots = grouped(np.unique(fit.sources, axis=0, return_inverse=True)[1].ravel())
    shots = shots[:: -(-len(shots) // _MOST_SHOTS)]
    (places, label), panels = _along(fit.receivers), min(-(-len(shots) // 6), _MOST_PANELS)
    sheet = Sheet(panels, 1, 2.6)
    for panel in range(panels):
        title = f"Picked (dots) and computed (lines) times after {short(stage)}" * (panel == 0)
        axes = sheet.panel(panel, 0, title, f"Receiver {label} (km)", "Time (s)")
        for number, rows in enumerate(shots[panel::panels]):
            rows, colour = rows[np.argsort(places[rows])], COLOURS[number % len(COLOURS)]
            axes.plot(places[rows], fit.picked[rows], ".", color=colour, ms=4)
            axes.plot(places[rows], fit.computed[rows], color=colour, lw=0.9)
            if label == "x":
                axes.plot(fit.sources[rows[0], 0] / 1e3, 0, "^", color=colour, clip_on=False)
        axes.set_ylim(0, None)
    return sheet.picture()


def residuals(stage: str, results: Results) -> Image.Image:
    fit = results.picks
    assert fit is not None
    some = slice(None, None, -(-len(fit.picked) // _MOST_DOTS))
    lags, limit = fit.residuals[some], clip_level(fit.residuals, 0.99)
    (down, source), (across, receiver) = _along(fit.sources[some]), _along(fit.receivers[some])
    sheet, title = Sheet(1, 2, 3.2, bars=(0,)), f"Computed less picked after {short(stage)}"
    axes = sheet.panel(0, 0, title, f"Receiver {receiver} (km)", f"Source {source} (km)")
    size = np.clip(25_000 / len(lags), 2, 50)
    dots = axes.scatter(across, down, size, lags, marker="s", lw=0, **signed(limit))
    sheet.bar(dots, "Residual (s)")
    axes = sheet.panel(0, 1, str(fit).partition(" with an ")[2], "Offset (km)", "Residual (s)")
    offsets = np.linalg.norm(fit.sources - fit.receivers, axis=1)[some] / 1e3
    axes.plot(offsets, lags.clip(-2 * limit, 2 * limit), ".", ms=3, alpha=0.6)
    error = 0.0 if fit.errors is None else float(np.median(fit.errors))
    for level in -error, error:
        axes.axhline(level, color=sheets.GREY, lw=0.8, ls="--")
    return sheet.picture()


def coverage(start: Start, stage: str, results: Results) -> Image.Image:
    """The rays, and the velocity where there are any."""
    fit, grid, rays = results.picks, start.grid, results.images["coverage"]
    assert fit is not None
    seen = (rays > _SEEN * min(grid.spacing)) & ~start.air
    # Between two rays, the model is as well known as on them.
    seen = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1] & ~start.air
    sheet = Sheet(2, 1, grid, bars=(0,))
    title = f"Velocity after {short(stage)}, down to the deepest ray"
    vp = np.where(seen, results.model["vp"], np.nan)
    velocity = sheet.section(0, 0, title, grid, vp, cmap=sheets.VELOCITY)
    sheet.bar(velocity, "Velocity (m/s)")
    scale = matplotlib.colors.PowerNorm(0.5, 0, clip_level(rays[~start.air], 0.99))
    image = sheet.section(1, 0, "Ray coverage", grid, start.rock(rays), cmap="cividis", norm=scale)
    sheet.bar(image, "Ray in a cell (m)")
    for axes in velocity.axes, image.axes:
        if start.surface is not None:
            axes.plot(grid.x / 1e3, start.surface / 1e3, "k", lw=0.8)
        for points, mark, colour in (fit.receivers, ".", "k"), (fit.sources, "v", "tab:red"):
            axes.plot(*np.unique(points, axis=0).T / 1e3, mark, c=colour, ms=4, clip_on=False)
    return sheet.picture()


def _along(points: Array) -> tuple[Array, str]:
    """In km: x, or the depth in a well."""
    axis = -1 if np.ptp(points[:, -1]) > np.ptp(points[:, 0]) else 0
    return points[:, axis] / 1e3, "depth" if axis else "x"
