"""How near a velocity model is to a known answer."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fwi_hpc.config.model import ModelSettings
from fwi_hpc.domain import Array, Grid, InputError, Model
from fwi_hpc.processing.banded import Banded

Box: TypeAlias = tuple[tuple[float, float], ...]

MACRO_SIGMA = 200.0  # m


@dataclass(frozen=True)
class Score:
    """‖vp − true‖ / ‖start − true‖ inside a box: 1 is no gain and 0 is exact."""

    error_ratio: float
    macro_error_ratio: float
    """The same, after all three models are smoothed by a Gaussian of sigma 200 m."""

    def __str__(self) -> str:
        return f"error ratio {self.error_ratio:.3f}, macro error ratio {self.macro_error_ratio:.3f}"


class Scorer:
    def __init__(self, grid: Grid, start: Array, true: Array, box: Box | None = None) -> None:
        """`box` is two ends (m) for each axis, edges included. Default: the whole model."""
        self._start, self._true = start, true
        box = box or ((-np.inf, np.inf),) * len(grid.shape)
        form = "[[x0, x1], [y0, y1], [z0, z1]]" if len(grid.shape) == 3 else "[[x0, x1], [z0, z1]]"
        if len(box) != len(grid.shape):
            raise InputError(f"`model.score_box` has {len(box)} ranges. Give {form} in metres.")
        inside = list(map(_between, grid.axes, box))
        self._inside = np.ix_(*inside)
        if not all(each.any() for each in inside):
            raise InputError(
                f"`model.score_box` holds no cell of the model. Give {form} in metres."
            )
        self._filters = list(map(_gaussian, inside, grid.spacing))
        self._start_errors: tuple[float, float] | None = None

    @classmethod
    def of(cls, settings: ModelSettings, start: Model) -> "Scorer | None":
        """None without `true_vp`, or where the start is true and there is no error to reduce."""
        true = settings.load_true(start.grid)
        if true is None:
            return None
        true = np.where(start.air, start.vp, true)  # the air is no error
        scorer = cls(start.grid, start.vp, true, settings.score_box)
        return scorer if (start.vp != true)[scorer._inside].any() else None

    def __call__(self, vp: Array) -> Score:
        self._start_errors = self._start_errors or self._errors(self._start)
        plain, macro = self._errors(vp)
        return Score(plain / self._start_errors[0], macro / self._start_errors[1])

    def _errors(self, vp: Array) -> tuple[float, float]:
        error = np.asarray(vp, float) - self._true
        plain = _norm(error[self._inside].ravel())
        if error.ndim == 2:
            return plain, _norm(self._filters[1].along_z(self._filters[0].along_x(error)))
        for axis, gaussian in enumerate(self._filters):
            error = gaussian.along(axis, error)
        return plain, _norm(error)


def _gaussian(inside: Array, spacing: float) -> Banded:
    """From a whole axis to the box. It is SciPy's filter, with the edges continued."""
    sigma = min(
        MACRO_SIGMA / spacing, 4 * len(inside)
    )  # or a water tank would need millions of taps
    reach = int(4 * sigma + 0.5)
    steps = np.arange(-reach, reach + 1)
    weights = np.exp(-0.5 * (steps / sigma) ** 2)
    return Banded.of(np.flatnonzero(inside)[:, None] + steps, weights / weights.sum(), len(inside))


def _between(positions: Array, ends: tuple[float, float]) -> Array:
    grace = 1e-6 * (positions[1] - positions[0])
    return (positions >= ends[0] - grace) & (positions <= ends[1] + grace)


def _norm(values: Array) -> float:
    return float(np.sqrt(np.sum(values**2)))
