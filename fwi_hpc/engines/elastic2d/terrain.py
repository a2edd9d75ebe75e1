"""Coordinates in which the ground is flat.

Each column hangs from the ground h(x), and is squeezed so that all end at one depth:

    z = h(x) + scale(x) d,        scale = (bottom − h) / thickness,        0 ≤ d ≤ thickness.

The mesh is laid over (x, d). So its first row is the ground, and no staircase scatters the waves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Grid, Model


@dataclass(frozen=True, eq=False)
class GroundMap:
    """Without a free surface on the ground, d is z, and the rock is continued through the air."""

    own: Grid
    """The model's."""
    first_rock: Array | None = None
    """The first sample of each column that is not air."""
    ground: Array | None = None

    @classmethod
    def of(cls, model: Model, free_surface: bool) -> "GroundMap":
        if model.surface is None:
            return cls(model.grid)
        return cls(model.grid, model.air.sum(axis=1), model.surface if free_surface else None)

    @property
    def sloped(self) -> bool:
        return self.ground is not None and bool(np.ptp(self.ground))

    @property
    def steepest(self) -> float:
        """The ground's slope, but for its steepest tenth."""
        if self.ground is None:
            return 0.0
        return float(np.quantile(np.abs(np.diff(self.ground)), 0.9) / self.own.spacing[0])

    @cached_property
    def thickness(self) -> float:
        """No column is squeezed to less than a half, which would shorten the time step."""
        assert self.ground is not None
        return float(max(self.own.z[-1] - self.ground.min(), 2 * np.ptp(self.ground)))

    @cached_property
    def grid(self) -> Grid:
        """Over (x, d), with the model's spacing."""
        own = self.own
        if self.ground is None:
            return own
        rows = int(np.ceil(self.thickness / own.spacing[1] - 1e-6)) + 1
        return Grid((own.shape[0], rows), own.spacing, (own.origin[0], 0.0))

    def scale(self, ground: Array) -> Array:
        """dz / dd under ground at this z."""
        assert self.ground is not None
        return 1 - (ground - self.ground.min()) / self.thickness

    def depths(self, x: Array, z: Array) -> Array:
        """d of these points. What lies above the ground is put on it."""
        if self.ground is None:
            return z
        ground = np.interp(x, self.own.x, self.ground)
        return np.maximum(z - ground, 0) / self.scale(ground)

    def flattened(self, values: Array) -> Array:
        """From the model's grid to `grid`."""
        if self.first_rock is None:
            return values
        return (self._interpolation @ values.ravel()).reshape(self.grid.shape)

    def draped(self, values: Array) -> Array:
        """The transpose of `flattened`."""
        if self.first_rock is None:
            return values
        return (self._interpolation.T @ values.ravel()).reshape(self.own.shape)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Without the matrix, which only rank 0 needs."""
        return GroundMap, (self.own, self.first_rock, self.ground)

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        assert self.first_rock is not None
        (columns, rows), z = self.own.shape, self.grid.z
        if self.ground is not None:
            z = self.ground[:, None] + self.scale(self.ground)[:, None] * z
        at = np.clip((z - self.own.z[0]) / self.own.spacing[1], self.first_rock[:, None], rows - 1)
        upper = np.minimum(at.astype(int), rows - 2)
        lower = (at - upper).ravel()
        samples = (upper + rows * np.arange(columns)[:, None]).reshape(-1, 1) + np.arange(2)
        entries = np.c_[1 - lower, lower].ravel(), samples.ravel(), 2 * np.arange(at.size + 1)
        return sparse.csr_array(entries, shape=(at.size, columns * rows))
