"""A shot's first arrivals, and how they change with the velocity.

Marching computes each cell from a few that it passed earlier, so its derivative is a sparse
triangular system. Solving that forwards gives the change of the times, and backwards the exact
adjoint. The system's paths are the rays, as wide as the grid makes them.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Model, Shot
from fwi_hpc.engines.eikonal.front import Corners, Slowness, fired, framed
from fwi_hpc.engines.eikonal.marching import FRAME, kernel, linearise, march


@dataclass(frozen=True, eq=False)
class Rays:
    times: Array
    """Seconds, one for each receiver."""
    columns: slice
    """The part of the model, along x, that the times depend on."""
    _depths: int
    _cells: Array
    """For each row of the system, its flat index within those columns."""
    _own: Array
    _parents: Array
    _weights: Array
    _source: Corners
    """Interpolates the slowness within those columns."""
    _receivers: Corners
    """Turns the system's rows into times."""

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self._cells, self._own, self._parents, self._weights))

    def forward(self, slowness: Array) -> Array:
        """The change of the times for a small change of the slowness in `columns`."""
        rows = np.append(self._own * slowness.ravel()[self._cells], self._source.mean(slowness))
        return self._receivers.mean(_substitute(rows, self._parents, self._weights))

    def adjoint(self, times: Array) -> Array:
        """The transpose of `forward`."""
        cells, weights = self._receivers.cells, self._receivers.weights * times[:, None]
        rows = np.bincount(cells.ravel(), weights.ravel(), len(self._cells) + 1)
        rows = _substitute_transposed(rows, self._parents, self._weights)
        slowness = np.zeros((self.columns.stop - self.columns.start, self._depths))
        slowness.ravel()[self._cells] = self._own * rows[:-1]
        np.add.at(slowness.ravel(), self._source.cells, rows[-1] * self._source.weights)
        return slowness


def trace(model: Model, shot: Shot) -> Rays:
    """Marches only until the last receiver is reached."""
    grid, depths = model.grid, model.grid.shape[1]
    medium = Slowness.of(grid, model.vp, model.epsilon, model.delta)
    seeds = fired(medium, shot.source)
    terrain, tau = medium.terrain(seeds.centre, seeds.squeeze), framed(seeds.mean_slowness, np.inf)
    receivers = Corners.around(grid, shot.receivers)
    i, j = np.divmod(receivers.cells, depths)
    corners = (i + FRAME) * len(terrain.z) + j + FRAME
    wanted = tau < np.inf
    wanted[corners] = True
    order, stencils = march(terrain, tau, wanted)
    cells, own, parents, shares = linearise(terrain, tau, wanted, order, stencils)

    weights = receivers.weights * seeds.distances(*shot.receivers.T)[:, None]
    rows = np.empty(len(tau), np.int32)
    rows[cells] = np.arange(len(cells))
    source = Corners.around(grid, np.array([shot.source], float))
    i, j = np.divmod(cells, np.int32(len(terrain.z)))
    first = min(int(i.min()) - FRAME, source.cells.min() // depths)
    last = max(int(i.max()) - FRAME, source.cells.max() // depths)
    return Rays(
        Corners(corners, weights).mean(tau),
        slice(int(first), int(last) + 1),
        depths,
        (i - int(FRAME + first)) * depths + j - FRAME,
        own,
        parents,
        shares,
        Corners(source.cells - first * depths, source.weights),
        Corners(rows[corners], weights),
    )


@kernel
def _substitute(rows: Array, parents: Array, weights: Array) -> Array:
    for row in range(len(parents) - 1, -1, -1):
        for slot in range(4):
            rows[row] += weights[row, slot] * rows[parents[row, slot]]
    return rows


@kernel
def _substitute_transposed(rows: Array, parents: Array, weights: Array) -> Array:
    for row in range(len(parents)):
        for slot in range(4):
            rows[parents[row, slot]] += weights[row, slot] * rows[row]
    return rows
