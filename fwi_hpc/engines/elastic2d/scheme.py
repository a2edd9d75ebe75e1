"""The discretisation that a cycle holds fixed: the mesh, its metric, and the PML's damping.

Arrays on the mesh are (column, component, row), with all its columns and only its updated rows.
Differences are taken between indices, and divided by their innermost weight c₀. What turns them
into strains, and each cell's area, are folded into the stiffnesses and the masses.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.domain.units import fitting_unit, shown
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation
from fwi_hpc.engines.elastic2d import differences
from fwi_hpc.engines.elastic2d.differences import CLOSED, Top
from fwi_hpc.engines.elastic2d.terrain import GroundMap
from fwi_hpc.engines.fd.mesh import Mesh, MeshAxis
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.engines.fd.time_stepping import TimeStepping
from fwi_hpc.processing.banded import Banded

#: Where things lie, in half cells along x and along z.
NORMAL, SHEAR, UX, UZ = (0, 0), (1, 1), (1, 0), (0, 1)
Node = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Metric:
    """The shape of the cells, as products of a factor for each column and one for each row."""

    mesh: Mesh
    """Over the terrain's coordinates."""
    terrain: GroundMap
    weights: Array
    top: Top

    @property
    def rows(self) -> int:
        return self.mesh.z.end - HALO

    def indices(self, x: Array, z: Array) -> tuple[Array, Array]:
        """The column and the row of points, with the halo counted."""
        return self.mesh.x.index(x), self.mesh.z.index(self.terrain.depths(x, z))

    def heights(self, half: int) -> Array:
        """Of the whole or the half rows (m), in a column that is not squeezed."""
        return self.mesh.z.widths(half / 2)[HALO : self.mesh.z.end]

    def scales(self, half: int) -> Array:
        """How far each whole or half column is squeezed."""
        if not self.terrain.sloped:
            return np.ones(self.mesh.x.size)
        return self.terrain.scale(self._ground[half])

    def tilts(self, half: int) -> tuple[Array, Array]:
        """The rows by which a line of constant d drops in a column, at the nodes (half, half)."""
        if not self.terrain.sloped:
            return np.zeros(self.mesh.x.size), np.zeros(self.rows)
        drop = self.across(half).along_x(self._ground[1 - half][:, None])[:, 0] * self.weights[0]
        depths = self.mesh.z.position(np.arange(HALO, self.mesh.z.end) + half / 2)
        return drop / self.scales(half), (1 - depths / self.terrain.thickness) / self.heights(half)

    def across(self, half: int, mean: bool = False, unsigned: bool = False) -> Banded:
        """The difference along x, or the mean, onto the whole or the half columns."""
        m, size = len(self.weights), self.mesh.x.size
        after = differences.MEANS[m] if mean else self.weights / self.weights[0]
        after = np.abs(after) if unsigned else after
        near = np.arange(size)[:, None] + np.arange(-m, m) + half
        return Banded.of(
            near, np.append(after[::-1] * (1 if mean or unsigned else -1), after), size
        )

    def down(self) -> Array:
        """The differences along z, as `differences.bands`."""
        return differences.bands(self.weights, self.rows, self.top) / self.weights[0]

    def height(self, node: Node) -> Array:
        """(column, row), in m."""
        return np.outer(self.scales(node[0]), self.heights(node[1]))

    def area(self, node: Node) -> Array:
        """What each node stands for, in m²."""
        shares = np.ones(self.rows)
        shares[:CLOSED] = differences.vertical(self.weights, CLOSED, self.top).weights[node[1]]
        return self.mesh.x.spacing * self.height(node) * shares

    @cached_property
    def stiffness_units(self) -> Array:
        """What c11, c13, c33 and c55 are multiplied by."""
        c0, normal = self.weights[0], self.area(NORMAL)
        x, z = c0 / self.mesh.x.spacing, c0 / self.height(NORMAL)
        shear = self.area(SHEAR) * (c0 / self.height(SHEAR)) ** 2
        return np.stack([normal * x * x, normal * x * z, normal * z * z, shear], axis=1)

    @cached_property
    def mass_units(self) -> Array:
        """What the densities at ux and at uz are multiplied by."""
        return np.stack([self.area(UX), self.area(UZ)], axis=1)

    @cached_property
    def stress_units(self) -> Array:
        """σxx and σzz, over the fluxes that the kernel has for them."""
        lengths = np.broadcast_arrays(self.mesh.x.spacing, self.height(NORMAL))
        return np.stack(lengths, axis=1) / (self.weights[0] * self.area(NORMAL)[:, None])

    @cached_property
    def _ground(self) -> list[Array]:
        x, grid, ground = self.mesh.x, self.mesh.grid, self.terrain.ground
        assert ground is not None
        filters = (x.resampling(grid.x, grid.spacing[0], shift) for shift in (0, 0.5))
        return [each.along_x(ground[:, None])[:, 0] for each in filters]

    def __getstate__(self) -> dict[str, Any]:
        """A rank makes the arrays sooner than it receives them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


@dataclass(frozen=True, eq=False)
class ElasticScheme:
    metric: Metric
    stepping: TimeStepping
    sponges: tuple[float, float]
    """Plain damping deep in the PMLs at the ends of x and of z, as a share of their own. A PML
    feeds the waves of a soft layer that run against their phase, and this takes them out."""
    attenuation: Attenuation | None = None
    vp_limit: float = np.inf

    @property
    def mesh(self) -> Mesh:
        return self.metric.mesh

    def gains(self, axis: int, half: int) -> Array:
        """(2, index): 1 + σ dt / 2 for this axis's PML, and for its sponge."""
        along: MeshAxis = (self.mesh.x, self.mesh.z)[axis]
        own = along.damping(half / 2) * self.stepping.dt / 2
        gains = 1 + np.array([own, self.sponges[axis] * own * (own / own.max()) ** (2 / 3)])
        return gains[:, HALO : along.end] if axis else gains

    def __str__(self) -> str:
        x, z, stepping = self.mesh.x, self.mesh.z, self.stepping
        name, unit = fitting_unit([x.spacing, z.spacing], "m", kilometres=False)
        heights = z.widths()[z.first : z.first + z.inner] / unit
        tall = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (heights.min(), heights.max())))
        size = " × ".join(dict.fromkeys([f"{x.spacing / unit:.3g}", tall]))
        return (
            f"elastic, up to {shown(stepping.highest, 'Hz')} on {x.inner} × {z.inner} cells of "
            f"{size} {name}, order {2 * len(self.metric.weights)}, {stepping.steps} steps of "
            f"{shown(stepping.dt, 's')}"
        )
