"""A streamer's records of a few hyperbolas, to be spoilt in known ways."""

import numpy as np

from fwi_hpc.domain import Shot, Survey, TimeAxis
from tests.methods.waveform.earth import InMemory

TIME = TimeAxis(0.008, 400)
OFFSETS = 150 + 30.0 * np.arange(80)
#: Time at zero offset (s), velocity (m/s) and amplitude.
EVENTS = (0.0, 1500, 1.0), (0.5, 1600, 0.6), (1.2, 1900, -0.4), (1.9, 2300, 0.3)


def streamer(shots=7, noise=0.01, fixed=False, channels=True, seed=0):
    """`noise` is the rms of white noise. A `fixed` spread stays put as the source moves away."""
    rng, survey, gathers = np.random.default_rng(seed), [], []
    for index in range(shots):
        x = 5000.0 + 60 * index
        places = (5000 if fixed else x) - OFFSETS
        numbers = np.arange(len(places)) + 1 if channels else None
        receivers = np.column_stack([places, np.full(len(places), 10.0)])
        survey.append(Shot(index, 101 + index, (x, 6.0), receivers, channels=numbers))
        traces = noise * rng.standard_normal((len(places), TIME.samples))
        for t0, speed, size in EVENTS:
            late = TIME.times - 0.2 - np.hypot(t0, (x - places) / speed)[:, None]
            traces += size * (1 - 2 * (30 * late) ** 2) * np.exp(-((30 * late) ** 2))
        gathers.append(traces)
    return InMemory(Survey(tuple(survey), TIME), gathers)


def swell(shape, rms, seed=1):
    """Below 2 Hz, and far stronger on some traces than on others."""
    rng = np.random.default_rng(seed)
    hertz, phases = rng.uniform(0.3, 2, (2, shape[0], 12, 1))
    waves = np.sin(2 * np.pi * (hertz * TIME.times + 9 * phases)).sum(axis=1) / 6**0.5
    return rms * rng.lognormal(0, 0.8, (shape[0], 1)) * waves
