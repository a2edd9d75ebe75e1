"""What a rank does with one shot. Traces never leave it: only cubes and numbers are summed."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, Gather
from fwi_hpc.engines.acoustic2d.extended import ExtendedShot, Extension
from fwi_hpc.engines.base import Medium, Scatterers
from fwi_hpc.methods.objective import Comparison, ShotMisfit, SourceFilter
from fwi_hpc.optimize import dot
from fwi_hpc.parallel import ShotCache, Versioned
from fwi_hpc.processing.matching import Filter


class Media(NamedTuple):
    frozen: Versioned[Medium]
    """Where the residual Δd was modelled."""
    current: Versioned[Medium]
    """Where L and T act."""


class Residual:
    """Observed less modelled traces in one background, and the windows that both pass through."""

    def __init__(self, comparison: Comparison, wavelet: Filter, traces: Array) -> None:
        self.comparison, self._filter = comparison, wavelet
        (self._part,) = comparison.parts
        self.observed, self.modelled = self._part.observed, self.windowed(traces)
        self.traces = self.observed - self.modelled

    def windowed(self, traces: Array) -> Array:
        (term,) = self.comparison.combine([traces])
        return term.weights * self._filter(term.modelled)

    def unwindowed(self, traces: Array) -> Array:
        """The transpose of `windowed`."""
        weighted = self._part.weights.values * traces
        return self.comparison.distribute([self._filter.adjoint(weighted)])[0]

    def plus_born(self, weight: float, shot: ExtendedShot, p: Array | None) -> Array:
        """y = weight Δd + L p"""
        frozen = weight * self.traces
        return frozen if p is None else frozen + self.windowed(shot.born(p))


@dataclass(frozen=True, eq=False)
class LagShots:
    """A team's tasks. L and T include the windows. Residuals and source fields are kept."""

    plain: ShotMisfit
    source_filter: SourceFilter
    extension: Extension
    _residuals: ShotCache[Residual] = field(default_factory=ShotCache, init=False)
    _shots: ShotCache[ExtendedShot] = field(default_factory=ShotCache, init=False)

    def measure(self, gather: Gather, frozen: Versioned[Medium]) -> dict[str, Any]:
        """‖Δd‖², and the sizes of the traces' time shifts."""
        if not (residual := self._residual(gather, frozen)):
            return {}
        votes = shift_votes(residual.modelled, residual.observed)
        return {"energy": dot(residual.traces, residual.traces), "votes": votes}

    def migrate(
        self, gather: Gather, media: Media, weight: float, p: Array | None
    ) -> dict[str, Any]:
        """L′ y and ‖y‖², for y = weight Δd + L p."""
        if not (residual := self._residual(gather, media.frozen)):
            return {}
        shot = self._shot(residual, media.current)
        y = residual.plus_born(weight, shot, p)
        return {"cube": shot.migrate(residual.unwindowed(y)), "energy": dot(y, y)}

    def tomography(
        self, gather: Gather, media: Media, weight: float, p: Array, scatterers: Array
    ) -> dict[str, Any]:
        """T′ y, for the same y, with T taken at `scatterers`."""
        if not (residual := self._residual(gather, media.frozen)):
            return {}
        shot = self._shot(residual, media.current)
        y = residual.plus_born(weight, shot, p)
        return shot.tomographic_adjoint(scatterers, residual.unwindowed(y))

    def step_products(
        self, gather: Gather, media: Media, p: Array, step: Array, change: Scatterers
    ) -> dict[str, Any]:
        """The inner products of L step and T change, with T taken at p."""
        if not (residual := self._residual(gather, media.frozen)):
            return {}
        shot = self._shot(residual, media.current)
        of_p, of_b = map(residual.windowed, (shot.born(step), shot.tomographic(p, change)))
        return {"pp": dot(of_p, of_p), "pb": dot(of_p, of_b), "bb": dot(of_b, of_b)}

    def _residual(self, gather: Gather, frozen: Versioned[Medium]) -> Residual | None:
        comparison, wavelet = (
            self.plain.comparison(gather),
            self.source_filter.of(gather.shot.index),
        )
        if not (comparison and wavelet):
            return None

        def model(medium: Medium) -> Residual:
            traces = self.extension.propagator.shot(medium, comparison.shot).forward()
            return Residual(comparison, wavelet.filter, traces)

        return self._residuals.made_from(gather, frozen, model)

    def _shot(self, residual: Residual, current: Versioned[Medium]) -> ExtendedShot:
        """It is kept, and with it the source's field, for as many shots as the memory allows."""
        extension, comparison = self.extension, residual.comparison

        def fits(shot: ExtendedShot) -> bool:
            kept = sum(each.kept_bytes for each in self._shots.values())
            return kept + shot.kept_bytes + shot.working_bytes() <= extension.propagator.memory

        return self._shots.made_from(
            comparison, current, lambda medium: extension.shot(medium, comparison.shot), fits
        )


# Shifts are looked for up to this share of the record.
_FARTHEST = 1 / 3
# The share of the traces whose shifts count. Some go astray in any survey.
_COUNTED = 0.9


def shift_votes(modelled: Array, observed: Array) -> Array:
    """For each size of shift, in half samples, the traces that have it.

    A trace's shift is the peak of its correlation's envelope, which knows no cycles. It votes
    with the square of that peak, so a trace that resembles nothing has little say.
    """
    samples = observed.shape[1]
    length, reach = fft.next_fast_len(2 * samples, real=True), int(2 * _FARTHEST * samples)
    spectra = [fft.rfft(_unit(traces), length) for traces in (modelled, observed)]
    lags = np.arange(-reach, reach + 1)
    envelopes = np.abs(fft.ifft(4 * spectra[0].conj() * spectra[1], 2 * length)[:, lags])
    sizes = np.abs(lags[envelopes.argmax(axis=1)])
    return np.bincount(sizes, envelopes.max(axis=1) ** 2, reach + 1)


def typical_shift(votes: Array, dt: float) -> float:
    """The size (s) that nearly all shifts stay within."""
    return dt / 2 * int(np.searchsorted(np.cumsum(votes), _COUNTED * votes.sum()))


def _unit(traces: Array) -> Array:
    norms = np.sqrt(np.square(traces, dtype=float).sum(axis=1, keepdims=True))
    return (traces / np.where(norms > 0, norms, 1)).astype(np.float32)
