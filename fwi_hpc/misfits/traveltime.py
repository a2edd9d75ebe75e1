"""The cross-correlation time shift of Luo and Schuster 1991, picked softly."""

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array
from fwi_hpc.misfits.kinematic import Kinematic, analysis, synthesis

# The eighth power of a correlation peak is narrow, so lags are sampled finely.
PER_PERIOD = 12
# A trace whose best correlation is below about this has no shift to tell.
INCOHERENT = 0.1
# The vote of a peak beyond `max_shift`, as a share of one within.
OUT_OF_REACH = 1e-3


class Traveltime(Kinematic):
    """½ (ω τ)², where τ is the centroid of the eighth power of the positive correlation.

    For a shifted copy that is the shift. Unlike the highest peak, it never jumps between cycles.
    A shift that is out of reach costs as much as the largest one within.
    """

    missing_cost = 20.0

    def _prepare(self, observed: Array) -> None:
        self._observed = observed
        self._samples, dt = self._sampling(PER_PERIOD)
        # One more period holds the side lobes of the largest shift.
        reach = min(int((self.max_shift + self.period) / dt), (self._samples - 1) // 2)
        lags = np.rint(fft.fftfreq(self._samples, 1 / self._samples))
        self._within = 1.0 * (np.abs(lags) <= reach)
        self._phases = 2 * np.pi * dt / self.period * lags * self._within
        # Out of reach, a peak counts only above those that the trace's own arrivals make.
        own = synthesis(observed * observed.conj(), self._samples) * (1 - self._within)
        self._floor = own.max(axis=1, keepdims=True, initial=0) * (1 - self._within)

    def _compare(self, modelled: Array) -> tuple[Array, Array]:
        correlation = synthesis(modelled * self._observed.conj(), self._samples)
        positive = np.maximum(correlation - self._floor, 0)
        seventh = np.square(positive * positive * positive) * positive
        within, phases, most = self._within, self._phases, 0.5 * self._phases.max() ** 2
        beyond = OUT_OF_REACH * (1 - within)

        def votes(weights: Array) -> Array:
            return (seventh * positive * weights).sum(axis=1, keepdims=True)

        near, far = votes(within) + INCOHERENT**8, votes(beyond)
        phase = votes(phases) / near
        cost = (0.5 * phase**2 * near + most * far) / (near + far)
        by_vote = phase * phases - (0.5 * phase**2 + cost) * within + (most - cost) * beyond
        slope = 8 * seventh * by_vote / (near + far)
        return cost, analysis(slope, modelled.shape[1]) * self._observed
