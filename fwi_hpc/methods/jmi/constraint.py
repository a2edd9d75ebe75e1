"""What RCJMI adds to JMI: a sparse reflectivity, and velocity steps where the reflectors are."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fwi_hpc.domain import Array, Grid
from fwi_hpc.engines.oneway import reflectivity_of
from fwi_hpc.optimize import dot
from fwi_hpc.processing.filters import ramp

_STEEPEST = np.radians(50)  # the dip at which half of an imaged step is believed
_UNFADED = 12  # iterations of each cycle, after which long waves fade from the constraint
_SHORT = (1.0, 2.0)  # kz times the low cut's sigma, between which waves turn from long to short


@dataclass(frozen=True)
class Sparsity:
    """Half the weight times the mean of ln(1 + r² / corner²)."""

    weight: float = 0.0
    corner: float = 1.0

    def value(self, reflectivity: Array) -> float:
        return 0.5 * self.weight * float(np.log1p((reflectivity / self.corner) ** 2).mean())

    def stiffness(self, reflectivity: Array) -> Array:
        """The curvature of the parabola that touches the norm from above; times r, the gradient."""
        return self.weight / reflectivity.size / (self.corner**2 + reflectivity**2)


class Constraint:
    """Turns the reflectivity that the velocity does not explain into a change of velocity."""

    def __init__(
        self, grid: Grid, weight: float, exponent: float, low_cut: float, median_width: float
    ) -> None:
        """Impedance goes as velocity to the power `exponent`. Lengths are in m."""
        (nx, nz), (dx, dz) = grid.shape, grid.spacing
        kx, kz = (
            np.pi * np.arange(nx)[:, None] / (nx * dx),
            np.pi * np.arange(1, nz + 1) / (nz * dz),
        )
        self._weight, self._exponent = weight, exponent
        self._median = 2 * int(median_width / dx / 2) + 1, 1
        self._low_cut = 1 - np.exp(-((kz * low_cut) ** 2) / 2)
        self._short = ramp(kz * low_cut, *_SHORT)
        # Summed down a column, the image's noise becomes a stripe, which no reflection could show.
        self._gentle = 1 / (1 + (kx / kz / np.tan(_STEEPEST)) ** 4)

    def change(
        self, vp: Array, reflectivity: Array, reflecting: Array, iteration: int, fit_scale: bool
    ) -> Array:
        """`reflecting` marks the cells in which the reflectivity is free to be other than zero."""
        imaged = np.cumsum(reflectivity, axis=1)
        implied = np.cumsum(reflectivity_of(vp**self._exponent) * reflecting, axis=1)
        # The median of a zigzag is the opposite zigzag, so it must not filter the velocity's part.
        # In the image's short waves it would wear down dipping reflectors.
        median = ndimage.median_filter(imaged, self._median, mode="nearest")
        believed = self._short * _spectrum(imaged) + (1 - self._short) * _spectrum(median)
        wanted = self._low_cut * self._gentle * believed
        held = self._low_cut * _spectrum(implied)
        scale = 1.0
        if fit_scale and held.any():
            # A scale below one would let the velocity's steps outgrow the reflectors without end.
            scale = max(dot(wanted, held) / dot(held, held), 1)
        missing = imaged - scale * implied
        share = min(dot(missing, missing) / dot(imaged, imaged), 1) if imaged.any() else 1
        # Long waves leak through the low cut, and their noise would pile up if they did not fade.
        # Short ones stay bound to the image, or they would be used to fit what is not modelled.
        fading = min(1, _UNFADED / iteration) ** 2
        steps = _values((fading + (1 - fading) * self._short) * (wanted - scale * held))
        # A reflectivity r is a step of 2 r in the logarithm of the impedance.
        return self._weight * share * vp * 2 * steps / self._exponent


def _detrended(values: Array) -> Array:
    """What departs from a line between top and bottom."""
    return values - np.linspace(values[:, 0], values[:, -1], values.shape[1], axis=1)


def _spectrum(values: Array) -> Array:
    """Cosines along x and sines in depth."""
    return fft.dct(fft.dst(_detrended(values), norm="ortho"), axis=0, norm="ortho")


def _values(spectrum: Array) -> Array:
    return fft.idst(fft.idct(spectrum, axis=0, norm="ortho"), norm="ortho")


class PrintedConstraint:
    """Eqs 26 to 30 and 34 to 36 of Masaya and Verschuur (2018), with none of the guards above."""

    def __init__(
        self, grid: Grid, rate: float, exponent: float, low_cut: float, median_width: float
    ) -> None:
        """`rate` is their λ2, in 1/s."""
        dx, self._dz = grid.spacing
        self._rate, self._exponent = rate, exponent
        self._median, self._low_cut = (2 * int(median_width / dx / 2) + 1, 1), low_cut / self._dz

    def change(self, vp: Array, reflectivity: Array, reflecting: Array, *_: object) -> Array:
        power = vp**self._exponent
        implied = np.diff(power, prepend=power[:, :1]) * reflecting
        scale = max(dot(reflectivity, implied) / dot(implied, implied), 0) if implied.any() else 0
        imaged = np.cumsum(reflectivity, axis=1)
        missing = imaged - scale * np.cumsum(implied, axis=1)
        share = dot(missing, missing) / dot(imaged, imaged) if imaged.any() else 0
        steps = _detrended(missing)
        steps -= ndimage.gaussian_filter1d(steps, self._low_cut, mode="nearest")
        steps = ndimage.median_filter(steps, self._median, mode="nearest")
        return share * self._rate * self._dz * steps / self._exponent
