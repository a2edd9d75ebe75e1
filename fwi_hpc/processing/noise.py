"""The signal-to-noise ratio by frequency and offset. Noise is what precedes the first arrivals."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, Records
from fwi_hpc.processing.bandwidth import GATHERS, usable_band
from fwi_hpc.processing.filters import Band
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.swell import onsets, swell_corner

_OFFSET_CLASSES = 4
# The noise is taken from this share of the traces, those whose first arrivals are the latest,
# and ends at this share of their times.
_FAR, _QUIET = 0.15, 0.9
_LEAST_SAMPLES = 24
# Where the best ratio is below this, the window of the noise must have held arrivals.
_CREDIBLE = 3.0


@dataclass(frozen=True, eq=False)
class Spectra:
    """Power spectral densities of the median trace."""

    frequencies: Array
    noise: Array
    offsets: Array
    """The edges (m) of classes that hold equally many traces."""
    recorded: Array
    """(class, frequency): signal and noise together, from the first arrival on."""

    @property
    def ratios(self) -> Array:
        """(class, frequency) power of the signal over that of the noise."""
        floor = 1e-12 * self.recorded.max()
        return np.maximum(self.recorded / np.maximum(self.noise, floor) - 1, 0)

    @property
    def band(self) -> Band:
        """Around the best ratio, as far as signal outweighs noise at most offsets."""
        ratio = np.median(self.ratios, axis=0)
        peak, weak = ratio.argmax(), np.flatnonzero(ratio < 1)
        below, above = weak[weak < peak], weak[weak > peak]
        first, last = below.max(initial=-1) + 1, above.min(initial=len(ratio)) - 1
        return float(self.frequencies[first]), float(self.frequencies[last])

    @property
    def best(self) -> float:
        return float(np.median(self.ratios, axis=0).max())


def measure_spectra(records: Records) -> Spectra | None:
    """On a few gathers. None if they have no quiet time before the first arrivals."""
    time, corner = records.survey.time, swell_corner(records)
    gathers = [records.read(index) for index in sample_shots(records.survey, GATHERS)]
    arrivals = np.concatenate([onsets(gather, corner) for gather in gathers])
    traces = np.vstack([gather.traces for gather in gathers]).astype(float)
    offsets = np.concatenate([gather.shot.offsets for gather in gathers])
    live = traces.any(axis=1)
    traces, offsets, firsts = traces[live], offsets[live], (arrivals[live] - time.start) / time.dt

    latest = np.quantile(firsts, 1 - _FAR) if live.any() else 0
    window = int(min(_QUIET * latest, time.samples / 2))
    if window < _LEAST_SAMPLES:
        return None
    length = fft.next_fast_len(4 * window, real=True)

    def power(rows: Array, starts: Array) -> Array:
        pieces = np.take_along_axis(rows, starts.astype(int)[:, None] + np.arange(window), axis=1)
        pieces = pieces - pieces.mean(axis=1, keepdims=True)
        return np.abs(fft.rfft(pieces * np.hanning(window), length)) ** 2 * time.dt / window

    # One window for both, so that swell leaks alike into both.
    far = traces[firsts >= latest]
    noise = np.median(power(far, np.zeros(len(far))), axis=0)
    starts = (firsts + window * np.array([[-0.25], [0.25]])).clip(0, time.samples - window)
    recorded = np.vstack([power(traces, each) for each in starts])
    edges = np.quantile(offsets, np.linspace(0, 1, _OFFSET_CLASSES + 1))
    classes = [
        np.median(recorded[np.tile((offsets >= near) & (offsets <= beyond), 2)], axis=0)
        for near, beyond in pairwise(edges)
        if ((offsets >= near) & (offsets <= beyond)).any()
    ]
    spectra = Spectra(fft.rfftfreq(length, time.dt), noise, edges, np.array(classes))
    sound = noise.any() and len(classes) == _OFFSET_CLASSES and spectra.best > _CREDIBLE
    return spectra if sound else None


def signal_band(records: Records, spectra: Spectra | None) -> Band:
    """Where the data are strong, and stand above the noise."""
    low, high = usable_band(records, above=swell_corner(records))
    if spectra is None:
        return low, high
    return max(low, min(spectra.band[0], high / 2)), high
