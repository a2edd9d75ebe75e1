"""The weights of the staggered differences, and the cell size that they allow."""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array

TAYLOR = {
    4: np.array([9 / 8, -1 / 24]),
    8: np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]),
}

# The weights serve the slowest rock and, with less say, these multiples of its velocity.
_FASTER = ((1.0, 1.0), (1.5, 0.7), (2.25, 0.5))


@dataclass(frozen=True)
class Waves:
    """What a grid must carry: a spectrum, through the slowest rock, for the whole record."""

    frequencies: Array
    power: Array
    velocity: float
    duration: float

    def radians_per_cell(self, spacing: float) -> Array:
        return np.minimum(2 * np.pi * self.frequencies * spacing / self.velocity, np.pi)

    def fitted_weights(self, order: int, spacing: float) -> Array:
        """The weights with the least phase error; Taylor's in the limit of fine cells."""
        angles = np.concatenate([self.radians_per_cell(spacing) / speed for speed, _ in _FASTER])
        say = np.concatenate([np.sqrt(self.power) * speed * share for speed, share in _FASTER])
        say *= angles < 0.8 * np.pi  # no weights serve shorter waves, and trying spoils the rest
        responses = _responses(order, angles)
        error = angles - responses @ TAYLOR[order]
        return TAYLOR[order] + np.linalg.lstsq(responses * say[:, None], error * say, 1e-6)[0]

    def error(self, weights: Array, spacing: float) -> float:
        """The relative error of a trace that has travelled along an axis all the time."""
        angles = self.radians_per_cell(spacing)
        slip = _responses(2 * len(weights), angles) @ weights - angles
        phase = slip * self.velocity * self.duration / spacing
        return float(np.sqrt(self.power @ np.minimum(phase**2, 2)))

    def widest_spacing(self, order: int, tolerance: float, fitted: bool) -> float:
        coarse = 0.45 * self.velocity / self.frequencies[-1]
        fine = coarse / 30
        for _ in range(12):
            spacing = np.sqrt(fine * coarse)
            weights = self.fitted_weights(order, spacing) if fitted else TAYLOR[order]
            if self.error(weights, spacing) <= tolerance:
                fine = spacing
            else:
                coarse = spacing
        return float(fine)


def _responses(order: int, angles: Array) -> Array:
    """What each weight contributes to the wavenumber that the difference sees."""
    return 2 * np.sin(np.outer(angles, np.arange(order // 2) + 0.5))
