"""A `tomography` stage's picks, and their misfit as a function of the velocity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Gather, InputError, Model, Shot, Survey
from fwi_hpc.engines.eikonal.rays import Rays, trace
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.methods.tomography.settings import TomographySettings
from fwi_hpc.optimize import Evaluation, Smoother
from fwi_hpc.parallel import Patch, ShotCache, Versioned
from fwi_hpc.processing.layout import trace_positions
from fwi_hpc.processing.pick_checks import Intercept
from fwi_hpc.processing.pick_table import PickFit
from fwi_hpc.processing.picking import onset
from fwi_hpc.processing.wavelets import mean_frequency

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
    errors: Array | None
    sources: Array
    receivers: Array

    @classmethod
    def of(cls, context: Context, settings: TomographySettings) -> "Picks":
        latest = settings.max_time or np.inf
        given, shots, times, rows = context.picks, [], [], []
        gathers = given.picked if given else context.team.collect(_picks)
        for shot, picks in zip(context.survey.shots, gathers, strict=True):
            used = settings.window.holds(shot.offsets) & (picks <= latest)
            rows.append(used)
            if used.any():
                shots.append(shot.select(used))
                times.append(picks[used])
        if not shots:
            raise InputError(
                "tomography has no first arrival to fit within `min_offset`, `max_offset` and "
                "`max_time`; widen them, or look at the picks with `fwi-hpc preprocess --picks`"
            )
        kept, errors = np.concatenate(rows), None
        if settings.pick_error:
            errors = np.full(kept.sum(), settings.pick_error)
        elif given and given.errors:
            errors = np.concatenate(given.errors)[kept]
        places = trace_positions(Survey(tuple(shots), context.survey.time))
        return cls(tuple(shots), np.concatenate(times), errors, *places)

    @cached_property
    def error(self) -> float:
        """The usual one, or zero where they are not known."""
        return 0.0 if self.errors is None else float(np.median(self.errors))

    @cached_property
    def scales(self) -> Array:
        """Each one's error over the usual one."""
        return np.ones(len(self.times)) if self.errors is None else self.errors / self.error

    @cached_property
    def counts(self) -> Array:
        return np.array([len(shot.receivers) for shot in self.shots])

    def by_shot(self, values: Array) -> dict[int, Array]:
        parts = np.split(values, np.cumsum(self.counts)[:-1])
        return {shot.index: part for shot, part in zip(self.shots, parts, strict=True)}


def usual_delay(context: Context) -> Literal["survey"] | float:
    """An unknown delay and a slow top layer explain the same times, so it is seldom left free."""
    if context.picks is None:
        return "survey"
    times, (sources, receivers) = (
        np.concatenate(context.picks.picked),
        trace_positions(context.survey),
    )
    known, grid = np.isfinite(times), context.start.grid
    intercept = Intercept.of(sources[known], receivers[known], times[known])
    if context.picks.automatic and context.estimation is None:
        expected, half = onset(context.wavelet), 0.5 / mean_frequency(context.wavelet)
        near = intercept and abs(intercept.seconds - expected) < half
        return intercept.seconds if intercept and near else expected
    places = np.clip((sources - grid.origin) / grid.spacing, 0, np.subtract(grid.shape, 1))
    cells = tuple(np.ceil(places).astype(int).T)
    in_water = context.start.surface is None and not context.free[cells].any()
    velocities = [float(np.median(context.start.vp[cells]))] * 2 if in_water else context.vp_bounds
    return intercept.delay(*velocities) if intercept else 0.0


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
    """The mean cost of the residuals, each over the `scales` of its pick, in s².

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
            weights = self._costs(delays - lags)[1]
            delays, before = self._means(lags, weights), delays
            if np.abs(delays - before).max() < _SETTLED:
                break
        costs, weights = self._costs(delays - lags)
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

    def delay_directions(self, weights: Array) -> sparse.csr_array:
        """(unknown delay, pick): unit vectors along which each changes the weighted residuals."""
        if not isinstance(self.delay, str):
            return sparse.csr_array((0, len(weights)))
        norms = np.repeat(np.sqrt(np.add.reduceat(weights**2, self._starts)), self._sizes)
        starts = np.append(self._starts, len(weights))
        return sparse.csr_array((weights / norms, np.arange(len(weights)), starts))

    def _costs(self, seconds: Array) -> tuple[Array, Array]:
        scales = self.picks.scales
        costs, weights = LOSSES[self.loss](np.abs(seconds) / scales / self.tolerance)
        return costs, weights / scales**2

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

    def jacobian(
        self, gather: Gather, vp: Versioned[Array], slopes: Array, basis: sparse.csr_array
    ) -> sparse.csr_array:
        return self._rays(gather, vp).jacobian(slopes, basis)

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
    """A `Minimizable`. The tolerance is set in the model that it is made with."""

    def __init__(self, context: Context, settings: TomographySettings, model: Model) -> None:
        self.context, self.parameters = context, Velocity(model)
        self.vp_bounds = context.vp_bounds
        self.period = 1 / mean_frequency(context.wavelet)
        self.picks = Picks.of(context, settings)
        picked, team = {shot.index: shot for shot in self.picks.shots}, context.team
        share = MEMORY_SHARE * team.memory / -(-len(picked) // team.size)
        self._rays = ShotRays(model, picked, share)
        self._trace(model.vp)

        delay = context.once(usual_delay) if settings.pick_delay == "auto" else settings.pick_delay
        self.misfit = TimeMisfit(self.picks, settings.misfit, 1.0, delay)
        self._given_tolerance = settings.pick_tolerance
        self._residuals: Residuals | None = None
        self.tolerate(model.vp, 2, self.picks.error or _PRECISION * self.period)

    def tolerate(self, vp: Array, deviations: float, least: float) -> None:
        """Sets the tolerance to so many standard deviations of the residuals in this model.

        They are measured so that a third of the picks may be wild.
        """
        self.residuals(vp)
        lags = self.picks.times - self._times
        sizes = np.abs(lags - self.misfit.first_delays(lags)) / self.picks.scales
        tolerance = max(deviations * float(np.quantile(sizes, 2 / 3)), least)
        self.misfit = replace(self.misfit, tolerance=self._given_tolerance or tolerance)
        self._residuals = None

    def fit(self, vp: Array, error: float | None = None) -> PickFit:
        """`error` stands in where the picks have none."""
        picks, residuals = self.picks, self.residuals(vp)
        ends = picks.sources, picks.receivers
        sources, receivers = ends[::-1] if self.context.exchanged else ends
        estimated = picks.errors is None and bool(error)
        errors = np.full(len(picks.times), error) if estimated else picks.errors
        return PickFit(
            sources, receivers, picks.times, picks.times + residuals.seconds, errors, estimated
        )

    def jacobian(self, vp: Array, slopes: Array, basis: sparse.csr_array) -> sparse.csr_array:
        """`Rays.jacobian` of all the picks."""
        self.residuals(vp)
        team, rays = self.context.team, self._rays
        parts = team.collect(rays.jacobian, self._vp, slopes, basis, shots=rays.shots)
        return sparse.csr_array(sparse.vstack(parts))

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
        change = self._collected(self._rays.projected, self._rays.model.continued(vector / x**2))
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
        image = team.sum(rays.back_projected, self._vp, by_shot, shots=rays.shots)["image"]
        return rays.model.gathered(image)
