"""What a stage settles once, and what each of its cycles derives from the settings."""

import logging
from functools import partial

import numpy as np

from fwi_hpc.domain import InputError, State, TimeAxis, Wavelet
from fwi_hpc.engines import oneway
from fwi_hpc.engines.oneway import OneWayPropagator
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.descent import updated_cells
from fwi_hpc.methods.jmi.misfit import Angles, Reflections
from fwi_hpc.methods.jmi.settings import JmiSettings
from fwi_hpc.methods.jmi.source import (
    DirectWave,
    DirectWaveTerms,
    Removal,
    fit_filters,
    passing_time,
    restored,
    stored,
    unexplained,
)
from fwi_hpc.methods.objective import ArrivalSeparator
from fwi_hpc.parallel import ShotCache
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.matching import Filter, Lags
from fwi_hpc.processing.picking import onset
from fwi_hpc.processing.source import fit_survey

log = logging.getLogger(__name__)

# Shares of the nearest traces' energy: enough to be muted, and enough to give the wavelet.
_NOTICEABLE, _DOMINANT = 0.02, 0.5


def plan_for(context: Context, settings: JmiSettings) -> OneWayPropagator:
    trips = settings.round_trips or context.solver.round_trips
    plan = oneway.plan(
        context.start,
        context.wavelet,
        context.survey,
        context.solver.model_copy(update={"round_trips": trips}),
        band=settings.band,
        vp_bounds=context.vp_bounds,
        accuracy=oneway.INVERSION,
        memory=context.team.memory / 2,
    )
    if not any(settings.window.holds(shot.offsets).any() for shot in context.survey.shots):
        raise InputError("no trace lies between min_offset and max_offset; widen that range")
    if not (context.free & plan.reflecting).any():
        raise InputError(
            "no free cell lies below the sources and receivers; lower model.fixed_above"
        )
    if settings.invert_vp:
        updated_cells(context, settings)  # raises if there are none
    return plan


def band_period(context: Context, settings: JmiSettings) -> float:
    return 1 / wavelets.mean_frequency(wavelets.band_limited(context.wavelet, settings.band))


def angle_settings(context: Context, settings: JmiSettings) -> tuple[float, float]:
    """The largest angle and the AVO gradient. The one-way engine's own data need neither."""
    angle, gradient = (90.0, 0.0) if context.solver.engine == "one-way" else (50.0, 1.0)
    chosen = settings.avo_gradient
    return settings.max_reflection_angle or angle, gradient if chosen is None else chosen


def examine(context: Context, plan: OneWayPropagator) -> State:
    """The wavelet with which a stage begins, and what the data hold of the direct wave."""
    found = _from_direct_wave(context, DirectWave(plan))
    sums = context.team.sum(DirectWave(plan).energies)
    typical = context.wavelet
    if found:
        log.info("The wavelet is estimated from the direct wave.")
        typical = Wavelet(found[0].time, np.mean([each.samples for each in found], axis=0))
    first = stored(found or [_with_room(context)])
    return {
        "first": first,
        "wavelets": first,
        "calibrated": True,
        "peak": wavelets.peak_time(typical),
        "settled": bool(found) or not context.estimation,
        "direct_wave": bool(found or sums["direct"] > _NOTICEABLE * sums["all"]),
        "onset": onset(typical),
        "passed": passing_time(typical),
    }


def _from_direct_wave(context: Context, direct: DirectWave) -> list[Wavelet]:
    """Unlike reflections, it tells the wavelet's size and phase apart from the reflectivity's."""
    if not context.estimation:
        return []
    guess, team = context.wavelet, context.team
    period, dt = 1 / wavelets.mean_frequency(guess), context.survey.time.dt
    lags = Lags.covering(-1.5 * period, 4 * period, dt, wavelets.highest_frequency(guess))
    lags = Lags(dt, lags.delays, (lags.delays[-1], -lags.delays[0]))
    task = DirectWaveTerms(direct, lags.margins, ShotCache())
    common = fit_survey(lags, partial(team.sum, task)).filter
    sums = team.sum(task, partial(unexplained, common))
    if sums["left"] >= (1 - _DOMINANT) * sums["all"]:
        return []
    filters: list[Filter | None] = fit_filters(team, context.estimation, lags, task)
    return [(each or common).shaped(guess) for each in filters]


def _with_room(context: Context) -> Wavelet:
    """The first guess, with silence at either end for an estimate to grow into."""
    wavelet, time = context.wavelet, context.wavelet.time
    pad = round(2 / (wavelets.mean_frequency(wavelet) * time.dt)) if context.estimation else 0
    longer = TimeAxis(time.dt, time.samples + 2 * pad, time.start - pad * time.dt)
    return Wavelet(longer, np.pad(wavelet.samples, pad))


def reflections(
    context: Context,
    settings: JmiSettings,
    plan: OneWayPropagator,
    source: State,
    time: TimeAxis | None = None,
) -> Reflections:
    """The cycle's task. Unless told, it compares traces as coarsely as the band allows."""
    recorded, separation = context.survey.time, context.separation
    end = min(recorded.end, settings.max_time or np.inf)
    if time is None:
        dt = 0.4 / plan.frequencies.hertz[-1]
        time = TimeAxis(dt, max(int((end - recorded.start) / dt), 0) + 1, recorded.start)
    wanted, removal = settings.remove_direct_wave, None
    if wanted or (wanted is None and (separation or source["direct_wave"])):
        drawn = separation and (separation.offsets or separation.delay)
        boundary = (
            ArrivalSeparator(separation, context.start, source["onset"]).boundary
            if separation and drawn
            else None
        )
        removal = Removal(DirectWave(plan), restored(source["first"]), source["passed"], boundary)
    return Reflections(
        plan=plan,
        time=time,
        synthesis=plan.frequencies.synthesis(time),
        window=settings.window,
        end=end,
        period=band_period(context, settings),
        removal=removal,
        angles=Angles(context.start, source["peak"], *angle_settings(context, settings)),
    )
