"""One gather, made ready to be compared with modelled traces."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fwi_hpc.domain import Array, Gather
from fwi_hpc.engines import twoway
from fwi_hpc.methods.waveform.setup import Setup
from fwi_hpc.methods.waveform.terms import Divide, Term
from fwi_hpc.misfits import Misfit
from fwi_hpc.processing import source
from fwi_hpc.processing.fk import FKFilter
from fwi_hpc.processing.windows import Weights, after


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
        divide: Divide | None,
        background: twoway.Medium | None,
    ) -> None:
        used = np.any([term.window.holds(gather.shot.offsets) for term in terms], axis=0)
        self.shot = shot = gather.shot.select(used)
        self.parts: list[_Part] = []
        if not used.any():
            return
        self._setup, time = setup, setup.time
        self._background = 0 if background is None else setup.plan.simulate(background, shot)
        self._resolved = resolved = setup.resolved(shot)[:, None]
        self._fan = None
        shares = dict.fromkeys(("all", "early", "reflections"), resolved)
        if divide and divide.separation.velocity:
            self._fan = FKFilter(shot.receivers, time, divide.separation.velocity)
        elif divide:
            taper = divide.separation.taper or setup.period / 2
            late = after(divide.boundary(gather)[used], time.times, taper)
            shares |= {"early": resolved * (1 - late), "reflections": late}

        traces = setup.observed(gather.traces[used])
        mute = 1 if gather.mute is None else setup.thinned(gather.mute[used])
        damped = any(term.window.damping for term in terms)
        arrivals = divide.first_arrivals(gather)[used] if divide and damped else None
        for term in terms:
            weights = term.window.weights(shot.offsets, time.times, setup.period, arrivals)
            weights = weights.times(setup.taper, shares[term.part])
            observed = weights.values * self._fanned(term, traces)
            self.parts.append(self._part(replace(term, weight=1.0), weights.times(mute), observed))
        self.weigh(terms)

    def weigh(self, terms: Sequence[Term]) -> None:
        """Applies the terms' weights. Whether now or at the start, the bits are the same."""
        for place, (part, term) in enumerate(zip(self.parts, terms, strict=False)):
            if part.term.weight != term.weight:
                assert part.term.weight == 1
                weighted = part.weights.times(term.weight), term.weight * part.observed
                self.parts[place] = self._part(term, *weighted)

    def combine(self, traces: Sequence[Array], linear: bool = False) -> list[source.Term]:
        """Each term's modelled traces beside its observed ones, from each earth's traces.

        A term that subtracts one earth from another models scattered waves alone. The data also
        hold what the background sends into that window, as a sea floor's multiples, so it is added.
        """
        combined = []
        for part in self.parts:
            signs = part.term.earths
            total = _signed_sum(zip(signs, traces, strict=True))
            if not linear and sum(signs) == 0:
                total = total + self._background
            modelled = self._fanned(part.term, total)
            combined.append(source.Term(modelled, part.weights.values, part.observed, part.misfit))
        return combined

    def distribute(self, sources: Sequence[Array]) -> list[Array]:
        """The adjoint of `combine`: each earth's adjoint source, from each term's."""
        own = [
            (part.term.earths, self._fanned(part.term, each, adjoint=True))
            for part, each in zip(self.parts, sources, strict=True)
        ]
        return [
            _signed_sum((signs[earth], each) for signs, each in own)
            for earth in range(len(own[0][0]))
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
