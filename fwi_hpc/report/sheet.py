"""Figures as grids of panels. They are laid out by hand, which draws three times as fast."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator
from PIL import Image

from fwi_hpc.domain import Array, Grid
from fwi_hpc.domain.units import fitting_unit

# All are perceptually uniform. SIGNED is Moreland's, whose lightness is linear to either side.
VELOCITY, SIGNED, SEISMIC, PROPERTY, ENERGY = "viridis", "coolwarm", "gray", "cividis", "magma"
#: Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#808080"

DPI = 110
# Inches: the whole width, and the room beside, above and below a panel.
_WIDTH, _LEFT, _RIGHT, _BAR, _TITLE, _BELOW = 11.0, 0.72, 0.15, 0.8, 0.32, 0.48
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.3,
    "text.parse_math": False,  # names come from users, and may hold a $
}


@contextmanager
def style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    settings: Any = defaults | _STYLE
    with matplotlib.rc_context(settings), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of glyphs that the font lacks, or of level curves
        yield


_DRAWN = {"km": ("m", 1e3), "s": ("s", 1.0)}


class Sheet:
    """`bars` are the columns that have room for a colour bar on their right."""

    def __init__(
        self, rows: int, columns: int, height: float | Grid, bars: tuple[int, ...] = ()
    ) -> None:
        """A panel is `height` inches high, or as near to a grid's shape as suits a page."""
        self._bars = {column % columns for column in bars}
        self._width = (_WIDTH - _BAR * len(self._bars)) / columns - _LEFT - _RIGHT
        if isinstance(height, Grid):
            extent = np.multiply(height.shape, height.spacing)
            height = float(np.clip(self._width * extent[1] / extent[0], 1.9, 4.2))
        self._height, self._rows = height, rows
        self._size = np.array([_WIDTH, rows * (height + _TITLE + _BELOW)])
        self._figure = Figure(tuple(self._size), DPI)
        self._canvas = FigureCanvasAgg(self._figure)

    def panel(self, row: int, column: int, title: str, x: str, y: str) -> Axes:
        left = _LEFT + column * (self._width + _LEFT + _RIGHT)
        left += _BAR * sum(bar < column for bar in self._bars)
        bottom = _BELOW + (self._rows - 1 - row) * (self._height + _TITLE + _BELOW)
        box = np.array([left, bottom, self._width, self._height]) / np.tile(self._size, 2)
        axes = self._figure.add_axes(tuple(box))
        axes.set_title(title)
        axes.set_xlabel(x)
        axes.set_ylabel(y)
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
        # Labels at fixed places spare the measuring of every tick.
        axes.xaxis.set_label_coords(0.5, -0.27 / self._height)
        axes.yaxis.set_label_coords(-0.52 / self._width, 0.5)
        return axes

    def section(
        self, row: int, column: int, title: str, grid: Grid, values: Array, **colours: Any
    ) -> AxesImage:
        """Values on the model's grid."""
        axes = self.panel(row, column, title, "x (km)", "Depth (km)")
        return raster(axes, values, grid.x / 1e3, grid.z / 1e3, **colours)

    def bar(self, image: Any, label: str, extend: str = "neither") -> Any:
        box = image.axes.get_position()
        room = self._figure.add_axes((box.x1 + 0.08 / _WIDTH, box.y0, 0.12 / _WIDTH, box.height))
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
        return self._figure.colorbar(image, room, label=label, extend=extend, ticks=ticks)

    def picture(self) -> Image.Image:
        for axes in self._figure.axes:
            fit_units(axes)
        self._canvas.draw()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")


def fit_units(axes: Axes) -> None:
    """Axes are drawn in km and s. Their ticks and labels then take the unit that suits them."""
    for axis in axes.xaxis, axes.yaxis:
        words, _, drawn = axis.get_label_text().removesuffix(")").rpartition(" (")
        if drawn in _DRAWN:
            si, size = _DRAWN[drawn]
            name, unit = fitting_unit(np.multiply(size, axis.get_view_interval()), si)
            if name != drawn:
                axis.label.set_text(f"{words} ({name})")
                axis.set_major_formatter(partial(_tick, size / unit))


def _tick(factor: float, value: float, _: int) -> str:
    return f"{round(value * factor, 9) + 0.0:g}".replace("-", "−")


def raster(axes: Axes, values: Array, across: Array, down: Array, **colours: Any) -> AxesImage:
    """(across, down) values at evenly spaced positions, the second of which run down the page."""
    (left, right), (top, bottom) = _edges(across), _edges(down)
    colours = {"interpolation": "bilinear", "interpolation_stage": "data"} | colours
    image = axes.imshow(values.T, extent=(left, right, bottom, top), aspect="auto", **colours)
    axes.set_autoscale_on(False)
    return image


def signed(limit: float, cmap: str = SIGNED) -> dict[str, Any]:
    return {"cmap": cmap, "vmin": -limit, "vmax": limit}


def clip_level(values: Array, share: float = 0.995) -> float:
    """The size that most values stay within, and never zero."""
    sizes = np.abs(values)
    return float(np.quantile(sizes, share) or sizes.max() or 1.0)


def short(name: str, most: int = 28) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def _edges(centres: Array) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
