"""First-arrival tomography: a smooth model from picked times, with no cycle to skip."""

import logging
import time
from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Array, InputError, Model, Shot, State
from fwi_hpc.engines.base import Cost, check_positions
from fwi_hpc.engines.eikonal.rays import trace
from fwi_hpc.methods.base import Context, Cycle, Method, MisfitFunction, Outcome
from fwi_hpc.methods.descent import descend, ended_early, updated_cells
from fwi_hpc.methods.tomography import occam
from fwi_hpc.methods.tomography.objective import (
    MEMORY_SHARE,
    Picks,
    TimeObjective,
)
from fwi_hpc.methods.tomography.settings import TomographySettings
from fwi_hpc.processing.layout import trace_positions

log = logging.getLogger(__name__)

# Without a penalty, Newton's steps swing wildly where few rays pass. With this one, doubling the
# velocity at the rays' greatest depth costs half as many times the cycle's first misfit.
_STIFFNESS = 5.0
# A pick is reported as an outlier beyond this many tolerances.
_OUTLIER = 3.0
# Models that are traced in one iteration: the line search tries a second step now and then.
_TRIALS = {"lbfgs": 1.2, "newton": 1.3}
# The messages and sums of one projection, in units of its own arithmetic.
_OVERHEAD = 3.0
# Occam's steps hold the Jacobian on rank 0, which suits up to so many picks.
_MOST_PICKS = 200_000
# Their time on rank 0, for each cube of the lesser of the numbers of nodes and of picks.
_SECONDS_PER_CUBE = 3e-10
# The model usually settles within so many.
_USUAL_STEPS = 7


def _cycle(context: Context, settings: TomographySettings, model: Model, state: State) -> Cycle:
    objective = TimeObjective(context, settings, model)
    if _by_errors(context, settings):
        vp, error, carry, ended = yield from occam.invert(objective, settings, state)
    else:
        if settings.tikhonov is None:
            settings = settings.model_copy(update={"tikhonov": _tikhonov(objective.picks, model)})
        vp = yield from descend(objective, settings, "velocity", state)
        error, carry, ended = 0.0, {}, ended_early(state)
    residuals, fit = objective.residuals(vp), objective.fit(vp, error)
    sizes = np.abs(residuals.seconds)
    log.info(f"The model fits {fit}.")
    merits = {
        "pick_rms": fit.rms,
        **({} if fit.chi2 is None else {"chi2": fit.chi2}),
        "pick_residual": float(np.median(sizes)),
        "pick_delay": float(np.median(residuals.delays)),
        "outliers": float(
            np.mean(sizes / objective.picks.scales > _OUTLIER * objective.misfit.tolerance)
        ),
    }
    images = {"coverage": objective.coverage(vp)}
    return Outcome(replace(model, vp=vp), images, (), carry, ended, merits=merits, picks=fit)


def _by_errors(context: Context, settings: TomographySettings) -> bool:
    if settings.regularization != "auto":
        return settings.regularization == "errors"
    traces = sum(len(shot.receivers) for shot in context.survey.shots)
    suited = len(context.start.grid.shape) == 2 and traces <= _MOST_PICKS
    return suited and bool(context.picks or settings.pick_error) and not settings.steers_descent


def _tikhonov(picks: Picks, model: Model) -> float:
    """The same restraint on a line of 100 m as on one of 100 km.

    A change of dv over the depth that rays reach has the mean squared slope dv² / (reach · height).
    """
    height = np.ptp(model.grid.z)
    longest = max(np.hypot(*(shot.receivers - shot.source).T).max() for shot in picks.shots)
    return float(_STIFFNESS * min(longest / 4, height) * height / model.vp.mean() ** 2)


def _misfit(context: Context, settings: TomographySettings, model: Model) -> MisfitFunction:
    objective = TimeObjective(context, settings, model)

    def misfit(vp: Array) -> tuple[float, Array]:
        evaluation = objective.evaluate(vp)
        return evaluation.value, evaluation.gradient

    return misfit


def _check(context: Context, settings: TomographySettings) -> str:
    updated_cells(context, settings)
    context.check_durations(settings, "pick_delay", "pick_tolerance", "pick_error")
    # Times, unlike pressures, can be measured on a free surface.
    check_positions(context.start.grid, context.survey, False, ground=context.start.surface)
    if settings.regularization == "errors" and len(context.start.grid.shape) != 2:
        raise InputError('regularization = "errors" needs a 2-D model; use "smoothing"')
    shots = _spreads(context, settings)
    if not shots:
        offsets = np.concatenate([shot.offsets for shot in context.survey.shots])
        raise InputError(
            "`min_offset` and `max_offset` leave no first arrivals, as the data's offsets run "
            f"from {offsets.min():g} to {offsets.max():g} m; widen them"
        )
    context.once(_warn_unless_rays_dive)
    context.once(_warn_of_attenuation)
    traces = sum(len(shot.receivers) for shot in shots)
    how = (
        "as smoothly as their errors allow"
        if _by_errors(context, settings)
        else "by smoothed updates"
    )
    return f"first arrivals of {traces} traces in {len(shots)} gathers, {how}"


def _warn_unless_rays_dive(context: Context) -> None:
    """Rays that skim the surface fit most picks, but say nothing of what lies deeper."""
    start, (sources, receivers) = context.start, trace_positions(context.survey)
    depths = np.append(sources[:, 1], receivers[:, 1])
    between_wells = np.ptp(depths) > np.abs(sources - receivers)[:, 0].max() / 4
    below = context.free & ((start.grid.z >= depths.max()) | (start.surface is not None))
    if between_wells or not below.any():
        return
    tops = np.take_along_axis(start.vp, below.argmax(axis=1)[:, None], axis=1)
    if (start.vp < 1.02 * tops)[below].all():
        top = start.grid.z[0] if start.surface is None else 0
        log.warning(
            "the starting velocity does not rise with depth, so no ray dives and tomography sees "
            "only the surface. Start from a gradient, such as model.vp = "
            f"[[{top:g}, {0.9 * np.median(tops):.0f}], "
            f"[{top + np.ptp(start.grid.z):g}, {1.5 * np.median(tops):.0f}]]."
        )


def _warn_of_attenuation(context: Context) -> None:
    if context.start.q is not None:
        log.warning(
            "tomography leaves model.q out: its rays travel at vp, which holds at "
            f"{context.start.q_frequency:.3g} Hz. Later stages use it."
        )


def _cost(context: Context, settings: TomographySettings) -> Cost:
    shots = _spreads(context, settings)
    shot = shots[len(shots) // 2]
    for _ in range(2):  # the first time loads or compiles the kernels
        began = time.process_time()
        rays = trace(context.start, shot)
        traced = time.process_time()
        rays.forward(rays.adjoint(rays.times))
        marching, projecting = traced - began, _OVERHEAD * (time.process_time() - traced)

    memory = rays.nbytes * -(-len(shots) // context.team.size)
    allowed = MEMORY_SHARE * context.team.memory
    if memory > allowed:
        projecting += 2 * marching
    if _by_errors(context, settings):
        size = min(len(context.once(occam.nodes_of)), sum(len(s.receivers) for s in shots))
        step = 3 * marching * len(shots) + _SECONDS_PER_CUBE * size**3 * context.team.size
        return Cost(min(settings.iterations, _USUAL_STEPS) * step, min(memory, allowed))
    trials = 1 + settings.iterations * _TRIALS.get(settings.optimizer, 2.0)
    products = settings.iterations * settings.inner_iterations * (settings.optimizer == "newton")
    seconds = trials * marching + (trials / 2 + products) * projecting
    return Cost(len(shots) * seconds, min(memory, allowed))


def _spreads(context: Context, settings: TomographySettings) -> list[Shot]:
    used = ((shot, settings.window.holds(shot.offsets)) for shot in context.survey.shots)
    return [shot.select(some) for shot, some in used if some.any()]


TOMOGRAPHY = Method(
    settings=TomographySettings,
    cycle=_cycle,
    iterations=lambda settings: settings.iterations,
    check=_check,
    objective=_misfit,
    cost=_cost,
)
