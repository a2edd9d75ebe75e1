"""A fast lens above three flat reflectors, after the first example of Masaya and Verschuur 2018."""

import numpy as np

from fwi_hpc.domain import Array, Grid

GRID = Grid((101, 72), (20.0, 10.0), (0.0, 5.0))


def from_1d_start() -> tuple[Grid, dict[str, Array]]:
    """The start is the gradient alone."""
    x, z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
    start = 2000 + 0.4 * z
    layers = start + 200 * (z > 500) - 150 * (z > 580) + 200 * (z > 660)
    in_lens = np.abs(z - 250) < 100 * (1 - ((x - 1000) / 500) ** 2)
    return GRID, {"true_vp": np.where(in_lens, 2600.0, layers), "start_vp": start}


def drawn(seed: int, shape: tuple[int, int] = (101, 72)) -> tuple[Grid, dict[str, Array]]:
    """An earth of the same kind, by chance. Of four seeds in a row, two have a fast lens, one a
    slow lens and one a body of salt. The start is again the gradient alone."""
    between = np.random.default_rng(seed).uniform
    grid = Grid(shape, GRID.spacing, GRID.origin)
    x, z = np.meshgrid(grid.x, grid.z, indexing="ij")
    width, depth = grid.x[-1], grid.z[-1]
    start = between(1900, 2100) + between(0.2, 0.7) * z

    true, dip = start.copy(), between(-0.04, 0.04)
    for level, sign in (0.68, 1), (0.79, -1), (0.9, 1):
        below = z > depth * (level + between(-0.03, 0.03)) + dip * (x - width / 2)
        true += sign * between(120, 240) * below

    along = x - between(0.4, 0.6) * width
    centre = between(0.3, 0.42) * depth
    height = z - centre - between(-0.08, 0.08) * along
    thickness = between(0.1, 0.16) * depth * (1 - (along / (between(0.2, 0.3) * width)) ** 2)
    contrast = between(*[(350, 600), (-400, -250), (350, 600), (800, 1100)][seed % 4])
    inside = np.interp(centre, grid.z, start[0]) + contrast
    return grid, {"true_vp": np.where(np.abs(height) < thickness, inside, true), "start_vp": start}
