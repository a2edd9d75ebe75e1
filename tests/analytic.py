"""Exact answers for a uniform medium."""

import numpy as np
from scipy import special

from fwi_hpc.processing.wavelets import spectrum


def uniform_traces(shot, time, wavelet, vp, rho, free_surface=False):
    """rho (w ∗ G), where G is the Green's function of the 2-D wave equation."""
    length = 8 * time.samples
    frequencies = np.fft.rfftfreq(length, time.dt)[1:]
    source = spectrum(wavelet, frequencies) * np.exp(2j * np.pi * frequencies * time.start)

    def from_depth(z):
        distance = np.hypot(shot.offsets, shot.receivers[:, 1] - z)
        return -0.25j * special.hankel2(0, 2 * np.pi * np.outer(distance, frequencies) / vp)

    green = from_depth(shot.source[1]) - (from_depth(-shot.source[1]) if free_surface else 0)
    spectra = np.pad(rho * green * source, ((0, 0), (1, 0)))
    return np.fft.irfft(spectra, length)[:, : time.samples] / time.dt


def relative_error(result, expected, axis=None):
    return np.linalg.norm(result - expected, axis=axis) / np.linalg.norm(expected, axis=axis)


def point_source_traces(shot, time, wavelet, vp, rho, free_surface=False):
    """ρ w(t − r / v) / (4π r). `vp` may be a function of the frequency."""
    length = 8 * time.samples
    frequencies = np.fft.rfftfreq(length, time.dt)[1:]
    source = spectrum(wavelet, frequencies) * np.exp(2j * np.pi * frequencies * time.start)
    wavenumber = 2 * np.pi * frequencies / (vp(frequencies) if callable(vp) else vp)

    def from_depth(z):
        distance = np.hypot(shot.offsets, shot.receivers[:, 2] - z)[:, None]
        return np.exp(-1j * wavenumber * distance) / (4 * np.pi * distance)

    green = from_depth(shot.source[2]) - (from_depth(-shot.source[2]) if free_surface else 0)
    spectra = np.pad(rho * green * source, ((0, 0), (1, 0)))
    return np.fft.irfft(spectra, length)[:, : time.samples] / time.dt
