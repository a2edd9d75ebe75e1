"""The solver's own grid: the model's extent, with a PML and a halo around it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from fwi_hpc.domain import Array, Grid
from fwi_hpc.engines.fd.grading import Grading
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
    grading: Grading | None = None
    """Where the cells differ in width. `spacing` is then that of the uniform coordinate."""

    @property
    def first(self) -> int:
        """The index of the cell at the origin."""
        return HALO + self.before.cells

    @property
    def end(self) -> int:
        """The first index that is not updated."""
        return self.first + self.inner + self.after.cells

    def index(self, position: Array) -> Array:
        if self.grading:
            return self.grading.row(position) - self._offset
        return (position - self.origin) / self.spacing + self.first

    def position(self, index: Array) -> Array:
        """In m. The inverse of `index`."""
        if self.grading:
            return self.grading.depth(index + self._offset)
        return self.origin + (index - self.first) * self.spacing

    def widths(self, shift: float = 0.0) -> Array:
        """In m, at each cell or at the point `shift` cells after it."""
        if self.grading:
            return self.grading.height(np.arange(self.size) + shift + self._offset)
        return np.full(self.size, self.spacing)

    def damping(self, shift: float) -> Array:
        places, total = self.position(np.arange(self.size) + shift), np.zeros(self.size)
        last = self.first + self.inner - 1
        for layer, edge, sign in (self.before, self.first, -1), (self.after, last, 1):
            if layer.cells:
                inner, outer = self.position(np.array([edge, edge + sign * layer.cells]))
                width = (outer - inner) / layer.cells
                total += layer.damping((places - inner) / width, abs(width))
        return total

    def resampling(self, samples: Array, step: float, shift: float) -> Banded:
        """Takes values at a model's samples to the cells, or to points `shift` cells after them.

        A coarser axis gets the values low-pass filtered, so thin layers still reflect as they
        should; any other gets them interpolated. The edges of the model are continued.
        """
        cells = self._mirrored(np.arange(self.size) + shift)
        centres = (self.position(cells) - samples[0]) / step
        ratio = self.widths(shift).max() / step
        coarser = self._is_coarser(step)
        reach = int(np.ceil(_FILTER_REACH * ratio)) if coarser else 1
        near = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        if coarser:
            taps = np.arange(near.min(), near.max() + 1)
            distance = self.index(samples[0] + step * taps)[near - taps[0]] - cells[:, None]
            weights = windowed_sinc(distance, _FILTER_REACH, beta=5.0)
        else:
            weights = 1 - np.abs(near - centres[:, None])
        return Banded.of(near, weights / weights.sum(axis=1, keepdims=True), len(samples))

    def resampling_between(self, samples: Array, step: float) -> Banded:
        """To the points half a cell on, from the means of neighbouring samples.

        Those are what the model's own cells would take, so coarser ones converge to them.
        """
        if not self._is_coarser(step):
            return self.resampling(samples, step, 0.5)
        between = np.append(samples[0] - step / 2, samples + step / 2)
        pairs = np.arange(len(between))[:, None] + [-1, 0]
        return self.resampling(between, step, 0.5) @ Banded.of(pairs, np.array(0.5), len(samples))

    def averaging(self, samples: Array, step: float) -> Banded:
        """Like `resampling`, but by the plain mean over each cell, which never overshoots."""
        if not self._is_coarser(step):
            return self.resampling(samples, step, 0)
        cells = self._mirrored(np.arange(self.size))
        low, high = (
            (self.position(cells + side) - samples[0])[:, None] / step for side in (-0.5, 0.5)
        )
        near = np.floor(low).astype(int) + np.arange(int((high - low).max()) + 3)
        overlap = np.maximum(np.minimum(near + 0.5, high) - np.maximum(near - 0.5, low), 0)
        return Banded.of(near, overlap / (high - low), len(samples))

    def _is_coarser(self, step: float) -> bool:
        return self.spacing > (1 + 1e-6) * step

    def _mirrored(self, cells: Array) -> Array:
        """Above a free surface lies the image of what lies below."""
        return cells if self.before.cells else self.first + np.abs(cells - self.first)

    @cached_property
    def _offset(self) -> int:
        """The grading's row of the cell with index 0."""
        assert self.grading
        return round(float(self.grading.row(np.array(self.origin)))) - self.first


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
        grading: Grading | None = None,
    ) -> "Mesh":
        """With no `top` PML, the mesh begins with a free surface at z = 0.

        For ghosts, the model's top is continued up to the image of the depth `mirrored`.
        A `grading` has a row at the model's top, or at the free surface.
        """

        def cells(length: float, step: float) -> int:
            return int(np.ceil(length / step - 1e-6)) + 1

        (dx, dz), (x0, z0) = spacing, grid.origin
        inner = cells(grid.x[-1] - x0, dx)
        x = MeshAxis(x0, dx, inner, sides, sides, inner + 2 * (sides.cells + HALO))

        z0, top = (z0, top) if top else (0.0, Pml(0))
        endless = MeshAxis(z0, dz, 0, top, bottom, 0, grading)
        first, last = endless.index(np.array([-mirrored if mirrored else z0, grid.z[-1]]))
        first = np.floor(first + 1e-6)
        z0, inner = float(endless.position(first)), cells(last - first, 1)
        inner += -(top.cells + inner + bottom.cells) % WIDEST
        lines = -(-(top.cells + inner + bottom.cells + 2 * HALO) // 16)
        # With an odd number of cache lines in a column, neighbours do not evict each other.
        z = MeshAxis(z0, dz, inner, top, bottom, 16 * (lines | 1), grading)
        return cls(grid, x, z, bool(mirrored))
