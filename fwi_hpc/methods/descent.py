"""Minimising a misfit: a stage's keys for that, its preconditioner, penalties and optimizer."""

from collections.abc import Callable, Generator, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, cast

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from fwi_hpc.domain import Array, InputError, State
from fwi_hpc.domain.axes import PerAxis, per_axis
from fwi_hpc.methods.base import Context, CycleSettings, Iteration
from fwi_hpc.methods.parameters import Bounds, Parameters
from fwi_hpc.optimize import (
    OPTIMIZERS,
    Batches,
    Evaluation,
    Minimization,
    Penalty,
    Tikhonov,
    TotalVariation,
    deal,
    minimize,
    smoother,
)

if TYPE_CHECKING:
    OptimizerName: TypeAlias = str
else:
    OptimizerName = Literal[*OPTIMIZERS]

Sigma: TypeAlias = NonNegativeFloat | PerAxis[NonNegativeFloat]


class UpdateSettings(CycleSettings):
    """Where a method may change the model, and how smoothly."""

    min_depth: float | None = None
    """Cells above this (m) are not updated. A rising schedule strips layers."""
    max_depth: float | None = None
    """Cells below this (m) are not updated."""
    smoothing: Sigma | None = None
    """Gaussian sigma (m) of the updates, or [x, z], or [x, y, z]. Default: in wavelengths."""
    smoothing_wavelengths: Sigma = (0.1, 0.05)
    """The same sigma in local wavelengths, where `smoothing` is not set."""

    def idle(self) -> Iterator[tuple[str, str]]:
        if self.smoothing is not None:
            yield "smoothing_wavelengths", "no `smoothing`"

    def sigma(self, wavelength: Array | float, axes: int = 2) -> tuple[Array | float, ...]:
        """The smoothing in m, along each axis."""
        if self.smoothing is None:
            shares = per_axis(self.smoothing_wavelengths, axes, "`smoothing_wavelengths`")
            return tuple(share * wavelength for share in shares)
        return per_axis(self.smoothing, axes, "`smoothing`")


class DescentSettings(UpdateSettings):
    preconditioner: Literal["depth", "hessian", "none"] = "depth"
    """Scales updates by a power of depth, by the inverse diagonal pseudo-Hessian, or not at all.
    The frequency engine's diagonal also holds the receivers' side."""
    depth_power: float = Field(1.0, ge=0, le=6)
    """That power of depth."""
    tikhonov: NonNegativeFloat = 0.0
    """Weight of half the update's mean squared slope (1/s), as a share of the first misfit."""
    total_variation: NonNegativeFloat = 0.0
    """Weight of the mean absolute slope (1/s) of the model, as a share of the first misfit."""

    optimizer: OptimizerName = "lbfgs"
    """L-BFGS, Polak–Ribière conjugate gradients or truncated Gauss–Newton."""
    inner_iterations: PositiveInt = 5
    """The most Hessian products in one iteration of `newton`."""
    first_step: PositiveFloat = 50.0
    """The largest change (m/s) in a cycle's first trial."""
    min_decrease: float = Field(0.0, ge=0, lt=1)
    """End the cycle when three updates in a row each lower the misfit by less than this share."""
    target: float = Field(0.0, ge=0, lt=1)
    """End the cycle when the misfit has fallen to this share of its first value."""
    min_change: NonNegativeFloat = 0.0
    """End the cycle when three updates in a row each change no cell by this much (m/s)."""
    min_relative_change: float = Field(0.0, ge=0, lt=1)
    """End the cycle when an update's largest change is less than this share of the cycle's first
    velocity in that cell."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.preconditioner != "depth":
            yield "depth_power", 'preconditioner = "depth"'
        if self.optimizer != "newton":
            yield "inner_iterations", 'optimizer = "newton"'


class BatchedSettings(DescentSettings):
    """For a misfit that can be summed over some of the shots."""

    batch_size: PositiveInt | None = None
    """The most shots in one gradient. Batches are spread over the survey, and take turns. A rising
    schedule makes them grow. Default: all shots."""
    batch_iterations: PositiveInt = 3
    """Updates with one batch, before the next has its turn."""
    seed: NonNegativeInt = 0
    """Chooses the batches."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.batch_size is None:
            yield from ((key, "a `batch_size`") for key in ("batch_iterations", "seed"))

    def batches(self, shots: int, cycle: int = 0) -> list[Array]:
        """The shots of each batch, in this cycle of the run."""
        return deal(shots, self.batch_size or shots, (self.seed, cycle))


# The pseudo-Hessian is damped by this share of its mean.
_DAMPING = 0.01
# The slope (1/s) below which total variation is rounded.
_CORNER = 0.05


class Minimizable(Protocol):
    """A misfit as a function of the unknowns."""

    @property
    def context(self) -> Context: ...

    @property
    def parameters(self) -> Parameters: ...

    @property
    def vp_bounds(self) -> Bounds: ...

    @property
    def period(self) -> float:
        """The dominant period, by which smoothing in wavelengths is measured."""

    def evaluate(self, x: Array) -> Evaluation: ...

    def gauss_newton_product(self, x: Array, vector: Array) -> Array: ...

    def hessian_diagonal(self) -> Array:
        """Roughly, at any scale, for the velocity at the start."""


class Divisible(Minimizable, Protocol):
    """What goes with `BatchedSettings`."""

    def of_shots(self, shots: Array) -> Minimizable:
        """The misfit of these shots alone, scaled to stand for all."""


class _Progress(State):
    """The state of `minimize`. It is large, and a checkpoint need not copy its arrays."""

    def __deepcopy__(self, memo: object) -> State:
        return dict(self)


def descend(
    objective: Minimizable, settings: DescentSettings, phase: str, state: State
) -> Generator[Iteration, None, Array]:
    """Yields each iteration and returns the best unknowns. Its progress is `state[phase]`."""
    context, parameters = objective.context, objective.parameters
    progress = state[phase] = _Progress(state.get(phase, {}))
    free = updated_cells(context, settings)
    preconditioner = cache(lambda: _preconditioner(objective, settings, free))
    bounds = parameters.bounds(objective.vp_bounds)

    def problem(misfit: Minimizable) -> Minimization:
        penalised = _Penalised(misfit, settings, free, progress)
        return Minimization(
            evaluate=penalised.evaluate,
            hessian=penalised.gauss_newton_product,
            first_step=settings.first_step,
            bounds=bounds,
            precondition=lambda gradient: preconditioner()(gradient),
        )

    batches = None
    if isinstance(settings, BatchedSettings):
        dealt = settings.batches(len(context.survey.shots), state.get("run", {}).get("cycle", 0))
        if len(dealt) > 1:
            parts = (cast(Divisible, objective).of_shots(shots) for shots in dealt)
            batches = Batches(list(map(problem, parts)), settings.batch_iterations)
    previous = progress.get("x", parameters.start)
    for step in minimize(
        problem(objective),
        parameters.start,
        progress,
        iterations=settings.iterations,
        optimizer=settings.optimizer,
        inner_iterations=settings.inner_iterations,
        min_decrease=settings.min_decrease,
        target=settings.target,
        min_change=settings.min_change,
        batches=batches,
    ):
        least = settings.min_relative_change
        if least and step.number and _relative_change(parameters, previous, step.x) < least:
            progress["ended"] = f"the largest change was less than {least:g} of the velocity"
        previous = step.x
        yield Iteration(phase, step.number, step.value, parameters.vp(step.x), step.terms)
    return progress["x"]


def _relative_change(parameters: Parameters, before: Array, after: Array) -> float:
    """The largest change over the first velocity in its cell, as Prieux et al. 2011 measure it."""
    change = np.abs(after - before)
    first = np.broadcast_to(parameters.vp(parameters.start), change.shape)
    return float(change.max() / first.flat[change.argmax()])


def ended_early(state: State) -> str | None:
    reasons = [f"{phase}: {p['ended']}" for phase, p in sorted(state.items()) if "ended" in p]
    return "; ".join(reasons) or None


def updated_cells(context: Context, settings: UpdateSettings) -> Array:
    z = context.start.grid.z if context.start.surface is None else context.start.depths
    settings.sigma(1.0, context.free.ndim)  # refuses one for too many axes
    top = -np.inf if settings.min_depth is None else settings.min_depth
    bottom = np.inf if settings.max_depth is None else settings.max_depth
    free = context.free & (z >= top) & (z <= bottom)
    if not free.any():
        raise InputError(
            "model.fixed_above, `min_depth` and `max_depth` leave no cell to update in a model "
            f"from {z.min():g} to {z.max():g} m deep; widen them"
        )
    return free


def _preconditioner(
    objective: Minimizable, settings: DescentSettings, free: Array
) -> Callable[[Array], Array]:
    """The first inverse Hessian: scale, smooth along the ground, scale."""
    start, grid = objective.context.start, objective.context.start.grid
    wavelength = objective.parameters.vp(objective.parameters.start) * objective.period
    metres = zip(settings.sigma(wavelength, len(grid.shape)), grid.spacing, strict=True)
    smooth = smoother(grid.shape, (start.raised(free * sigma / step) for sigma, step in metres))

    gain = np.ones(grid.shape)
    if settings.preconditioner == "depth":
        gain *= (start.depths.clip(0) + grid.spacing[-1]) ** settings.depth_power
    elif settings.preconditioner == "hessian":
        diagonal = objective.hessian_diagonal()
        gain /= diagonal + _DAMPING * diagonal[free].mean()
    scale = free * np.sqrt(gain / gain[free].max())
    return lambda gradient: scale * start.raised(smooth(start.raised(scale * gradient)), back=True)


class _Penalised:
    """The misfit plus penalties on each unknown, weighted by the misfit's first value."""

    def __init__(
        self, objective: Minimizable, settings: DescentSettings, free: Array, progress: State
    ) -> None:
        self._objective, self._progress = objective, progress
        spacing, start = objective.context.start.grid.spacing, objective.parameters.start
        self._shape = (-1, *free.shape)
        trend = objective.context.start.vp if getattr(settings, "keep_trend", False) else 0.0
        variation = partial(TotalVariation, spacing=spacing, free=free, corner=_CORNER)
        self._penalties: list[tuple[int, float, Penalty]] = [
            (layer, weight, penalty)
            for layer, first in enumerate(start.reshape(self._shape))
            for weight, penalty in (
                (settings.tikhonov, Tikhonov(spacing=spacing, free=free, reference=first)),
                (settings.total_variation, variation(reference=0.0 if layer else trend)),
            )
            if weight
        ]

    def evaluate(self, x: Array) -> Evaluation:
        data = self._objective.evaluate(x)
        if not self._penalties:
            return data
        scale = self._progress["penalty_scale"] = self._progress.get("penalty_scale") or data.value
        total, gradient = 0.0, data.gradient.reshape(self._shape).copy()
        for layer, weight, penalty in self._penalties:
            value, slope = penalty(x.reshape(self._shape)[layer])
            total += scale * weight * value
            gradient[layer] += scale * weight * slope
        terms = (data.terms or {"data": data.value}) | {"penalty": total}
        return Evaluation(data.value + total, gradient.reshape(x.shape), terms)

    def gauss_newton_product(self, x: Array, vector: Array) -> Array:
        product = self._objective.gauss_newton_product(x, vector).reshape(self._shape)
        for layer, weight, penalty in self._penalties:
            curvature = penalty.hessian(*(a.reshape(self._shape)[layer] for a in (x, vector)))
            product[layer] += self._progress["penalty_scale"] * weight * curvature
        return product.reshape(x.shape)
