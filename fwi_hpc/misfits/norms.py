"""Misfits that add up a cost of each sample's residual."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.misfits.base import Misfit, Scales, typical
from fwi_hpc.optimize import dot

# Shares of the typical trace's peak: where Huber's cost turns linear, and where L1 is rounded.
THRESHOLD = 0.1
ROUNDING = 0.01


class Norm(ABC):
    """A misfit that can also be minimised by reweighted least squares."""

    quadratic = False

    def __init__(self, observed: Array, scales: Scales) -> None:
        self.observed = observed

    @abstractmethod
    def __call__(self, modelled: Array) -> tuple[float, Array]: ...

    @abstractmethod
    def stiffness(self, modelled: Array) -> Array:
        """The adjoint source over the residual: the weights of the L2 misfit that is tangent."""


class L2(Norm):
    """½ r²."""

    quadratic = True

    def __call__(self, modelled: Array) -> tuple[float, Array]:
        residual = np.subtract(modelled, self.observed, dtype=modelled.dtype)
        return 0.5 * dot(residual, residual), residual

    def stiffness(self, modelled: Array) -> Array:
        return np.ones_like(modelled)


class Huber(Norm):
    """½ r² up to a threshold, and linear beyond it."""

    def __init__(self, observed: Array, scales: Scales) -> None:
        super().__init__(observed, scales)
        self.threshold = THRESHOLD * typical(np.abs(observed).max(axis=1))

    def __call__(self, modelled: Array) -> tuple[float, Array]:
        # In double precision, or a loud observed trace would round the modelled one away.
        residual = np.subtract(modelled, self.observed, dtype=float)
        source = np.clip(residual, -self.threshold, self.threshold)
        return dot(source, residual) - 0.5 * dot(source, source), source.astype(modelled.dtype)

    def stiffness(self, modelled: Array) -> Array:
        if not self.threshold:
            return np.zeros_like(modelled)
        return self.threshold / np.maximum(np.abs(modelled - self.observed), self.threshold)


class L1(Norm):
    """c (√(r² + ε²) − ε), where c makes a typical trace cost what it does in L2."""

    def __init__(self, observed: Array, scales: Scales) -> None:
        super().__init__(observed, scales)
        peak = typical(np.abs(observed).max(axis=1))
        self.rounding = ROUNDING * peak or 1.0
        self.slope = 0.25 * peak  # ½ Σ r² / Σ |r| for a few pulses

    def __call__(self, modelled: Array) -> tuple[float, Array]:
        residual = np.subtract(modelled, self.observed, dtype=float)
        size = np.square(residual)
        size += self.rounding**2
        np.sqrt(size, out=size)
        residual /= size
        residual *= self.slope
        size -= self.rounding
        return self.slope * float(size.sum()), residual.astype(modelled.dtype)

    def stiffness(self, modelled: Array) -> Array:
        relative = (modelled - self.observed) / self.rounding
        return self.slope / self.rounding / np.sqrt(1 + relative**2)


class Spectral:
    """Costs the modulus of each complex residual as the norm costs a sample's."""

    def __init__(
        self,
        observed: Array,
        scales: Scales,
        norm: Callable[[Array, Scales], Misfit],
        frequencies: Sequence[float],
    ) -> None:
        samples = observed.shape[1]
        phases = 2 * np.pi * scales.dt * np.outer(np.arange(samples), frequencies)
        self._basis = np.sqrt(2 / samples) * np.stack([np.cos(phases), np.sin(phases)])
        self._observed = observed @ self._basis
        self._sizes = np.hypot(*self._observed)
        self._norm = norm(self._sizes, scales)

    def __call__(self, modelled: Array) -> tuple[float, Array]:
        residual = modelled @ self._basis - self._observed
        size = np.hypot(*residual)
        value, slope = self._norm(self._sizes + size)
        pull = residual * np.divide(slope, size, out=np.zeros_like(size), where=size > 0)
        return value, (pull @ self._basis.swapaxes(1, 2)).sum(axis=0).astype(modelled.dtype)
