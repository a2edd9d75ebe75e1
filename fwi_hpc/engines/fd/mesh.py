"""The solver's own grid: the model's extent, with a PML and a halo around it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from fwi_hpc.domain import Array, Grid
from fwi_hpc.engines.fd.simd import HALO, WIDEST
from fwi_hpc.processing.banded import Banded

# Half the length, in solver cells, of the filter that coarsens a model.
_FILTER_REACH = 6
# The damping grows with this power of the depth into a layer.
_PROFILE_POWER = 3


def windowed_sinc(distance: Array, reach: float, beta: float) -> Array:
    """A sinc under a Kaiser window, at distances in cells."""
    inside = np.sqrt(np.maximum(1 - (distance / reach) ** 2, 0))
    return np.sinc(distance) * special.i0(beta * inside) / special.i0(beta) * (inside > 0)


@dataclass(frozen=True)
class Pml:
    """The PML at one edge. A wave that crosses it head-on once decays by `nepers`."""

    cells: int
    nepers: float = 0.0
    velocity: float = 0.0

    def damping(self, depth: Array, spacing: float) -> Array:
        """σ in 1/s, at depths into the layer that are given in cells."""
        if not self.cells:
            return np.zeros_like(depth)
        peak = (_PROFILE_POWER + 1) * self.nepers * self.velocity / (self.cells * spacing)
        return peak * np.clip(depth / self.cells, 0, 1) ** _PROFILE_POWER


@dataclass(frozen=True)
class MeshAxis:
    """`inner` cells from `origin` on, between two layers and two halos."""

    origin: float
    spacing: float
    inner: int
    before: Pml
    after: Pml
    size: int

    @property
    def first(self) -> int:
        """The index of the cell at the origin."""
        return HALO + self.before.cells

    @property
    def end(self) -> int:
        """The first index that is not updated."""
        return self.first + self.inner + self.after.cells

    def index(self, position: Array) -> Array:
        return (position - self.origin) / self.spacing + self.first

    def damping(self, shift: float) -> Array:
        cells = np.arange(self.size) + shift - self.first
        before = self.before.damping(-cells, self.spacing)
        return before + self.after.damping(cells - (self.inner - 1), self.spacing)

    def resampling(self, samples: Array, step: float, shift: float) -> Banded:
        """Takes values at a model's samples to the cells, or to points `shift` cells after them.

        A coarser axis gets the values low-pass filtered, so thin layers still reflect as they
        should; any other gets them interpolated. The edges of the model are continued.
        """
        cells = np.arange(self.size) + shift - self.first
        if not self.before.cells:
            cells = np.abs(cells)  # the image above a free surface
        centres = (self.origin + cells * self.spacing - samples[0]) / step
        ratio = self.spacing / step
        coarser = ratio > 1 + 1e-6
        reach = int(np.ceil(_FILTER_REACH * ratio)) if coarser else 1
        near = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        distance = near - centres[:, None]
        if coarser:
            weights = windowed_sinc(distance / ratio, _FILTER_REACH, beta=5.0)
        else:
            weights = 1 - np.abs(distance)
        return Banded.of(near, weights / weights.sum(axis=1, keepdims=True), len(samples))


@dataclass(frozen=True)
class Mesh:
    grid: Grid
    """The model's grid."""
    x: MeshAxis
    z: MeshAxis
    ghosts: bool = False
    """Whether it reaches above z = 0, to hold a mirror image of each source and receiver."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.size, self.z.size

    @property
    def free_surface(self) -> bool:
        return not self.z.before.cells

    def interpolate(self, values: Array) -> Array:
        """From the cells to the model's grid, linearly."""
        at = np.meshgrid(self.x.index(self.grid.x), self.z.index(self.grid.z), indexing="ij")
        return ndimage.map_coordinates(values, at, order=1)

    @classmethod
    def around(
        cls,
        grid: Grid,
        spacing: tuple[float, float],
        sides: Pml,
        top: Pml | None,
        bottom: Pml,
        mirrored: float = 0.0,
    ) -> "Mesh":
        """With no `top` PML, the mesh begins with a free surface at z = 0.

        For ghosts, the model's top is continued up to the image of the depth `mirrored`.
        """

        def cells(length: float, step: float) -> int:
            return int(np.ceil(length / step - 1e-6)) + 1

        (dx, dz), (x0, z0) = spacing, grid.origin
        inner = cells(grid.x[-1] - x0, dx)
        x = MeshAxis(x0, dx, inner, sides, sides, inner + 2 * (sides.cells + HALO))

        z0, top = (z0, top) if top else (0.0, Pml(0))
        if mirrored:
            z0 -= dz * (cells(z0 + mirrored, dz) - 1)
        inner = cells(grid.z[-1] - z0, dz)
        inner += -(top.cells + inner + bottom.cells) % WIDEST
        lines = -(-(top.cells + inner + bottom.cells + 2 * HALO) // 16)
        # With an odd number of cache lines in a column, neighbours do not evict each other.
        return cls(grid, x, MeshAxis(z0, dz, inner, top, bottom, 16 * (lines | 1)), bool(mirrored))
