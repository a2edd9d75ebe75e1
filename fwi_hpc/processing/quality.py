"""What is wrong with a trace, told by comparing it with its neighbours in the gather."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fwi_hpc.domain import Array, Gather
from fwi_hpc.processing.filters import Band, band_gain, faded
from fwi_hpc.processing.fk import along_spread

# A trace is compared with this many neighbours on either side.
_REACH = 3
# Traces that correlate this well record the same arrivals.
_ALIKE = 0.6
# Against its neighbours' amplitude, a trace is dead below the first, and noise above the second.
_DEAD, _LOUD = 0.1, 5.0
# Velocities (m/s). The first bounds the lags, and the second gives a wavelength.
_SLOWEST, _WATER = 100.0, 1500.0


class Defect(IntEnum):
    """The numbers are stored in runs' directories."""

    NONE = 0
    DEAD = 1
    REVERSED = 2
    NOISY = 3
    MISFIRED = 4


class Likeness(NamedTuple):
    """For each trace. NaN where its neighbours are too unlike each other to judge it."""

    amplitude: Array
    """In the band, and in no particular unit."""
    level: Array
    """That over its neighbours'."""
    polarity: Array
    """The cosine of its phase against its neighbours': 1 is normal and −1 is reversed."""
    noise: Array
    """The share of its energy that is noise, beyond what its neighbours have."""


def faults(level: Array, polarity: Array, noise: Array, most_noise: float) -> Array:
    """The `Defect` of each trace or channel with these measures."""
    loud = (level > _LOUD) & np.isfinite(noise)
    return np.select(
        [level < _DEAD, (noise > most_noise) | loud, polarity < -_ALIKE],
        [Defect.DEAD, Defect.NOISY, Defect.REVERSED],
    )


def likeness(gather: Gather, band: Band) -> Likeness:
    """From the correlations of each trace with its neighbours, at the peaks of their envelopes.

    The height of such a peak measures the noise and its phase the polarity, whatever the moveout.
    """
    order = np.argsort(along_spread(gather.shot.receivers), kind="stable")
    gather, count = gather.select(order), len(order)
    amplitude, links = _correlations(gather, band)
    around = running_median(amplitude, _REACH)
    level = np.divide(amplitude, around, 1.0 * (amplitude > 0), where=around > 0)

    best = np.abs(links).max(axis=0)
    usual = running_median(best, 2 * _REACH)
    # Beside the source, amplitude and phase change from one trace to the next in any gather.
    receivers = gather.shot.receivers
    spacing = np.linalg.norm(receivers[-1] - receivers[0]) / max(count - 1, 1)
    if receivers.shape[1] == 3 and count > 1:
        spacing = np.median(np.diff(along_spread(receivers)))
    apart = np.linalg.norm(receivers - gather.shot.source, axis=1) > 2 * spacing
    judged = (usual > _ALIKE) & apart & (count > 2 * _REACH)
    noise = np.where(judged, 1 - (best / np.maximum(usual, _ALIKE)) ** 2, np.nan)

    trusted = np.abs(links) > _ALIKE
    cosines = np.ma.median(np.ma.masked_array(np.cos(np.angle(links)), ~trusted), axis=0)
    polarity = np.where(judged & (trusted.sum(axis=0) > 1), cosines.data, np.nan)
    # Dispersion turns the phases too, but over many traces.
    polarity[~(running_median(polarity, 2 * _REACH) > _ALIKE)] = np.nan
    return Likeness(*(each[np.argsort(order)] for each in (amplitude, level, polarity, noise)))


def _correlations(gather: Gather, band: Band) -> tuple[Array, Array]:
    """Each trace's amplitude, and (neighbour, trace) analytic correlation coefficients."""
    time, receivers = gather.time, gather.shot.receivers
    length = fft.next_fast_len(3 * time.samples // 2, real=True)
    gain = np.trim_zeros(band_gain(fft.rfftfreq(length, time.dt), band), "b")
    spectra = gain * fft.rfft(faded(gather.traces, time.dt, band[0]), length)[:, : len(gain)]
    amplitude = np.linalg.norm(spectra, axis=1)
    spectra /= np.where(amplitude > 0, amplitude, 1)[:, None]

    fine = fft.next_fast_len(8 * len(gain))
    lags = np.abs(fft.fftfreq(fine, 1 / (length * time.dt)))
    links = np.zeros((2 * _REACH, len(spectra)), complex)
    for step in range(1, min(_REACH + 1, len(spectra))):
        analytic = fft.ifft(spectra[step:] * spectra[:-step].conj(), fine, norm="forward")
        gaps = np.linalg.norm(receivers[step:] - receivers[:-step], axis=1, keepdims=True)
        peaks = np.argmax(np.abs(analytic) * (lags <= gaps / _SLOWEST), axis=1, keepdims=True)
        # Receivers that are over a wavelength apart are alike only by chance.
        found = np.take_along_axis(analytic, peaks, 1) * (gaps < _WATER / np.mean(band))
        links[2 * step - 2, step:] = links[2 * step - 1, :-step] = found[:, 0]
    return amplitude, links


def running_median(values: Array, reach: int) -> Array:
    """Over `reach` values to either side, or as many as there are that are not NaN."""
    padded = np.pad(values.astype(float), reach, constant_values=np.nan)
    return known_median(sliding_window_view(padded, 2 * reach + 1))


def known_median(rows: Array) -> Array:
    """Of what is not NaN in each row; NaN if that is nothing."""
    ordered, places = np.sort(rows, axis=1), np.arange(len(rows))  # NaN sorts last
    known = np.isfinite(ordered).sum(axis=1)
    return (ordered[places, (known - 1) // 2] + ordered[places, known // 2]) / 2
