"""The time step in plain NumPy: what `stencil` and `kernel` compute, and are tested against.

With D a staggered difference, b = 1 / ρ, and a = σ dt / 2 the PML's damping (zero inside):

    g = b Dx p                                               the plain flux along x
    (1 + ax) f − (1 − ax) f⁻ = (1 + az) g − (1 − az) g⁻      stretched by the PML; likewise along z
    (1 + ax)(1 + az) p⁺ = K dt² (Dx fx + Dz fz + source) + 2 (1 − ax az) p − (1 − ax)(1 − az) p⁻
"""

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d.medium import AcousticMedium
from fwi_hpc.engines.acoustic2d.scheme import Scheme
from fwi_hpc.engines.fd.simd import HALO


def pressure_after(
    scheme: Scheme, medium: AcousticMedium, cell: tuple[int, int], source: Array
) -> Array:
    """The (column, row) field that a source in one cell leaves, with a sample for each step."""
    mesh, dt = scheme.mesh, scheme.stepping.dt
    ax, ax_half = (mesh.x.damping(shift)[:, None] * dt / 2 for shift in (0, 0.5))
    az, az_half = (mesh.z.damping(shift) * dt / 2 for shift in (0, 0.5))
    axes = (medium.buoyancy_x, mesh.x, ax_half, az), (medium.buoyancy_z, mesh.z, az_half, ax)

    def difference(values: Array, axis: int, ahead: int) -> Array:
        """At half a cell ahead (1) or behind (0)."""
        total = np.zeros(mesh.shape)
        for k, c in enumerate(scheme.weights):
            total += c * (np.roll(values, -k - ahead, axis) - np.roll(values, k + 1 - ahead, axis))
        return total

    updated = np.zeros(mesh.shape, bool)
    updated[HALO : mesh.x.end, HALO + mesh.free_surface : mesh.z.end] = True
    now, before = np.zeros((2, *mesh.shape))
    plain, flux = np.zeros((2, 2, *mesh.shape))
    for sample in source:
        force = np.zeros(mesh.shape)
        force[cell] = sample
        for axis, (buoyancy, cells, own, other) in enumerate(axes):
            new = buoyancy * difference(now, axis, 1) / cells.spacing
            change = (1 + other) * new - (1 - other) * plain[axis]
            plain[axis], flux[axis] = new, ((1 - own) * flux[axis] + change) / (1 + own)
            force += difference(flux[axis], axis, 0) / cells.spacing
        leapfrog_terms = 2 * (1 - ax * az) * now - (1 - ax) * (1 - az) * before
        after = (medium.modulus * dt**2 * force + leapfrog_terms) / ((1 + ax) * (1 + az))
        before, now = now, updated * after
        if mesh.free_surface:
            now[:, :HALO] = -now[:, 2 * HALO : HALO : -1]
    return now
