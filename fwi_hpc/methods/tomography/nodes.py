"""The unknowns of Occam's steps: ln(vp / reference) on nodes that hang from the ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from fwi_hpc.domain import Array, Model

# Below the stations, the nodes' interval grows by this share of the depth.
_GROWTH = 0.3
# Rock changes more slowly along its layers: a slope in depth counts as this share of one along x.
_LAYERING = 0.3
# A step's cost grows with the cube of the lesser of the numbers of nodes and of picks.
_FEW, _MOST_SOLVED, _MOST_NODES = 800, 1800, 6000


@dataclass(frozen=True, eq=False)
class Nodes:
    """Depth runs fastest through them."""

    x: Array
    depths: Array
    reach: float
    """The distance (m) over which a change fades where no ray holds it."""

    @classmethod
    def under(cls, model: Model, sources: Array, receivers: Array, finest: float = 0.0) -> "Nodes":
        """About a station apart, or `finest` (m). The (x, z) rows are those of the picks."""
        grid, stations = model.grid, np.vstack([sources, receivers])
        ground = grid.z[0] if model.surface is None else model.surface
        buried = (stations[:, 1] - np.interp(stations[:, 0], grid.x, ground + 0 * grid.x)).max()
        reach = float(np.hypot(*(sources - receivers).T).max()) or grid.spacing[0]
        step = min(_interval(sources), _interval(receivers), reach / 10)
        # With few picks nodes cost little, and a shot between two receivers gets its own.
        step = max(step / 2 if len(sources) <= _FEW else step, grid.spacing[0], finest)
        most = _MOST_NODES if len(sources) <= _MOST_SOLVED else _MOST_SOLVED
        while True:
            x = np.linspace(grid.x[0], grid.x[-1], int(np.ceil(np.ptp(grid.x) / step)) + 1)
            first, depths = max(step / 3, grid.spacing[1]), [0.0]
            while depths[-1] < model.depths.max():
                depths.append(depths[-1] + first + _GROWTH * max(depths[-1] - buried, 0))
            if len(x) * len(depths) <= most:
                return cls(x, np.array(depths), reach)
            step *= 1.1

    def __len__(self) -> int:
        return len(self.x) * len(self.depths)

    def basis(self, model: Model, free: Array) -> sparse.csr_array:
        """(cell, node): bilinear interpolation to the `free` cells, and continued into the air."""
        x = np.broadcast_to(model.grid.x[:, None], free.shape).ravel()
        i, across = _between(self.x, x)
        j, down = _between(self.depths, model.continued(model.depths).ravel())
        count, corners = len(self.depths), ((0, 0), (0, 1), (1, 0), (1, 1))
        nodes = np.column_stack([(i + a) * count + j + b for a, b in corners])
        weights = np.column_stack([across[a] * down[b] for a, b in corners])
        weights *= model.continued(free).reshape(-1, 1)
        starts = 4 * np.arange(len(x) + 1)
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (len(x), len(self)))

    def roughness(self, m: Array) -> float:
        """∫ (∂m/∂x)² + (layering · ∂m/∂z)² + (m / reach)² dx dz, which has no unit."""
        return float(m @ (self._stiffness @ m))

    def whitened(self, columns: Array, transposed: bool = False) -> Array:
        """R⁻¹ or R⁻ᵀ times (node, any), where RᵀR is the matrix of `roughness`."""
        return linalg.lapack.dtbtrs(self._root, columns, trans="T" if transposed else "N")[0]

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        (slope_x, width), (slope_z, height) = map(_elements, (self.x, self.depths))
        parts = (slope_x + width / self.reach**2, height), (width, _LAYERING**2 * slope_z)
        return sparse.csr_array(sparse.kron(*parts[0]) + sparse.kron(*parts[1]))

    @cached_property
    def _root(self) -> Array:
        width = len(self.depths)
        bands = np.zeros((width + 1, len(self)))
        for offset in 0, 1, width:
            bands[width - offset, offset:] = self._stiffness.diagonal(offset)
        return linalg.cholesky_banded(bands)


def _interval(points: Array) -> float:
    steps = np.hypot(*np.diff(np.unique(points, axis=0), axis=0).T)
    return float(np.median(steps)) if len(steps) else np.inf


def _between(nodes: Array, places: Array) -> tuple[Array, Array]:
    """The node before each place, and the weights of that and the next."""
    index = np.interp(places, nodes, np.arange(len(nodes)))
    before = index.astype(int).clip(max=len(nodes) - 2)
    return before, np.array([before + 1 - index, index - before])


def _elements(nodes: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrices of ∫ m′² and of ∫ m² along one axis."""
    lengths = np.diff(nodes)
    difference = sparse.csr_array(np.diff(np.eye(len(nodes)), axis=0))
    mass = sparse.csr_array(np.diag(np.convolve(lengths, [0.5, 0.5])))
    return difference.T @ (difference / lengths[:, None]), mass
