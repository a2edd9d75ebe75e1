"""Penalties on the roughness of a line or a cube, with their gradients and curvatures."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalty(ABC):
    """The mean over the cells of a function of the slope of x − reference."""

    spacing: tuple[float, ...] = (1.0, 1.0)
    reference: Array | float = 0.0
    free: Array | None = None
    """Only slopes between two of these cells count, so a fixed sea floor may stay sharp."""

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        slopes = self._slopes(x - self.reference)
        cost, stiffness = self._cost((slopes**2).sum(axis=0))
        return float(cost.mean()), self._slopes_adjoint(stiffness * slopes) / x.size

    def hessian(self, x: Array, vector: Array) -> Array:
        """Applies the curvature of the parabola that touches the penalty at x from above."""
        _, stiffness = self._cost((self._slopes(x - self.reference) ** 2).sum(axis=0))
        return self._slopes_adjoint(stiffness * self._slopes(vector)) / x.size

    @abstractmethod
    def _cost(self, square: Array) -> tuple[Array, Array | float]:
        """The cost of a squared slope, and twice its derivative."""

    def _slopes(self, x: Array) -> Array:
        slopes = np.zeros((x.ndim, *x.shape))
        for axis, slope in enumerate(slopes):
            before, after = ((slice(None),) * axis + (part,) for part in np.s_[:-1, 1:])
            slope[before] = np.diff(x, axis=axis) / self.spacing[axis]
            if self.free is not None:
                slope[before] *= self.free[before] & self.free[after]
        return slopes

    def _slopes_adjoint(self, slopes: Array) -> Array:
        """For slopes that are zero wherever those of `_slopes` are."""
        total = np.zeros(slopes.shape[1:])
        for axis, slope in enumerate(slopes):
            total -= np.diff(slope, axis=axis, prepend=0) / self.spacing[axis]
        return total


@dataclass(frozen=True, eq=False, kw_only=True)
class Tikhonov(Penalty):
    """½ |slope|², which favours smooth models."""

    def _cost(self, square: Array) -> tuple[Array, Array | float]:
        return 0.5 * square, 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TotalVariation(Penalty):
    """√(|slope|² + corner²) − corner, which favours blocks with sharp edges."""

    corner: float
    """The slope below which the penalty is rounded, so that it has a gradient everywhere."""

    def _cost(self, square: Array) -> tuple[Array, Array | float]:
        size = np.sqrt(square + self.corner**2)
        return square / (size + self.corner), 1 / size
