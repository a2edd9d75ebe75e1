"""Keeps the spurious shear wave of VTI rock from sources and receivers in the sea or on its floor.

Along a layer that wave travels at vp √n, and it fades upwards within a fraction of a wavelength.
So the top of the rock is made elliptic, with its velocities along both axes kept, as deep as the
water between the stations and the rock falls short of that. A row that is part water and part
rock is then elliptic too, since it would guide a slower wave of its own.

The change depends on no shot, so sources and receivers can change places exactly.
"""

import numpy as np

from fwi_hpc.domain import Array, Model, Survey
from fwi_hpc.engines.fd.mesh import Mesh
from fwi_hpc.processing.layout import trace_positions

# In wavelengths in the water: the way down to anelliptic rock and up again.
_CLEARANCE = 0.4


def floor_of(model: Model, survey: Survey) -> Array | None:
    """The depth at each x where isotropic water ends, or None if a station lies deeper.

    The floor may be anywhere between two samples, so a station may have one of rock above it.
    """
    grid, (x, z) = model.grid, np.vstack(trace_positions(survey)).T
    water = np.logical_and.accumulate(np.all(np.equal(model.thomsen, 0), axis=0), axis=1)
    floor = grid.z[0] + (water.sum(axis=1) - 0.5) * grid.spacing[1]
    columns = np.rint((x - grid.x[0]) / grid.spacing[0]).astype(int)
    wet = water[columns, 0] & (z < floor[columns] + 1.5 * grid.spacing[1])
    return floor if wet.all() else None


def anelliptic_share(
    model: Model, floor: Array, survey: Survey, mesh: Mesh, period: float
) -> Array:
    """For each cell of the mesh, the factor on the medium's anellipticity."""
    grid = model.grid
    sources, receivers = (
        np.maximum(np.interp(x, grid.x, floor) - z, 0)
        for x, z in (p.T for p in trace_positions(survey))
    )
    clearance = _CLEARANCE * period * float(np.median(model.vp[:, 0]))
    thickness = max(clearance - (sources + receivers).min(), 0) / 2

    if not thickness:
        return np.ones(mesh.shape, np.float32)
    x, z = mesh.x.averaging(grid.x, grid.spacing[0]), mesh.z.averaging(grid.z, grid.spacing[1])
    below = grid.z - floor[:, None]
    kept = np.clip((below - thickness) / grid.spacing[1] + 0.5, 0, 1)
    share, water = (z.along_z(x.along_x(values)) for values in (kept, below < 0))
    return np.where(water > 0.1, 0, share).astype(np.float32)
