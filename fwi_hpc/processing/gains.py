"""Amplitudes that a model cannot match, and that must not bend its velocity.

Solid rock turns part of a wide-angle wave into shear, so a fluid model makes such arrivals too
strong. JFWI's reflectors, which are impedance alone, are wrong at every angle but the steepest.
Below, d is modelled, o is observed, both (trace, time), and ⟨·⟩ is a Gaussian average over a few
periods and about a wavelength.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Shot
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.fk import along_spread

LEAST_GAIN = 0.1
_PRIOR = 0.1  # λ
# Below this share of the mean power, both traces count as silent.
_SILENT = 1e-4
# Steep waves are acoustic, and hold the model's amplitudes true. The gain sets in between these
# sines of the angle from the vertical, at the surface.
_STEEP, _WIDE = 0.25, 0.45
# The Gaussian's sigma along the spread, in wavelengths, for each period of its sigma in time.
_ASPECT = 0.27


@dataclass(frozen=True, eq=False)
class Matching:
    """For one gather."""

    shot: Shot
    times: Array
    """Of the samples (s), from the wavelet's peak."""
    period: float
    velocity: float
    """At the surface (m/s)."""

    def gain(self, d: Array, o: Array) -> Array:
        """g = (⟨d o⟩ + λ ⟨o²⟩) / (⟨d²⟩ + λ ⟨o²⟩), between LEAST_GAIN and 1, at wide angles.

        It says how much of each modelled arrival the data bear out, and is 1 where d is missing.
        """
        prior = _PRIOR * o * o + _floor(o)
        above, below = (self._average(each + prior, periods=3) for each in (d * o, d * d))
        sines = self.shot.offsets[:, None] / self.velocity / self.times.clip(self.period / 100)
        return 1 - (1 - np.clip(above / below, LEAST_GAIN, 1)) * ramp(sines, _STEEP, _WIDE)

    def phase_residual(self, d: Array, o: Array) -> Array:
        """(o − d ⟨d o⟩ / ⟨d²⟩) min(1, √(⟨d²⟩ / ⟨o²⟩)): what only a time shift of d can explain."""
        own, theirs, both = (self._average(each, periods=2) for each in (d * d, o * o, d * o))
        own, theirs = own + _floor(o), theirs + _floor(o)
        return (o - d * both / own) * np.sqrt(np.minimum(own / theirs, 1))

    def _average(self, values: Array, periods: float) -> Array:
        places = along_spread(self.shot.receivers)
        order, sigma = np.argsort(places, kind="stable"), periods * self.period
        spacing = np.median(np.diff(places[order])) if len(order) > 1 else 0.0
        across = min(_ASPECT * self.velocity * sigma / spacing, len(order)) if spacing else 0.0
        sigmas = across, sigma / (self.times[1] - self.times[0])
        return ndimage.gaussian_filter(values[order], sigmas)[np.argsort(order)]


def _floor(observed: Array) -> float:
    return float(_SILENT * np.mean(observed**2) + np.finfo(float).tiny)
