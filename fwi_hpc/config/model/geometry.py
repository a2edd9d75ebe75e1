"""A model's grid and orientation: what the keys say, against what its file says."""

import logging
from pathlib import Path

import numpy as np

from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import Array, Grid, InputError
from fwi_hpc.domain.axes import axis_names
from fwi_hpc.domain.units import shown
from fwi_hpc.io.models import Storage, looks_transposed, looks_upside_down, stated_grid
from fwi_hpc.io.stored import Stored, tidy

log = logging.getLogger(__name__)

# What programs write as the sample interval of a model when they are told none, as a depth.
_DEFAULT_STEPS = (1.0, 4.0)


def grid_of(path: Path, stored: Stored, origin: tuple[float, ...] | None) -> Grid:
    """The file's own, for a configuration that gives no spacing."""
    grid = stated_grid(stored)
    if grid is None or not (stored.sure or 0.1 <= abs(grid.spacing[0] / grid.spacing[-1]) <= 10):
        raise InputError(f"`model.spacing` is missing, and {path} does not state it. Add it.")
    if min(grid.spacing) < 0:
        raise InputError(f"{path}: its x or z runs backwards; set model.flip, or model.spacing")
    return grid_from(grid.shape, grid.spacing, origin or grid.origin)


def grid_from(
    shape: tuple[int, ...], spacing: float | tuple[float, ...], origin: tuple[float, ...] | None
) -> Grid:
    """From the keys. An origin of zeros serves any number of axes."""
    steps = spacing if isinstance(spacing, tuple) else (spacing,) * len(shape)
    origin = origin if origin and any(origin) else (0.0,) * len(shape)
    for key, given in ("spacing", steps), ("origin", origin):
        if len(given) != len(shape):
            raise InputError(
                f"model.{key} has {len(given)} entries, but the model has {len(shape)} axes; give "
                f"[{', '.join(axis_names(len(shape)))}]"
            )
    return Grid(shape, steps, origin)


def query_grid(path: Path | str, stored: Stored, grid: Grid, on_the_map: bool) -> None:
    """Names what the file states otherwise. On the map, only the line says where x begins."""
    axes, spacing, origin = stored.axes, list(grid.spacing), list(grid.origin)
    names = axis_names(len(axes))
    for index, axis in enumerate(axes):
        if axis.step is None:
            continue
        ratio = abs(axis.step) / spacing[index]
        # SEG-Y has no unit for a depth interval, and other files often mean km without saying so.
        decades = names[index] == "z" and not stored.sure
        near = 10.0 ** round(np.log10(ratio)) if decades else 1e-3 if ratio < 0.01 else 1
        in_km = near == 1e-3 and not decades
        if abs(ratio / near - 1) > 0.01 and not (decades and axis.step in _DEFAULT_STEPS):
            spacing[index] = abs(axis.step)
        if axis.first is None or axis.step < 0 or (on_the_map and names[index] != "z"):
            continue
        first = tidy(axis.first * (1e3 if in_km else 1))
        if (first or stored.sure) and abs(first - origin[index]) > 0.1 * spacing[index]:
            origin[index] = first
    if spacing != list(grid.spacing):
        others = " and ".join(map("{:g} m in {}".format, spacing[1:], names[1:]))
        log.warning(
            f"{path}: it states samples {spacing[0]:g} m apart in x and {others}, but they are "
            f"read at {' and '.join(map('{:g}'.format, grid.spacing))} m; check model.spacing"
        )
    if origin != list(grid.origin):
        place = ", ".join(f"{n} = {shown(at, 'm', 7)}" for n, at in zip(names, origin, strict=True))
        log.warning(
            f"{path}: it states its first sample at {place}, but model.origin is "
            f"{spelled(grid.origin)}, which is "
            f"used; set model.origin = {spelled(origin)} if the file is right"
        )
    for letter, axis in zip(names, axes, strict=True):
        if (axis.step or 0) < 0:
            log.warning(
                f"{path}: its {letter} falls from sample to sample, but they are read in file "
                f'order; set model.flip = "{letter}" to turn it round'
            )


def query_orientation(path: Path, vp: Array, storage: Storage, oriented: bool) -> None:
    if min(vp.shape) < 2:
        raise InputError(f"{path}: it is {vp.shape[0]} × {vp.shape[1]}; a model is 2-D, (x, z)")
    unturned = storage.transpose is None and not oriented
    if unturned and looks_transposed(vp):
        raise InputError(
            f"{path}: velocity grows along x and hardly with depth, so it looks transposed; "
            "set model.transpose = true, or false if it is right as it is"
        )
    if storage.flip is not None:
        return
    if looks_upside_down(vp):
        remedy = "make its z grow downwards" if oriented else 'set model.flip = "z"'
        log.warning(
            f"{path}: velocity falls from {vp[..., 0].mean():.0f} m/s at the top to "
            f"{vp[..., -1].mean():.0f} m/s at the bottom, so it looks upside down; {remedy}, or "
            'set model.flip = "none" if it is right as it is'
        )
    elif unturned and looks_transposed(vp[::-1]):
        log.warning(
            f"{path}: velocity falls along x and hardly changes with depth, so it looks turned; "
            'set model.transpose = true and model.flip = "z", or transpose = false if it is right'
        )
