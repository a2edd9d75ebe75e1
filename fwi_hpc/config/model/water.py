"""Recognising a model's water, and simplifying what lies below it."""

import numpy as np

from fwi_hpc.domain import Array, Grid

WATER_DENSITY = 1000.0
WATER_VELOCITIES = (1400.0, 1560.0)


def water_of(vp: Array) -> Array:
    """True from the top down, as long as the velocity is water's and changes as little."""
    low, high = WATER_VELOCITIES
    steps = np.abs(np.diff(vp, axis=-1, prepend=vp[..., :1]))
    watery = (vp >= low) & (vp <= high) & (steps <= 2.0)
    return np.logical_and.accumulate(watery, axis=-1)


def is_marine(vp: Array) -> bool:
    """Whether a layer of water lies over rock."""
    water = water_of(vp)
    return bool(water[..., 1].all() and not water.all())


def one_column(values: Array, column: int, water: Array) -> Array:
    """The column at every x, under water that keeps its shape."""
    profile = values[column].copy()
    floor = int(water[column].sum())
    if floor < len(profile):
        profile[:floor] = profile[floor]
    return np.where(water, values, profile)


def smoothed(values: Array, grid: Grid, sigma: tuple[float, ...], water: Array) -> Array:
    """A Gaussian average of the cells below the water, which stays as it is."""
    from scipy.ndimage import gaussian_filter

    # Beyond the model's size a wider Gaussian only costs more.
    cells = np.minimum(np.divide(sigma, grid.spacing), 2 * np.array(grid.shape))
    solid = (~water).astype(float)
    total, weight = (gaussian_filter(a, cells, mode="nearest") for a in (values * solid, solid))
    return np.divide(total, weight, out=values.copy(), where=~water)
