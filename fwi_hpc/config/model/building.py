"""From the keys of `[model]`, and the files that they name, to arrays."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fwi_hpc.config.curves import profile
from fwi_hpc.config.model.geometry import grid_from, grid_of, query_grid, query_orientation
from fwi_hpc.config.model.ground import hung_column
from fwi_hpc.config.model.rock import WATER_Q, check_q, thomsen
from fwi_hpc.config.model.shear import check_vs, related, shear_velocities
from fwi_hpc.config.model.units import densities, in_si, velocities
from fwi_hpc.config.model.water import (
    WATER_DENSITY,
    WATER_VELOCITIES,
    is_marine,
    one_column,
    smoothed,
    water_of,
)
from fwi_hpc.domain import Array, Grid, InputError, Model, gardner_density
from fwi_hpc.domain.axes import per_axis
from fwi_hpc.io.arrays import file_kind
from fwi_hpc.io.models import is_result, load_model, section_of
from fwi_hpc.io.stored import Stored
from fwi_hpc.io.table import read_table
from fwi_hpc.io.text_grids import holds_grid
from fwi_hpc.io.wells import is_sonic_log

if TYPE_CHECKING:
    from fwi_hpc.config.model.settings import ModelSettings

log = logging.getLogger(__name__)

_RESHAPING = ("transpose", "flip", "sample_format", "vp_unit", "vp_kind", "smoothing")


def build(keys: ModelSettings) -> tuple[Model, Array]:
    """The model and its fixed cells."""
    gridded = is_gridded(keys.vp, keys.shape)
    grid, vp = _read_vp(keys) if gridded else _spread_profile(keys)
    top = -np.inf if keys.fixed_above is None else keys.fixed_above
    fixed = np.broadcast_to(grid.z < top - 1e-6 * grid.spacing[-1], grid.shape)
    land = Model(grid, vp, vp, surface=keys.ground(grid))
    if land.surface is not None:
        fixed = land.depths < top - 1e-6 * grid.spacing[-1]
    sea = keys.sea(grid, vp)
    if sea.any() and not gridded:
        vp = np.where(sea, vp.flat[0], vp)
    rho = _read_rho(keys, grid)
    vp, epsilon, delta = _read_anisotropy(keys, grid, vp, sea)
    q = None if keys.q is None else _read_rock(keys, "q", grid, vp, sea, WATER_Q)
    ratio = _read_vs(keys, grid) / vp if isinstance(keys.vs, Path) else None
    if keys.column is not None:
        if not grid.x[0] <= keys.column <= grid.x[-1]:
            raise InputError(
                f"model.column: x = {keys.column:g} m lies outside the model; "
                f"choose from {grid.x[0]:g} to {grid.x[-1]:g} m"
            )
        column = int(np.abs(grid.x - keys.column).argmin())
        if land.surface is None:
            repeated = partial(one_column, column=column, water=sea)
        else:
            repeated = partial(hung_column, column=column, land=land)
        vp, rho, ratio = repeated(vp), repeated(rho), None if ratio is None else repeated(ratio)
    water = sea
    if land.surface is not None:
        water = land.air  # which takes as little part in what follows
    elif keys.sea_floor is None:
        water = water_of(vp) | (fixed & (vp <= WATER_VELOCITIES[1]))
    if keys.smoothing:
        # Averaging slowness keeps vertical travel times.
        vp = np.where(water, vp, 1 / smoothed(1 / vp, grid, _sigma(keys, grid), water))
        if isinstance(keys.rho, Path):
            rho = smoothed(rho, grid, _sigma(keys, grid), water)
    if keys.rho == "gardner":
        rho = np.where(water, WATER_DENSITY, gardner_density(vp))
    model = Model(grid, vp, rho, epsilon, delta, q, keys.q_frequency)
    # What is at the speed of water from top to bottom is a solid, if it is given a vs.
    vs = _shear(keys, model, ratio, sea if isinstance(keys.vs, Path) or water.all() else water)
    return replace(model, surface=land.surface, vs=vs), fixed | sea | land.air


def _read_vs(keys: ModelSettings, grid: Grid) -> Array:
    return shear_velocities(read_file(keys, "vs", grid).values, keys.vp_unit, keys.vs)


def _shear(keys: ModelSettings, model: Model, ratio: Array | None, water: Array) -> Array | None:
    """A file comes as its `ratio` to vp, and so follows what `column` and `smoothing` do to vp."""
    if keys.vs is None:
        return None
    if ratio is not None:
        if keys.smoothing:
            ratio = smoothed(ratio, model.grid, _sigma(keys, model.grid), water | (ratio == 0))
        vs = ratio * model.vp
    elif isinstance(keys.vs, float):
        vs = shear_velocities(np.full(model.grid.shape, keys.vs), keys.vp_unit, keys.vs)
    else:
        assert not isinstance(keys.vs, Path)
        vs = related(keys.vs, model.vp)
    vs = np.where(water, 0.0, vs)
    check_vs(vs, model.vp, model.grid)
    return vs


def _read_anisotropy(
    keys: ModelSettings, grid: Grid, vp: Array, sea: Array
) -> tuple[Array, Array | None, Array | None]:
    """The vertical velocity, epsilon and delta."""
    given = {
        key: _read_rock(keys, key, grid, vp, sea, vp if key.startswith("vp") else 0.0)
        for key in keys.anisotropy_keys
    }
    if not given:
        return vp, None, None
    epsilon, delta = thomsen(given, vp, grid, keys.clip_delta)
    stretch = {"vertical": 0, "nmo": delta, "horizontal": epsilon}[keys.vp_kind]
    return vp / np.sqrt(1 + 2 * np.asarray(stretch)), epsilon, delta


def _read_rock(
    keys: ModelSettings, key: str, grid: Grid, vp: Array, sea: Array, in_water: Array | float
) -> Array:
    """A file as it is, or a number everywhere but in the sea."""
    given, is_velocity = getattr(keys, key), key.startswith("vp")
    if isinstance(given, Path):
        values = read_file(keys, key, grid).values
        if key == "q":
            check_q(values, str(given))
        return velocities(values, keys.vp_unit, given) if is_velocity else values
    if given and keys.sea_floor is keys.surface is None and is_marine(vp):
        log.warning(
            f"model.{key} = {given:g} holds in the water too. To spare it, set "
            'model.sea_floor, which may be "auto".'
        )
    return np.where(sea, in_water, in_si(given, keys.vp_unit) if is_velocity else given)


def is_gridded(vp: object, shape: tuple[int, ...] | None = None) -> bool:
    """As opposed to a number or a profile."""
    if not isinstance(vp, Path):
        return False
    if file_kind(vp, math.prod(shape) if shape else None) != "text":
        return True
    return not is_sonic_log(vp) and holds_grid(read_table(vp))


def read_file(keys: ModelSettings, key: str, grid: Grid | None) -> Stored:
    """The file that a key names. With the model's `grid`, it is held to that."""
    path, unit = getattr(keys, key), keys.rho_unit if key == "rho" else keys.vp_unit
    storage = keys.storage._replace(shape=grid.shape) if grid else keys.storage
    stored = load_model(path, key, storage, unit)
    if grid and path != keys.vp:
        _query_grid(path, stored, grid)
    return stored


def _read_vp(keys: ModelSettings) -> tuple[Grid, Array]:
    assert isinstance(keys.vp, Path)
    stored = read_file(keys, "vp", None)
    # A unit that the file states is in no doubt.
    vp = velocities(stored.values, keys.vp_unit or ("m/s" if stored.unit else None), keys.vp)
    query_orientation(keys.vp, vp, keys.storage, stored.oriented)
    if keys.spacing is None:
        grid = grid_of(keys.vp, stored, keys.origin)
    else:
        grid = grid_from(vp.shape, keys.spacing, keys.origin)
    _refuse_keys_of_lines(keys, grid)
    _query_grid(keys.vp, stored, grid)
    _query_reshaped_result(keys, keys.vp)
    return grid, vp


def _spread_profile(keys: ModelSettings) -> tuple[Grid, Array]:
    unit = keys.vp_unit
    depths, values = profile(keys.vp, unit)
    if keys.shape is None or keys.spacing is None:
        raise InputError(
            "model.shape: a number or a profile as model.vp needs shape = [nx, nz] or "
            "[nx, ny, nz], and model.spacing"
        )
    grid = grid_from(keys.shape, keys.spacing, keys.origin)
    _refuse_keys_of_lines(keys, grid)
    ground = keys.ground(grid)
    below = np.broadcast_to(grid.z - (0 if ground is None else ground[:, None]), grid.shape)
    _query_profile(depths, grid.z if ground is None else below[below[:, -1].argmax()])
    return grid, np.interp(below, depths, velocities(values[None], unit, keys.vp)[0])


def _query_grid(path: Path, stored: Stored, grid: Grid) -> None:
    section = section_of(path, stored.values.size)
    line = section and section.line
    # A cube's own coordinates place the survey, wherever its origin is.
    placed = bool(section and section.bins and section.placed()[0])
    query_grid(path, stored, grid, on_the_map=placed or bool(line and not line.keeps_x))


def _refuse_keys_of_lines(keys: ModelSettings, grid: Grid) -> None:
    for key, remedy in (("surface", "topography is 2-D only"), ("column", "give a profile as vp")):
        if len(grid.shape) == 3 and getattr(keys, key) is not None:
            raise InputError(f"model.{key} cannot be used in a 3-D model; {remedy}")


def _query_profile(depths: Array, z: Array) -> None:
    """All its changes within one cell, or all of the model within a hundredth of it."""
    reach, height = np.ptp(depths), np.ptp(z)
    if reach and (depths[-1] < z[0] + height / 100 or height < reach / 100):
        log.warning(
            f"model.vp: its depths run from {depths[0]:g} to {depths[-1]:g} m, but the model's "
            f"from {z[0]:g} to {z[-1]:g} m; give them and model.spacing in metres"
        )


def _query_reshaped_result(keys: ModelSettings, path: Path) -> None:
    """A result that takes the start's place meets the keys that were meant for the start."""
    neutral = (None, False, "none", "ieee", "m/s", "vertical")
    changing = [f"model.{key}" for key in _RESHAPING if getattr(keys, key) not in neutral]
    changing += ["model.column"] * (keys.column is not None)
    if changing and is_result(path):
        log.warning(
            f"{path} is a run's result, a vertical velocity in m/s, and is changed by "
            f"{' and '.join(changing)}. To take it as it is, add --set {changing[0]}=default."
        )


def _read_rho(keys: ModelSettings, grid: Grid) -> Array:
    if keys.rho is None or keys.rho == "gardner":
        return np.full(grid.shape, WATER_DENSITY)
    if isinstance(keys.rho, Path):
        values = read_file(keys, "rho", grid).values
    else:
        values = np.full(grid.shape, keys.rho, float)
    return densities(values, keys.rho_unit, keys.rho)


def _sigma(keys: ModelSettings, grid: Grid) -> tuple[float, ...]:
    return per_axis(keys.smoothing or 0.0, len(grid.shape), "model.smoothing")
