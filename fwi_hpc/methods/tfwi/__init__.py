"""Tomographic FWI (Biondi and Almomin), which converges from more than a cycle away.

A perturbation p(x, τ) that may act with a time lag explains any residual. The background velocity
is then moved so that p needs less lag.
"""

import logging
from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Array, ImageGathers, Model, State
from fwi_hpc.domain.units import shown
from fwi_hpc.engines.acoustic2d.extended import ExtendedShot, Extension
from fwi_hpc.engines.base import Cost
from fwi_hpc.methods.base import Context, Cycle, Iteration, Method, MisfitFunction, Outcome
from fwi_hpc.methods.objective import Setup
from fwi_hpc.methods.objective.planning import check_window
from fwi_hpc.methods.tfwi import data_space, nested
from fwi_hpc.methods.tfwi.perturbation import Perturbation, aligned, excess, remember, solve
from fwi_hpc.methods.tfwi.problem import LEAST_LAG, LagProblem, TfwiSettings, roomy_setup

log = logging.getLogger(__name__)

_SCHEMES = {"data-space": data_space.update, "nested": nested.update}
# Of models whose misfits are within this factor of the lowest, the latest is the best.
_AS_GOOD = 1.1
# Energy piles up when the largest lag has this share of the penalty of the dearest lag.
_PILED = 0.3
_GATHERS = 7
# The most iterations of a solve whose gradient is to be exact.
_CONVERGED = 200
# Float64 cubes that rank 0 holds during a solve.
_CUBES = 16


def _cycle(context: Context, settings: TfwiSettings, model: Model, state: State) -> Cycle:
    problem, last = LagProblem.of(context, settings, model, state), None
    if "vp" not in state:
        last = solve(problem, problem.start, problem.start)
        first = _record(last, state)
        state["first_gathers"] = state["best"]["gathers"]
        _warn_of_short_lags(last)
        yield first

    while "ended" not in state and len(state["shifts"]) <= settings.iterations:
        if aligned(problem, state):
            state["ended"] = f"the time shifts have fallen to {state['shifts'][-1]:.3g} s"
            break
        if last is None:
            background = problem.background(state["vp"])
            last = solve(problem, background, background)
        last = _SCHEMES[settings.scheme](problem, last, state)
        if last is None:
            state["ended"] = "no step along the update lowered the misfit"
        else:
            yield _record(last, state)

    best = state["best"]
    gathers = {"first_lag_gathers": state["first_gathers"], "lag_gathers": best["gathers"]}
    return Outcome(
        replace(model, vp=best["vp"]),
        wavelets=problem.waveform.wavelets(best["vp"]),
        ended_early=state.get("ended"),
        gathers={name: ImageGathers("lag", **kept) for name, kept in gathers.items()},
        merits={"focusing": float(best["focusing"])},
    )


def _record(found: Perturbation, state: State) -> Iteration:
    problem, vp = found.problem, found.current.model.vp
    searched = problem.settings.scheme == "nested"  # its line search takes only better models
    good = searched or excess(found, state) <= _AS_GOOD
    remember(found, state)
    if good or aligned(problem, state):
        state["best"] = {"vp": vp, "focusing": found.focusing, "gathers": _gathers(found)}
    misfits = {"extended": found.misfit, "waveform": found.waveform_misfit}
    misfit = misfits.pop("waveform" if searched else "extended")
    terms = {"shift": found.shift, "focusing": found.focusing} | misfits
    return Iteration("velocity", len(state["shifts"]) - 1, misfit, vp, terms)


def _gathers(found: Perturbation) -> State:
    """With their axes, since a later release may resume the cycle on another mesh."""
    extension, depths = found.problem.extension, found.current.model.grid.z
    x, rows = extension.positions
    columns = np.unique(np.linspace(0, len(x) - 1, _GATHERS + 2).round().astype(int)[1:-1])
    # The mesh has few cells to a wavelength, so it takes a sinc to draw p.
    weights = np.sinc((depths[:, None] - rows) / (rows[1] - rows[0]))
    values = np.einsum("glr,zr->glz", found.p[columns], weights).astype(np.float32)
    return {"coordinates": extension.lags, "x": x[columns], "values": values}


def _warn_of_short_lags(found: Perturbation) -> None:
    lags = found.problem.extension.lags
    paid = found.energy * lags**2
    if max(paid[0], paid[-1]) > _PILED * paid.max():
        log.warning(
            f"Energy piles up at the largest time lag, {lags[-1]:.3g} s, so the lags may not cover "
            f"the travel-time errors (measured: {found.shift:.3g} s). Raise `max_lag`."
        )


def _misfit(context: Context, settings: TfwiSettings, model: Model) -> MisfitFunction:
    """The extended misfit of the start's residual, with p solved for to the end."""
    problem = LagProblem.of(context, settings, model, {})

    def misfit(vp: Array) -> tuple[float, Array]:
        found = solve(problem, problem.start, problem.background(vp), _CONVERGED)
        return found.misfit, found.gradient()

    return misfit


def _longest_shot(context: Context, settings: TfwiSettings) -> ExtendedShot:
    """With the least lags that the data could ask for, unless they are set."""
    setup = roomy_setup(context, settings, context.start)
    max_lag = settings.max_lag or LEAST_LAG * setup.period
    extension = Extension.of(setup.propagator, setup.medium, max_lag)
    return extension.shot(setup.medium, max(context.survey.shots, key=lambda s: s.offsets.max()))


def _check(context: Context, settings: TfwiSettings) -> str:
    context.start.require_only(("vp", "rho", "epsilon", "delta", "q"), "TFWI")
    context.check_durations(settings, "max_lag", "min_shift")
    check_window(context, Setup.of(context, settings, context.start, measured=False), settings.term)
    shot = _longest_shot(context, settings)
    shot.working_bytes()
    return f"{shot.extension.propagator}, lags every {shown(shot.extension.lag_step, 's')}"


def _cost(context: Context, settings: TfwiSettings) -> Cost:
    shot = _longest_shot(context, settings)
    solved = 2 * settings.perturbation_iterations
    if settings.scheme == "nested":
        period, duration = (
            roomy_setup(context, settings, context.start).period,
            context.survey.time.end,
        )
        scan = len(nested.scanned_lengths(shot.extension.max_lag, period, duration))
        outer = 13 * settings.steps + solved + 4 + scan * (settings.nested_form != "printed")
    else:
        outer = (solved + 5) * settings.steps + 1
    propagations = solved + 4 + settings.iterations * outer
    extension, cubes = shot.extension, 8 * _CUBES * float(np.prod(shot.extension.shape))
    plain = extension.propagator.cost(extension.reference, context.survey)
    return Cost(shot.lengthening * propagations / 2 * plain.seconds, shot.working_bytes() + cubes)


TFWI = Method(
    settings=TfwiSettings,
    cycle=_cycle,
    iterations=lambda settings: settings.iterations,
    check=_check,
    objective=_misfit,
    cost=_cost,
)
