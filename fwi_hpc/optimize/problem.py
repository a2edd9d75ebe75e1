"""What an optimizer is given, how its rules see the current model, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fwi_hpc.domain import Array, State


class Infeasible(Exception):
    """The objective declines a trial, at no cost. The line search shortens its step."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    value: float
    gradient: Array
    terms: dict[str, float] = field(default_factory=dict)
    """Named parts of the value, which are only passed on."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Minimization:
    """A function of a float64 array of any shape. No callable may write to its arguments."""

    evaluate: Callable[[Array], Evaluation]
    first_step: float
    """The largest change of x in the first trial."""
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    """A cell that starts outside them is not clipped, but never moves farther out."""
    precondition: Callable[[Array], Array] = np.asarray
    """The first inverse Hessian, at any scale.

    It is linear, symmetric and positive semi-definite, gives zero on fixed cells, and stays the
    same throughout a minimisation. It is first called after the start has been yielded.
    """
    hessian: Callable[[Array, Array], Array] | None = None
    """The (Gauss-Newton) Hessian at x times a vector, for `newton`."""


@dataclass(frozen=True, eq=False)
class Step:
    """The start, as number 0, or an accepted update."""

    number: int
    x: Array
    value: float
    terms: dict[str, float]


class Point:
    """A model and its gradient, with the cells that a bound holds set aside.

    Holding those cells on both sides of the inverse Hessian keeps every direction a descent,
    even if the preconditioner mixes cells (the two-metric projection of Bertsekas 1982).
    """

    def __init__(self, problem: Minimization, x: Array, value: float, gradient: Array) -> None:
        self.problem, self.x, self.value = problem, x, value
        lower, upper = problem.bounds
        self._low, self._high = x <= lower, x >= upper
        self._bounded = bool(self._low.any() or self._high.any())
        self._lower = np.minimum(lower, x) if self._bounded else lower
        self._upper = np.maximum(upper, x) if self._bounded else upper
        self._held = self._leaving(gradient < 0, gradient > 0) if self._bounded else self._low
        self.gradient = self.restricted(gradient)

    def restricted(self, vector: Array) -> Array:
        """Zero where the gradient presses the model against a bound."""
        return np.where(self._held, 0.0, vector) if self._bounded else vector

    def feasible(self, direction: Array) -> Array:
        """Restricted, and zero where it would cross a bound at once."""
        if not self._bounded:
            return direction
        return np.where(self._held | self._leaving(direction > 0, direction < 0), 0.0, direction)

    def moved(self, direction: Array, length: float) -> tuple[Array, Array]:
        """A model on the path that bends at the bounds, and the path's tangent there."""
        x = self.x + length * direction
        clipped = (x < self._lower) | (x > self._upper)
        if not clipped.any():
            return x, direction
        return np.clip(x, self._lower, self._upper, out=x), np.where(clipped, 0.0, direction)

    def precondition(self, vector: Array) -> Array:
        return np.asarray(self.problem.precondition(vector), float)

    def _leaving(self, rising: Array, falling: Array) -> Array:
        return (self._low & falling) | (self._high & rising)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Where to search next."""

    direction: Array
    memory: State
    """What the rule wants to see at the next point, if the search succeeds."""
    scaled: bool = True
    """Whether the direction is itself the best guess of the step."""
    exact: bool = False
    """Whether the rule needs a point near the minimum along the line."""
