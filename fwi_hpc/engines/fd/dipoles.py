"""Forces and geophones: points that deal in the flux b ∇p, where `points` deals in p.

A geophone's acceleration is minus that flux, and a force is its transpose. The flux is the
scheme's own, interpolated from halfway between the cells, so it is right on a sea floor too, where
the slope of p jumps. The buoyancy b is that of the model that the cycle began with.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.mesh import Mesh, windowed_sinc
from fwi_hpc.engines.fd.points import BETA, Points, footprints, vertical_weights
from fwi_hpc.engines.fd.simd import HALO, WIDTH
from fwi_hpc.engines.fd.taps import FOOTPRINT


class Fluxes(NamedTuple):
    """How a scheme makes them."""

    weights: Array
    buoyancy_x: Array
    """(column, row), half a cell on along its axis, as the kernel has it."""
    buoyancy_z: Array


class Dipoles(Points):
    """Each points along its `directions`, x + i z, which also scale it."""

    def __init__(self, mesh: Mesh, positions: Array, directions: Array, fluxes: Fluxes) -> None:
        assert not mesh.ghosts
        self.columns, self.rows = mesh.x.index(positions[:, 0]), mesh.z.index(positions[:, 1])
        depths, depth = np.unique(self.rows, return_inverse=True)
        # On a free surface nothing moves along it.
        sideways = directions.real * ~(mesh.free_surface & (self.rows < HALO + 1e-6))
        parts = [
            part
            for shares, make in ((directions.imag, _vertical), (sideways, _horizontal))
            if np.abs(shares).max() > 1e-9
            for part in make(mesh, self.columns, depths, depth, shares, fluxes)
        ] or _vertical(mesh, self.columns, depths, depth, 0 * sideways, fluxes)
        column, top, down = (
            np.concatenate(each) for each in zip(*(p[1:] for p in parts), strict=True)
        )
        order = np.argsort(column, kind="stable")
        self.along_x = sparse.csr_array(
            sparse.hstack([p[0] for p in parts], "csc")[:, order], dtype=np.float32
        )
        first = np.searchsorted(column[order], np.arange(mesh.x.size + 1))
        self._footprints = first, column[order], top[order], down[order].astype(np.float32).ravel()


class _Taps(NamedTuple):
    along_x: sparse.csr_array
    """(point, tap)"""
    column: Array
    top: Array
    down: Array


def _vertical(
    mesh: Mesh, places: Array, depths: Array, depth: Array, shares: Array, fluxes: Fluxes
) -> list[_Taps]:
    """The flux spans two footprints in depth."""
    columns = footprints(places)
    across = shares[:, None] * windowed_sinc(columns - places[:, None], FOOTPRINT / 2, BETA)
    along_x, column, depth = _shared(columns, across, depth, len(depths))
    halves = footprints(depths - 0.5)[depth]
    # Above a free surface, the buoyancy is its mirror image and the pressure the negative one.
    mirrored = np.maximum(halves, 2 * HALO - 1 - halves) if mesh.free_surface else halves
    weights = fluxes.buoyancy_z[column[:, None], mirrored] / mesh.z.spacing
    weights = weights * windowed_sinc(halves + 0.5 - depths[depth, None], FOOTPRINT / 2, BETA)
    rows, weights = _differenced(halves, weights, fluxes.weights)
    if mesh.free_surface:
        rows, weights = HALO + np.abs(rows - HALO), weights * np.sign(rows - HALO)
    top = np.maximum(rows.min(axis=1), HALO)
    down = np.zeros((len(rows), 2 * FOOTPRINT))
    np.add.at(
        down,
        (np.arange(len(rows))[:, None], (rows - top[:, None]).clip(0)),
        weights * (rows >= HALO),
    )
    pad = (0, 0), (0, WIDTH - FOOTPRINT)
    return [
        _Taps(along_x, column, top + first, np.pad(down[:, first : first + FOOTPRINT], pad))
        for first in (0, FOOTPRINT)
    ]


def _horizontal(
    mesh: Mesh, places: Array, depths: Array, depth: Array, shares: Array, fluxes: Fluxes
) -> list[_Taps]:
    halves, rows = footprints(places - 0.5), np.rint(depths).astype(int)[depth]
    # The kernel's buoyancy along x is greater in a taller row.
    buoyancy = (
        fluxes.buoyancy_x[halves, rows[:, None]] / (mesh.z.widths() / mesh.z.spacing)[rows, None]
    )
    weights = windowed_sinc(halves + 0.5 - places[:, None], FOOTPRINT / 2, BETA)
    weights = weights * buoyancy * shares[:, None] / mesh.x.spacing
    along_x, column, depth = _shared(
        *_differenced(halves, weights, fluxes.weights), depth, len(depths)
    )
    top, down = vertical_weights(depths, mesh.free_surface)
    return [_Taps(along_x, column, top[depth], down[depth])]


def _differenced(halves: Array, weights: Array, difference: Array) -> tuple[Array, Array]:
    """The cells and their weights, for `weights` on the differences half a cell after `halves`."""
    stencil, reach = np.concatenate([-difference[::-1], difference]), len(difference)
    spread = np.array([np.convolve(row, stencil) for row in np.eye(FOOTPRINT)])
    return halves[:, :1] + 1 - reach + np.arange(spread.shape[1]), weights @ spread


def _shared(
    columns: Array, weights: Array, depth: Array, depths: int
) -> tuple[sparse.csr_array, Array, Array]:
    """A tap for each column and depth: the points' weights on them, their columns and depths."""
    keys, tap = np.unique((columns * depths + depth[:, None]).ravel(), return_inverse=True)
    point = np.repeat(np.arange(len(columns)), columns.shape[1])
    return sparse.csr_array((weights.ravel(), (point, tap))), *np.divmod(keys, depths)
