"""The solver's own grid: the model's extent, with a PML and a halo around it."""

from dataclasses import dataclass, replace

import numpy as np

from fwi_hpc.domain import Array, Grid
from fwi_hpc.engines.fd.grading import Grading
from fwi_hpc.engines.fd.mesh import Mesh, MeshAxis, Pml
from fwi_hpc.engines.fd.simd import HALO, WIDEST
from fwi_hpc.processing.banded import Banded


@dataclass(frozen=True)
class CubeMesh:
    grid: Grid
    """The model's grid."""
    axes: tuple[MeshAxis, ...]
    ghosts: bool = False
    """Whether it reaches above z = 0, to hold a mirror image of each source and receiver."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(axis.spacing for axis in self.axes)

    @property
    def free_surface(self) -> bool:
        return not self.axes[2].before.cells

    def section(self, axis: int) -> Mesh:
        """The upright plane along x (0) or y (1)."""
        return Mesh(self.grid, self.axes[axis], self.axes[2], self.ghosts)

    def interpolate(self, values: Array) -> Array:
        """From the cells to the model's grid, linearly."""
        for number, (axis, samples) in enumerate(zip(self.axes, self.grid.axes, strict=True)):
            below, rest = np.divmod(axis.index(samples), 1)
            near = below.astype(int)[:, None] + (0, 1)
            values = Banded.of(near, np.c_[1 - rest, rest], axis.size).along(number, values)
        return values

    @classmethod
    def around(
        cls,
        grid: Grid,
        spacing: tuple[float, ...],
        sides: tuple[Pml, Pml],
        top: Pml | None,
        bottom: Pml,
        mirrored: float = 0.0,
        grading: Grading | None = None,
    ) -> "CubeMesh":
        """With no `top` PML, the mesh begins with a free surface at z = 0.

        For ghosts, the model's top is continued up to the image of the depth `mirrored`. The bottom
        PML fills a column's last register, or gives up a quarter of its cells to spare one.
        """

        def cells(length: float, step: float) -> int:
            return int(np.ceil(length / step - 1e-6)) + 1

        axes = []
        for samples, step, layer in zip(grid.axes, spacing, sides, strict=False):
            inner = cells(np.ptp(samples), step)
            size = inner + 2 * (layer.cells + HALO)
            axes.append(MeshAxis(float(samples[0]), step, inner, layer, layer, size))

        dz, (z0, top) = spacing[2], (grid.origin[2], top) if top else (0.0, Pml(0))
        endless = MeshAxis(z0, dz, 0, top, bottom, 0, grading)
        first, last = endless.index(np.array([-mirrored if mirrored else z0, grid.z[-1]]))
        first = np.floor(first + 1e-6)
        z0, inner = float(endless.position(first)), cells(last - first, 1)
        least = bottom.cells - bottom.cells // 4
        bottom = replace(bottom, cells=least + -(top.cells + inner + least) % WIDEST)
        size = HALO + top.cells + inner + bottom.cells
        axes.append(MeshAxis(z0, dz, inner, top, bottom, size, grading))
        return cls(grid, tuple(axes), bool(mirrored))
