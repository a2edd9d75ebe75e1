"""Sources and receivers anywhere, by windowed sinc interpolation (Hicks 2002)."""

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d.mesh import CubeMesh
from fwi_hpc.engines.fd.mesh import windowed_sinc
from fwi_hpc.engines.fd.points import Points
from fwi_hpc.engines.fd.simd import HALO, WIDTH
from fwi_hpc.engines.fd.taps import FOOTPRINT

# The window of `fd.points`, which also gets the slope under a free surface right.
_BETA = 7.5
# Smaller weights are the rounding of a point that lies on the grid.
_NEGLIGIBLE = 1e-7


class ArealPoints:
    """The kernel interpolates in depth, once for each column and depth; `across` does the rest.

    So a carpet of receivers costs the kernel one tap a column, however dense it is. On a mesh with
    ghosts, each point has an image of opposite sign at −z.
    """

    def __init__(self, mesh: CubeMesh, positions: Array) -> None:
        self._mesh, count = mesh, len(positions)
        corners = np.array([positions.min(axis=0), positions.max(axis=0)])
        #: Their extent, as seen along y and along x.
        self.outlines = [Points(mesh.section(n), corners[:, [n, 2]]) for n in (0, 1)]
        if mesh.ghosts:
            positions = np.vstack([positions, positions * (1, 1, -1)])
        (i, along_x), (k, along_y) = (
            _footprints(mesh.axes[n].index(positions[:, n])) for n in (0, 1)
        )
        weights = (along_x[:, :, None] * along_y[:, None, :]).astype(np.float32)
        weights[count:] *= -1
        point, a, b = np.nonzero(np.abs(weights) > _NEGLIGIBLE)
        self._depths, depth = np.unique(positions[:, 2], return_inverse=True)
        shape = *mesh.shape[:2], len(self._depths)
        keys = np.ravel_multi_index((i[point, a], k[point, b], depth[point]), shape)
        keys, tap = np.unique(keys, return_inverse=True)
        entries = (point % count).astype(np.int32), tap.astype(np.int32)
        #: (point, tap)
        self.across = sparse.csr_array((weights[point, a, b], entries))
        #: Each tap's column along x and y, and which depth it has.
        self.i, self.k, self.depth = np.unravel_index(keys, shape)

    def vertical(self, lines: int) -> Array:
        """(depth, line, lane): the weights of each depth in the registers of a column."""
        centres, rows = (
            self._mesh.axes[2].index(self._depths)[:, None] - HALO,
            np.arange(lines * WIDTH),
        )
        weights = windowed_sinc(rows - centres, FOOTPRINT / 2, _BETA)
        if self._mesh.free_surface:
            weights -= windowed_sinc(rows + centres, FOOTPRINT / 2, _BETA)
        weights[np.abs(weights) < _NEGLIGIBLE] = 0
        return weights.astype(np.float32).reshape(-1, lines, WIDTH)


def _footprints(indices: Array) -> tuple[Array, Array]:
    cells = np.floor(indices).astype(int)[:, None] + np.arange(FOOTPRINT) - (FOOTPRINT // 2 - 1)
    return cells, windowed_sinc(cells - indices[:, None], FOOTPRINT / 2, _BETA)
