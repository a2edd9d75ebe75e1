"""The misfit as a function of the unknowns, summed over the team's shots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fwi_hpc.domain import Array, Model, Wavelet
from fwi_hpc.engines.base import Fields, Medium, Propagator
from fwi_hpc.methods.base import Context, MisfitFunction
from fwi_hpc.methods.objective.comparison import Term
from fwi_hpc.methods.objective.settings import NORMS
from fwi_hpc.methods.objective.shots import KNOWN, Reference, ShotMisfit, SourceFilter, images_of
from fwi_hpc.methods.parameters import (
    Anellipticity,
    Bounds,
    Parameters,
    Reflectivity,
    Stacked,
    Velocity,
)
from fwi_hpc.optimize import Evaluation
from fwi_hpc.parallel import Versioned
from fwi_hpc.processing import source
from fwi_hpc.processing.matching import Filter
from fwi_hpc.processing.wavelets import mean_frequency, peak_time
from fwi_hpc.processing.windows import Window

# The periods that a wavelet's main pulse may come late.
_LONGEST = 3.0


@dataclass(frozen=True, eq=False)
class Objective:
    """Values are sums over the samples times their interval, so thinning does not change them."""

    context: Context
    shots: ShotMisfit
    parameters: Parameters
    source_filter: SourceFilter | None = KNOWN
    """None to estimate it for every model."""
    batch: Array | None = None
    """The shots that stand for all. None: all of them."""

    @property
    def propagator(self) -> Propagator:
        return self.shots.setup.propagator

    @property
    def period(self) -> float:
        return self.shots.setup.period

    @property
    def vp_bounds(self) -> Bounds:
        """Cells that the time step holds back must not stall the others."""
        low, high = self.context.vp_bounds
        return low, np.minimum(high, self.propagator.vp_limit)

    def with_source(self) -> "Objective":
        """With the wavelet estimated as often as [source] asks."""
        if self.context.estimation and self.context.estimation.every == "iteration":
            return replace(self, source_filter=None)
        return replace(self, source_filter=self.first_filter())

    def first_filter(self) -> SourceFilter:
        """What turns the given wavelet into the one that fits at the start."""
        estimation, terms, x = self.context.estimation, self.shots.terms, self.parameters.start
        if estimation and estimation.within:
            return self.near(estimation.within).estimate(x)
        if estimation:
            return self.estimate(x)
        if all(term.misfit in NORMS for term in terms):
            return KNOWN
        # The other misfits ignore amplitudes, but distrust a trace that is far too weak. A power
        # of four brings the data's unit near enough, and leaves a right wavelet as it is.
        return SourceFilter.constant(4.0 ** round(np.log2(self.scale()) / 2))

    def near(self, offset: float) -> "Objective":
        """Of the first arrivals within this offset (m), which even a poor model has right."""
        setup, model = self.shots.setup, self.parameters.models(self.parameters.start)[0]
        shots = self.context.survey.shots
        nearest = np.concatenate([shot.select(shot.offsets <= offset).distances for shot in shots])
        passed = peak_time(setup.wavelet) + _LONGEST / mean_frequency(self.context.wavelet)
        late = nearest.max() / model.vp.min() + passed + 2 * setup.period
        term = Term("all", Window(max_offset=offset, late=late))
        return Objective(self.context, ShotMisfit(setup, (term,)), Velocity(model))

    def scale(self) -> float:
        """The observed amplitude over that which the given wavelet makes, at the start."""
        sums = self.context.team.sum(self.shots.scale, self._prepared(self.parameters.start)[1])
        return float(np.exp(sums["logarithms"] / sums["gathers"])) if sums else 1.0

    def matched(self, phases_only: bool = False) -> "Objective":
        """With the amplitudes matched at the start, and held: see `Comparison.match`."""
        x, top = self.parameters.start, float(np.median(self.context.start.vp[..., 0]))
        source_filter = self.source_filter or self.estimate(x)
        reference = Reference(self._prepared(x)[1], source_filter, top, phases_only)
        return replace(self, shots=self.shots.matched(reference))

    def including(self, unknown: Callable[[Model], Reflectivity | Anellipticity]) -> "Objective":
        """With one more unknown, which starts from the first model."""
        first = self.parameters.models(self.parameters.start)[0]
        return replace(self, parameters=Stacked(self.parameters, unknown(first)))

    def of_shots(self, shots: Array) -> "Objective":
        return replace(self, batch=shots)

    def evaluate(self, x: Array) -> Evaluation:
        """The misfit and its gradient, which has the shape of x."""
        models, media = self._prepared(x)
        sums = self._sum(self.shots.gradient, media)
        if not sums:  # a batch with no trace in any window
            return Evaluation(0.0, np.zeros_like(x))
        weight = self._weight
        terms: dict[str, float] = {t.part: weight * float(sums[t.part]) for t in self.shots.terms}
        gradient = self._vjp(x, models, media, sums)
        return Evaluation(sum(terms.values()), gradient, terms if len(terms) > 1 else {})

    def gauss_newton_product(self, x: Array, vector: Array) -> Array:
        """Jᵀ J times the vector, with J the Jacobian of the weighted traces by x."""
        models, media = self._prepared(x)
        changes = map(times_density, self.parameters.jvp(x, vector), models)
        scatterers = list(map(self.propagator.jvp, media, changes))
        sums = self._sum(self.shots.gauss_newton_product, media, scatterers)
        return self._vjp(x, models, media, sums)

    def function(self) -> MisfitFunction:
        def misfit(x: Array) -> tuple[float, Array]:
            evaluation = self.evaluate(x)
            return evaluation.value, evaluation.gradient

        return misfit

    def sizes(self) -> dict[str, Array]:
        """`ShotMisfit.sizes` at the start, for a wavelet that is held."""
        media = self._prepared(self.parameters.start)[1]
        return self.context.team.sum(self.shots.sizes, media, self.source_filter)

    def hessian_diagonal(self) -> Array:
        """The pseudo-Hessian at the start: the virtual sources' energy (Shin et al. 2001)."""
        (model, *_), (medium, *_) = self._prepared(self.parameters.start)
        energy = self.context.team.sum(self.shots.illumination, medium)["energy"]
        return self.propagator.on_grid(energy) / (model.rho * model.vp**3) ** 2

    def estimate(self, x: Array) -> SourceFilter:
        """The filters that fit best at x, to be held."""
        return self._fitted(self._prepared(x)[1]).frozen()

    def wavelets(self, x: Array) -> tuple[Wavelet, ...]:
        """The estimated wavelets that the misfit uses at x. A gather with no traces gets zeros."""
        lags, given = self.shots.setup.lags, self.shots.setup.wavelet
        if lags is None:
            return ()
        silent = Filter(lags, np.zeros(len(lags)))
        filters = (self.source_filter or self.estimate(x)).filters
        return tuple((each.filter if each else silent).shaped(given) for each in filters)

    def _prepared(self, x: Array) -> tuple[list[Model], list[Medium]]:
        models = self.parameters.models(x)
        return models, [self.propagator.prepare(model) for model in models]

    def _sum(self, task: Callable[..., Any], media: list[Medium], *more: Any) -> dict[str, Array]:
        source_filter = self.source_filter
        if source_filter is None and not self._per_gather:
            source_filter = self._fitted(media)
        arguments = media, self.parameters.varies, source_filter, *more
        return self.context.team.sum(task, *arguments, shots=self.batch)

    @property
    def _weight(self) -> float:
        share = 1 if self.batch is None else len(self.batch) / len(self.context.survey.shots)
        return self.shots.setup.time.dt / share

    def _vjp(
        self, x: Array, models: Sequence[Model], media: Sequence[Medium], sums: dict[str, Array]
    ) -> Array:
        by_model = (self.propagator.vjp(m, images_of(sums, n)) for n, m in enumerate(media))
        gradients = list(map(times_density, by_model, models))
        return self._weight * self.parameters.vjp(x, gradients)

    def _fitted(self, media: list[Medium]) -> SourceFilter:
        team, lags = self.context.team, self.shots.setup.lags
        assert lags is not None
        ask = self.shots.answer, Versioned(media)
        if self._per_gather:
            fits = team.collect(*ask, partial(source.fit_gather, lags))
            return SourceFilter(tuple(fit or None for fit in fits))
        summed = partial(team.sum, *ask, shots=self.batch)
        return SourceFilter((source.fit_survey(lags, summed),))

    @property
    def _per_gather(self) -> bool:
        return self.context.estimation is not None and self.context.estimation.per == "gather"


def times_density(fields: Fields, model: Model) -> Fields:
    """Parameters deal in ln ρ, and engines in ρ. It takes changes one way, and gradients back."""
    return fields | {"rho": fields["rho"] * model.rho} if "rho" in fields else fields
