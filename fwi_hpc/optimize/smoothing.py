"""Gaussian smoothing that may serve as an inverse Hessian."""

from collections.abc import Iterable

import numba
import numpy as np

from fwi_hpc.domain import Array

# Implicit diffusion steps along each axis. Their kernel tends to a Gaussian as the number grows.
STEPS = 6
# Lines are smoothed side by side, so few that all the steps find them in the cache.
_LINES = 32


class Smoother:
    """Smooths (x, z) arrays, with a sigma in cells along each axis that may vary from cell to cell.

    It diffuses with no flux through the edges. So it is symmetric and positive definite, keeps
    constants and sums, and costs the same at any sigma. A cell whose sigmas are zero takes no
    part: its neighbours see an edge there.
    """

    def __init__(self, shape: tuple[int, ...], sigma: tuple[Array | float, Array | float]) -> None:
        along_x, along_z = (np.broadcast_to(np.asarray(s, float), shape) for s in sigma)
        self._shape, self._x, self._z = shape, _factored(along_x), _factored(along_z.T)

    def __call__(self, values: Array) -> Array:
        """Smooths the last two axes."""
        if values.ndim > 2:
            return np.stack([self(layer) for layer in values])
        if values.shape != self._shape:
            raise ValueError(f"a smoother for {self._shape} was given {values.shape}")
        # Half of x on either side keeps the product symmetric where the axes do not commute.
        values = np.array(values, float, order="C")
        half = values, self._x, STEPS // 2
        for lines, factors, steps in half, (values.T, self._z, STEPS), half:
            if factors:
                _diffuse(lines, *factors, steps)
        return values


class CubeSmoother:
    """`Smoother` for (x, y, z) arrays. It factors each plane as it goes, to hold less."""

    def __init__(self, shape: tuple[int, ...], sigma: Iterable[Array | float]) -> None:
        self._shape = shape
        self._sigma = [np.broadcast_to(np.asarray(each, np.float32), shape) for each in sigma]

    def __call__(self, values: Array) -> Array:
        """Smooths the last three axes."""
        if values.shape[-3:] != self._shape:
            raise ValueError(f"a smoother for {self._shape} was given {values.shape}")
        values = np.array(values, float, order="C")
        for cube in values.reshape(-1, *self._shape):
            for axis in 0, 1, 2, 1, 0:
                order = (1, 0, 2) if axis == 0 else (0, axis, 3 - axis)
                planes = zip(cube.transpose(order), self._sigma[axis].transpose(order), strict=True)
                for plane, sigma in planes:
                    if factors := _factored(sigma.astype(float)):
                        lines = np.ascontiguousarray(plane)
                        _diffuse(lines, *factors, STEPS if axis == 2 else STEPS // 2)
                        plane[:] = lines
        return values


def smoother(shape: tuple[int, ...], sigma: Iterable[Array | float]) -> Smoother | CubeSmoother:
    if len(shape) == 3:
        return CubeSmoother(shape, sigma)
    along_x, along_z = sigma
    return Smoother(shape, (along_x, along_z))


def _factored(sigma: Array) -> tuple[Array, Array] | None:
    return _factor(_tiled(sigma)) if sigma.any() else None


def _tiled(values: Array) -> Array:
    """(place, line) to (tile, place, line in the tile), padded with zeros."""
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % _LINES)))
    return np.ascontiguousarray(padded.reshape(len(values), -1, _LINES).swapaxes(0, 1))


@numba.njit(cache=True, error_model="numpy")
def _factor(sigma: Array) -> tuple[Array, Array]:
    """L D Lᵀ of one step along each line, as minus the subdiagonal of L, and 1 / D."""
    carry, scale = np.empty(sigma.shape), np.empty(sigma.shape)
    tiles, places, _ = sigma.shape
    for n in range(tiles):
        inflow = np.zeros(_LINES)
        for i in range(places):
            for j in range(_LINES):
                after = sigma[n, i + 1, j] if i + 1 < places else 0.0
                coupling = sigma[n, i, j] * after / (2 * STEPS)
                scale[n, i, j] = 1 / (1 + coupling + inflow[j])
                carry[n, i, j] = coupling * scale[n, i, j]
                inflow[j] = coupling * (1 - carry[n, i, j])
    return carry, scale


@numba.njit(cache=True, fastmath={"contract"})
def _diffuse(values: Array, carry: Array, scale: Array, steps: int) -> None:
    """Solves the tridiagonal systems along the first axis, in place."""
    places, lines = values.shape
    tile = np.zeros((places, _LINES))
    for n in range(len(carry)):
        first, count = n * _LINES, min(_LINES, lines - n * _LINES)
        own = values[:, first : first + count]
        for i in range(places):
            for j in range(count):
                tile[i, j] = own[i, j]
        for _ in range(steps):
            _step(tile.ravel(), carry[n].ravel(), scale[n].ravel())
        for i in range(places):
            for j in range(count):
                own[i, j] = tile[i, j]


@numba.njit(cache=True, fastmath={"contract"})
def _step(tile: Array, carry: Array, scale: Array) -> None:
    """Flat arrays and unsigned indices let the compiler vectorise across the lines."""
    size, lines = np.uint64(len(tile)), np.uint64(_LINES)
    for k in range(size - lines):
        tile[k + lines] += carry[k] * tile[k]
    for k in range(size - lines, size):
        tile[k] *= scale[k]
    for back in range(size - lines):
        at = size - lines - back - np.uint64(1)
        tile[at] = scale[at] * tile[at] + carry[at] * tile[at + lines]
