"""A free surface that runs between the cells of a regular mesh (Gibou et al. 2002).

Cells in the air keep a pressure of zero. Where the ground cuts the link from a cell to the next at
a share θ of its length, the flux sees the pressure fall to zero within θ: its buoyancy is b / θ.
Only coefficients change, so the operator stays symmetric. The cost does not depend on how rough
the ground is, but traces that are recorded near it err by 5 to 10%, on any cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.mesh import Mesh
from fwi_hpc.engines.fd.points import Points
from fwi_hpc.engines.fd.simd import HALO, WIDTH
from fwi_hpc.engines.fd.taps import FOOTPRINT

# In cells: one that lies nearer to the ground counts as air,
_THINNEST = 0.15
# and wide differences, which reach into the air, feel the ground so much lower than it is.
_LOWERED = 0.055
# A point reads the cells within so many of it, of a field that is smooth over so many,
_REACH, _SMOOTH = 4, 2.0
# and has this share of noise in its power, at the ground and far below it.
_NOISE = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class CutCells:
    x: Array
    ground: Array
    """As the model has it."""
    smoothed: Array
    """The same without what is too small for the cells."""
    modulus: Array
    """Factors on the medium's arrays, as (column, row)."""
    buoyancy_x: Array
    buoyancy_z: Array

    @classmethod
    def of(cls, mesh: Mesh, weights: Array, ground: Array) -> "CutCells":
        own, (dx, dz) = mesh.grid.x, (mesh.x.spacing, mesh.z.spacing)
        # An odd reflection keeps the slope at the ends, and goes on through the absorbing layers.
        more = int(mesh.x.first * dx / mesh.grid.spacing[0]) + 2
        x = own[0] + mesh.grid.spacing[0] * np.arange(-more, len(own) + more)
        ground = np.pad(ground, more, "reflect", reflect_type="odd")
        sigma = np.sqrt(max((dx / mesh.grid.spacing[0]) ** 2 - 1, 1e-6)) / 3
        smoothed = ndimage.gaussian_filter1d(ground, sigma, mode="nearest")
        depths = _depths(mesh, x, smoothed)
        tilt = np.gradient(depths[:, 0])[:, None]
        depths = depths + _LOWERED * np.hypot(dz, tilt)
        rock = depths > _THINNEST * np.maximum(dz, np.abs(tilt))
        links = [_links(depths, rock, axis) for axis in (0, 1)]

        # A cell on a short link is made heavier, or it would shorten the time step. Its pressure
        # is nearly zero, so that costs little.
        stencil = np.abs(np.concatenate([weights[::-1], weights]))
        stiffness = sum(
            ndimage.correlate1d(
                link * ndimage.correlate1d(rock * 1.0, stencil, axis, origin=-1), stencil, axis
            )
            / step**2
            for axis, (link, step) in enumerate(zip(links, (dx, dz), strict=True))
        )
        usual = stencil.sum() ** 2 * (dx**-2 + dz**-2)
        factors = rock * usual / np.maximum(stiffness, usual), *links
        return cls(x, ground, smoothed, *(each.astype(np.float32) for each in factors))


def _depths(mesh: Mesh, x: Array, ground: Array) -> Array:
    columns, rows = (axis.position(np.arange(axis.size)) for axis in (mesh.x, mesh.z))
    return rows - np.interp(columns, x, ground)[:, None]


def _links(depths: Array, rock: Array, axis: int) -> Array:
    """1 / θ on the link from each cell to the next along an axis."""
    ahead = np.roll(depths, -1, axis)
    cut = rock != np.roll(rock, -1, axis)
    cut[(slice(None),) * axis + (-1,)] = False
    inside = np.where(rock, depths, ahead)
    return np.where(cut, np.abs(depths - ahead) / np.where(cut, inside, 1), 1).clip(
        max=1 / _THINNEST
    )


class CutPoints(Points):
    """Sources and receivers that use the rock's cells alone.

    Their weights are the best for a smooth field that changes its sign across the ground, as
    kriging finds them. `directions` are those of `Dipoles`, times the buoyancy.
    """

    def __init__(
        self, mesh: Mesh, cut: CutCells, positions: Array, directions: Array | None
    ) -> None:
        (x, z), size = positions.T, max(mesh.x.spacing, mesh.z.spacing)
        level = np.interp(x, cut.x, cut.smoothed)
        depth = np.maximum(z - np.interp(x, cut.x, cut.ground), 0)
        self.columns, self.rows = mesh.x.index(x), mesh.z.index(level + depth)
        rise = np.interp(x + size, cut.x, cut.smoothed) - np.interp(x - size, cut.x, cut.smoothed)
        tangent = np.exp(1j * np.arctan2(rise, 2 * size))[:, None]

        steps = (
            np.argwhere(np.hypot(*np.indices((2 * _REACH + 1,) * 2) - _REACH) < _REACH + 0.3)
            - _REACH
        )
        i, j = (
            np.rint(at).astype(int)[:, None] + each
            for at, each in zip((self.columns, self.rows), steps.T, strict=True)
        )
        # Along the ground and below it, in which a bend of the ground is straightened.
        apart = (
            mesh.x.position(i) - x[:, None] + 1j * (mesh.z.position(j) - (level + depth)[:, None])
        )
        along = (apart / tangent).real
        below, own = (
            _depths(mesh, cut.x, cut.smoothed)[i, j] * tangent.real,
            depth[:, None] * tangent.real,
        )
        rock = cut.modulus[i, j] > 0

        def alike(a: Array, n: Array, other: Array) -> Array:
            spread = 2 * (_SMOOTH * size) ** 2
            return np.exp(-(a**2 + (n - other) ** 2) / spread) - np.exp(
                -(a**2 + (n + other) ** 2) / spread
            )

        matrix = alike(along[:, None] - along[..., None], below[:, None], below[..., None])
        matrix *= rock[:, None] & rock[..., None]
        noise = _NOISE[1] + _NOISE[0] * np.exp(-((below / (2 * size)) ** 2))
        matrix += np.eye(len(steps)) * noise[:, None]
        wanted = alike(along, below, own)
        if directions is not None:
            step = 1e-3 * size * directions[:, None] / np.abs(directions[:, None]) / tangent
            ahead, behind = (alike(along - s.real, below, own + s.imag) for s in (step, -step))
            wanted = (ahead - behind) / (2e-3 * size) * np.abs(directions[:, None])
        weights = np.linalg.solve(matrix, (wanted * rock)[..., None])[..., 0]

        # Each cell is a tap, which all points share.
        cells, tap = np.unique((i * mesh.z.size + j)[rock], return_inverse=True)
        entries = weights[rock].astype(np.float32), (np.nonzero(rock)[0], tap)
        self.along_x = sparse.csr_array(entries, (len(x), len(cells)))
        column, row = np.divmod(cells, mesh.z.size)
        top = np.maximum(row + 1 - FOOTPRINT, HALO)
        down = (np.arange(WIDTH) == (row - top)[:, None]).astype(np.float32)
        self._footprints = (
            np.searchsorted(column, np.arange(mesh.x.size + 1)),
            column,
            top,
            down.ravel(),
        )
