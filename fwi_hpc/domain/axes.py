"""Settings that have a value for each axis of a line or of a cube."""

from typing import Annotated, TypeAlias, TypeVar

from pydantic import Field

from fwi_hpc.domain.settings import InputError

T = TypeVar("T")
#: [x, z] or [x, y, z]
PerAxis: TypeAlias = Annotated[tuple[T, ...], Field(min_length=2, max_length=3)]


def axis_names(count: int) -> str:
    return "xz" if count == 2 else "xyz"


def per_axis(value: float | tuple[float, ...], count: int, key: str) -> tuple[float, ...]:
    """One number serves all axes. In a cube, [along x, along z] serves y as it does x."""
    if not isinstance(value, tuple):
        return (value,) * count
    if len(value) > count:
        raise InputError(f"{key} has three entries, but the model has the axes x and z; give two")
    return value[:1] * (count - len(value)) + value
