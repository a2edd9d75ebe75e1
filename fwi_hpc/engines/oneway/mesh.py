"""The engine's own grid, and the way between it and the model's."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Grid

_LOBES = 3  # of the Lanczos kernel that resamples along x
_SPONGE = 6.0  # a wave at 45° loses exp(−_SPONGE / 4) on its way through a margin


@dataclass(frozen=True, eq=False)
class OneWayMesh:
    """Columns that reach into an absorbing margin at either side, and levels between layers.

    A model's sample is the middle of a layer, and its reflectivity belongs to the layer's top.
    """

    x: Array
    top: float
    spacing: tuple[float, float]
    margin: int
    split: int
    """Layers to one sample of the model."""
    resampling: sparse.csr_array
    """(column, model's x); the margins repeat the model's edges."""

    @classmethod
    def over(cls, grid: Grid, dx: float, split: int, margin: int) -> "OneWayMesh":
        (count, _), (model_dx, model_dz) = grid.shape, grid.spacing
        ratio = dx / model_dx
        place = ratio * np.arange(-margin, np.ceil((count - 1) / ratio - 1e-9) + margin + 1)
        width = max(ratio, 1)
        reach = int(np.ceil(_LOBES * width))
        near = np.floor(place)[:, None] + np.arange(1 - reach, reach + 1)
        distance = (near - place[:, None]) / width
        weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
        weights = weights.round(12)  # on the model's own columns, this leaves a plain copy
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(place)), near.shape[1])
        columns = np.clip(near, 0, count - 1).astype(int).ravel()
        resampling = sparse.csr_array((weights.ravel(), (rows, columns)), (len(place), count))
        resampling.eliminate_zeros()
        x, top = grid.origin[0] + model_dx * place, grid.origin[1] - model_dz / 2
        return cls(x, top, (dx, model_dz / split), margin, split, resampling)

    def layers(self, values: Array) -> Array:
        """A property of the model's cells, as (column, layer)."""
        return np.repeat(self.resampling @ values, self.split, axis=1)

    def layers_adjoint(self, values: Array) -> Array:
        return self.resampling.T @ values.reshape(len(values), -1, self.split).sum(axis=2)

    def levels(self, values: Array) -> Array:
        """A property of the tops of the model's cells, as (column, level)."""
        levels = np.zeros((len(self.x), values.shape[1] * self.split))
        levels[:, :: self.split] = self.resampling @ values
        return levels

    def levels_adjoint(self, values: Array) -> Array:
        return self.resampling.T @ values[:, :: self.split]

    @property
    def coverage(self) -> Array:
        """The columns that each x of the model feeds, relative to most; the edges feed a margin."""
        counts = self.resampling.sum(axis=0)
        return np.maximum(counts / np.median(counts), 1)[:, None]

    def average(self, values: Array) -> Array:
        """(column, level) values on the model's grid, positive where they were positive."""
        weights = abs(self.resampling.T)
        return weights @ values[:, :: self.split] / weights.sum(axis=1)[:, None]

    def columns(self, left: float, right: float) -> slice:
        """Those that span the positions, with a margin at either side."""
        first, last = np.searchsorted(self.x, [left, right])
        return slice(max(first - 1 - self.margin, 0), min(last + 1 + self.margin, len(self.x)))

    def sponge(self, columns: int) -> Array:
        """The gain of one step in each column; it falls gently, as an abrupt loss would reflect."""
        from_edge = np.minimum(np.arange(columns), np.arange(columns)[::-1])
        depth = np.maximum(1 - from_edge / self.margin, 0)
        dx, dz = self.spacing
        return np.exp(-_SPONGE * depth**3 * dz / (self.margin * dx)).astype(np.float32)
