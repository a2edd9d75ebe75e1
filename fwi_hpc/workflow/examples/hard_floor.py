"""Gas and a stiff block under a hard sea floor, where no acoustic model fits the data."""

import numpy as np

from fwi_hpc.domain import Array, Grid

GRID = Grid((121, 46), (20.0, 20.0))


def from_1d_start() -> tuple[Grid, dict[str, Array]]:
    """Gas lowers vp and leaves vs as it is. The block raises both."""
    x, z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
    water = z < 110
    start = np.where(water, 1500, 2300 + 1.3 * (z - 110))
    gas, block = (
        np.exp(-((((x - centre) / 220) ** 2 + ((z - depth) / 80) ** 2) ** 2))
        for centre, depth in ((850, 340), (1550, 400))
    )
    vs = np.where(water, 0, (start + 300 * block) / 1.8)
    vp = np.where(water, start, start - 250 * gas + 300 * block)
    return GRID, {"true_vp": vp, "true_vs": vs, "start_vp": start}
