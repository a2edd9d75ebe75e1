"""Swell noise: telling it from the low frequencies of a source, and attenuating it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import PositiveFloat
from scipy import fft, ndimage

from fwi_hpc.domain import Array, Gather, Records, Settings, Shot
from fwi_hpc.processing.bandwidth import GATHERS
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.fk import along_spread
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.picking import pick, strong_onsets
from fwi_hpc.processing.shaping import Butterworth
from fwi_hpc.processing.spectra import mean_power

# Swell peaks below the first of these frequencies (Hz), and has ended at the second.
_PEAKS_BELOW, _ENDS_BELOW = 2.5, 6.0
# It matters from this share of the signal's peak, and both stand this far above the trough between.
_MATTERS, _ABOVE_TROUGH = 0.05, 4.0
_FASTEST = 8500.0  # m/s
# A burst is this much louder than the median of so many neighbouring traces.
_BURST, _NEIGHBOURS = 1.3, 9
_TAPS = 24


class Swell(Settings):
    """Time-frequency attenuation of swell's bursts, which a low cut leaves on the worst traces."""

    below: PositiveFloat = 7.0
    """Up to this frequency (Hz), what is louder than in the neighbouring traces is turned down."""

    def apply(self, traces: Array, shot: Shot, dt: float) -> Array:
        """Each side of the source by itself, since the nearest trace is rightly the loudest."""
        order = np.argsort(along_spread(shot.receivers), kind="stable")
        nearest = np.linalg.norm(shot.receivers[order] - shot.source, axis=1).argmin()
        calm = traces.copy()
        for side in order[: nearest + 1], order[nearest:]:
            calm[side] = self._attenuated(traces[side], dt)
        return calm

    def _attenuated(self, traces: Array, dt: float) -> Array:
        from scipy import signal

        size = min(4 * round(1.5 / (self.below * dt)), traces.shape[1] // 4 * 4)
        if size < 8 or len(traces) < _NEIGHBOURS:
            return traces
        windows = {"fs": 1 / dt, "nperseg": size, "noverlap": size * 3 // 4}
        frequencies, _, spectra = signal.stft(traces, **windows)
        low = frequencies < self.below
        power = ndimage.uniform_filter1d(np.abs(spectra[:, low]) ** 2, 5, axis=2, mode="nearest")
        usual = _BURST**2 * ndimage.median_filter(power, (_NEIGHBOURS, 1, 1), mode="nearest")
        spectra[:, low] *= np.divide(usual, power, np.ones(power.shape), where=power > abs(usual))
        return signal.istft(spectra, **windows)[1][:, : traces.shape[1]]


def swell_filter(records: Records) -> Butterworth | None:
    """The low cut that parts swell from signal, or None if the data hold little swell."""
    time = records.survey.time
    gathers = [records.read(index) for index in sample_shots(records.survey, GATHERS)]
    frequencies, taper = fft.rfftfreq(time.samples, time.dt), np.hanning(time.samples)
    power = np.mean([mean_power(gather.traces * taper) for gather in gathers], axis=0)
    peak = int(power[frequencies < _PEAKS_BELOW].argmax())
    trough = peak + int(power[frequencies < _ENDS_BELOW][peak:].argmin())
    signal = power[trough:].max()
    if power[peak] < _MATTERS * signal or min(power[peak], signal) <= _ABOVE_TROUGH * power[trough]:
        return None

    # A ghost's notch makes a trough too, but only noise is there before any wave can arrive.
    early = []
    for gather in gathers:
        energy = gather.traces.astype(float) ** 2
        energy /= np.maximum(energy.mean(axis=1, keepdims=True), np.finfo(float).tiny)
        early.append(energy[time.times < gather.shot.distances[:, None] / _FASTEST])
    before = np.concatenate(early)
    if not before.size or before.mean() < 0.3 * power[:trough].sum() / power.sum():
        return None
    return Butterworth(
        band=(float(f"{0.9 * frequencies[trough]:.2g}"), round(0.4 / time.dt)), order=8
    )


def swell_corner(records: Records) -> float:
    """The frequency (Hz) below which the data hold swell; zero if they hold little."""
    low_cut = swell_filter(records)
    return low_cut.band[0] if low_cut else 0.0


def onsets(gather: Gather, corner: float) -> Array:
    """First arrivals, picked clear of any swell below this frequency (Hz)."""
    return strong_onsets(calmed(gather, corner)) if corner else pick(gather)


def calmed(gather: Gather, corner: float) -> Gather:
    """Without the swell below this frequency (Hz), for picking. No arrival gains a precursor."""
    dt = gather.time.dt
    low_cut = Butterworth(band=(1.5 * corner, 0.5 / dt), order=12)
    traces = cut_softly(low_cut, gather.traces.astype(float), dt, corner)
    return Gather(
        gather.shot, gather.time, Swell(below=2.5 * corner).apply(traces, gather.shot, dt)
    )


def cut_softly(low_cut: Butterworth, traces: Array, dt: float, corner: float) -> Array:
    """A steep low cut rings where the record begins, unless the swell begins softly before it."""
    lead = _lead_in(traces, max(round(0.12 / (corner * dt)), 1))
    return low_cut.apply(np.hstack([lead, traces]), dt)[:, lead.shape[1] :]


def _lead_in(traces: Array, stride: int) -> Array:
    """What went before the record, by linear prediction from every n-th sample, fading in."""
    taps = min(_TAPS, traces.shape[1] // (3 * stride))
    reach, sizes = taps * stride, traces.std(axis=1, keepdims=True)
    if not taps:
        return traces[:, :0]
    rows = sliding_window_view(traces / np.where(sizes > 0, sizes, 1), reach + 1, axis=1)
    rows = rows[:, ::stride, ::stride].reshape(-1, taps + 1)
    weights = np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0]
    longer = np.pad(traces, ((0, 0), (reach, 0)))
    for sample in reversed(range(reach)):
        longer[:, sample] = longer[:, sample + stride : sample + reach + 1 : stride] @ weights
    return longer[:, :reach] * ramp(np.arange(reach), 0, reach)
