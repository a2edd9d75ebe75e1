"""The ground of a land line: `model.surface` as a z for each x of the grid."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from fwi_hpc import io
from fwi_hpc.config.curves import Curve, sorted_curve
from fwi_hpc.domain import Array, Grid, InputError, Model, Survey
from fwi_hpc.domain.units import shown_span
from fwi_hpc.io.text import SHORT_TEXT
from fwi_hpc.io.vocabulary import DEPTH, ELEVATION, X
from fwi_hpc.processing.layout import trace_positions

#: Gives the survey whose stations stand on the ground.
Stations: TypeAlias = Callable[[], Survey]

# Sources lie in holes if they are this share of the receivers' interval below the receivers' line.
_BURIED = 0.05


def ground_of(given: Curve | Literal["survey"], grid: Grid, stations: Stations | None) -> Array:
    """It goes on level beyond its ends."""
    if len(grid.shape) != 2:
        raise InputError("model.surface: only a 2-D model can have one; leave it out")
    if isinstance(given, str):
        assert stations, "the configuration lends its survey"
        x, z = line_through(stations())
    else:
        x, z = _table(given) if isinstance(given, Path) else _pairs(given)
    ground, slack = np.interp(grid.x, x, z), 1e-3 * grid.spacing[1]
    if len(x) > 1 and (x[0] > grid.x[-1] or x[-1] < grid.x[0]):
        raise InputError(
            f"model.surface: it runs from x = {shown_span(x, 'm')}, beside the model at x = "
            f"{shown_span(grid.x, 'm')}; check model.origin"
        )
    if ground.min() < grid.z[0] - slack or ground.max() > grid.z[-2] + slack:
        raise InputError(
            f"model.surface: the ground lies at z = {shown_span(ground, 'm')}, but the model at "
            f"z = {shown_span(grid.z, 'm')}; z is positive down, so it is minus the elevation. "
            "Check that, model.origin and model.shape"
        )
    return ground


def hung_column(values: Array, column: int, land: Model) -> Array:
    """The column at every x, at the same depths below the ground. The air stays as it is."""
    rock = ~land.air[column]
    hung = np.interp(land.depths, land.depths[column, rock], values[column, rock])
    return np.where(land.air, values, hung)


def line_through(survey: Survey) -> tuple[Array, Array]:
    """The x and z of the highest station at each x. Sources in holes count at the holes' tops."""
    sources, receivers = (np.unique(points, axis=0) for points in trace_positions(survey))
    x, z = _highest(receivers)
    within = (sources[:, 0] >= x[0]) & (sources[:, 0] <= x[-1])
    if within.any() and len(x) > 1:
        hole = np.median(sources[within, 1] - np.interp(sources[within, 0], x, z))
        if hole > _BURIED * np.median(np.diff(x)):
            sources = sources[~within] - (0, hole)
    return _highest(np.vstack([sources, receivers]))


def _highest(points: Array) -> tuple[Array, Array]:
    points = np.unique(points, axis=0)
    x, first = np.unique(points[:, 0], return_index=True)
    return x, points[first, 1]


def _pairs(given: float | tuple[tuple[float, float], ...]) -> tuple[Array, Array]:
    x, z = np.array(given if isinstance(given, tuple) else [(0.0, given)]).T
    return sorted_curve(x, z, "model.surface", "x")


def _table(path: Path) -> tuple[Array, Array]:
    """Its second column is z, unless it is headed as an elevation."""
    table = io.read_table(path, SHORT_TEXT)
    upwards = table.has(*ELEVATION)
    x, z = table.pair(X, ELEVATION if upwards else (*DEPTH, "surface"), ("m", "m"))
    return sorted_curve(x, -z if upwards else z, str(path), "x")
