"""A velocity against the depth below the ground, fitted to the times of a whole land line."""

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.processing.pick_checks import moveout

_KNOTS, _LAYERS = 7, 48
# From one knot to the next, the logarithm of the velocity grows by at least this, so rays dive.
_LEAST_RISE = 0.03
# What a bend in that logarithm costs, against relative errors of the times.
_STIFFNESS = 0.004
_FASTEST_ROCK = 7000.0


def layered_times(depths: Array, vp: Array, distances: Array) -> Array:
    """The earliest of the head waves along thin layers, which stand for a velocity that rises."""
    edges = np.interp(np.linspace(0, len(depths) - 1, _LAYERS + 1), np.arange(len(depths)), depths)
    tops, middles = (1 / np.interp(z, depths, vp) for z in (edges, (edges[1:] + edges[:-1]) / 2))
    vertical = np.sqrt(np.maximum(middles**2 - tops[:, None] ** 2, 0))
    delays = 2 * np.tril(vertical, -1) @ np.diff(edges)
    return (distances[:, None] * tops + delays).min(axis=1)


def fitted_layers(distances: Array, times: Array, bottom: float) -> Array:
    """Rows of depth and velocity, from the ground to `bottom`."""
    from scipy.optimize import least_squares

    used = (distances > 0) & (times > 0)
    x, t = moveout(distances[used], times[used])
    depths = np.append(0, np.geomspace(min(x[0] / 3, bottom / 20), bottom, _KNOTS - 1))

    def residuals(steps: Array) -> Array:
        vp = np.exp(np.cumsum(steps))
        errors = (layered_times(depths, vp, x) - t) / (t + np.median(t) / 2)
        return np.concatenate(
            [errors, _STIFFNESS * np.diff(steps[1:]), 3 * _STIFFNESS * steps[-1:]]
        )

    top = x[0] / t[0]
    rise = max(np.log(2 * x[-1] / t[-1] / top) / (_KNOTS - 1), 2 * _LEAST_RISE)
    least = [np.log(0.7 * top), *[_LEAST_RISE] * (_KNOTS - 1)]
    first = [np.log(top), *[rise] * (_KNOTS - 1)]
    steps = least_squares(residuals, first, bounds=(least, np.inf), max_nfev=25, ftol=1e-3).x
    return np.column_stack([depths, np.minimum(np.exp(np.cumsum(steps)), max(_FASTEST_ROCK, top))])
