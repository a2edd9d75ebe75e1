"""The zero-phase band filter that wavelet and data share."""

from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat
from scipy import fft

from fwi_hpc.domain import Array

#: Low and high corner in Hz. A low corner of zero passes everything below the high one.
Band: TypeAlias = tuple[float, float]

# Each flank spans this share of its corner frequency to either side.
FLANK = 1 / 3


def _ascending(band: Band) -> Band:
    if band[0] >= band[1]:
        raise ValueError("a band is [low, high] in Hz, with low below high")
    return band


#: A band as a setting.
Passband: TypeAlias = Annotated[tuple[NonNegativeFloat, PositiveFloat], AfterValidator(_ascending)]


def ramp(values: Array, start: Array | float, end: Array | float) -> Array:
    """Rises as a raised cosine from 0 at `start` to 1 at `end`."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip((values - start) / (end - start), 0, 1))


def band_gain(frequencies: Array, band: Band) -> Array:
    """One inside the band, a half at its corners, and exactly zero beyond its flanks."""
    low, high = band
    gain = ramp(frequencies, high * (1 + FLANK), high * (1 - FLANK))
    return gain * ramp(frequencies, low * (1 - FLANK), low * (1 + FLANK)) if low else gain


def band_pass(traces: Array, dt: float, band: Band | None) -> Array:
    """Filters along the last axis, without wrap-around. The operator is its own adjoint."""
    if band is None:
        return traces
    samples = traces.shape[-1]
    length = fft.next_fast_len(2 * samples, real=True)
    gain = band_gain(fft.rfftfreq(length, dt), band).astype(traces.dtype)
    return np.ascontiguousarray(fft.irfft(fft.rfft(traces, length) * gain, length)[..., :samples])


def faded(traces: Array, dt: float, lowest: float) -> Array:
    """With soft ends, since a filter rings where the record's ends cut off slower noise."""
    times = dt * np.arange(traces.shape[-1])
    fade = min(1.5 / lowest if lowest else 0.0, times[-1] / 8) + dt
    return traces * ramp(np.minimum(times, times[::-1]), -dt, fade)
