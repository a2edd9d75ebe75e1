"""The local coefficients that make three-point differences accurate at four cells a wavelength.

On a plane wave the differences give X = (2 sin(kx dx / 2) / dx)² for kx², and Z for kz². So in a
uniform medium of unit density the mesh carries the waves with

    (M₁₁ − X) (M₂₂ − Z) = M₁₂².

The three numbers are set so that this curve meets the true slowness curve at three angles, as in
the schemes of Babuška et al. 1995 and Stolk 2016. Isotropic rock thus looks slightly anelliptic,
and its h and v differ. A point couples to them by two gains, which give the far field its true
amplitude at two angles.
"""

import math

import numpy as np

from fwi_hpc.domain import Array

# Squared cosines of those angles, at Chebyshev's nodes.
_EXACT_PHASE = np.cos(np.radians([15, 45, 75])) ** 2
_EXACT_AMPLITUDE = np.cos(np.radians([22.5, 67.5])) ** 2
# In powers of (k dx)²: X / kx², and dX / d(kx²).
_SYMBOL = [2 * (-1) ** j / math.factorial(2 * j + 2) for j in range(7)]
_SLOPE = [(-1) ** j / math.factorial(2 * j + 1) for j in range(7)]
#: The most radians in a cell for which the fit holds.
COARSEST = 2.2
# The relative step of the derivatives, which are central differences in double precision.
_STEP = 1e-3


def fitted(k2: Array, d: Array | float, n: Array | float, dx: Array, dz: Array) -> Array:
    """M₁₁, M₁₂ and M₂₂ times the density (1/m²), and the gains of h and v, stacked.

    k2 is (ω / vp)², complex under Q or damping; d = √(1 + 2δ) and n = 2 (ε − δ).
    """

    def wave(share: float) -> tuple[Array, Array]:
        """kx² and kz² on the curve (d² + n) kx² + kz² − n kx² kz² / k2 = k2."""
        across = share / (d * d + n)
        return across * k2, (1 - share) / (1 - n * across) * k2

    (x0, z0), (x1, z1), (x2, z2) = (
        (kx2 * _series(_SYMBOL, kx2 * dx**2), kz2 * _series(_SYMBOL, kz2 * dz**2))
        for kx2, kz2 in map(wave, _EXACT_PHASE)
    )
    # X Z − M₂₂ X − M₁₁ Z is the same at all three.
    m22, m11 = _solved((x0 - x1, z0 - z1, x0 * z0 - x1 * z1), (x2 - x1, z2 - z1, x2 * z2 - x1 * z1))
    m12 = (x1 - m11) * np.sqrt((m22 - z1) / (m11 - x1))

    def amplitude(share: float) -> tuple[Array, float, Array]:
        """Of waves with v = 1 that carry equal power, on the mesh and in truth."""
        kx2, kz2 = wave(share)
        h = m12 / (kx2 * _series(_SYMBOL, kx2 * dx**2) - m11)
        power = h * h * _series(_SLOPE, kx2 * dx**2) + _series(_SLOPE, kz2 * dz**2)
        true_h = d / (1 - n * share / (d * d + n))
        return h, 1.0, np.sqrt(power / (true_h**2 + 1)) * ((true_h + 1) / 2)

    return np.array([m11, m12, m22, *_solved(*map(amplitude, _EXACT_AMPLITUDE))])


def by_wavenumber(k2: Array, d: Array | float, n: Array | float, dx: Array, dz: Array) -> Array:
    """The derivative of `fitted` by ln k2."""
    more, less = (fitted(k2 * (1 + step), d, n, dx, dz) for step in (_STEP, -_STEP))
    return (more - less) / (2 * _STEP)


def by_anellipticity(k2: Array, d: Array | float, n: Array | float, dx: Array, dz: Array) -> Array:
    """The derivative of `fitted` by n, to which the mesh adds an anellipticity of its own."""
    step = _STEP * (n + np.abs(k2) * (dx**2 + dz**2) / 12)
    return (fitted(k2, d, n + step, dx, dz) - fitted(k2, d, n - step, dx, dz)) / (2 * step)


def carries_shear(coefficients: Array, dx: Array, dz: Array) -> Array:
    """Where the mesh carries the curve's second branch, the slow wave of acoustic VTI."""
    m11, m12, m22 = coefficients[:3].real
    return (4 / dx**2 > m11) & ((4 / dx**2 - m11) * (4 / dz**2 - m22) > m12**2)


def _series(coefficients: list[float], argument: Array) -> Array:
    total = coefficients[-1] * argument
    for each in coefficients[-2:0:-1]:
        total += each
        total *= argument
    total += coefficients[0]
    return total


def _solved(first: tuple[Array | float, ...], second: tuple[Array | float, ...]) -> list[Array]:
    """The x and y of two equations a x + b y = c, each given as (a, b, c)."""
    (a, b, c), (d, e, f) = first, second
    inverse = np.reciprocal(a * e - b * d)
    return [(c * e - b * f) * inverse, (a * f - c * d) * inverse]
