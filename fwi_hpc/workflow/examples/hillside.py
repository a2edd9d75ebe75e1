"""Soil over rock on a hillside 600 m above sea level, with a buried channel in the rock."""

import numpy as np

from fwi_hpc.domain import Array, Grid

GRID = Grid((125, 41), (1.0, 1.0), (-2.0, -608.0))
#: The x and z of `model.surface` in configs/land.toml.
GROUND = (-2, 30, 60, 90, 122), (-607, -606, -602, -601, -603)


def from_1d_start() -> tuple[Grid, dict[str, Array]]:
    """The starting model rises evenly with the depth below the ground."""
    x, z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
    depth = z - np.interp(x, *GROUND)
    start = np.interp(depth, [0, 20, 40], [700, 2000, 2400])
    floor = 6 + 7 * np.exp(-(((x - 70) / 13) ** 2))
    soil, rock = 600 + 25 * depth, 1700 + 18 * depth
    truth = soil + (rock - soil) / (1 + np.exp((floor - depth) / 1.2))
    return GRID, {"true_vp": np.where(depth < -1e-3, start, truth), "start_vp": start}
