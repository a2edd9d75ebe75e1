"""A `tomography` stage's keys, its picks, and their misfit as a function of the velocity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from fwi_hpc.domain import Array, Gather, InputError, Model, Shot
from fwi_hpc.engines.eikonal.rays import Rays, trace
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.descent import DescentSettings
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.optimize import Evaluation, Smoother
from fwi_hpc.parallel import Patch, ShotCache, Versioned
from fwi_hpc.processing.wavelets import mean_frequency


class TomographySettings(DescentSettings):
    """Fits the times of first arrivals, with updates that grow finer from cycle to cycle."""

    stage_defaults: ClassVar[dict[str, Any]] = {
        "smoothing_wavelengths": {"each": [[8, 0.8], [2, 0.5], [0.8, 0.3], [0.4, 0.15]]},
        "iterations": 3,
        "optimizer": "newton",
        "inner_iterations": 8,
    }
    fits_first_arrivals: ClassVar[bool] = False  # as waveforms, which could be cycle-skipped
    fits_picks: ClassVar[bool] = True

    misfit: Literal["cauchy", "huber", "l1", "l2"] = "cauchy"
    """The cost of a pick's residual. A wild pick pulls least with `cauchy` and most with `l2`."""
    pick_tolerance: PositiveFloat | None = None
    """The residual (s) beyond which a pick counts less. Default: from the cycle's first ones."""
    pick_delay: Literal["survey", "gather"] | float = "survey"
    """What the picks add to the travel times: an unknown constant for the survey, one for each
    gather, or this many seconds."""
    tikhonov: NonNegativeFloat | None = None  # type: ignore[assignment]
    """Weight of half the update's mean squared slope (1/s), as a share of the first misfit.
    Default: to suit the size of the survey."""

    @model_validator(mode="after")
    def _has_no_band(self) -> Self:
        if self.band:
            raise ValueError(
                "a `band` would smear the onsets that tomography picks; remove it, and filter "
                "with preprocess.butterworth"
            )
        return self


# `l1` is rounded within this share of the tolerance, so that it has a gradient everywhere.
_CORNER = 0.1
# Reweighting ends when no delay moves by this many seconds, or after this many rounds.
_SETTLED = 1e-11
_ROUNDS = 300


def _huber(size: Array, corner: float) -> tuple[Array, Array]:
    held = np.minimum(size, corner)
    return held * (size - held / 2) / corner, 1 / np.maximum(size, corner)


#: Of a residual's size in tolerances: its cost, and the cost's slope over that size.
LOSSES: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "cauchy": lambda size: (0.5 * np.log1p(size**2), 1 / (1 + size**2)),
    "huber": lambda size: _huber(size, 1.0),
    "l1": lambda size: _huber(size, _CORNER),
    "l2": lambda size: (0.5 * size**2, np.ones_like(size)),
}


@dataclass(frozen=True, eq=False)
class Picks:
    shots: tuple[Shot, ...]
    """The gathers that have any, each with just its picked receivers."""
    times: Array
    """One gather after the other."""

    @classmethod
    def of(cls, context: Context, settings: TomographySettings) -> "Picks":
        latest = settings.max_time or np.inf
        shots, times = [], []
        for shot, picks in zip(context.survey.shots, context.team.collect(_picks), strict=True):
            used = settings.window.holds(shot.offsets) & (picks <= latest)
            if used.any():
                shots.append(shot.select(used))
                times.append(picks[used])
        if not shots:
            raise InputError(
                "tomography has no first arrival to fit within `min_offset`, `max_offset` and "
                "`max_time`; widen them, or look at the picks with `fwi-hpc preprocess --picks`"
            )
        return cls(tuple(shots), np.concatenate(times))

    @cached_property
    def counts(self) -> Array:
        return np.array([len(shot.receivers) for shot in self.shots])

    def by_shot(self, values: Array) -> dict[int, Array]:
        parts = np.split(values, np.cumsum(self.counts)[:-1])
        return {shot.index: part for shot, part in zip(self.shots, parts, strict=True)}


def _picks(gather: Gather) -> Array:
    assert gather.picks is not None, "the workflow picks for every stage that `fits_picks`"
    return gather.picks


@dataclass(frozen=True, eq=False)
class Residuals:
    seconds: Array
    """Modelled times, with their delays, less the picks."""
    delays: Array
    weights: Array
    """The misfit's slope by each modelled time, over its residual."""
    misfit: float


@dataclass(frozen=True, eq=False)
class TimeMisfit:
    """The mean cost of the residuals, in s².

    Unknown delays take their best values for every model. The misfit is then stationary in them,
    so its gradient needs no term for their change.
    """

    picks: Picks
    loss: str
    tolerance: float
    delay: str | float

    def __call__(self, modelled: Array) -> Residuals:
        lags = self.picks.times - modelled
        delays = self.first_delays(lags)
        for _ in range(_ROUNDS if isinstance(self.delay, str) else 0):
            weights = LOSSES[self.loss](np.abs(delays - lags) / self.tolerance)[1]
            delays, before = self._means(lags, weights), delays
            if np.abs(delays - before).max() < _SETTLED:
                break
        costs, weights = LOSSES[self.loss](np.abs(delays - lags) / self.tolerance)
        misfit = float(self.tolerance**2 * costs.mean())
        return Residuals(delays - lags, delays, weights / len(lags), misfit)

    def first_delays(self, lags: Array) -> Array:
        """For each pick, the given delay or the median lag of those that share its delay."""
        if not isinstance(self.delay, str):
            return np.full(len(lags), self.delay)
        groups = np.split(lags, self._starts[1:])
        return np.repeat([np.median(group) for group in groups], self._sizes)

    def curvature(self, residuals: Residuals, change: Array) -> Array:
        """The Gauss–Newton Hessian by the modelled times, applied to a change of them."""
        if isinstance(self.delay, str):
            change = change - self._means(change, residuals.weights)
        return residuals.weights * change

    @property
    def _sizes(self) -> Array:
        counts = self.picks.counts
        return counts if self.delay == "gather" else counts.sum(keepdims=True)

    @property
    def _starts(self) -> Array:
        return np.cumsum(self._sizes) - self._sizes

    def _means(self, values: Array, weights: Array) -> Array:
        sums, totals = (np.add.reduceat(part, self._starts) for part in (weights * values, weights))
        return np.repeat(sums / totals, self._sizes)


@dataclass(frozen=True, eq=False)
class ShotRays:
    """A team's tasks. It keeps each shot's latest rays, since marching costs far more than using
    them; rays that exceed their share of the memory are traced again, with the same result."""

    model: Model
    shots: Mapping[int, Shot]
    bytes_per_shot: float
    _kept: ShotCache[Rays] = field(default_factory=ShotCache)

    def times(self, gather: Gather, vp: Versioned[Array]) -> Array:
        return self._rays(gather, vp).times

    def projected(self, gather: Gather, vp: Versioned[Array], slowness: Array) -> Array:
        """The Jacobian times a change of slowness: its integral along each ray."""
        rays = self._rays(gather, vp)
        return rays.forward(slowness[rays.columns])

    def back_projected(
        self, gather: Gather, vp: Versioned[Array], values: Mapping[int, Array]
    ) -> dict[str, Patch]:
        rays = self._rays(gather, vp)
        image = rays.adjoint(values[gather.shot.index])
        return {"image": Patch(image, rays.columns.start, len(vp.value))}

    def _rays(self, gather: Gather, vp: Versioned[Array]) -> Rays:
        return self._kept.made_from(
            gather,
            vp,
            lambda values: trace(replace(self.model, vp=values), self.shots[gather.shot.index]),
            keep=lambda rays: rays.nbytes <= self.bytes_per_shot,
        )


#: The share of a rank's memory that rays may fill.
MEMORY_SHARE = 0.4
# No pick is trusted to less than this share of a period.
_PRECISION = 1 / 16


class TimeObjective:
    """A `Minimizable`. The tolerance is set once, in the model that it is made with."""

    def __init__(self, context: Context, settings: TomographySettings, model: Model) -> None:
        self.context, self.parameters = context, Velocity(model)
        self.vp_bounds = context.vp_bounds
        self.period = 1 / mean_frequency(context.wavelet)
        self.picks = Picks.of(context, settings)
        picked, team = {shot.index: shot for shot in self.picks.shots}, context.team
        share = MEMORY_SHARE * team.memory / -(-len(picked) // team.size)
        self._rays = ShotRays(model, picked, share)
        self._trace(model.vp)

        self.misfit = TimeMisfit(self.picks, settings.misfit, np.inf, settings.pick_delay)
        lags = self.picks.times - self._times
        # Two standard deviations, measured so that a third of the picks may be wild.
        spread = 2 * float(np.quantile(np.abs(lags - self.misfit.first_delays(lags)), 2 / 3))
        tolerance = settings.pick_tolerance or max(spread, _PRECISION * self.period)
        self.misfit = replace(self.misfit, tolerance=tolerance)
        self._residuals: Residuals | None = None

    def residuals(self, vp: Array) -> Residuals:
        """Makes `vp` the model along whose rays all projections run."""
        if not np.array_equal(vp, self._vp.value):
            self._trace(vp)
            self._residuals = None
        self._residuals = self._residuals or self.misfit(self._times)
        return self._residuals

    def evaluate(self, x: Array) -> Evaluation:
        residuals = self.residuals(x)
        gradient = -self._back_projected(residuals.weights * residuals.seconds) / x**2
        return Evaluation(residuals.misfit, gradient)

    def gauss_newton_product(self, x: Array, vector: Array) -> Array:
        residuals = self.residuals(x)
        change = self._collected(self._rays.projected, vector / x**2)
        return self._back_projected(self.misfit.curvature(residuals, change)) / x**2

    def hessian_diagonal(self) -> Array:
        """The coverage, spread over a wavelength, since single rays would print through."""
        model = self.parameters.model
        wavelength, (dx, dz) = model.vp * self.period, model.grid.spacing
        smooth = Smoother(model.grid.shape, (wavelength / dx, 0.25 * wavelength / dz))
        return smooth(self.coverage(model.vp)) / model.vp**4

    def coverage(self, vp: Array) -> Array:
        """Metres of ray in each cell."""
        return np.maximum(self._back_projected(np.ones_like(self.residuals(vp).seconds)), 0)

    def _trace(self, vp: Array) -> None:
        self._vp = Versioned(vp.copy())
        self._times = self._collected(self._rays.times)

    def _collected(self, task: Callable[..., Array], *args: Array) -> Array:
        team, picked = self.context.team, self._rays.shots
        return np.concatenate(team.collect(task, self._vp, *args, shots=picked))

    def _back_projected(self, values: Array) -> Array:
        team, rays, by_shot = self.context.team, self._rays, self.picks.by_shot(values)
        return team.sum(rays.back_projected, self._vp, by_shot, shots=rays.shots)["image"]
