"""A gather at single frequencies: its transform, its misfit and its source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Gather, Shot
from fwi_hpc.misfits import MISFITS, Norm, Scales
from fwi_hpc.processing.windows import Window

# Damping reaches back so many periods before a first arrival, in case that is late. Further back
# it would only lift the noise.
_LEAD = 2.0
# A robust source is reweighted until it changes by less than this share, or so often.
_SETTLED, _REWEIGHTINGS = 1e-7, 200


@dataclass(frozen=True, eq=False)
class GatherSpectrum:
    """At one frequency. For the data g of a unit source, the misfit is Σ norm |s w g − d|."""

    shot: Shot
    weights: Array
    """w, with the given wavelet's spectrum."""
    observed: Array
    """d, which is already weighted."""
    norm: Norm
    source: complex | None = 1.0
    """s, the factor on the given wavelet. None: that which fits this gather best."""

    def scaled(self, green: Array) -> Array:
        """s w"""
        return self.weights * (best_source([self], [green]) if self.source is None else self.source)

    def misfit(self, modelled: Array) -> tuple[float, Array, Array]:
        """Its value, the residuals, and the stiffness that makes them adjoint sources."""
        residuals = modelled - self.observed
        sizes = np.abs(residuals)
        return self.norm(sizes)[0], residuals, self.norm.stiffness(sizes)


def best_source(spectra: Sequence[GatherSpectrum], greens: Sequence[Array]) -> complex:
    """The s that minimises their own misfit, so that the gradient needs no derivative of it.

    For L2 it is gᴴ d / gᴴ g (Pratt 1999). Other norms are convex in s, and reweighting finds it.
    """
    pairs = [(each, each.weights * green) for each, green in zip(spectra, greens, strict=True)]
    terms = [np.array([g.conj() * each.observed, g.conj() * g]) for each, g in pairs]
    source, sums = 0j, sum(term.sum(axis=1) for term in terms)
    for _ in range(_REWEIGHTINGS):
        cross, power = np.broadcast_to(sums, 2)
        if not power:
            return source
        previous, source = source, complex(cross / power.real)
        if spectra[0].norm.quadratic or abs(source - previous) <= _SETTLED * abs(source):
            break
        sums = sum(
            (term * each.norm.stiffness(np.abs(source * g - each.observed))).sum(axis=1)
            for term, (each, g) in zip(terms, pairs, strict=True)
        )
    return source


@dataclass(frozen=True, eq=False)
class Transform:
    """A team's task. For a trace with the first arrival t₀, after Prieux et al. 2011, eq. 7:

    d = gain ∫ taper(t) u(t) exp(−(t − t₀) / τ) exp(−iωt) dt = gain exp(t₀ / τ) U(ω − i / τ)
    """

    frequencies: Array
    gains: Array
    """For each frequency: the band's, and what gives the misfit its unit."""
    wavelet: Array
    """Its spectrum at the complex frequencies."""
    near_fields: Array
    """For each frequency, the distance (m) within which its mesh cannot resolve the source."""
    taper: Array
    window: Window
    misfit: str
    period: float
    first_arrivals: list[Array] | None

    def __call__(self, gather: Gather) -> list[GatherSpectrum] | None:
        """One for each frequency, unless no trace counts."""
        used, times, damping = (
            self.window.traces(gather.shot),
            gather.time.times,
            self.window.damping,
        )
        if not used.any():
            return None
        shot, traces = gather.shot.select(used), gather.traces[used]
        along = self.window.weights(shot.offsets, times[:1], self.period).values
        weights = along * self.gains * (shot.distances[:, None] >= self.near_fields)
        growth: Array | float = 1.0
        if damping and self.first_arrivals:
            arrivals = self.first_arrivals[shot.index][used, None]
            lags = np.maximum(times - arrivals, -_LEAD * self.period).astype(np.float32)
            traces, growth = traces * np.exp(lags / -damping), np.exp(arrivals / damping)
        basis = (
            gather.time.dt * self.taper * np.exp(-2j * np.pi * np.outer(self.frequencies, times))
        )
        # Not by BLAS, whose last bits depend on the processor.
        parts = np.einsum("rt,pft->prf", traces, np.array([basis.real, basis.imag], np.float32))
        observed = weights * (parts[0] + 1j * parts[1])
        norm = self._norm(np.abs(observed), gather.time.dt)
        columns = zip((weights * growth * self.wavelet).T, observed.T, strict=True)
        return [GatherSpectrum(shot, w.copy(), d.copy(), norm) for w, d in columns]

    def _norm(self, sizes: Array, dt: float) -> Norm:
        """Its thresholds follow the gather's amplitudes, and it is then given residuals alone."""
        norm = MISFITS[self.misfit](sizes, Scales(dt, self.period))
        assert isinstance(norm, Norm)
        norm.observed = np.zeros(1)
        return norm
