"""Lengths, times and frequencies in the unit that suits their size, for messages and axes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Unit(NamedTuple):
    name: str
    size: float
    """In the SI unit of its kind."""


# From the smallest up: each unit, and the size from which it is used.
_LADDERS = {
    "m": (("µm", 1e-6, 0.0), ("mm", 1e-3, 1e-4), ("m", 1.0, 0.5), ("km", 1e3, 1e3)),
    "s": (("ns", 1e-9, 0.0), ("µs", 1e-6, 1e-6), ("ms", 1e-3, 1e-4), ("s", 1.0, 0.5)),
    "Hz": (("Hz", 1.0, 0.0), ("kHz", 1e3, 2e3), ("MHz", 1e6, 1e6)),
}


def fitting_unit(values: ArrayLike, si: str, kilometres: bool = True) -> Unit:
    """For the largest of some values in "m", "s" or "Hz". Keys take metres, so text keeps them."""
    sizes = np.abs(np.asarray(values, float))
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    rungs = [rung for rung in _LADDERS[si] if kilometres or rung[0] != "km"]
    return next(Unit(name, size) for name, size, least in reversed(rungs) if largest >= least)


def shown(value: float, si: str, digits: int = 3) -> str:
    """As in "4 ms", "0.245 mm" or "12500 m"."""
    return shown_span([value], si, digits)


def shown_span(values: ArrayLike, si: str, digits: int = 6) -> str:
    """As in "20 to 1580 m", with `digits` of the larger end, and no whole number rounded."""
    unit = fitting_unit(values, si, kilometres=False)
    ends = np.array([np.min(values), np.max(values)], float) / unit.size
    places = max(decimals(ends, digits), 0)
    return " to ".join(dict.fromkeys(f"{end:.12g}" for end in ends.round(places) + 0.0)) + (
        f" {unit.name}"
    )


def decimals(values: ArrayLike, digits: int) -> int:
    """The decimal places that keep so many digits of the largest value."""
    sizes = np.abs(np.asarray(values, float))
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    return digits - 1 - int(np.floor(np.log10(largest)))
