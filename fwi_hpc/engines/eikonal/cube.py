"""First arrivals in a cube, by the fast marching of `marching` along three axes.

There p² is the square of the horizontal slope. The times serve mutes and checks, so a shot marches
only through the part of the model between its stations, in cells that keep that quick.
"""

import math

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Model, Shot
from fwi_hpc.engines.eikonal import marching
from fwi_hpc.engines.eikonal.marching import FRAME, inlined, kernel

_MOST_CELLS = 250_000
# Rays stray sideways by at most this share of the longest offset.
_ASIDE = 0.15


def first_arrivals(model: Model, shot: Shot) -> Array:
    grid, source = model.grid, np.array(shot.source)
    window = _window(model, shot)
    axes = [axis[part] - at for axis, part, at in zip(grid.axes, window, source, strict=True)]
    steps = np.array([part.step for part in window]) * grid.spacing
    places = ((np.vstack([source, shot.receivers]) - source - [a[0] for a in axes]) / steps).T

    def at_stations(values: Array) -> Array:
        return ndimage.map_coordinates(values, places, order=1, mode="nearest")

    slowness, stretch, bulge = 1 / model.vp[window], np.ones(0), np.ones(0)
    squeeze = np.ones(3)
    if model.epsilon is not None and model.delta is not None:
        epsilon, delta = model.epsilon[window], model.delta[window]
        stretch, bulge = 1 + 2 * epsilon, 2 * (epsilon - delta)
        squeeze[:2] = 1 / at_stations(stretch)[0]

    near = (np.abs(a) < np.abs(a).min() + 0.999 * h for a, h in zip(axes, steps, strict=True))
    seeds, tau = np.ix_(*near), np.full(slowness.shape, np.inf)
    tau[seeds] = (slowness[seeds] + at_stations(slowness)[0]) / 2
    tau, slowness = (np.pad(each, FRAME, constant_values=np.inf) for each in (tau, slowness))
    stretch, bulge = (np.pad(each, FRAME * bool(each.size)).ravel() for each in (stretch, bulge))
    x, y, z = (
        a[0] + h * np.arange(-FRAME, len(a) + FRAME) for a, h in zip(axes, steps, strict=True)
    )
    _march(tau.reshape(-1), slowness.ravel(), stretch, bulge, x, y, z, squeeze[0])
    distances = np.sqrt((shot.receivers - source) ** 2 @ squeeze)
    return distances * at_stations(tau[(slice(FRAME, -FRAME),) * 3])[1:]


def _window(model: Model, shot: Shot) -> tuple[slice, ...]:
    """Columns are passed over before rows, since rock changes faster with depth."""
    grid, points = model.grid, np.vstack([shot.source, shot.receivers])
    margin = np.array([_ASIDE, _ASIDE, 1]) * shot.distances.max() + 4 * np.array(grid.spacing)
    ends = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
    low, high = np.rint((ends - grid.origin) / grid.spacing).astype(int).clip(0, grid.shape)
    low = np.minimum(low, np.subtract(grid.shape, 2))
    counts = np.maximum(high - low, 2)
    excess = np.prod(counts, dtype=float) / _MOST_CELLS
    down = max(int((excess / 4) ** (1 / 3)), 1)
    across = math.ceil(math.sqrt(excess / down))
    strides = np.minimum((across, across, down), np.maximum(counts // 8, 1))
    return tuple(map(slice, low, low + counts, strides))


@kernel
def _march(
    tau: Array,
    slowness: Array,
    stretches: Array,
    bulges: Array,
    x: Array,
    y: Array,
    z: Array,
    squeeze: float,
) -> None:
    """Fills `tau` outwards from its finite cells. The axes count from the source."""
    nz, plane = len(z), len(y) * len(z)
    dx, dy, dz = x[1] - x[0], y[1] - y[0], z[1] - z[0]
    times, passed = np.full(len(tau), np.inf), np.zeros(len(tau), np.bool_)
    keys, cells, size = np.empty(6 * len(tau)), np.empty(6 * len(tau), np.int32), 0
    for cell in range(len(tau)):
        if tau[cell] < np.inf:
            u, v, w = x[cell // plane], y[cell % plane // nz], z[cell % nz]
            times[cell] = tau[cell] * math.sqrt(squeeze * (u * u + v * v) + w * w)
            marching._lift(keys, cells, size, times[cell], cell)
            size += 1

    while size:
        time, last = keys[0], int(cells[0])
        size -= 1
        marching._drop_first(keys, cells, size)
        if passed[last]:
            continue
        passed[last], times[last] = True, time
        for cell in (last - plane, last + plane, last - nz, last + nz, last - 1, last + 1):
            if times[cell] < np.inf or slowness[cell] == np.inf:
                continue
            u, v, w = x[cell // plane], y[cell % plane // nz], z[cell % nz]
            r = math.sqrt(squeeze * (u * u + v * v) + w * w)
            slopes = (
                _slope(times, tau, cell, plane, u, dx, r, squeeze),
                _slope(times, tau, cell, nz, v, dy, r, squeeze),
                _slope(times, tau, cell, np.int64(1), w, dz, r, 1.0),
            )
            stretch, bulge = (stretches[cell], bulges[cell]) if len(bulges) else (1.0, 0.0)
            value = _solved(*slopes, slowness[cell], stretch, bulge)
            if value < tau[cell]:
                tau[cell] = value
                marching._lift(keys, cells, size, value * r, cell)
                size += 1


Slope = tuple[float, float]


@inlined
def _slope(
    times: Array, tau: Array, cell: int, stride: int, at: float, h: float, r: float, squeeze: float
) -> Slope:
    stencil = marching._upwind(times, cell, stride, abs(at) < h)
    a, b = marching._slope(tau, cell, stride, stencil, squeeze * at / r, r / h)
    return (a, b) if a > 0 else (0.0, 0.0)


@inlined
def _solved(x: Slope, y: Slope, z: Slope, s: float, stretch: float, bulge: float) -> float:
    """The τ whose slopes a·τ − b suit the medium. An axis that is not upwind is left out."""
    (a, b), (c, d), (e, f) = x, y, z
    while a + c + e > 0:
        square, middle = stretch * (a * a + c * c) + e * e, stretch * (a * b + c * d) + e * f
        root = middle * middle - square * (stretch * (b * b + d * d) + f * f - s * s)
        tau = (middle + math.sqrt(max(root, 0.0))) / square
        by_x, by_y, by_z = b / max(a, 1e-300), d / max(c, 1e-300), f / max(e, 1e-300)
        if root >= 0 and tau >= max(by_x, by_y, by_z):
            for _ in range(4 if bulge else 0):  # Newton's steps from the elliptic solution
                px, py, q = a * tau - b, c * tau - d, e * tau - f
                pp, qq = px * px + py * py, q * q
                excess = stretch * pp + qq - bulge * pp * qq / (s * s) - s * s
                across = (a * px + c * py) * (stretch - bulge * qq / (s * s))
                tau -= 0.5 * excess / (across + e * q * (1 - bulge * pp / (s * s)))
            return tau
        if a > 0 and by_x >= max(by_y, by_z):
            a = b = 0.0
        elif c > 0 and (by_y >= by_z or e == 0):
            c = d = 0.0
        elif e > 0:
            e = f = 0.0
        else:
            break
    return np.inf
