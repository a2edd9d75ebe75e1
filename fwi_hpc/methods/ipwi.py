"""Impedance waveform inversion (Zhou et al. 2015): short-offset reflections at fixed velocity.

It minimises ½ ‖Wr (d(I) − obs)‖² over the impedance I, their eq. 10: a least-squares RTM that
models its data in full.
"""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from fwi_hpc.domain import Array, Model, State
from fwi_hpc.methods.base import Context, Cycle, Method, MisfitFunction, Outcome
from fwi_hpc.methods.descent import Sigma, descend, ended_early
from fwi_hpc.methods.objective import (
    Objective,
    Setup,
    ShotMisfit,
    Term,
    WaveformSettings,
    held_out_misfit,
    planning,
    separate_with_source,
    short_offset,
)
from fwi_hpc.methods.parameters import Reflectivity
from fwi_hpc.optimize import dot
from fwi_hpc.processing.windows import Window


class IpwiSettings(WaveformSettings):
    """Impedance waveform inversion: images short-offset reflections, at fixed velocity."""

    fits_first_arrivals: ClassVar[bool] = False

    misfit: Literal["l2", "l1", "huber"] = "l2"
    """How the traces are compared. The other misfits do not measure amplitudes."""
    max_shift: ClassVar[None] = None  # type: ignore[misc]  # no key, as these misfits shift nothing
    max_offset: PositiveFloat | None = None
    """Traces farther than this (m) are left out. Default: the nearest, and two wavelengths more."""
    time_power: float = Field(1.0, ge=-4, le=4)
    """Samples are weighted by their time in s to this power."""
    smoothing_wavelengths: Sigma = (0.1, 0.0)
    """The sigma of the updates in local wavelengths, where `smoothing` is not set."""
    first_step: PositiveFloat = 100.0
    """The largest relative change in the first trial, times the mean velocity (m/s)."""


def reflections(context: Context, settings: IpwiSettings, setup: Setup) -> Term:
    window = settings.window
    if window.max_offset is None:
        window = replace(window, max_offset=short_offset(context, setup, window.min_offset))
    return replace(settings.term("reflections"), window=window)


def images(smooth: Model, reflectivity: Array) -> dict[str, Array]:
    impedance = smooth.impedance * np.exp(reflectivity)
    return {"impedance": impedance, "relative_impedance": reflectivity}


def _objective(context: Context, settings: IpwiSettings, unknown: Reflectivity) -> Objective:
    model = unknown.model
    setup = Setup.of(context, settings, model)
    separator, source_filter = separate_with_source(
        context, setup, model, Term("all", Window(), settings.misfit), needs_early=False
    )
    terms: tuple[Term, ...] = (reflections(context, settings, setup),)
    follows = context.estimation and context.estimation.every == "iteration"
    if follows:  # by the reflections alone, a stronger wavelet is the same as stronger reflectors
        terms = replace(terms[0], part="early"), *terms
    shots = ShotMisfit(setup, terms, separator)
    return Objective(context, shots, unknown, None if follows else source_filter)


def from_prior(objective: Objective, state: State) -> Array | float:
    """The relative impedance with which a stage begins, for an objective that begins with none.

    An image gets the factor that fits the data best. The state keeps the result.
    """
    prior, unknown = objective.context.prior, objective.parameters
    assert isinstance(unknown, Reflectivity)
    if prior and "prior" not in state:
        image = objective.context.free * prior.relative_impedance(unknown.model, objective.period)
        if not prior.scaled and image.any():
            nothing, x = unknown.start, unknown.scale * image
            slope = dot(objective.evaluate(nothing).gradient, x)
            image *= -slope / (dot(x, objective.gauss_newton_product(nothing, x)) or np.inf)
        state["prior"] = {"image": image}
    return state["prior"]["image"] if "prior" in state else 0.0


def _cycle(context: Context, settings: IpwiSettings, model: Model, state: State) -> Cycle:
    """Later cycles refine the first one's image. Later stages get the model without it."""
    unknown = Reflectivity(model, state.get("carry", {}).get("reflectivity", 0.0))
    objective = _objective(context, settings, unknown)
    if not state.get("carry"):
        first = from_prior(objective, state)
        objective = replace(objective, parameters=replace(unknown, first=first))
    x = yield from descend(objective, settings, "impedance", state)
    carry = {"reflectivity": x / unknown.scale}
    return Outcome(model, images(model, **carry), objective.wavelets(x), carry, ended_early(state))


def _misfit(context: Context, settings: IpwiSettings, model: Model) -> MisfitFunction:
    """The velocity acts only through the impedance, which is it times the model's density."""
    unknown = Reflectivity(model)
    objective = _objective(context, settings, unknown)

    def misfit(vp: Array) -> tuple[float, Array]:
        evaluation = objective.evaluate(unknown.scale * np.log(vp / model.vp))
        return evaluation.value, evaluation.gradient * unknown.scale / vp

    return misfit


def check(context: Context, settings: IpwiSettings) -> str:
    term = reflections(
        context, settings, Setup.of(context, settings, context.start, measured=False)
    )
    return planning.check(context, settings, (term,))


IPWI = Method(
    settings=IpwiSettings,
    cycle=_cycle,
    iterations=lambda settings: settings.iterations,
    check=check,
    validate=held_out_misfit,
    objective=_misfit,
    cost=planning.cost,
)
