"""Joint migration inversion, plain and reflectivity-constrained (Masaya and Verschuur 2018)."""

import time
from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Array, Model, State
from fwi_hpc.engines import oneway
from fwi_hpc.engines.base import Cost
from fwi_hpc.methods.base import (
    Context,
    Cycle,
    Iteration,
    Method,
    MisfitFunction,
    Outcome,
    TracePairs,
)
from fwi_hpc.methods.jmi.misfit import ReportedTraces
from fwi_hpc.methods.jmi.setup import (
    JmiSettings,
    RcjmiSettings,
    angle_settings,
    examine,
    plan_for,
    reflections,
)
from fwi_hpc.methods.jmi.source import restored
from fwi_hpc.methods.jmi.updates import Updates

_STEP_LENGTH_COST = 0.2  # as a share of a gradient


def _inherited(context: Context, settings: JmiSettings, carry: State | None) -> State:
    """What the stage's last cycle left or, before the first, no reflectors at all."""
    if carry:
        return dict(carry)
    source = examine(context, plan_for(context, settings))
    return {"reflectivity": np.zeros(context.start.grid.shape), "source": source}


def cycle(context: Context, settings: JmiSettings, model: Model, state: State) -> Cycle:
    model.require_only(("vp", "rho"), "the one-way engine")  # an earlier stage may add it
    if fresh := "number" not in state:
        state.update(_inherited(context, settings, state.get("carry")), vp=model.vp, number=0)
    state.setdefault("first_vp", model.vp)
    updates = Updates(context, settings, state)

    def row() -> Iteration:
        terms = updates.terms()
        phase = "joint" if settings.invert_vp else "migration"
        parts = terms if len(terms) > 1 else {}
        return Iteration(phase, state["number"], sum(terms.values()), state["vp"], parts)

    if fresh:
        updates.begin()
        if context.prior and not state.get("carry"):
            updates.adopt(context.prior.coefficients(model), context.prior.scaled)
        yield row()
    ended_early = None
    while state["number"] < settings.iterations:
        if updates.stalled():
            ended_early = "the misfit has stopped falling (`min_decrease`)"
            break
        if not updates.iterate():
            ended_early = "no step in the reflectivity keeps the misfit down"
            break
        yield row()
    done = state.get("earlier", 0) + state["number"]  # in the whole stage
    return Outcome(
        replace(model, vp=state["vp"]),
        images={"reflectivity": state["reflectivity"]},
        wavelets=restored(state["source"]["wavelets"]) if context.estimation else (),
        carry={key: state[key] for key in ("reflectivity", "source", "first_vp")}
        | {"earlier": done},
        ended_early=ended_early,
        illumination=state["illumination"],
    )


def check(context: Context, settings: JmiSettings) -> str:
    plan, (angle, gradient) = plan_for(context, settings), angle_settings(context, settings)
    return (
        f"{settings.iterations} iterations on {plan}; "
        f"angles to {angle:g}°, AVO gradient {gradient:g}"
    )


def objective(context: Context, settings: JmiSettings, model: Model) -> MisfitFunction:
    """The reflectivity is migrated once, in the given model, and then keeps its depth."""
    state: State = {}
    settings = settings.model_copy(update={"invert_vp": False})
    for _ in cycle(context, settings, model, state):
        pass
    misfit = Updates(context, settings, state).misfit

    def evaluate(vp: Array) -> tuple[float, Array]:
        found = misfit(vp, state["reflectivity"], by_slowness=True)
        assert found.by_slowness is not None
        return found.misfit, -found.by_slowness / vp**2

    return evaluate


def cost(context: Context, settings: JmiSettings) -> Cost:
    """Times one gradient of the middle shot."""
    plan, shots = plan_for(context, settings), context.survey.shots
    medium, spread = plan.prepare(context.start), plan.spread(shots[len(shots) // 2])
    source, trials = plan.frequencies.of_wavelet(context.wavelet), []
    for _ in range(2):  # the first one loads or compiles the kernels
        began = time.process_time()
        response = plan.respond(medium, spread, source, oneway.BOTH, trips=1)
        response.sensitivity(response.spectra)
        trials.append((time.process_time() - began) * plan.round_trips)
    gradients = 1 + settings.iterations * (1 + settings.invert_vp) * (1 + _STEP_LENGTH_COST)
    return Cost(min(trials) * gradients * len(shots), plan.wavefield_bytes(spread))


def traces(context: Context, settings: JmiSettings, model: Model, carry: State) -> TracePairs:
    plan, state = plan_for(context, settings), _inherited(context, settings, carry)
    task = reflections(context, settings, plan, state["source"], context.survey.time)
    sources = [plan.frequencies.of_wavelet(each) for each in restored(state["source"]["wavelets"])]
    return ReportedTraces(
        task, plan.decoupled(1 / model.vp, state["reflectivity"]), np.array(sources)
    )


JMI = Method(
    settings=JmiSettings,
    cycle=cycle,
    iterations=lambda settings: settings.iterations,
    check=check,
    objective=objective,
    cost=cost,
    traces=traces,
)
RCJMI = replace(JMI, settings=RcjmiSettings)
