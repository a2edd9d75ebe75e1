"""An array as a file holds it, with what that file says of its axes and unit."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fwi_hpc.domain import Array, InputError

#: Of a line, and of a cube.
MAX_VALUES, MAX_CUBE = 25_000_000, 2_000_000_000


class Axis(NamedTuple):
    """In metres or seconds. None is what the file leaves open."""

    step: float | None = None
    first: float | None = None

    @classmethod
    def through(cls, positions: Array) -> "Axis":
        """That of even positions, whatever their rounding; an open one if they are not even."""
        if len(positions) < 2 or not np.isfinite(positions).all():
            return cls()
        step = float(positions[-1] - positions[0]) / (len(positions) - 1)
        even = np.linspace(positions[0], positions[-1], len(positions))
        if step == 0 or np.abs(positions - even).max() > 0.25 * abs(step):
            return cls()
        return cls(tidy(step), tidy(positions[0]))

    def reversed(self, count: int) -> "Axis":
        if self.step is None:
            return self
        last = None if self.first is None else self.first + self.step * (count - 1)
        return Axis(-self.step, None if last is None else round(last / self.step, 6) * self.step)


@dataclass(frozen=True, eq=False)
class Stored:
    values: Array
    x: Axis = Axis()  # noqa: RUF009, as it is a tuple
    z: Axis = Axis()  # noqa: RUF009
    time: Axis = Axis()  # noqa: RUF009
    unit: str = ""
    """That of the values."""
    oriented: bool = False
    """Whether the file's coordinates have already put the values in (x, z) order."""
    sure: bool = True
    """False for SEG-Y from elsewhere, whose headers often hold defaults or other units."""
    y: Axis = Axis()  # noqa: RUF009

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self.x, self.y, self.z) if self.values.ndim == 3 else (self.x, self.z)


def tidy(value: Any) -> float:
    """Without the noise of a float32 or of a change of unit, which turns 12.5 into 12.499999."""
    short = float(f"{value:.6g}")
    is_single = abs(value) < 1e30 and float(np.float32(short)) == value
    return (short if is_single else float(f"{value:.12g}")) + 0.0


def most_values(shape: tuple[int, ...]) -> int:
    return MAX_CUBE if sum(length > 1 for length in shape) == 3 else MAX_VALUES


def check_size(path: Path, shape: tuple[int, ...], dtype: Any = np.float32) -> None:
    """Before anything is allocated."""
    if not 0 < math.prod(shape) <= (most := most_values(shape)):
        raise InputError(
            f"{path}: it claims {' × '.join(map(str, shape))} values, where 1 to {most} are "
            "allowed; check the path, or cut the array down"
        )
    if np.dtype(dtype).kind not in "fiu":
        raise InputError(f"{path}: it holds {dtype} values; save real numbers")
