"""Sources and receivers as the kernel meets them."""

from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.simd import WIDTH, inlined, load, store, total

#: Cells along one axis that a source or receiver touches.
FOOTPRINT = 8
# Unsigned indices spare the test for negative ones.
_REGISTER = np.uintp(WIDTH)


class Taps(NamedTuple):
    """Vertical footprints, sorted by column."""

    first: Array
    """Column i has the taps first[i] to first[i + 1]."""
    column: Array
    row: Array
    weights: Array
    """A register for each tap."""
    signals: Array
    """(time step, tap)"""

    def from_column(self, start: int) -> "Taps":
        return self._replace(first=self.first[start:], column=self.column - start)


@inlined
def inject(
    target: Array, at: int, scale: Array, scale_at: int, taps: Taps, here: tuple[int, int, int]
) -> None:
    """Adds the sources of this column, times `scale`, to a column of `target`.

    `here` is the column, its first row that is not updated, and the time step.
    """
    column, bottom, step = here
    for tap in _between(taps, column, column + 1):
        row = taps.row[tap]
        if row + FOOTPRINT <= bottom:
            force = taps.signals[np.uintp(step), tap] * load(taps.weights, tap * _REGISTER)
            added = force * load(scale, scale_at + row)
            store(target, at + row, load(target, at + row) + added)


@inlined
def record(
    field: Array, planes: tuple[int, ...], stride: int, taps: Taps, columns: range, step: int
) -> None:
    """The receivers of these columns read the mean of the planes."""
    share = np.float32(1 / len(planes))
    for tap in _between(taps, columns.start, columns.stop):
        cell = taps.column[tap] * stride + taps.row[tap]
        values = load(field, planes[0] + cell)
        for k in range(1, len(planes)):
            values += load(field, planes[k] + cell)
        weighted = values * load(taps.weights, tap * _REGISTER)
        taps.signals[np.uintp(step), tap] = share * total(weighted)


@inlined
def _between(taps: Taps, left: int, right: int) -> range:
    return range(np.uintp(taps.first[np.uintp(left)]), np.uintp(taps.first[np.uintp(right)]))
