"""Figures on the model's grid: velocities and their changes, images and illumination."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from fwi_hpc import io
from fwi_hpc.domain import Array, Grid
from fwi_hpc.domain.units import shown
from fwi_hpc.io.files import PathLike
from fwi_hpc.report import sheet as sheets
from fwi_hpc.report.contents import Results, Run, Start
from fwi_hpc.report.sheet import Sheet, clip_level, short, signed

_UNITS = {
    "impedance": ("10⁶ kg/m²/s", 1e-6),
    "rho": ("kg/m³", 1.0),
    "vs": ("m/s", 1.0),
    "vp_vs": ("", 1.0),
    "coverage": ("m of ray in a cell", 1.0),
}
_TITLES = {"image": "Migrated image", "rho": "Density", "vs": "Shear velocity", "vp_vs": "vp / vs"}
_DECIBELS = 40


@dataclass(frozen=True)
class ColourScales:
    """The colours that all velocities share, and those that all changes share."""

    velocity: dict[str, Any]
    change: dict[str, Any]

    @classmethod
    def of(cls, run: Run) -> "ColourScales":
        start, models = run.start.vp, [frame.vp for frame in run.models.values()]
        known = [] if run.start.true_vp is None else [run.start.true_vp]
        rock = ~run.start.air
        ends = [np.quantile(vp[rock], (0.001, 0.999)) for vp in (start, *models, *known)]
        low, high = np.min(ends), np.max(ends)
        change = max((clip_level((vp - start)[rock], 0.998) for vp in models), default=1.0)
        velocity = {"cmap": sheets.VELOCITY, "vmin": low, "vmax": max(high, low + 1)}
        return cls(velocity, signed(max(change, 1.0)))


def velocities(run: Run) -> Image.Image:
    start, scales = run.start, ColourScales.of(run)
    rows: list[tuple[str, Array, str, Array | None]] = [("Start", start.vp, "", None)]
    cycles = {stage.name: len(stage.changes) for stage in start.stages}
    for frame in run.models.values():
        unfinished = ", so far" * (frame.iteration is not None or frame.cycle < cycles[frame.stage])
        name, change = short(frame.stage) + unfinished, frame.vp - rows[-1][1]
        rows.append((f"After {name}", frame.vp, f"Change made by {name}", change))
    if start.true_vp is not None:
        rows.append(("Truth", start.true_vp, "Truth − last model", start.true_vp - rows[-1][1]))

    sheet = Sheet(len(rows), 2, start.grid, bars=(0, 1))
    for row, (title, vp, subtitle, difference) in enumerate(rows):
        image = sheet.section(row, 0, title, start.grid, start.rock(vp), **scales.velocity)
        sheet.bar(image, "Velocity (m/s)")
        if row == 0:
            _mark_survey(image.axes, run)
        elif vp is not start.true_vp:
            _mark_bounds(image.axes, start.grid, np.any(run.at_bounds(vp), axis=0))
        if difference is not None:
            image = sheet.section(
                row, 1, subtitle, start.grid, start.rock(difference), **scales.change
            )
            sheet.bar(image, "Difference (m/s)")
    _profiles(sheet, run)
    return sheet.picture()


def _mark_survey(axes: Axes, run: Run) -> None:
    axes.plot(
        *run.start.sources.T / 1e3, "v", color="tab:red", ms=4, clip_on=False, label="sources"
    )
    for well in run.start.wells:
        x, depths = well.x / 1e3, well.log.depth[[0, -1]] / 1e3
        axes.plot([x, x], depths, color="white")
        axes.text(x, depths[1], f" {short(well.name, 16)}", color="white", va="bottom", size=8)
    axes.legend(loc="lower left")


def _mark_bounds(axes: Axes, grid: Grid, cells: Array) -> None:
    if cells.any():
        red = matplotlib.colors.ListedColormap(["red"])
        marks = np.where(cells, 1.0, np.nan)
        sheets.raster(axes, marks, grid.x / 1e3, grid.z / 1e3, cmap=red, interpolation="nearest")
        axes.plot([], [], "s", color="red", label="at a bound")
        axes.legend(loc="lower left")


def _profiles(sheet: Sheet, run: Run) -> None:
    """Where the velocity has changed most."""
    start, models = run.start, run.models
    change = ([start.vp, *(frame.vp for frame in models.values())][-1] - start.vp) ** 2
    column = int(np.argmax(change.sum(axis=1))) if change.any() else len(change) // 2
    title = f"Profiles at x = {shown(start.grid.x[column], 'm', 4)}"
    axes, depth = sheet.panel(0, 1, title, "Velocity (m/s)", "Depth (km)"), start.grid.z / 1e3
    if start.true_vp is not None:
        axes.plot(start.rock(start.true_vp)[column], depth, "k", lw=0.8, label="truth")
    axes.plot(start.rock(start.vp)[column], depth, "--", color=sheets.GREY, label="start")
    for name, frame in models.items():
        axes.plot(start.rock(frame.vp)[column], depth, label=short(name, 16).lstrip("_"))
    axes.set_ylim(depth[-1], depth[0])
    axes.legend(loc="upper right")


def images(start: Start, stage: str, results: Results) -> Image.Image:
    """Whatever a method leaves on the model's grid. What swings about zero is drawn as seismic."""
    grid, columns = start.grid, min(len(results.images), 2)
    sheet = Sheet(-(-len(results.images) // columns), columns, grid, bars=tuple(range(columns)))
    for place, (name, values) in enumerate(results.images.items()):
        unit, factor = _UNITS.get(name, ("m/s" if "vp" in name.split("_") else "", 1.0))
        words = _TITLES.get(name, name.replace("_", " ").capitalize())
        values = values * factor
        low, high = np.quantile(values[start.free], (0.002, 0.998))  # water would flatten the rest
        colours = {"cmap": sheets.PROPERTY, "vmin": low, "vmax": high}
        if low <= 0 <= high and abs(values.mean()) <= 0.5 * values.std():
            colours = signed(clip_level(values, 0.99), sheets.SEISMIC)
        if name == "coverage":  # a few cells at the sources hold far more than the rest
            colours = {"cmap": sheets.PROPERTY, "norm": matplotlib.colors.PowerNorm(0.5, 0, high)}
        row, column = divmod(place, columns)
        image = sheet.section(
            row, column, f"{words} of stage {short(stage)}", grid, start.rock(values), **colours
        )
        sheet.bar(image, f"{words} ({unit})" if unit else words)
    return sheet.picture()


def illumination(grid: Grid, stage: str, energy: Array) -> Image.Image:
    sheet, decibels = Sheet(1, 1, grid, bars=(0,)), 10 * np.log10(np.maximum(energy, 1e-9))
    title = f"Energy of the sources' fields after {short(stage)}"
    image = sheet.section(0, 0, title, grid, decibels, cmap=sheets.ENERGY, vmin=-_DECIBELS, vmax=0)
    sheet.bar(image, "Energy (dB)", extend="min")
    return sheet.picture()


def save_panels(
    path: PathLike,
    grid: Grid,
    models: Mapping[str, Array],
    columns: int = 1,
    label: str = "Velocity (m/s)",
) -> None:
    """A PNG file with a titled panel for each model. The last model sets the colour scale."""
    from matplotlib.figure import Figure

    if len(grid.shape) == 3:  # the inline in which the models differ most
        k = int(np.ptp(list(models.values()), axis=0).sum(axis=(0, 2)).argmax())
        y = shown(grid.axes[1][k], "m", 5)
        models = {f"{title}, at y = {y}": values[:, k] for title, values in models.items()}
    x, z = grid.x / 1000, grid.z / 1000
    rows, aspect = -(-len(models) // columns), float(np.clip(np.ptp(z) / np.ptp(x), 0.25, 0.8))
    figure = Figure((5.5 * columns + 1.2, rows * (5 * aspect + 0.5) + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    low, high = np.nanquantile([*models.values()][-1], (0.002, 0.998))
    for panel, (title, vp) in zip(axes.flat, models.items(), strict=False):
        extent = x[0], x[-1], z[-1], z[0]
        image = panel.imshow(vp.T, "viridis", extent=extent, aspect="auto", vmin=low, vmax=high)
        panel.set(title=title, xlabel="x (km)", ylabel="Depth (km)")
        panel.label_outer()
    for panel in axes.flat[len(models) :]:
        panel.set_visible(False)
    figure.colorbar(image, ax=axes, label=label, aspect=15 * rows)
    with io.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)
