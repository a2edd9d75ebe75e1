"""The solver's time steps, and the way between them and the survey's samples.

Second-order stepping gives, at the frequency f, the exact answer for the lower frequency
sin(π f dt) / (π dt). Warping the wavelet's spectrum one way and the traces' the other removes
that time dispersion (Koene et al. 2018), so the step can sit at the CFL limit.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, TimeAxis, Wavelet
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.wavelets import spectrum

#: Traces pass whole up to the wavelet's highest frequency, and nothing above this multiple of it.
CUT = 1.3
# Periods of the highest frequency over which the solver's record fades out, after the survey's.
_FADE = 2.5


@dataclass(frozen=True, eq=False)
class TimeStepping:
    wavelet: Wavelet
    highest: float
    """The wavelet's highest frequency."""
    dt: float
    record: TimeAxis
    warped: bool
    integrated: bool = field(default=False, kw_only=True)
    """Whether the source is minus the wavelet's integral, which makes fluxes velocities."""

    @property
    def start(self) -> float:
        return self.wavelet.time.start - 0.5 / self.highest

    @property
    def interval(self) -> int:
        """Steps between snapshots: the most that leave the product of two fields unaliased."""
        return max(int(1 / ((1 + CUT) * self.highest * self.dt)), 1)

    @property
    def snapshots(self) -> int:
        duration = max(self.record.end - self.start, 0) + _FADE / self.highest
        return int(np.ceil(duration / (self.dt * self.interval)))

    @property
    def steps(self) -> int:
        return self.snapshots * self.interval

    @property
    def haste(self) -> float:
        """The most by which the steps make a wave outrun the true one."""
        return float(1 / np.sqrt(1 - (np.pi * self.highest * self.dt) ** 2))

    @cached_property
    def source(self) -> Array:
        """The wavelet at every step."""
        frequencies, gain, _ = self._band
        shifted = spectrum(self.wavelet, frequencies) * np.exp(
            2j * np.pi * frequencies * self.start
        )
        if self.integrated:  # a running sum is the integral to half a step later
            shifted *= np.exp(-1j * np.pi * np.arange(len(shifted)) / self._length)
        samples = fft.irfft(shifted * gain, self._length)[: self.steps]
        return -np.cumsum(samples) if self.integrated else samples / self.dt

    def to_record(self, stepped: Array) -> Array:
        """(trace, step) to (trace, sample)."""
        spectra = fft.rfft(stepped * self._fade, self._length)[:, : len(self._synthesis) // 2]
        return np.ascontiguousarray(spectra).view(np.float32) @ self._synthesis

    def from_record(self, traces: Array) -> Array:
        """The transpose of `to_record`."""
        spectra = (traces @ self._synthesis.T).view(np.complex64)
        spectra[:, 1:] /= 2  # irfft counts these twice
        return fft.irfft(spectra, self._length, norm="forward")[:, : self.steps] * self._fade

    @cached_property
    def _length(self) -> int:
        """Room for the steps, the record, the wavelet and the filter's tails, without wrapping."""
        early = max(self.start - self.record.start, 0) + 8 / self.highest
        span = max(self.steps * self.dt, self.wavelet.time.end - self.start) + early
        return fft.next_fast_len(int(np.ceil(span / self.dt)), real=True)

    @cached_property
    def _band(self) -> tuple[Array, Array, Array]:
        """For each of the solver's frequencies: the true one, its gain, and d true / d solver."""
        stepped = fft.rfftfreq(self._length, self.dt)
        angle = np.pi * stepped * self.dt * self.warped
        true = stepped * np.sinc(angle / np.pi)
        kept = true < CUT * self.highest
        return true[kept], ramp(true[kept], CUT * self.highest, self.highest), np.cos(angle[kept])

    @cached_property
    def _synthesis(self) -> Array:
        """Takes the real and imaginary parts of a spectrum, interleaved, to the record."""
        frequencies, gain, slope = self._band
        weight = (np.where(frequencies > 0, 2, 1) * gain * slope / self._length)[:, None]
        phase = 2 * np.pi * np.outer(frequencies, self.record.times - self.start)
        parts = np.stack([weight * np.cos(phase), -weight * np.sin(phase)], axis=1)
        return parts.reshape(-1, self.record.samples).astype(np.float32)

    @cached_property
    def _fade(self) -> Array:
        times = self.start + self.dt * np.arange(self.steps)
        end = times[-1] + self.dt
        return ramp(times, end, end - 0.9 * _FADE / self.highest).astype(np.float32)
