"""The terms of a misfit, and one gather made ready to be compared with modelled traces."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, Gather, Model
from fwi_hpc.engines.base import Medium
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.methods.objective.setup import Setup
from fwi_hpc.misfits import MISFITS, Misfit, Scales
from fwi_hpc.misfits.norms import Spectral
from fwi_hpc.processing import source
from fwi_hpc.processing.fk import FKFilter
from fwi_hpc.processing.gains import Matching
from fwi_hpc.processing.windows import Separation, Weights, Window, after

Part: TypeAlias = Literal["all", "early", "reflections"]


@dataclass(frozen=True)
class Term:
    """One window of the data, and the sum of the models' traces that should match it."""

    part: Part
    window: Window
    misfit: str = "l2"
    max_shift: float | None = None
    frequencies: tuple[float, ...] | None = None
    signs: tuple[int, ...] = (1,)
    """The sign with which each model's traces enter."""
    weight: float = 1.0

    def compare(self, observed: Array, dt: float, period: float) -> Misfit:
        """The misfit of one gather, whose traces are already weighted."""
        scales = Scales(dt, period, self.max_shift)
        if self.frequencies:
            return Spectral(observed, scales, MISFITS[self.misfit], self.frequencies)
        return MISFITS[self.misfit](observed, scales)


@dataclass(frozen=True, eq=False)
class ArrivalSeparator:
    """Tells early arrivals from reflections. It models first arrivals if the data bring none."""

    separation: Separation
    start: Model
    onset: float = 0.0

    def first_arrivals(self, gather: Gather) -> Array:
        if gather.first_arrivals is not None:
            return gather.first_arrivals
        return self.onset + first_arrivals(self.start, gather.shot)

    def boundary(self, gather: Gather) -> Array:
        """The time at which reflections begin, for each trace."""
        if self.separation.delay is None:
            return self.separation.line(gather.shot.offsets)
        return self.first_arrivals(gather) + self.separation.delay


@dataclass(frozen=True)
class _Part:
    """One term in one gather."""

    term: Term
    weights: Weights
    observed: Array
    misfit: Misfit


class Comparison:
    """Holds only the traces that a term uses, so that no others are modelled."""

    def __init__(
        self,
        gather: Gather,
        setup: Setup,
        terms: Sequence[Term],
        separator: ArrivalSeparator | None,
        background: Medium | None,
    ) -> None:
        used = np.any([term.window.traces(gather.shot) for term in terms], axis=0)
        self.shot = shot = gather.shot.select(used)
        self.parts: list[_Part] = []
        if not used.any():
            return
        self._setup, time = setup, setup.time
        self._background: Array | int = 0
        if background is not None:
            self._background = setup.propagator.shot(background, shot).forward()
        self._resolved = resolved = setup.resolved(shot)[:, None]
        self._fan = None
        shares = dict.fromkeys(("all", "early", "reflections"), resolved)
        if separator and separator.separation.velocity:
            self._fan = FKFilter(shot.receivers, time, separator.separation.velocity)
        elif separator:
            taper = separator.separation.taper or setup.period / 2
            late = after(separator.boundary(gather)[used], time.times, taper)
            shares |= {"early": resolved * (1 - late), "reflections": late}

        traces = setup.observed(gather.traces[used])
        mute = 1 if gather.mute is None else setup.thinned(gather.mute[used])
        damped = any(term.window.damping for term in terms)
        arrivals = separator.first_arrivals(gather)[used] if separator and damped else None
        for term in terms:
            weights = term.window.weights(shot.offsets, time.times, setup.period, arrivals)
            weights = weights.times(setup.taper, shares[term.part])
            observed = weights.values * self._fanned(term, traces)
            self.parts.append(self._part(replace(term, weight=1.0), weights.times(mute), observed))

    def match(self, modelled: Sequence[Array], matching: Matching, phases_only: bool) -> None:
        """Forgives each term the amplitudes in which these traces d differ. It precedes `weigh`.

        The data o become o + (1 − g) d, and all is weighted by √g, so that what later updates add
        to d is fitted at its true size. Or else they become d plus the residual of the phases.
        """
        for place, (part, traces) in enumerate(zip(self.parts, modelled, strict=True)):
            d, o, weights = traces.astype(float), part.observed.astype(float), part.weights
            if phases_only:
                observed = d + matching.phase_residual(d, o)
            else:
                root = np.sqrt(gain := matching.gain(d, o))
                observed, weights = root * (o + (1 - gain) * d), weights.times(root)
            self.parts[place] = self._part(part.term, weights, observed)

    def weigh(self, terms: Sequence[Term]) -> None:
        """Applies the terms' weights. Whether now or at the start, the bits are the same."""
        for place, (part, term) in enumerate(zip(self.parts, terms, strict=False)):
            if part.term.weight != term.weight:
                assert part.term.weight == 1
                weighted = part.weights.times(term.weight), term.weight * part.observed
                self.parts[place] = self._part(term, *weighted)

    def combine(self, traces: Sequence[Array], linear: bool = False) -> list[source.TracePair]:
        """Each term's modelled traces beside its observed ones, from each model's traces.

        A term that subtracts one model's traces from another's is scattered waves alone.
        The data also hold what the background sends into that window, as a sea floor's multiples,
        so that is added.
        """
        combined = []
        for part in self.parts:
            signs = part.term.signs
            total = _signed_sum(zip(signs, traces, strict=True))
            if not linear and sum(signs) == 0:
                total = total + self._background
            modelled = self._fanned(part.term, total)
            combined.append(
                source.TracePair(modelled, part.weights.values, part.observed, part.misfit)
            )
        return combined

    def distribute(self, sources: Sequence[Array]) -> list[Array]:
        """The adjoint of `combine`: each model's adjoint source, from each term's."""
        own = [
            (part.term.signs, self._fanned(part.term, each, adjoint=True))
            for part, each in zip(self.parts, sources, strict=True)
        ]
        return [
            _signed_sum((signs[model], each) for signs, each in own)
            for model in range(len(own[0][0]))
        ]

    def _part(self, term: Term, weights: Weights, observed: Array) -> _Part:
        observed = observed.astype(np.float32)
        misfit = term.compare(observed, self._setup.time.dt, self._setup.period)
        return _Part(term, weights, observed, misfit)

    def _fanned(self, term: Term, traces: Array, adjoint: bool = False) -> Array:
        """The term's side of the F-K filter, which must not spread the near field."""
        if self._fan is None or term.part == "all":
            return traces
        traces = traces * self._resolved
        fast = self._resolved * (self._fan.adjoint if adjoint else self._fan.apply)(traces)
        return fast if term.part == "reflections" else traces - fast


def _signed_sum(pairs: Iterable[tuple[int, Array]]) -> Array:
    return reduce(np.add, (traces if sign > 0 else -traces for sign, traces in pairs if sign))
