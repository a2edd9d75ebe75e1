"""Sources and receivers anywhere, by windowed sinc interpolation (Hicks 2002)."""

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.mesh import Mesh, windowed_sinc
from fwi_hpc.engines.fd.simd import HALO, WIDTH
from fwi_hpc.engines.fd.taps import FOOTPRINT, Taps

# A narrower window than Hicks's, which also gets the slope right: under a free surface the slope
# is all that a shallow point sees.
BETA = 7.5


class Points:
    """The kernel interpolates in depth, once for each column and depth; `along_x` does the rest.

    So a streamer costs the kernel one tap a column, however dense its receivers are. On a mesh
    with ghosts, each point has an image of opposite sign at −z, which follows all the points.
    """

    def __init__(self, mesh: Mesh, positions: Array) -> None:
        count = len(positions)
        if mesh.ghosts:
            positions = np.vstack([positions, positions * (1, -1)])
        self.columns, self.rows = mesh.x.index(positions[:, 0]), mesh.z.index(positions[:, 1])
        depths, depth = np.unique(self.rows, return_inverse=True)
        columns = footprints(self.columns)
        weights = windowed_sinc(columns - self.columns[:, None], FOOTPRINT / 2, BETA)
        weights[count:] *= -1
        keys, tap = np.unique((columns * len(depths) + depth[:, None]).ravel(), return_inverse=True)
        point = np.repeat(np.arange(len(positions)) % count, FOOTPRINT)
        self.along_x = sparse.csr_array((weights.astype(np.float32).ravel(), (point, tap)))
        column, depth = np.divmod(keys, len(depths))
        top, down = vertical_weights(depths, mesh.free_surface)
        first = np.searchsorted(column, np.arange(mesh.x.size + 1))
        self._footprints = first, column, top[depth], down[depth].ravel()

    def sources(self, signals: Array) -> Taps:
        """Taps that inject (point, step) signals."""
        return Taps(*self._footprints, np.ascontiguousarray((self.along_x.T @ signals).T))

    def receivers(self, steps: int) -> Taps:
        return Taps(*self._footprints, np.zeros((steps, self.along_x.shape[1]), np.float32))

    def traces(self, receivers: Taps) -> Array:
        """(point, step), once the kernel has run."""
        return self.along_x @ receivers.signals.T


def no_taps(mesh: Mesh) -> Taps:
    nothing, nowhere = np.zeros(0, np.float32), np.zeros(0, int)
    return Taps(np.zeros(mesh.x.size + 1, int), nowhere, nowhere, nothing, nothing.reshape(0, 0))


def footprints(indices: Array) -> Array:
    return np.floor(indices).astype(int)[:, None] + np.arange(FOOTPRINT) - (FOOTPRINT // 2 - 1)


def vertical_weights(rows: Array, free_surface: bool) -> tuple[Array, Array]:
    """The first row of each footprint, and its weights padded to a register."""
    top = np.maximum(footprints(rows)[:, 0], HALO)
    cells = top[:, None] + np.arange(WIDTH)
    weights = windowed_sinc(cells - rows[:, None], FOOTPRINT / 2, BETA)
    if free_surface:
        weights -= windowed_sinc(cells - (2 * HALO - rows[:, None]), FOOTPRINT / 2, BETA)
    return top, weights.astype(np.float32)
