"""Reflectors that the user brings, in the forms in which the methods hold them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Model
from fwi_hpc.methods.reflectors import InPseudoTime

PriorKind: TypeAlias = Literal["coefficient", "relative-impedance", "image"]

# The peak that an image is given until its scale is fitted: weak enough to scatter linearly.
_FAINT = 0.01


@dataclass(frozen=True, eq=False)
class Prior:
    """It lies where the starting model puts it, and keeps its vertical time in any other."""

    values: Array
    kind: PriorKind
    start: Model

    @property
    def scaled(self) -> bool:
        """Whether its size and its sign mean anything."""
        return self.kind != "image"

    def coefficients(self, model: Model) -> Array:
        """The reflection coefficient at the top of each cell."""
        values = self._in(model)
        if self.kind == "coefficient":
            return values
        logs = values + self.scaled * np.log(model.impedance)
        return np.tanh(np.diff(logs, prepend=logs[..., :1]) / 2)

    def relative_impedance(self, model: Model, period: float) -> Array:
        """ln(I / I₀), with I₀ the model's own impedance.

        Summed down a column, coefficients drift, so their mean over a wavelength is taken out.
        """
        values = self._in(model)
        if self.kind != "coefficient":
            return values
        logs = 2 * np.cumsum(np.arctanh(values.clip(-0.99, 0.99)), axis=-1)
        logs -= np.log(model.impedance)
        cells = period * float(np.median(model.vp)) / model.grid.spacing[-1]
        return logs - ndimage.gaussian_filter1d(logs, cells / 2, mode="nearest")

    def _in(self, model: Model) -> Array:
        values = self.values
        if not self.scaled:
            values = values * _FAINT / (np.abs(values).max() or 1)
        if np.array_equal(model.vp, self.start.vp):
            return values
        return InPseudoTime(self.start, values, np.ones(values.shape, bool)).at(model.vp)[0]
