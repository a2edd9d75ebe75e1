"""JFWI's unknown: a velocity under reflectors that are held fixed in depth or in travel time."""

from collections.abc import Sequence

import numpy as np
from numba import njit
from scipy import ndimage

from fwi_hpc.domain import Array, Model
from fwi_hpc.engines.base import Fields
from fwi_hpc.methods.parameters import Bounds, Velocity, denser

_kernel = njit(cache=True, error_model="numpy", fastmath={"contract", "arcp"})


class InDepth:
    """The reflectivity stays where it was imaged, as in Zhou et al. 2015."""

    def __init__(self, smooth: Model, reflectivity: Array, free: Array) -> None:
        self._reflectivity, self._slope = reflectivity, np.zeros(reflectivity.shape)

    def at(self, vp: Array) -> tuple[Array, Array]:
        """The reflectivity under this velocity, and its derivative by vertical travel time."""
        return self._reflectivity, self._slope


class InPseudoTime:
    """The reflectivity keeps its vertical travel time, so zero-offset traces keep their fit."""

    def __init__(self, smooth: Model, reflectivity: Array, free: Array) -> None:
        self._dz, self._free = smooth.grid.spacing[-1], np.array(_columns(free))
        times = _integral(1 / _columns(smooth.vp), self._dz)
        # A spline in even steps of time makes the misfit a smooth function of the velocity.
        self._step = 0.5 * self._dz / smooth.vp.max()
        steps = self._step * np.arange(int(times.max() / self._step) + 2)
        depths = np.arange(times.shape[1], dtype=float)
        rows = np.array([np.interp(steps, column, depths) for column in times])
        self._spline = _spline(_sampled(_spline(_columns(reflectivity)), rows))

    def at(self, vp: Array) -> tuple[Array, Array]:
        values, slopes = _in_depth(self._spline, self._step, _columns(vp), self._dz, self._free)
        return values.reshape(vp.shape), slopes.reshape(vp.shape)


class UnderReflectors:
    """Two models with the same velocity: the smooth one, and the one with the reflectors."""

    varies = ("vp", "rho")

    def __init__(self, smooth: Model, reflectors: InDepth | InPseudoTime) -> None:
        self._smooth = Velocity(smooth, power=-1.0)
        self._reflectors, self._dz = reflectors, smooth.grid.spacing[-1]
        self._latest: tuple[Array, Array] | None = None
        self.start = smooth.vp

    def bounds(self, vp_bounds: Bounds) -> Bounds:
        return vp_bounds

    def vp(self, x: Array) -> Array:
        return x

    def models(self, x: Array) -> list[Model]:
        (smooth,) = self._smooth.models(x)
        reflectivity, slope = self._reflectors.at(x)
        self._latest = x, slope
        return [smooth, denser(smooth, reflectivity)]

    def jvp(self, x: Array, dx: Array) -> list[Fields]:
        """With ρ = I₀ exp R(τ) / v and τ = ∫ dz / v, δρ / ρ = R′ δτ − δv / v."""
        moved = self._slope(x) * _integral(-dx / x**2, self._dz)
        return [self._smooth.changes(dx) | {"rho": each - dx / x} for each in (0, moved)]

    def vjp(self, x: Array, gradients: Sequence[Fields]) -> Array:
        smooth, rough = (
            (_columns(self._smooth.by_vp(by)), _columns(by["rho"])) for by in gradients
        )
        slope = _columns(self._slope(x))
        return _transposed(_columns(x), slope, self._dz, smooth, rough).reshape(x.shape)

    def _slope(self, x: Array) -> Array:
        if self._latest and self._latest[0] is x:
            return self._latest[1]
        return self._reflectors.at(x)[1]


def _columns(values: Array) -> Array:
    """A line or a cube as (column, z)."""
    return values.reshape(-1, values.shape[-1])


def _integral(values: Array, dz: float) -> Array:
    """From the top to the middle of each cell."""
    return dz * (np.cumsum(values, axis=-1) - values / 2)


def _spline(values: Array) -> Array:
    """The coefficients of each column's cubic B-spline, which stays level beyond its ends."""
    spline = ndimage.spline_filter1d(values, axis=1, mode="nearest")
    return np.pad(spline, ((0, 0), (1, 3)), mode="edge")


@njit(inline="always")
def _evaluate(spline: Array, column: int, place: float) -> tuple[float, float]:
    """The value and the slope at a place that is not negative."""
    place = min(place, spline.shape[1] - 4)
    k = np.uint32(place)
    t = place - k
    a, b = spline[column, k], spline[column, k + 1]
    c, d = spline[column, k + 2], spline[column, k + 3]
    linear, square, cube = (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
    value = (a + 4 * b + c) / 6 + t * (linear + t * (square + t * cube))
    return value, linear + t * (2 * square + 3 * t * cube)


@_kernel
def _sampled(spline: Array, places: Array) -> Array:
    values = np.empty(places.shape)
    for i in range(len(places)):
        for j in range(places.shape[1]):
            values[i, j] = _evaluate(spline, i, places[i, j])[0]
    return values


@_kernel
def _in_depth(spline: Array, step: float, vp: Array, dz: float, free: Array) -> tuple[Array, Array]:
    """A spline in steps of vertical travel time, and its slope, at the middle of each free cell."""
    values, slopes = np.zeros(vp.shape), np.zeros(vp.shape)
    for i in range(len(vp)):
        above = 0.0
        for j in range(vp.shape[1]):
            own = dz / step / vp[i, j]
            if free[i, j]:
                values[i, j], slope = _evaluate(spline, i, above + own / 2)
                slopes[i, j] = slope / step
            above += own
    return values, slopes


@_kernel
def _transposed(
    vp: Array, slope: Array, dz: float, smooth: tuple[Array, Array], rough: tuple[Array, Array]
) -> Array:
    """The transpose of `UnderReflectors.jvp`. A cell's velocity moves all reflectors below it."""
    gradient = np.empty(vp.shape)
    (smooth_vp, smooth_rho), (rough_vp, rough_rho) = smooth, rough
    for i in range(len(vp)):
        below = 0.0
        for j in range(vp.shape[1] - 1, -1, -1):
            own, slowness = dz * slope[i, j] * rough_rho[i, j], 1 / vp[i, j]
            by_density = smooth_rho[i, j] + rough_rho[i, j] + (below + own / 2) * slowness
            gradient[i, j] = smooth_vp[i, j] + rough_vp[i, j] - by_density * slowness
            below += own
    return gradient
