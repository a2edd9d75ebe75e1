"""What a rank does with one shot: its misfit, and its share of the gradient."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, Gather
from fwi_hpc.engines.base import Linearization, Medium, Scatterers
from fwi_hpc.methods.objective.comparison import ArrivalSeparator, Comparison, Term
from fwi_hpc.methods.objective.setup import Setup
from fwi_hpc.misfits import Norm
from fwi_hpc.misfits.base import energies
from fwi_hpc.optimize import dot
from fwi_hpc.parallel import ShotCache, Versioned
from fwi_hpc.processing import source
from fwi_hpc.processing.gains import Matching
from fwi_hpc.processing.matching import Filter, Lags
from fwi_hpc.processing.source import FittedFilter, Sums, TracePair
from fwi_hpc.processing.wavelets import peak_time


@dataclass(frozen=True)
class FixedFilter:
    """A filter that does not depend on the model."""

    filter: Filter

    def misfit(self, pairs: Sequence[TracePair]) -> list[tuple[float, Array]]:
        """Each term's value, and its derivative by the modelled traces: the adjoint source."""
        results = [pair.misfit(pair.weights * self.filter(pair.modelled)) for pair in pairs]
        return [
            (value, self.filter.adjoint(pair.weights * slope))
            for pair, (value, slope) in zip(pairs, results, strict=True)
        ]


ShotFilter: TypeAlias = FixedFilter | FittedFilter


@dataclass(frozen=True)
class SourceFilter:
    """The estimated wavelet, as a filter on traces that were modelled with the given one."""

    filters: tuple[ShotFilter | None, ...]
    """One for the survey, or one for each shot; None for a shot that has no traces to fit."""

    def of(self, shot: int) -> ShotFilter | None:
        return self.filters[shot % len(self.filters)]

    @classmethod
    def constant(cls, factor: float) -> "SourceFilter":
        return cls((FixedFilter(Filter(Lags(1.0, range(1)), np.array([factor]))),))

    def frozen(self) -> "SourceFilter":
        """To be held while the model changes."""
        return SourceFilter(tuple(each and FixedFilter(each.filter) for each in self.filters))


KNOWN = SourceFilter.constant(1.0)


@dataclass(frozen=True, eq=False)
class Reference:
    """The models and the wavelet whose amplitudes are matched to the data, once a cycle."""

    media: list[Medium]
    source_filter: SourceFilter
    top_velocity: float
    phases_only: bool


@dataclass(frozen=True, eq=False)
class ShotMisfit:
    """A team's tasks. With no `source_filter`, each gather fits its own.

    Images are named `number/name`, for the model's place among the media.
    """

    setup: Setup
    terms: tuple[Term, ...]
    separator: ArrivalSeparator | None = None
    background: Medium | None = None
    reference: Reference | None = None
    _comparisons: ShotCache[Comparison] = field(default_factory=ShotCache)
    _modelled: ShotCache[list[TracePair]] = field(default_factory=ShotCache, init=False)

    def gradient(
        self,
        gather: Gather,
        media: Sequence[Medium],
        unknowns: Collection[str],
        source_filter: SourceFilter | None,
    ) -> Sums:
        """The terms' values, and the images of their sum by the adjoint-state method."""
        if not (comparison := self.comparison(gather)):
            return {}
        wavefields = self._linearized(comparison, media, unknowns)
        pairs = comparison.combine([each.traces for each in wavefields])
        values, sources = zip(
            *self._filter(source_filter, gather, pairs).misfit(pairs), strict=True
        )
        named = {term.part: value for term, value in zip(self.terms, values, strict=True)}
        return named | _images(wavefields, comparison.distribute(sources))

    def gauss_newton_product(
        self,
        gather: Gather,
        media: Sequence[Medium],
        unknowns: Collection[str],
        source_filter: SourceFilter | None,
        scatterers: Sequence[Scatterers],
    ) -> Sums:
        """The images of Jᵀ H J δm at a fixed wavelet, with H the norm's Hessian by the traces."""
        if not (comparison := self.comparison(gather)):
            return {}
        shots = (self.setup.propagator.shot(medium, comparison.shot) for medium in media)
        born = [shot.born(each) for shot, each in zip(shots, scatterers, strict=True)]
        wavefields = self._linearized(comparison, media, unknowns)
        pairs = comparison.combine([each.traces for each in wavefields])
        shape, sources = self._filter(source_filter, gather, pairs).filter, []
        for pair, change in zip(pairs, comparison.combine(born, linear=True), strict=True):
            assert isinstance(pair.misfit, Norm)
            stiffness = pair.misfit.stiffness(pair.weights * shape(pair.modelled))
            sources.append(shape.adjoint(pair.weights**2 * stiffness * shape(change.modelled)))
        return _images(wavefields, comparison.distribute(sources))

    def sizes(
        self, gather: Gather, media: Sequence[Medium], source_filter: SourceFilter | None
    ) -> Sums:
        """Each term's value, and the energy of its observed traces."""
        if not (comparison := self.comparison(gather)):
            return {}
        pairs = self._pairs(comparison, media)
        results = self._filter(source_filter, gather, pairs).misfit(pairs)
        return {
            "values": np.array([value for value, _ in results]),
            "energies": np.array([dot(pair.observed, pair.observed) for pair in pairs]),
        }

    def scale(self, gather: Gather, media: Sequence[Medium]) -> Sums:
        """The logarithm of the observed amplitude over the modelled, on the median trace."""
        comparison = self.comparison(gather)
        ratios: list[float] = []
        for pair in self._pairs(comparison, media) if comparison else ():
            sizes = np.array([energies(pair.observed), energies(pair.weights * pair.modelled)])
            ratios.extend(np.log(np.divide(*sizes[:, sizes.all(axis=0)])) / 2)
        return {"logarithms": np.median(ratios), "gathers": 1.0} if ratios else {}

    def illumination(self, gather: Gather, medium: Medium) -> Sums:
        if not (comparison := self.comparison(gather)):
            return {}
        return {"energy": self.setup.propagator.shot(medium, comparison.shot).illumination()}

    def answer(
        self, gather: Gather, media: Versioned[list[Medium]], question: source.Question
    ) -> Sums:
        """For source estimation, which asks many questions of one model's traces."""
        if not (comparison := self.comparison(gather)):
            return {}
        return question(self._modelled.made_from(gather, media, partial(self._pairs, comparison)))

    def comparison(self, gather: Gather) -> Comparison | None:
        """It is made once a cycle. None if no term uses any of the traces."""
        if gather not in self._comparisons:
            prepared = Comparison(gather, self.setup, self.terms, self.separator, self.background)
            if self.reference and prepared.parts:
                self._match(prepared, gather, self.reference)
            self._comparisons[gather] = prepared
        comparison = self._comparisons[gather]
        comparison.weigh(self.terms)
        return comparison if comparison.parts else None

    def reweighted(self, *weights: float) -> "ShotMisfit":
        """It takes the place of this one, whose weights are 1, and inherits its gathers."""
        pairs = zip(self.terms, weights, strict=True)
        return replace(self, terms=tuple(replace(term, weight=weight) for term, weight in pairs))

    def matched(self, reference: Reference) -> "ShotMisfit":
        return replace(self, reference=reference, _comparisons=ShotCache())

    def _match(self, comparison: Comparison, gather: Gather, reference: Reference) -> None:
        pairs = self._pairs(comparison, reference.media)
        shape = self._filter(reference.source_filter, gather, pairs).filter
        wavelet = shape.shaped(self.setup.wavelet)
        delay = peak_time(wavelet) if wavelet.samples.any() else 0.0
        modelled = [pair.weights * shape(pair.modelled) for pair in pairs]
        times, period = self.setup.time.times - delay, self.setup.period
        matching = Matching(comparison.shot, times, period, reference.top_velocity)
        comparison.match(modelled, matching, reference.phases_only)

    def _pairs(self, comparison: Comparison, media: Sequence[Medium]) -> list[TracePair]:
        shots = (self.setup.propagator.shot(medium, comparison.shot) for medium in media)
        return comparison.combine([shot.forward() for shot in shots])

    def _linearized(
        self, comparison: Comparison, media: Sequence[Medium], unknowns: Collection[str]
    ) -> list[Linearization]:
        shots = (self.setup.propagator.shot(medium, comparison.shot) for medium in media)
        return [shot.linearize(unknowns, 1 / len(media)) for shot in shots]

    def _filter(
        self, source_filter: SourceFilter | None, gather: Gather, pairs: Sequence[TracePair]
    ) -> ShotFilter:
        if source_filter and (own := source_filter.of(gather.shot.index)):
            return own
        assert self.setup.lags is not None
        return source.fit_gather(self.setup.lags, pairs)


def _images(wavefields: Sequence[Linearization], sources: Sequence[Array]) -> dict[str, Any]:
    return {
        f"{number}/{name}": image
        for number, (wavefield, residuals) in enumerate(zip(wavefields, sources, strict=True))
        for name, image in wavefield.adjoint(residuals).items()
    }


def images_of(sums: Mapping[str, Array], number: int) -> dict[str, Array]:
    """Those of a team's sums that are named `number/name`, by their names."""
    prefix = f"{number}/"
    return {key.removeprefix(prefix): sums[key] for key in sums if key.startswith(prefix)}
