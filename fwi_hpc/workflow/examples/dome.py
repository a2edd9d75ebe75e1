"""A lens of gas on a dome, and a channel that winds above it, in 3-D."""

import numpy as np

from fwi_hpc.domain import Array, Grid

GRID = Grid((61, 49, 23), (50.0, 50.0, 50.0))
SEA_FLOOR = 125.0


def from_1d_start() -> tuple[Grid, dict[str, Array]]:
    x, y, z = np.meshgrid(*GRID.axes, indexing="ij")
    dome = 90 * np.exp(-(((x - 1500) / 900) ** 2) - ((y - 1200) / 700) ** 2)
    lens = ((x - 1600) / 520) ** 2 + ((y - 1150) / 380) ** 2 + ((z - 500) / 130) ** 2
    channel = ((y - 1200 - 450 * np.sin(x / 500)) / 170) ** 2 + ((z - 240) / 80) ** 2
    start = 1600 + 0.9 * z
    truth = start + dome * z / 500 - 330 * np.exp(-(lens**2)) + 170 * np.exp(-channel)
    models = {"true_vp": truth, "start_vp": start}
    return GRID, {name: np.where(z < SEA_FLOOR, 1500.0, vp) for name, vp in models.items()}
