"""Weights by the angle at which each sample of a gather was reflected.

JMI's reflectivity is the same at every angle, but the earth's is not. Left alone, the inversion
explains the difference by focusing, which puts it into the velocity.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Model, Shot
from fwi_hpc.processing.filters import ramp

_FADING = 0.7  # the share of the largest angle at which samples begin to fade
_LEAST_COSINE_SQUARED = 0.1


@dataclass(frozen=True, eq=False)
class Angles:
    start: Model
    delay: float
    """Of the wavelet's peak."""
    largest: float
    """In degrees; 90 keeps every sample."""
    avo_gradient: float

    def weights(self, shot: Shot, times: Array) -> tuple[Array, Array]:
        """As (receiver, time): the window on all traces, and the gain on modelled ones."""
        sines = self.sines(shot, times)
        window = np.ones_like(sines)
        if self.largest < 90:
            window = ramp(np.degrees(np.arcsin(sines)), self.largest, _FADING * self.largest)
        tangents_squared = 1 / np.maximum(1 - sines**2, _LEAST_COSINE_SQUARED) - 1
        return window, 1 + self.avo_gradient * tangents_squared

    def sines(self, shot: Shot, times: Array) -> Array:
        """From the slope of a hyperbola, in flat layers like those under the source."""
        grid = self.start.grid
        vp = self.start.vp[np.abs(grid.x - shot.source[0]).argmin()]
        steps = 2 * grid.spacing[1] / vp
        vertical = np.cumsum(steps)
        slope = vp * vertical / np.cumsum(vp**2 * steps)  # interval over squared rms velocity
        elapsed = np.maximum(times - self.delay, 1e-4 * steps[0])
        return np.minimum(np.outer(shot.offsets, np.interp(elapsed, vertical, slope) / elapsed), 1)
