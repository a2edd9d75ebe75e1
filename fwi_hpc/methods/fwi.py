"""Full waveform inversion: all arrivals, fitted by one model."""

from collections.abc import Iterator
from typing import Literal

from pydantic import NonNegativeInt, ValidationError, model_validator

from fwi_hpc.domain import Array, Model, State
from fwi_hpc.engines.base import Cost
from fwi_hpc.methods import frequency
from fwi_hpc.methods.base import Context, Cycle, Method, MisfitFunction, Outcome
from fwi_hpc.methods.descent import descend, ended_early
from fwi_hpc.methods.objective import (
    Objective,
    Setup,
    ShotMisfit,
    Term,
    VelocitySettings,
    held_out_misfit,
    planning,
    separate,
)
from fwi_hpc.methods.parameters import PARAMETERS, Anellipticity, Parameters, Stacked


class FwiSettings(VelocitySettings):
    """Full waveform inversion: fits all arrivals, from a start within half a cycle."""

    iterations: NonNegativeInt = 20
    """Model updates in each cycle."""
    parameters: Literal["vp", "vp-gardner", "vp-rho", "vp-impedance", "vp-vs"] = "vp"
    """Velocity with density fixed, tied to it by Gardner's law, or inverted too; or velocity and
    impedance. In all these vs keeps its ratio to vp; `vp-vs` inverts both, at fixed density."""
    match_amplitudes: bool = False
    """At the start of each cycle, forgive the model wide-angle arrivals that are stronger than the
    data's, as they are where the rock is elastic."""
    invert_epsilon: bool = False
    """Update Thomsen's epsilon too, at fixed delta."""
    arrivals: Literal["all", "early"] = "all"
    """`early` fits only what comes before [separation]."""

    @property
    def unknowns(self) -> tuple[str, ...]:
        return super().unknowns + ("epsilon",) * self.invert_epsilon

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.term(self.arrivals),)

    @model_validator(mode="after")
    def _shear_needs_its_engine(self) -> "FwiSettings":
        if self.parameters == "vp-vs" and self.engine != "elastic":
            raise ValueError('parameters = "vp-vs" needs engine = "elastic"; add it')
        return self

    def uses_of_time(self) -> Iterator[str]:
        if self.max_time:
            yield "cut them at `max_time` (`damping` fades late arrivals in its place)"
        if self.time_power:
            yield "weight them by `time_power`"
        if self.arrivals == "early":
            yield 'keep arrivals = "early" (a short `damping` does much the same)'
        if self.match_amplitudes:
            yield "find the wide-angle arrivals for `match_amplitudes`"


def _objective(
    context: Context, settings: FwiSettings, model: Model, parameters: Parameters
) -> Objective | frequency.FrequencyObjective:
    if settings.engine == "frequency":
        return frequency.FrequencyObjective.of(context, settings, model, parameters)
    setup = Setup.of(context, settings, model)
    timed = settings.arrivals == "early" or settings.damping
    separator = separate(context, setup, model, bool(settings.damping)) if timed else None
    shots = ShotMisfit(setup, settings.terms, separator)
    objective = Objective(context, shots, parameters).with_source()
    return objective.matched() if settings.match_amplitudes else objective


def _cycle(context: Context, settings: FwiSettings, model: Model, state: State) -> Cycle:
    objective = _objective(context, settings, model, PARAMETERS[settings.parameters](model))
    if settings.invert_epsilon:
        objective = objective.including(Anellipticity)
    x = yield from descend(objective, settings, "velocity", state)
    (model,) = objective.parameters.models(x)
    images: dict[str, Array] = {}
    if "rho" in objective.parameters.varies:
        images |= {"rho": model.rho, "impedance": model.impedance}
    if settings.engine == "elastic":
        images |= {name: model.properties[name] for name in ("vs", "vp_vs")}
    if settings.invert_epsilon:
        images["epsilon"] = model.thomsen[0]
    return Outcome(model, images, objective.wavelets(x), ended_early=ended_early(state))


def _misfit(context: Context, settings: FwiSettings, model: Model) -> MisfitFunction:
    """Of two unknowns, the second is held."""
    parameters = PARAMETERS[settings.parameters.removesuffix("-vs")](model)
    velocity = parameters.others if isinstance(parameters, Stacked) else parameters
    return _objective(context, settings, model, velocity).function()


def _check(context: Context, settings: FwiSettings) -> str:
    if settings.engine == "frequency":
        return frequency.check(context, settings)
    return planning.check(context, settings, settings.terms)


def _cost(context: Context, settings: FwiSettings) -> Cost:
    if settings.engine != "frequency":
        return planning.cost(context, settings)
    cost = frequency.cost(context, settings)
    if settings.holdout:
        cost += planning.cost(context, _stepped(settings).model_copy(update={"iterations": 0}))
    return cost


def _stepped(settings: FwiSettings) -> FwiSettings:
    """For held-out traces, which are compared whole."""
    in_frequency = settings.engine == "frequency"
    return settings.model_copy(update={"engine": "time"}) if in_frequency else settings


def _with_other_engine(context: Context, settings: FwiSettings) -> tuple[FwiSettings, Cost] | None:
    engine = {"time": "frequency", "frequency": "time"}.get(settings.engine)
    try:
        other = FwiSettings(**settings.model_dump() | {"engine": engine})
    except ValidationError:
        return None
    if engine == "time":  # on its first cells, since measuring them would take long
        return other, planning.cost(context, other, measured=False)
    return other, _cost(context, other)


FWI = Method(
    settings=FwiSettings,
    cycle=_cycle,
    iterations=lambda settings: settings.iterations,
    check=_check,
    validate=lambda context, settings, end: held_out_misfit(context, _stepped(settings), end),
    objective=_misfit,
    cost=_cost,
    with_other_engine=_with_other_engine,
)
