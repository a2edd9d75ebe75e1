"""The band in which data hold signal, and a wavelet that covers it."""

import numpy as np
from scipy import fft

from fwi_hpc.domain import Records, TimeAxis, Wavelet
from fwi_hpc.processing.filters import Band, band_pass, faded
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.spectra import mean_power
from fwi_hpc.processing.wavelets import trimmed

GATHERS = 5
# Usable power is within 20 dB of the peak, and this many times the floor of the noise.
_OF_PEAK, _OVER_NOISE = 0.01, 3.0


def usable_band(records: Records, above: float = 0.0) -> Band:
    """Measured on a few gathers spread evenly along the line, `above` a frequency (Hz)."""
    time, chosen = records.survey.time, sample_shots(records.survey, GATHERS)
    gathers = (records.read(index).traces for index in chosen)
    if above:
        gathers = (
            band_pass(faded(g, time.dt, above), time.dt, (above, 1 / time.dt)) for g in gathers
        )
    power = np.mean([mean_power(traces) for traces in gathers], axis=0)
    frequencies = fft.rfftfreq(time.samples, time.dt)
    power = np.convolve(power, [0.25, 0.5, 0.25])[1:-1] * (frequencies >= above)
    noise = min(_OVER_NOISE * np.quantile(power[frequencies >= above], 0.1), 0.5 * power.max())
    usable = np.flatnonzero(power >= max(_OF_PEAK * power.max(), noise))
    # Ghost notches lie inside the band, but a lone spike such as mains hum does not extend it.
    runs = np.split(usable, np.flatnonzero(usable[1:] > 1.25 * usable[:-1] + 2) + 1)
    run = max(runs, key=lambda run: power[run].sum())
    high = min(frequencies[run[-1]] + frequencies[1], 0.4 / time.dt)
    return float(min(max(frequencies[run[0]], frequencies[1]), high / 2)), float(high)


def covering_wavelet(band: Band) -> Wavelet:
    """A zero-phase pulse at time zero whose spectrum is nearly flat in the band.

    Its flanks are gentle, which keeps it short: every sample before zero costs time steps.
    """
    high = band[1]
    low = max(band[0], high / 16)
    dt = 1 / (8 * high)
    half = int(np.ceil((2 / low + 8 / high) / dt))
    frequencies = fft.rfftfreq(2 * half, dt)
    amplitude = -np.expm1(-((frequencies / low) ** 2)) * np.exp(-((frequencies / high) ** 6))
    samples = fft.fftshift(fft.irfft(amplitude))
    return trimmed(Wavelet(TimeAxis(dt, 2 * half, -half * dt), samples / samples.max()))
