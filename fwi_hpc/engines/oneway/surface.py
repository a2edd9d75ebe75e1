"""Sources, receivers and the free surface, as filters on the wave at the mesh's top level.

The earth above the sources and receivers is taken as uniform, so they are moved to the top level
and mirrored at a free surface exactly, wavenumber by wavenumber.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array
from fwi_hpc.engines.oneway.mesh import Frequencies
from fwi_hpc.processing.filters import ramp

# The extrapolators are wrong for flat and for short waves, so sources and receivers fade them out:
# gone and whole at these sines of the angle, and at these shares of the Nyquist wavenumber.
_FLAT = (1.12, 0.8)
_SHORT = (1.0, 0.85)
_MAX_LOSS = 4.0  # that is undone, in units of a vertical wave's damping: waves up to 75°


@dataclass(frozen=True, eq=False)
class TopLayer:
    """The uniform layer that holds the sources and receivers, over one shot's columns."""

    frequencies: Frequencies
    x: Array
    top: float
    surface: str
    """As `SolverSettings.surface`: only a free surface sends the upgoing wave down again."""

    def plane_waves(self, velocity: float, length: int) -> tuple[Array, Array, Array]:
        """kx, i kz for each frequency and kx, and a gain that fades out flat and short waves."""
        dx = self.x[1] - self.x[0]
        kx = 2 * np.pi * fft.fftfreq(length, dx)
        k = (self.frequencies.omega[:, None] - 1j * self.frequencies.damping) / velocity
        ikz = np.sqrt(kx**2 - k**2)
        # The first factor is causal, so it can fall quickly without ringing before arrivals.
        gain = 1 - ((1j * k - ikz) / (1j * k + ikz)) ** 3
        gain *= ramp(np.abs(kx) / k.real, *_FLAT) * ramp(np.abs(kx) * dx / np.pi, *_SHORT)
        return kx, ikz, gain

    def to_depth(self, ikz: Array, depth: float) -> Array:
        """What turns a wave at the top level into the pressure at that depth, and back."""
        direct = _delay(ikz, self.top - depth)
        return direct if self.surface == "absorbing" else direct - _delay(ikz, self.top + depth)

    def source(self, position: tuple[float, ...], velocity: float, density: float) -> Array:
        """The (frequency, x) downgoing wave of an impulse: density times the Green's function."""
        length = fft.next_fast_len(4 * len(self.x))  # so that its periodic copies are far away
        kx, ikz, gain = self.plane_waves(velocity, length)
        shift = np.exp(-1j * kx * (position[0] - self.x[0]))
        wave = density * gain * self.to_depth(ikz, position[1]) * shift / (2 * ikz)
        return (fft.ifft(wave)[:, : len(self.x)] / (self.x[1] - self.x[0])).astype(np.complex64)

    def mirror(self, velocity: float) -> Array | None:
        """The (frequency, kx) filter by which a free surface sends the upgoing wave down again."""
        if self.surface != "free surface":
            return None
        _, ikz, gain = self.plane_waves(velocity, self._padded)
        return (-gain * _delay(ikz, 2 * self.top)).astype(np.complex64)

    def receivers(self, positions: Array, velocity: float) -> "Receivers":
        kx, ikz, gain = self.plane_waves(velocity, self._padded)
        x, z = positions.T
        depths = np.unique(z)
        # Along a slanted cable, interpolate between depths a fortieth of a wavelength apart.
        enough = int(np.ptp(z) * self.frequencies.hertz[-1] / velocity * 40) + 2
        if len(depths) > enough:
            depths = np.linspace(depths[0], depths[-1], enough)
        groups = []
        for depth in depths:
            share = np.interp(z, depths, depths == depth)
            rows = np.flatnonzero(share)
            shifts = np.exp(1j * np.outer(kx, x[rows] - self.x[0])) * share[rows] / len(kx)
            sinking = gain * self.to_depth(ikz, depth)
            groups.append((rows, sinking.astype(np.complex64), shifts.astype(np.complex64)))
        return Receivers(len(positions), len(self.x), groups)

    @property
    def _padded(self) -> int:
        return fft.next_fast_len(len(self.x) * 3 // 2)


@dataclass(frozen=True, eq=False)
class Receivers:
    """The linear map from the (frequency, x) upgoing wave to (frequency, receiver) pressures."""

    count: int
    columns: int
    groups: list[tuple[Array, Array, Array]]
    """For each depth: its receivers, a (frequency, kx) filter, and (kx, receiver) shifts."""

    def __call__(self, wave: Array) -> Array:
        plane_waves = fft.fft(wave, self.groups[0][1].shape[1])
        spectra = np.zeros((len(wave), self.count), np.complex64)
        for rows, sinking, shifts in self.groups:
            spectra[:, rows] += (plane_waves * sinking) @ shifts
        return spectra

    def adjoint(self, spectra: Array) -> Array:
        conjugate = sum(
            sinking * (spectra[:, rows].conj() @ shifts.T) for rows, sinking, shifts in self.groups
        )
        return fft.fft(conjugate)[:, : self.columns].conj()


def _delay(ikz: Array, distance: float) -> Array:
    """The phase shift over a distance. Backwards, evanescent waves fade instead of growing."""
    if distance >= 0:
        return np.exp(-ikz * distance)
    limit = _MAX_LOSS * ikz[:, :1].real
    return np.exp(-(limit - np.abs(limit - ikz.real) + 1j * ikz.imag) * distance)
