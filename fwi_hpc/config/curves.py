"""Velocity against depth and depth against x, each as a number, as pairs or as a table."""

from pathlib import Path
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from fwi_hpc import io
from fwi_hpc.domain import Array, Grid, InputError
from fwi_hpc.io.text import SHORT_TEXT
from fwi_hpc.io.vocabulary import DEPTH, FLOOR, UNITS, VELOCITY, X
from fwi_hpc.io.wells import is_sonic_log, read_well

Pairs: TypeAlias = Annotated[tuple[tuple[float, float], ...], Field(min_length=1)]
Curve: TypeAlias = float | Pairs | Path


def profile(given: Curve, unit: str | None) -> tuple[Array, Array]:
    """Depths and velocities, the latter in `unit` whichever unit a table's heading states."""
    if unit not in (None, *UNITS["m/s"]):
        raise InputError(f"model.vp_unit: a profile is read as velocity, not in {unit}; convert it")
    if isinstance(given, Path) and is_sonic_log(given):
        log = read_well(given)
        logged = np.isfinite(log.vp)
        return log.depth[logged], log.vp[logged] / UNITS["m/s"][unit or "m/s"]
    depths, vp = _read(given, "model.vp", DEPTH, VELOCITY, unit or "m/s")
    if depths[0] < depths[-1] <= 0:
        key = given if isinstance(given, Path) else "model.vp"
        raise InputError(f"{key}: its depths are negative; give them positive down")
    return depths, vp


def horizon_depths(given: Curve, key: str, grid: Grid) -> Array:
    """For each column of the grid. It goes on level beyond its ends."""
    if len(grid.shape) == 3:
        table = io.read_table(given) if isinstance(given, Path) else None
        if table and table.width > 2 and table.has("y"):
            return _surface(table, grid)
        line = Grid(grid.shape[::2], grid.spacing[::2], grid.origin[::2])
        return np.broadcast_to(horizon_depths(given, key, line)[:, None], grid.shape[:2])
    x, depths = _read(given, key, X, DEPTH + FLOOR, "m")
    if depths.max() <= grid.z[0] or (len(x) > 1 and (x[0] > grid.x[-1] or x[-1] < grid.x[0])):
        raise InputError(
            f"{key}: it lies above or beside the model; give the model's x, and "
            "depths that are positive down, in metres"
        )
    return np.interp(grid.x, x, depths)


def _surface(table: io.Table, grid: Grid) -> Array:
    """Straight between the table's points, and level outside them."""
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    names = X, ("y",), DEPTH + FLOOR
    *points, depths = (table.column(*aliases, unit="m") for aliases in names)
    beside = (p.min() > a[-1] or p.max() < a[0] for p, a in zip(points, grid.axes, strict=False))
    if depths.max() <= grid.z[0] or any(beside):
        raise InputError(
            f"{table.path}: it lies above or beside the model; give the model's x and y, and "
            "depths that are positive down, in metres"
        )
    columns = tuple(np.meshgrid(*grid.axes[:2], indexing="ij"))
    nearest = griddata(tuple(points), depths, columns, "nearest")
    try:
        between = griddata(tuple(points), depths, columns, "linear")
    except QhullError:  # the points lie on a line
        return nearest
    return np.where(np.isnan(between), nearest, between)


def reflector_depths(given: Curve, key: str, grid: Grid) -> Array:
    """Of a horizon that must lie within the model."""
    if len(grid.shape) == 3:
        raise InputError(f"{key}: reflection times are computed in 2-D only; leave it out")
    depths = horizon_depths(given, key, grid)
    if not depths.max() <= grid.z[-1]:
        raise InputError(
            f"{key}: it reaches a depth of {depths.max():g} m, but the model ends at "
            f"{grid.z[-1]:g} m; give depths in metres, or a deeper model"
        )
    return depths


def _read(
    given: Curve, key: str, along: tuple[str, ...], value: tuple[str, ...], unit: str
) -> tuple[Array, Array]:
    """Ascending positions and their values."""
    if isinstance(given, Path):
        key = str(given)
        positions, values = io.read_table(given, SHORT_TEXT).pair(along, value, ("m", unit))
    else:
        positions, values = np.array(given if isinstance(given, tuple) else [(0.0, given)]).T
    return sorted_curve(positions, values, key, along[0])


def sorted_curve(positions: Array, values: Array, key: str, axis: str) -> tuple[Array, Array]:
    if positions[0] > positions[-1]:
        positions, values = positions[::-1], values[::-1]
    if (back := np.diff(positions) < 0).any():
        raise InputError(
            f"{key}: {axis} turns back after {positions[back.argmax()]:g}; sort the rows"
        )
    return positions, values
