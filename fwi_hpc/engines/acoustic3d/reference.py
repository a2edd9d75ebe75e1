"""The time step in plain NumPy: what `stencil` and `kernel` compute, and are tested against.

With D a staggered difference, b = 1 / ρ, and a = σ dt / 2 the PML's damping (zero inside):

    g = b Dx p                                               the plain flux along x
    (1 + ax) f − (1 − ax) f⁻ = (1 + o) g − (1 − o) g⁻        with o = ay + az; likewise y and z
    G p⁺ = K dt² (Dx fx + Dy fy + Dz fz + source) + 2 (1 − B) p − (G − 2 A) p⁻

where A = ax + ay + az, G = (1 + ax)(1 + ay)(1 + az) and B = G − 1 − A. In the six faces this is the
exact PML. Along the edges it lacks a product of two dampings, which would take twice the memory and
which only waves meet that two layers have already weakened. The operator is symmetric throughout.
"""

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d.medium import CubeMedium
from fwi_hpc.engines.acoustic3d.scheme import CubeScheme
from fwi_hpc.engines.fd.simd import HALO


def pressure_after(
    scheme: CubeScheme, medium: CubeMedium, cell: tuple[int, ...], source: Array
) -> Array:
    """The (x, y, z) field that a source in one cell leaves, with a sample for each step."""
    mesh, dt, half = scheme.mesh, scheme.stepping.dt, scheme.lag // 2
    below = (0, 0), (0, 0), (0, HALO)  # zeros for the differences to roll into
    modulus, *buoyancies = (np.pad(each, below) for each in (medium.modulus, *medium.buoyancies))
    cells, fluxes = (
        np.ix_(
            *(
                np.resize(axis.damping(shift), n) * dt / 2
                for axis, n in zip(mesh.axes, modulus.shape, strict=True)
            )
        )
        for shift in (0, 0.5)
    )
    total, gain = sum(cells), (1 + cells[0]) * (1 + cells[1]) * (1 + cells[2])

    def difference(values: Array, axis: int, ahead: int) -> Array:
        """At half a cell ahead (1) or behind (0)."""
        result = np.zeros(values.shape)
        for k, c in enumerate(scheme.weights):
            result += c * (np.roll(values, -k - ahead, axis) - np.roll(values, k + 1 - ahead, axis))
        return result / mesh.spacing[axis]

    updated, (x, y, z) = np.zeros(modulus.shape, bool), mesh.axes
    updated[HALO - half : x.end, HALO - half : y.end, HALO : z.end] = True
    now, before = np.zeros((2, *modulus.shape))
    plain, flux = np.zeros((2, 3, *modulus.shape))
    for sample in source:
        force = np.zeros(modulus.shape)
        force[cell] = sample
        for axis, (buoyancy, own) in enumerate(zip(buoyancies, fluxes, strict=True)):
            computed, others = np.roll(updated, half * (axis < 2), axis), total - cells[axis]
            new = computed * buoyancy * difference(now, axis, 1)
            change = (1 + others) * new - (1 - others) * plain[axis]
            plain[axis], flux[axis] = new, ((1 - own) * flux[axis] + change) / (1 + own)
            if axis == 2 and mesh.free_surface:
                flux[2, ..., :HALO] = flux[2, ..., 2 * HALO - 1 : HALO - 1 : -1]
            force += difference(flux[axis], axis, 0)
        leapfrog_terms = 2 * (2 + total - gain) * now - (gain - 2 * total) * before
        before, now = now, updated * (modulus * dt**2 * force + leapfrog_terms) / gain
        if mesh.free_surface:
            now[..., :HALO] = -now[..., 2 * HALO : HALO : -1]
    return now[..., :-HALO]
