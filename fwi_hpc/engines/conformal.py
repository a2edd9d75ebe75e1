"""A conformal map z = f(w) that takes the half-plane below a level line to the rock below a ground.

Points are complex: z = x + i depth, and w = u + i v with v = 0 on the ground. With θ the slope of
the ground from end to end, and a period longer than the line,

    f(w) = origin + exp(iθ) (w + Σ c_k exp(i k w)),        k ≥ 0.

The series fades with depth. It is found by Theodorsen's iteration: on v = 0 its imaginary part is
the ground's height, and its real part is minus the Hilbert transform of that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fwi_hpc.domain import Array

_ROUNDS, _RELAXATION = 200, 0.4
# The ground is met within this share of a sample.
_PRECISION = 1e-3
_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class ConformalMap:
    origin: complex
    turn: complex
    """exp(iθ)"""
    step: float
    count: int
    """The period is so many steps, from u = 0 on."""
    coefficients: Array

    @classmethod
    def onto(cls, x: Array, z: Array, step: float, sigma: float) -> "ConformalMap | None":
        """The ground through these points, smoothed by `sigma` (m); None if it is too steep.

        Beyond its ends it goes on without a kink, and then along its mean slope.
        """
        origin, chord = complex(x[0], z[0]), complex(x[-1] - x[0], z[-1] - z[0])
        turn = chord / abs(chord)
        count = fft.next_fast_len(int(np.ceil(2 * abs(chord) / step)))
        along = (x + 1j * z - origin) / turn
        u = step * np.arange(count)
        length, period = abs(chord), count * step

        def height(places: Array) -> Array:
            return np.interp(places, np.maximum.accumulate(along.real), along.imag, 0, 0)

        level = height(u)
        for beyond, mirrored in (u - length, 2 * length - u), (period - u, period - u):
            level -= (beyond > 0) * height(mirrored) * np.exp(-((8 * beyond / length) ** 2))
        level = ndimage.gaussian_filter1d(level, sigma / step, mode="wrap")

        shift, positive = np.zeros(count), slice(0, count // 2)
        for _ in range(_ROUNDS):
            heights = np.interp(u + shift, u, level, period=period)
            coefficients = 2j * fft.fft(heights, norm="forward")[positive]
            coefficients[0] /= 2
            change = fft.ifft(coefficients, count, norm="forward").real - shift
            if np.abs(change).max() < _PRECISION * step:
                felt = np.flatnonzero(np.abs(coefficients) > 1e-6 * step)
                return cls(origin, turn, step, count, coefficients[: felt.max(initial=0) + 1])
            shift += _RELAXATION * change
        return None

    def __call__(self, w: Array) -> tuple[Array, Array]:
        """f and f′ at any points."""
        powers, terms = np.exp(1j * self._wavenumbers[1] * w), self._terms
        series, slope = np.polynomial.polynomial.polyval(powers, terms.T)
        return self.origin + self.turn * (w + series), self.turn * (1 + slope)

    def on_grid(self, columns: Array, v: Array) -> tuple[Array, Array]:
        """The same, quickly, as (column, v), where u is `columns` × `step`."""
        decays = np.exp(-np.outer(v, self._wavenumbers[: len(self.coefficients)]))
        series, slope = (
            fft.ifft(decays * terms, self.count, norm="forward")[:, columns % self.count].T
            for terms in self._terms
        )
        w = self.step * columns[:, None] + 1j * v
        return self.origin + self.turn * (w + series), self.turn * (1 + slope)

    def inverse(self, z: Array) -> Array:
        """By Newton's method. A point above the ground is put on it."""
        columns = np.arange(-self.count // 4, self.count - self.count // 4)
        ground = self.on_grid(columns, np.zeros(1))[0][:, 0]
        x = np.maximum.accumulate(ground.real)
        depths = np.maximum(z.imag - np.interp(z.real, x, ground.imag), 0)
        w = np.interp(z.real, x, self.step * columns) + 1j * depths / self.turn
        for _ in range(_NEWTON_STEPS):
            found, slope = self(w)
            before, w = w, w + (z - found) / slope
            w = w.real + 1j * np.maximum(w.imag, 0)
            if np.abs(w - before).max() < _PRECISION * self.step:
                break
        return w

    @property
    def _wavenumbers(self) -> Array:
        return 2 * np.pi * np.arange(self.count) / (self.count * self.step)

    @property
    def _terms(self) -> Array:
        """Of the series, and of its derivative."""
        k = self._wavenumbers[: len(self.coefficients)]
        return np.array([self.coefficients, 1j * k * self.coefficients])
