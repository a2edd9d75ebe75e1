"""A shot's first arrivals, and how they change with the velocity.

Marching computes each cell from a few that it passed earlier, so its derivative is a sparse
triangular system. Solving that forwards gives the change of the times, and backwards the exact
adjoint. The system's paths are the rays, as wide as the grid makes them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Model, Shot
from fwi_hpc.engines.eikonal.front import Corners, Slowness, fired, framed, grounded
from fwi_hpc.engines.eikonal.marching import FRAME, inlined, kernel, linearise, march

# Rays that are followed back side by side, and the share of a ray's peak that is left out of it.
_BUNDLE, _FAINT = 64, 1e-4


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

    def jacobian(self, slopes: Array, basis: sparse.csr_array) -> sparse.csr_array:
        """(receiver, unknown), where the whole grid's slowness changes by `slopes` × `basis` m."""
        first, source = self.columns.start * self._depths, self._source
        cells = np.append(self._cells, source.cells) + first
        own = np.append(self._own, source.weights) * slopes.ravel()[cells]
        system = cells, own, self._parents, self._weights
        ends, rows = (
            (self._receivers.cells, self._receivers.weights),
            np.zeros((len(self.times), basis.shape[1])),
        )
        _sensitivities(*system, *ends, basis.indptr, basis.indices, basis.data, rows)
        rows[np.abs(rows) < _FAINT * np.abs(rows).max(axis=1, keepdims=True)] = 0
        return sparse.csr_array(rows)


def trace(model: Model, shot: Shot) -> Rays:
    """Marches only until the last receiver is reached.

    Under a ground, the rays' slowness is `model.continued`.
    """
    grid, depths = model.grid, model.grid.shape[1]
    medium, shot = Slowness.within(model), grounded(model, shot)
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
def _sensitivities(
    cells: Array,
    own: Array,
    parents: Array,
    weights: Array,
    ends: Array,
    shares: Array,
    starts: Array,
    unknowns: Array,
    basis: Array,
    out: Array,
) -> None:
    """`_substitute_transposed` for each receiver alone. The source's corners follow the rows."""
    count, width = len(parents), np.uintp(_BUNDLE)  # unsigned indices let the loops vectorise
    rows, reached = np.zeros((count + 1) * _BUNDLE, np.float32), np.zeros(count + 1, np.bool_)
    found, ray = np.zeros(out.shape[1] * _BUNDLE, np.float32), np.zeros(_BUNDLE, np.float32)
    for first in range(0, len(out), _BUNDLE):
        bundle = range(first, min(first + _BUNDLE, len(out)))
        for receiver in bundle:
            for end, share in zip(ends[receiver], shares[receiver]):  # noqa: B905
                rows[end * _BUNDLE + receiver - first] += share
                reached[end] = True
        faint = np.float32(1e-7 * shares[first : first + _BUNDLE].max())
        for row in range(len(cells)):
            if row < count and not reached[row]:
                continue
            if row <= count:
                at, strong, reached[row] = np.uintp(row) * width, 0, False
                for k in range(width):
                    ray[k] = rows[at + k] if abs(rows[at + k]) > faint else 0
                    strong += ray[k] != 0
                    rows[at + k] = 0
                if not strong and row < count:
                    continue
            for slot in range(4 if row < count else 0):
                if weights[row, slot]:
                    reached[parents[row, slot]] = True
                    _add(rows, parents[row, slot], weights[row, slot], ray)
            for entry in range(starts[cells[row]], starts[cells[row] + 1]):
                _add(found, unknowns[entry], own[row] * basis[entry], ray)
        for receiver in bundle:
            out[receiver] = found[receiver - first :: _BUNDLE]
        found[:] = 0


@inlined
def _add(rows: Array, row: int, weight: float, ray: Array) -> None:
    at, factor = np.uintp(row) * np.uintp(_BUNDLE), np.float32(weight)
    for k in range(np.uintp(_BUNDLE)):
        rows[at + k] += factor * ray[k]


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
