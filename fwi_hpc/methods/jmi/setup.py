"""The keys of `jmi` and `rcjmi`, what a stage settles once, and what each of its cycles derives."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from fwi_hpc.domain import InputError, State, TimeAxis, Wavelet
from fwi_hpc.engines import oneway
from fwi_hpc.engines.oneway import OneWayPropagator
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.descent import Sigma, UpdateSettings, updated_cells
from fwi_hpc.methods.jmi.misfit import Angles, Reflections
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

_OF_THE_VELOCITY = (
    *("reflectivity", "min_depth", "max_depth", "smoothing", "smoothing_wavelengths"),
    *("flattening", "constraint", "constraint_form", "constraint_rate", "low_cut_sigma"),
    *("median_width", "gardner_exponent", "fit_scale", "illumination_floor"),
)


class JmiSettings(UpdateSettings):
    """Joint migration inversion: reflectivity and velocity, in turn, from reflections."""

    fits_first_arrivals: ClassVar[bool] = False

    invert_vp: bool = True
    """False holds the velocity, which makes the stage a full-wavefield migration."""
    round_trips: PositiveInt | None = None
    """Passes down and up; each adds an order of multiples. Default: `solver.round_trips`."""
    reflectivity: Literal["pseudo-time", "depth"] = "pseudo-time"
    """What the reflectors keep while the velocity changes: vertical travel time, or depth."""
    optimizer: Literal["cg", "steepest"] = "cg"
    """Conjugate gradients, or the steepest descent of Masaya and Verschuur (2018)."""
    preconditioner: Literal["illumination", "none"] = "illumination"
    """What both gradients are divided by. Masaya and Verschuur (2018) use none."""
    illumination_floor: float = Field(1.0, ge=0.01, le=1)
    """The share of its greatest value that is first added to the velocity's illumination. It halves
    every twelve iterations of the stage, down to 0.01, so that deep cells wait for shallow ones."""
    min_depth: float | None = None
    """The velocity above this (m) is not updated. The reflectivity is, at all depths."""
    max_depth: float | None = None
    """The velocity below this (m) is not updated."""
    smoothing: Sigma | None = None
    """Gaussian sigma (m) of the velocity update's finest detail, or [along x, along z]. Default:
    in wavelengths."""
    smoothing_wavelengths: Sigma = (0.4, 0.06)
    """The same sigma in wavelengths of the median velocity, where `smoothing` is not set."""
    flattening: float = Field(3e-4, ge=0, le=0.01)
    """The weight, in wavelengths, of the total variation that each iteration takes out of the
    velocity's update. It keeps errors of the modelling out of the velocity. 0 turns it off."""
    min_decrease: float = Field(0.01, ge=0, lt=1)
    """End the cycle when twelve iterations beat the data's least misfit in the twelve before by
    less than this share. Further ones would fit what the modelling lacks. 0 never ends it."""
    max_reflection_angle: float | None = Field(None, gt=0, le=90)
    """Reflections at wider angles (degrees) are left out. Default: 50, or 90 where `solver.engine`
    is "one-way"."""
    avo_gradient: float | None = Field(None, ge=-1, le=2)
    """G, where reflections grow with their angle as 1 + G tan²: 1 for contrasts of velocity in a
    fluid, 0 for those of density. Default: 1, or 0 where `solver.engine` is "one-way"."""
    remove_direct_wave: bool | None = None
    """Subtract or mute the direct wave, or mute all before `[separation]`. Default: if that table
    gives a line or a delay, or the data hold a direct wave."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.preconditioner == "none":
            yield "illumination_floor", 'preconditioner = "illumination"'
        if not self.invert_vp:
            yield from ((key, "invert_vp = true") for key in _OF_THE_VELOCITY)


class RcjmiSettings(JmiSettings):
    """Joint migration inversion whose velocity takes on the steps that the reflectivity shows."""

    smoothing_wavelengths: Sigma = (0.4, 0.25)
    """The same sigma in wavelengths of the median velocity. The constraint adds finer detail."""
    illumination_floor: float = Field(0.01, ge=0.01, le=1)
    """The share of its greatest value that is first added to the velocity's illumination. It halves
    every twelve iterations of the stage, down to 0.01. The constraint needs no more."""
    flattening: float = Field(2e-4, ge=0, le=0.01)
    """The weight, in wavelengths, of the total variation that each iteration takes out of the
    velocity's update. It spares the steps at the imaged reflectors. 0 turns it off."""
    constraint: float = Field(0.25, ge=0, le=1)
    """The largest share of the missing velocity steps that one iteration adds. Their long
    wavelengths fade after each cycle's twelfth iteration."""
    constraint_form: Literal["guarded", "printed"] = "guarded"
    """`printed` is eqs 26 to 30 of Masaya and Verschuur (2018), which long cycles can make
    diverge."""
    constraint_rate: NonNegativeFloat = 15.0
    """Their λ2 (1/s), which takes the place of `constraint` in the printed form."""
    low_cut_sigma: PositiveFloat | None = None
    """Sigma (m) of the vertical Gaussian mean that is taken out of those steps. Default: half the
    wavelet's mean wavelength."""
    median_width: NonNegativeFloat | None = None
    """Width (m) of the horizontal median filter on them. Default: half that wavelength."""
    gardner_exponent: NonNegativeFloat = 0.0
    """B, where density goes as velocity to the power B: 0 is constant, 0.25 fits sediments."""
    fit_scale: bool | None = None
    """Fit the factor between the reflectivity and the velocity's steps, instead of taking it as
    one. Default: only where the wavelet's size is unknown."""
    sparsity: NonNegativeFloat = 0.05
    """Weight of the reflectivity's mean Cauchy norm, against the energy of the data."""
    sparsity_corner: PositiveFloat = 0.025
    """The reflectivity above which that norm flattens."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.constraint_form == "printed":
            yield from ((key, 'constraint_form = "guarded"') for key in ("constraint", "fit_scale"))
        else:
            yield "constraint_rate", 'constraint_form = "printed"'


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
    fan = separation.velocity if separation else None
    if wanted or (wanted is None and ((separation and not fan) or source["direct_wave"])):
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
        fan_velocity=fan,
        angles=Angles(context.start, source["peak"], *angle_settings(context, settings)),
    )
