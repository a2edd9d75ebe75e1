"""Joint FWI and reflection waveform inversion (Zhou et al. 2015).

d0 is modelled in the smooth model, and d1 in the same model with the reflectors added. With the
windows Wd of the diving waves and Wr of the reflections, the misfit is

    C = ½ ‖rd‖² + ½ ‖rr‖²,    rd = Wd (d0 − obs),    rr = Wr (d1 − d0 − obs).

`diving_waves` and `reflections` state just that, with a sign for d0 and for d1. The adjoint of
those sums, `Comparison.distribute`, gives each model its adjoint source, which is Algorithm 1:

    Step 1   With the reflectors, model d1 and propagate Wr rr back.
             G1 = rabbit ears + migration isochrone
    Step 2   Without them, model d0 and propagate Wd rd − Wr rr back.
             G2 = first Fresnel zone of the diving waves − migration isochrone
    Step 3   ∇C = G1 + G2, by the velocity at fixed impedance: `UnderReflectors.vjp`.

RWI leaves out the diving waves. `_cycle` is one turn of Algorithm 2: IpWI, then this.
"""

import logging
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from fwi_hpc.domain import Array, InputError, Model, Settings, State
from fwi_hpc.engines.base import Cost
from fwi_hpc.methods import ipwi
from fwi_hpc.methods.base import Context, Cycle, Iteration, Method, MisfitFunction, Outcome
from fwi_hpc.methods.descent import Sigma, descend, ended_early
from fwi_hpc.methods.ipwi import IpwiSettings
from fwi_hpc.methods.objective import (
    NORMS,
    ArrivalSeparator,
    MisfitName,
    Objective,
    Setup,
    ShotMisfit,
    Term,
    VelocitySettings,
    held_out_misfit,
    planning,
    separate_with_source,
)
from fwi_hpc.methods.parameters import Anellipticity, Reflectivity
from fwi_hpc.methods.reflectors import InDepth, InPseudoTime, UnderReflectors
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.windows import angle_mute


class ImpedanceSettings(Settings):
    """The IpWI with which each cycle begins. The stage's band and limits hold for it too."""

    iterations: NonNegativeInt = 5
    """Updates of the impedance in each cycle. 0 takes `model.reflectivity` as it is."""
    refine: bool | None = None
    """Refine the last cycle's reflectivity instead of beginning anew. Default: in
    pseudo-time, where it has moved with the velocity, but not in depth."""
    max_offset: PositiveFloat | None = None
    """Traces farther than this (m) are left out. Default: the nearest, and two wavelengths more."""
    time_power: float = Field(1.0, ge=-4, le=4)
    """Samples are weighted by their time in s to this power."""
    smoothing: Sigma | None = None
    """Gaussian sigma (m) of the updates, or [along x, along z]. Default: as in an `ipwi` stage."""


class RwiSettings(VelocitySettings):
    """Reflection waveform inversion: the smooth velocity, from the times of reflections."""

    stage_defaults: ClassVar[dict[str, Any]] = {"cycles": 6}
    fits_first_arrivals: ClassVar[bool] = False

    iterations: NonNegativeInt = 6
    """Updates of the velocity in each cycle."""
    smoothing_wavelengths: Sigma = (0.7, 0.35)
    """The sigma of the updates in local wavelengths, where `smoothing` is not set."""
    match_amplitudes: bool = False
    """Fit only the residual that time shifts can explain. Reflectors of impedance alone have the
    wrong amplitudes at wide angles, which the velocity would drift to mend."""
    impedance: ImpedanceSettings = ImpedanceSettings()
    """The IpWI with which each cycle begins."""
    reflectivity: Literal["pseudo-time", "depth"] = "pseudo-time"
    """What the reflectors keep while the velocity changes: vertical travel time, or depth."""
    invert_epsilon: bool = False
    """Update Thomsen's epsilon with the velocity, at fixed delta."""
    max_reflection_offset: PositiveFloat | None = None
    """Reflections farther than this (m) are left out."""
    max_reflection_angle: float | None = Field(None, gt=0, le=90)
    """Reflections at wider angles of incidence (degrees) are left out, since impedance alone
    cannot explain their amplitudes. Default: 40, unless `max_reflection_offset` is set."""
    max_reflection_time: PositiveFloat | None = None
    """Reflections later than this (s) count only `late_reflection_weight`."""
    late_reflection_weight: float = Field(0.0, ge=0, le=1)
    """A schedule from 0 to 1 first mutes the late reflections and then restores them."""
    reflection_misfit: MisfitName | None = None
    """The misfit of the reflections. Default: `misfit`."""
    reflection_offset_power: float | None = Field(None, ge=-4, le=4)
    """`offset_power` for the reflections. Default: the same."""
    reflection_time_power: float | None = Field(None, ge=-4, le=4)
    """`time_power` for the reflections. Default: the same."""

    @property
    def misfits(self) -> set[str]:
        return {term.misfit for term in self.terms}

    @property
    def unknowns(self) -> tuple[str, ...]:
        return super().unknowns + ("epsilon",) * self.invert_epsilon

    @property
    def reflections(self) -> Term:
        """rr = Wr (d1 − d0 − obs)"""
        window = replace(
            self.window,
            max_offset=_least(self.max_offset, self.max_reflection_offset),
            offset_power=_given(self.reflection_offset_power, self.offset_power),
            time_power=_given(self.reflection_time_power, self.time_power),
            late=self.max_reflection_time,
            late_weight=self.late_reflection_weight,
        )
        misfit = self.reflection_misfit or self.misfit
        return replace(self.term("reflections"), window=window, misfit=misfit, signs=(-1, 1))

    @property
    def refines_image(self) -> bool:
        refine = self.impedance.refine
        return self.reflectivity == "pseudo-time" if refine is None else refine

    @property
    def widest_angle(self) -> float | None:
        angle = self.max_reflection_angle or (90.0 if self.max_reflection_offset else 40.0)
        return angle if angle < 90 else None

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.reflections,)

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.max_reflection_time is None:
            yield "late_reflection_weight", "`max_reflection_time`"

    def limited(self, imaging: Term) -> Term:
        """What is kept out of the reflections is kept out of their image too."""
        own = self.reflections.window
        farthest = _least(imaging.window.max_offset, own.max_offset)
        limits = replace(
            imaging.window, max_offset=farthest, late=own.late, late_weight=own.late_weight
        )
        return replace(imaging, window=limits)

    @property
    def imaging(self) -> IpwiSettings:
        """Imaging is about amplitudes, so it takes the reflections' misfit only if it is a norm."""
        misfit = self.reflections.misfit
        return IpwiSettings(
            band=self.modelled_band,
            max_time=self.max_time,
            min_offset=self.min_offset,
            holdout=self.holdout,
            misfit=misfit if misfit in NORMS else "l2",
            **self.impedance.model_dump(exclude={"refine"}),
        )


class JfwiSettings(RwiSettings):
    """Joint FWI: the smooth velocity, from early arrivals and reflections together."""

    fits_first_arrivals: ClassVar[bool] = True

    reflection_weight: NonNegativeFloat | None = None
    """The factor on the reflections' residuals. Default: balanced against the early arrivals."""
    max_early_offset: PositiveFloat | None = None
    """Early arrivals farther than this (m) are left out."""

    @property
    def diving_waves(self) -> Term:
        """rd = Wd (d0 − obs), which also holds the direct and the refracted waves."""
        farthest = _least(self.max_offset, self.max_early_offset)
        window = replace(self.window, max_offset=farthest)
        return replace(self.term("early"), window=window, signs=(1, 0))

    @property
    def terms(self) -> tuple[Term, ...]:
        weight = _given(self.reflection_weight, 1.0)
        return self.diving_waves, replace(self.reflections, weight=weight)


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


def _least(*limits: float | None) -> float | None:
    return min((limit for limit in limits if limit is not None), default=None)


log = logging.getLogger(__name__)

# What the reflections get at least, over what the early arrivals have. They lead the misfit, since
# early arrivals also hold wide-angle reflections that a smooth model cannot fit. The share of the
# data keeps them in play once the early arrivals do fit.
_SHARES = {"values": 2.5, "energies": 0.1}
# Reflections that need more weight than this are most likely noise.
_HEAVIEST = 100.0

_REFLECTORS: dict[str, type[InDepth | InPseudoTime]] = {
    "depth": InDepth,
    "pseudo-time": InPseudoTime,
}


def _cycle(context: Context, settings: RwiSettings, model: Model, state: State) -> Cycle:
    """The smooth impedance stays the stage's first, and later stages get the first density."""
    carry = state.get("carry", {})
    first_epsilon = carry.get("first_epsilon", model.epsilon)
    first = replace(model, vp=carry.get("first_vp", model.vp), epsilon=first_epsilon)
    smooth = replace(model, rho=first.impedance / model.vp)
    last = carry.get("reflectivity", 0.0) if settings.refines_image else 0.0
    if "prior" in carry:
        state["prior"] = carry["prior"]

    objective = yield from _image(context, settings, first, Reflectivity(smooth, last), state)
    if settings.invert_epsilon:
        objective = objective.including(Anellipticity)
    x = yield from descend(objective, settings, "velocity", state)

    _, reflective = objective.parameters.models(x)
    reflectivity = np.log(reflective.impedance / first.impedance)
    epsilon = {"epsilon": reflective.thomsen[0]} if settings.invert_epsilon else {}
    carry = {"first_vp": first.vp, "first_epsilon": first_epsilon, "reflectivity": reflectivity}
    return Outcome(
        replace(reflective, rho=model.rho),
        ipwi.images(first, reflectivity) | epsilon,
        objective.wavelets(x),
        carry | ({"prior": state["prior"]} if "prior" in state else {}),
        ended_early(state),
    )


def _image(
    context: Context, settings: RwiSettings, first: Model, unknown: Reflectivity, state: State
) -> Generator[Iteration, None, Objective]:
    """Runs IpWI, and returns C as a function of the velocity under its reflectors."""
    smooth, imaging = unknown.model, settings.imaging
    setup = Setup.of(context, settings, smooth)
    separator, source_filter = separate_with_source(
        context, setup, smooth, settings.term("all"), settings.fits_first_arrivals
    )

    short_offsets = settings.limited(ipwi.reflections(context, imaging, setup))
    shots = ShotMisfit(setup, (short_offsets,), separator)
    objective = Objective(context, shots, unknown, source_filter)
    if not (state.get("carry") and settings.refines_image):
        prior = ipwi.from_prior(objective, state)
        objective = replace(objective, parameters=replace(unknown, first=prior))
    x = yield from descend(objective, imaging, "impedance", state)
    state["impedance"].pop("memory", None)  # it would double the size of later checkpoints
    image = x / unknown.scale
    if settings.match_amplitudes:
        image = _clear_of_the_bottom(image, smooth, setup.period)
    reflectors = _REFLECTORS[settings.reflectivity](smooth, image, context.free)

    # The stage's first model is the background. The cycle's own would feed its errors back.
    terms, background = _muted(context, settings, setup, separator), setup.propagator.prepare(first)
    shots = ShotMisfit(setup, terms, separator, background)
    objective = Objective(context, shots, UnderReflectors(smooth, reflectors), source_filter)
    if settings.match_amplitudes:
        objective = objective.matched(phases_only=True)
    if isinstance(settings, JfwiSettings) and settings.reflection_weight is None:
        objective = _balanced(objective)
    every_iteration = context.estimation and context.estimation.every == "iteration"
    return replace(objective, source_filter=None) if every_iteration else objective


def _clear_of_the_bottom(image: Array, model: Model, period: float) -> Array:
    """The last row goes on through the PML, so there the image collects all later reflections.

    As the velocity moved it in and out of the model, it would bend the velocity above.
    """
    depths, wavelength = model.grid.z, period * np.median(model.vp[..., -1])
    fade = min(wavelength / 3, np.ptp(depths) / 10)
    return image * ramp(depths[-1] - depths, fade / 6, fade)


def _muted(
    context: Context, settings: RwiSettings, setup: Setup, separator: ArrivalSeparator
) -> tuple[Term, ...]:
    """The terms, without the reflections at too wide an angle."""
    *early, reflections = settings.terms
    if settings.widest_angle:
        mute = angle_mute(context.start, settings.widest_angle, separator.onset + setup.period)
        reflections = replace(reflections, window=replace(reflections.window, mute=mute))
    return (*early, reflections)


def _balanced(objective: Objective) -> Objective:
    """With the least weight that gives the reflections their share of both misfit and data."""
    sizes = objective.sizes()
    squares = [share * sizes[n][0] / sizes[n][1] for n, share in _SHARES.items() if sizes[n].all()]
    weight = float(np.sqrt(max(squares, default=1.0)))
    if weight > _HEAVIEST:
        log.warning("The reflections' window is almost silent; check [separation] and its limits.")
        weight = _HEAVIEST
    log.info(f"Derived reflection_weight = {weight:.3g}")
    return replace(objective, shots=objective.shots.reweighted(1.0, weight))


def _misfit(context: Context, settings: RwiSettings, model: Model) -> MisfitFunction:
    imaging = _image(context, settings, model, Reflectivity(model), {})
    while True:
        try:
            next(imaging)
        except StopIteration as end:
            return end.value.function()


def _check(context: Context, settings: RwiSettings) -> str:
    if not (settings.impedance.iterations or context.prior):
        raise InputError(
            "`impedance.iterations` is 0, which leaves no reflectors; raise it, or give "
            "model.reflectivity"
        )
    ipwi.check(context, settings.imaging)
    return planning.check(context, settings, settings.terms)


def _cost(context: Context, settings: RwiSettings) -> Cost:
    return planning.cost(context, settings.imaging) + planning.cost(context, settings, models=2)


JFWI = Method(
    settings=JfwiSettings,
    cycle=_cycle,
    iterations=lambda settings: settings.impedance.iterations + settings.iterations,
    check=_check,
    validate=held_out_misfit,
    objective=_misfit,
    cost=_cost,
)
RWI = replace(JFWI, settings=RwiSettings)
