"""Wears down what the data do not hold up: a proximal step of the total variation.

Layers thinner than the reflectors lie apart, and all below the last reflector, hardly change the
traces. So it takes large changes there to fit a small error of the modelling, and a descent makes
them once all else is fitted.
"""

import numpy as np

from fwi_hpc.domain import Array

_ITERATIONS = 30


def flattened(
    values: Array, weight: Array | float, spacing: tuple[float, ...], free: Array
) -> Array:
    """The u with the least Σ ½ (u − values)² + weight |∇u|, after Beck and Teboulle (2009).

    `weight` is a length: a layer of thickness h loses 2 weight / h of its contrast. The sum over
    the free cells is kept, and the others take no part.
    """
    links = np.zeros((2, *values.shape))
    links[0, :-1] = (free[:-1] & free[1:]) / spacing[0]
    links[1, :, :-1] = (free[:, :-1] & free[:, 1:]) / spacing[1]
    rate = 1 / (4 * sum(step**-2 for step in spacing))

    def moved(flux: Array) -> Array:
        x, z = links * flux
        return values + np.diff(x, axis=0, prepend=0) + np.diff(z, axis=1, prepend=0)

    flux = ahead = np.zeros_like(links)
    for count in range(_ITERATIONS):
        u = moved(ahead)
        slopes = links * [np.roll(u, -1, axis) - u for axis in (0, 1)]
        last, flux = flux, ahead + rate * slopes
        flux /= np.maximum(np.sqrt(flux[0] ** 2 + flux[1] ** 2) / weight, 1)
        ahead = flux + count / (count + 3) * (flux - last)
    return moved(flux)
