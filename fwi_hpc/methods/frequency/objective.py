"""The misfit as a function of the unknowns, summed over frequencies and shots."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from fwi_hpc.domain import Array, Gather, Model, Wavelet
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.helmholtz import BATCH, Helmholtz, HelmholtzPropagator, costs
from fwi_hpc.methods.base import Context, MisfitFunction
from fwi_hpc.methods.frequency import ranks
from fwi_hpc.methods.frequency.spectra import GatherSpectrum, Transform, best_source
from fwi_hpc.methods.objective import ArrivalSeparator, Setup, WaveformSettings
from fwi_hpc.methods.objective.total import times_density
from fwi_hpc.methods.parameters import Anellipticity, Parameters, Reflectivity, Stacked
from fwi_hpc.optimize import Evaluation
from fwi_hpc.parallel import ShotCache, Versioned
from fwi_hpc.parallel.sums import Sum
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.filters import band_gain
from fwi_hpc.processing.picking import onset
from fwi_hpc.processing.windows import Separation

# The Hessian's diagonal averages at least so many random gathers, in at most so many draws each.
_SAMPLES, _DRAWS = 128, 8
# This share of its mean is added. With both sides it falls so fast that deep cells would run ahead.
_PREWHITENING = 0.04


@dataclass(frozen=True, eq=False)
class _Reader:
    """A team's task. It stays on the ranks while an objective holds it, and its store with it."""

    transform: Transform
    store: ShotCache[Any] = field(default_factory=ShotCache)

    def __call__(self, gather: Gather) -> list[GatherSpectrum] | None:
        return self.transform(gather)


@dataclass(frozen=True, eq=False)
class FrequencyObjective:
    """Its values are those of `Objective` for the same `frequencies`, in the same unit."""

    context: Context
    parameters: Parameters
    helmholtzes: list[Helmholtz]
    gathers: list[list[GatherSpectrum]]
    """For each shot with traces to fit, its spectrum at each frequency."""
    reader: _Reader
    room: float
    """Bytes for a rank's factors and fields."""
    reuses: bool
    """Whether a model's factors serve more than its gradient."""
    weight: float = 1.0
    """By which a batch of shots stands for all."""
    _latest: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, context: Context, settings: WaveformSettings, model: Model, parameters: Parameters
    ) -> Self:
        setup = Setup.of(context, settings, model)
        propagator, helmholtzes = discretised(setup, settings)
        for each in helmholtzes:  # the model may have slowed since the run was checked
            costs.check_memory(each, propagator.memory)
        reader = _Reader(_transform(context, settings, setup, helmholtzes))
        gathers = [each for each in context.team.collect(reader) if each]
        reuses = settings.optimizer == "newton"
        objective = cls(
            context, parameters, helmholtzes, gathers, reader, propagator.memory, reuses
        )
        if not (estimation := context.estimation):
            return objective
        if estimation.every == "cycle":
            return objective._with_sources(parameters.start)
        if estimation.per == "gather":
            gathers = [[replace(each, source=None) for each in gather] for gather in gathers]
        return replace(objective, gathers=gathers)

    @property
    def period(self) -> float:
        return self.reader.transform.period

    @property
    def vp_bounds(self) -> tuple[float, float]:
        return self.context.vp_bounds

    def including(self, unknown: Callable[[Model], Reflectivity | Anellipticity]) -> Self:
        (first,) = self.parameters.models(self.parameters.start)
        return replace(self, parameters=Stacked(self.parameters, unknown(first)))

    def of_shots(self, shots: Array) -> Self:
        chosen = set(shots.tolist())
        gathers = [gather for gather in self.gathers if gather[0].shot.index in chosen]
        return replace(self, gathers=gathers, weight=len(self.context.survey.shots) / len(shots))

    def evaluate(self, x: Array) -> Evaluation:
        if not self.gathers:
            return Evaluation(0.0, np.zeros_like(x))
        sums = self._sum(x, partial(ranks.gradients, self.parameters.varies))
        return Evaluation(self.weight * float(sums.pop("misfit")), self._vjp(x, sums))

    def gauss_newton_product(self, x: Array, vector: Array) -> Array:
        (change,) = self.parameters.jvp(x, vector)
        change = times_density(change, self._model(x).value)
        action = partial(ranks.gauss_newton_products, change, self.parameters.varies)
        return self._vjp(x, self._sum(x, action))

    def hessian_diagonal(self) -> Array:
        """Of Jᴴ J by the velocity at the start, with the receivers' side (Ravaut et al. 2004)."""
        x, draws = self.parameters.start, min(-(-_SAMPLES // len(self.gathers)), _DRAWS)
        energy, model = self._sum(x, partial(ranks.sensitivities, draws))["energy"], self._model(x)
        diagonal = energy / (model.value.rho * model.value.vp**3) ** 2
        return diagonal + _PREWHITENING * diagonal[self.context.free].mean()

    def function(self) -> MisfitFunction:
        def misfit(x: Array) -> tuple[float, Array]:
            evaluation = self.evaluate(x)
            return evaluation.value, evaluation.gradient

        return misfit

    def wavelets(self, x: Array) -> tuple[Wavelet, ...]:
        """A few frequencies make no wavelet."""
        return ()

    def _with_sources(self, x: Array) -> Self:
        """With the sources that fit best at x, held."""
        assert self.context.estimation
        errand = ranks.Errand(ranks.greens, self._model(x), self.reader.store)
        greens = {
            (batch["hertz"], shot): data
            for share in self.context.team.share(errand.listed, self._shares(keep=True))
            for batch in share
            for shot, data in zip(batch["shots"], batch["data"], strict=True)
        }

        def fitted(place: int, spectra: Iterable[GatherSpectrum]) -> list[GatherSpectrum]:
            spectra, hertz = list(spectra), self.helmholtzes[place].hertz
            source = best_source(spectra, [greens[hertz, each.shot.index] for each in spectra])
            return [replace(each, source=source) for each in spectra]

        if self.context.estimation.per == "gather":
            gathers = [[fitted(p, [s])[0] for p, s in enumerate(each)] for each in self.gathers]
        else:
            columns = map(fitted, range(len(self.helmholtzes)), zip(*self.gathers, strict=True))
            gathers = list(map(list, zip(*columns, strict=True)))
        return replace(self, gathers=gathers)

    def _sum(self, x: Array, action: ranks.Action) -> dict[str, Array]:
        estimation, fitted, total = self.context.estimation, self, Sum()
        if estimation and (estimation.per, estimation.every) == ("survey", "iteration"):
            fitted = self._with_sources(x)
        errand = ranks.Errand(action, self._model(x), self.reader.store)
        for packet in self.context.team.share(errand.summed, fitted._shares(self.reuses)):
            total.include(packet)
        return total.totals()

    def _shares(self, keep: bool) -> list[ranks.Share]:
        batches = [self.gathers[i : i + BATCH] for i in range(0, len(self.gathers), BATCH)]
        sizes, shares = [each.mesh.nodes for each in self.helmholtzes], []
        for dealt in ranks.deal(sizes, len(batches), self.context.team.size):
            parts: list[tuple[Helmholtz, list[ranks.Batch]]] = [
                (self.helmholtzes[place], [[gather[place] for gather in batches[i]] for i in some])
                for place, some in dealt
            ]
            fits = costs.peak_bytes(*(each for each, _ in parts)) <= self.room
            shares.append(ranks.Share(parts, keep and fits))
        return shares

    def _model(self, x: Array) -> Versioned[Model]:
        """Ranks know the latest again, and may still have its factors."""
        latest = self._latest
        if not np.array_equal(x, latest.get("x", ())):
            (model,) = self.parameters.models(x := x.copy())
            for each in self.helmholtzes:
                each.require(model)
            latest.update(x=x, model=Versioned(model))
        return latest["model"]

    def _vjp(self, x: Array, gradients: Fields) -> Array:
        by_model = times_density(gradients, self._model(x).value)
        return self.weight * self.parameters.vjp(x, [by_model])


def discretised(
    setup: Setup, settings: WaveformSettings
) -> tuple[HelmholtzPropagator, list[Helmholtz]]:
    propagator = setup.propagator
    assert isinstance(propagator, HelmholtzPropagator) and settings.frequencies
    return propagator, [propagator.at(hertz, settings.damping) for hertz in settings.frequencies]


def _transform(
    context: Context, settings: WaveformSettings, setup: Setup, helmholtzes: list[Helmholtz]
) -> Transform:
    hertz, time = np.array([each.hertz for each in helmholtzes]), setup.time
    assert setup.band
    return Transform(
        frequencies=hertz.real,
        gains=band_gain(hertz.real, setup.band) * np.sqrt(2 / (time.samples * time.dt)),
        wavelet=wavelets.spectrum(context.wavelet, hertz),
        near_fields=np.array([each.near_field for each in helmholtzes]),
        taper=np.interp(setup.recorded.times, time.times, setup.taper, right=0),
        window=settings.window,
        misfit=settings.misfit,
        period=float(1 / hertz.real.mean()),
        first_arrivals=context.once(_first_arrivals) if settings.damping else None,
    )


def _first_arrivals(context: Context) -> list[Array]:
    separator = ArrivalSeparator(Separation(), context.start, onset(context.wavelet))
    return context.team.collect(separator.first_arrivals)
