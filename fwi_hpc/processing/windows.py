"""Weights in offset and time, and the line between early arrivals and reflections."""

from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from fwi_hpc.domain import Array, Model, Settings, Shot
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.fk import along_spread

#: Offsets, and the time at each before which nothing counts.
Mute: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]


class Weights:
    """(trace, time) weights as a product, in which a row or a column takes almost no room."""

    def __init__(self, *factors: Array | float) -> None:
        merged: dict[tuple[int, ...], Array] = {}
        for factor in map(np.atleast_2d, factors):
            merged[factor.shape] = merged.get(factor.shape, 1) * factor
        self._factors = sorted((f.astype(np.float32) for f in merged.values()), key=np.size)

    def times(self, *factors: Array | float) -> "Weights":
        return Weights(*self._factors, *factors)

    @property
    def values(self) -> Array:
        return reduce(np.multiply, self._factors)


class Separation(Settings):
    """Where early arrivals end and reflections begin. Give a line, a delay or a velocity."""

    offsets: tuple[NonNegativeFloat, ...] | None = None
    """Ascending offsets (m) of a piecewise linear boundary, which goes on straight at both ends."""
    times: tuple[float, ...] | None = None
    """The boundary's time (s) at each of `offsets`."""
    delay: PositiveFloat | None = None
    """The boundary lies this long (s) after the first arrival."""
    velocity: PositiveFloat | None = None
    """An F-K filter separates them: reflections cross the spread faster than this (m/s)."""
    taper: PositiveFloat | None = None
    """The time (s) over which one gives way to the other. Default: half a period."""

    @model_validator(mode="after")
    def _one_form(self) -> "Separation":
        line = self.offsets is not None or self.times is not None
        if line + (self.delay is not None) + (self.velocity is not None) > 1:
            raise ValueError("give only one of: offsets with times, delay, velocity")
        if line and not (self.offsets and self.times and len(self.offsets) == len(self.times)):
            raise ValueError("offsets and times must be lists of the same length")
        if self.offsets and (np.diff(self.offsets) <= 0).any():
            raise ValueError("offsets must ascend")
        return self

    def line(self, offsets: Array) -> Array:
        """The piecewise linear boundary at these offsets."""
        knots, times = np.array(self.offsets), np.array(self.times)
        if len(knots) == 1:
            return np.full(len(offsets), times[0])
        piece = np.clip(np.searchsorted(knots, offsets) - 1, 0, len(knots) - 2)
        return times[piece] + (np.diff(times) / np.diff(knots))[piece] * (offsets - knots[piece])


@dataclass(frozen=True)
class Window:
    """Which samples count, and how much."""

    min_offset: float = 0.0
    max_offset: float | None = None
    offset_power: float = 0.0
    time_power: float = 0.0
    damping: float | None = None
    """The time in which weights fall to 1 / e after the first arrival."""
    late: float | None = None
    """The time after which samples count only `late_weight`."""
    late_weight: float = 0.0
    mute: Mute | None = None
    holdout: float = 0.0
    """The share of each gather's traces that is `held_out`."""

    def traces(self, shot: Shot) -> Array:
        """Which of a shot's traces count."""
        return self.holds(shot.offsets) & ~held_out(shot, self.holdout)

    def holds(self, offsets: Array) -> Array:
        return (offsets >= self.min_offset) & (offsets <= (self.max_offset or np.inf))

    def weights(
        self, offsets: Array, times: Array, period: float, arrivals: Array | None = None
    ) -> Weights:
        """The powers are of offset in km and time in s."""
        nearest = min(0.1 * period, 1e-3)  # km: a metre, or less for short waves
        along = self.holds(offsets) * np.maximum(offsets / 1000, nearest) ** self.offset_power
        down = np.maximum(times, period / 2) ** self.time_power
        if self.late is not None:
            down *= 1 + (self.late_weight - 1) * ramp(times, self.late - period, self.late)
        factors = [along[:, None], down]
        if self.mute:
            factors.append(after(np.interp(offsets, *self.mute), times, 2 * period))
        if self.damping and arrivals is not None:
            factors.append(np.exp(-np.maximum(times - arrivals[:, None], 0) / self.damping))
        return Weights(*factors)


def held_out(shot: Shot, share: float) -> Array:
    """A block of neighbouring traces, since a single one would be fitted with its neighbours.

    Steps of the golden ratio spread the blocks of successive gathers evenly over the spread.
    """
    count = len(shot.receivers)
    ranks = np.argsort(np.argsort(along_spread(shot.receivers), kind="stable"))
    return (ranks / count + (shot.index + 1) * (5**0.5 - 1) / 2) % 1 < share


def angle_mute(model: Model, degrees: float, delay: float) -> Mute:
    """A `Window.mute` along the reflections of this angle, for straight rays in the mean column."""
    vp, angle = model.vp.reshape(-1, len(model.grid.z)).mean(axis=0), np.radians(degrees)
    steps = np.append(2 * model.grid.spacing[-1] / vp, 100.0)  # the last row goes on for ever
    vertical = np.cumsum(steps)
    rms = np.sqrt(np.cumsum(steps * np.append(vp, vp[-1]) ** 2) / vertical)
    return tuple(rms * vertical * np.tan(angle)), tuple(delay + vertical / np.cos(angle))


def after(boundary: Array, times: Array, taper: float) -> Array:
    """(trace, time) weights that rise from 0 to 1 around each trace's boundary time."""
    return ramp(times - boundary[:, None], -taper / 2, taper / 2)
