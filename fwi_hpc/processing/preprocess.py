"""The `[preprocess]` table, and the records that apply it to each gather as it is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from fwi_hpc.domain import Array, Gather, InputError, Settings, Shot, Survey, TimeAxis
from fwi_hpc.processing.coherency import Coherency
from fwi_hpc.processing.editing import Edits
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.fk import FKFilter, along_spread
from fwi_hpc.processing.layout import Layout
from fwi_hpc.processing.pick_table import GivenArrivals
from fwi_hpc.processing.selection import Selection
from fwi_hpc.processing.shaping import Butterworth, LineSource, Whitening, resampled
from fwi_hpc.processing.swell import Swell, cut_softly

#: Gives the first arrival of each trace of a gather.
Arrivals: TypeAlias = Callable[[Gather], Array]

# `true` switches a step on with its defaults, and `false` switches it off.
Switch = BeforeValidator(lambda value: {} if value is True else None if value is False else value)


class Fan(Settings):
    """An F-K filter, which removes slow events such as shear and interface waves."""

    velocity: PositiveFloat
    """Events slower than this apparent velocity (m/s) are removed."""
    relative_taper: float = Field(0.2, gt=0, lt=1)
    """Half the width of the fan's edge, as a share of its slowness."""


class Mute(Settings):
    """Keeps a window around the first arrival. The modelled traces are muted alike."""

    before: NonNegativeFloat | None = None
    """Seconds that are kept before the first arrival. Default: all."""
    after: PositiveFloat | None = None
    """Seconds that are kept after the first arrival. Default: all."""
    taper: PositiveFloat = 0.1
    """Seconds outside the window in which the traces fade."""

    @model_validator(mode="after")
    def _mutes_something(self) -> Self:
        if self.before is None and self.after is None:
            raise ValueError("give `before`, `after` or both, in seconds from the first arrival")
        return self

    def weights(self, time: TimeAxis, first_arrivals: Array) -> Array:
        since = time.times - first_arrivals[:, None]
        weights = np.ones(since.shape, np.float32)
        if self.before is not None:
            weights *= ramp(since, -self.before - self.taper, -self.before)
        if self.after is not None:
            weights *= ramp(since, self.after + self.taper, self.after)
        return weights


class Preprocess(Settings):
    """What is done to the data as they are read, in the order of these keys."""

    select: Selection = Selection()
    """Which traces are used."""
    edit: bool = False
    """Find dead, reversed and noisy channels and traces, and misfired shots; leave them out."""
    balance: bool = False
    """Scale each shot to the strength of its neighbours, as their near traces show it."""
    whiten: Annotated[Whitening | None, Switch] = None
    """Minimum-phase whitening. It changes the wavelet, which must then be estimated."""
    butterworth: Annotated[Butterworth | None, Switch] = None
    """A Butterworth band-pass."""
    swell: Annotated[Swell | None, Switch] = None
    """Attenuates the bursts of swell noise that the band-pass leaves."""
    first_arrivals: Literal["pick", "model"] | Path | None = None
    """Picked from the data, computed in the starting model, or read from a table.
    Default: picked, if `mute` needs them."""
    fk: Annotated[Fan | None, Switch] = None
    """An F-K filter against slow events."""
    coherency: Annotated[Coherency | None, Switch] = None
    """A spectral-matrix filter against incoherent noise."""
    to_2d: Annotated[LineSource | None, Switch] = None
    """The correction from 3-D to 2-D, in amplitude and phase."""
    dt: PositiveFloat | None = None
    """Resample to this interval (s), behind an anti-alias filter."""
    max_time: PositiveFloat | None = None
    """End the traces at this time (s)."""
    mute: Annotated[Mute | None, Switch] = None
    """Mutes before and after the first arrival."""

    def input_files(self) -> list[Path]:
        return [self.first_arrivals] if isinstance(self.first_arrivals, Path) else []

    def time_axis(self, recorded: TimeAxis) -> TimeAxis:
        """The axis of the processed traces. Refuses settings that cannot suit these data."""
        dt = self.dt or recorded.dt
        end = min(self.max_time or np.inf, recorded.end)
        samples = int((end - recorded.start) / dt + 1e-6) + 1
        if samples < min(8, recorded.samples) or samples > 64 * recorded.samples:
            raise InputError(
                f"`preprocess.dt` and `preprocess.max_time` leave {max(samples, 0)} of the data's "
                f"{recorded.samples} samples, which lie every {recorded.dt:g} s from "
                f"{recorded.start:g} to {recorded.end:g} s. Give both in seconds."
            )
        nyquist = 0.5 / max(dt, recorded.dt)
        if self.butterworth and self.butterworth.band[0] >= nyquist:
            raise InputError(
                f"`preprocess.butterworth.band` starts above {nyquist:g} Hz, the most that the "
                "samples can hold. Lower the band, or sample more finely."
            )
        return TimeAxis(dt, samples, recorded.start)


class Traces(Protocol):
    """Files from which single traces can be read."""

    @property
    def origins(self) -> Array:
        """Where each trace lies."""

    @property
    def trace_reader(self) -> Callable[[Array], Array]:
        """Reads the traces of some origins."""


class Entry(NamedTuple):
    """What is known of one gather before it is read."""

    shot: Shot
    origins: Array
    first_arrivals: Array | None
    picks: Array | None
    gains: Array | None


@dataclass(frozen=True, eq=False)
class Preprocessed:
    """Records that are processed as they are read, and so by the rank that needs them."""

    files: Traces
    layout: Layout
    settings: Preprocess
    arrivals: Arrivals | None = None
    delay: float = 0.0
    """When the source's energy peaks, which is where travel times start."""
    picker: Arrivals | None = None
    """Gives `Gather.picks`."""
    given: GivenArrivals | None = None
    """A table of picks, which takes the place of `arrivals`, and of a `picker` that is wanted."""
    selected: Layout | None = None
    """The shots before editing and reciprocity."""
    edits: Edits | None = None
    """What the editing found in those."""
    gains: Array | None = None
    """For each trace of the files, the factor that balances its shot."""

    @cached_property
    def survey(self) -> Survey:
        recorded = self.layout.survey
        return replace(recorded, time=self.settings.time_axis(recorded.time))

    def read(self, index: int) -> Gather:
        return self.reader()(self.entry(index))

    def entry(self, index: int) -> Entry:
        times = picks = None
        if self.given:
            times, picks = (
                self.given.times[index],
                self.given.picked[index] if self.picker else None,
            )
        ids = self.layout.ids[index]
        origins, gains = self.files.origins[ids], None if self.gains is None else self.gains[ids]
        return Entry(self.survey.shots[index], origins, times, picks, gains)

    def reader(self) -> "Preprocessor":
        return Preprocessor(
            read=self.files.trace_reader,
            recorded=self.layout.survey.time,
            time=self.survey.time,
            settings=self.settings,
            arrivals=self.arrivals,
            delay=self.delay,
            picker=self.picker,
        )


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """Makes a gather of an entry. It holds nothing that grows with the survey."""

    read: Callable[[Array], Array]
    recorded: TimeAxis
    time: TimeAxis
    settings: Preprocess
    arrivals: Arrivals | None
    delay: float
    picker: Arrivals | None

    def __call__(self, entry: Entry) -> Gather:
        steps, time, (shot, origins, arrivals, picks, gains) = self.settings, self.recorded, entry
        traces = self.read(origins).astype(float)
        if gains is not None:
            traces *= gains[:, None]
        if steps.whiten:
            traces = steps.whiten.apply(traces, time.dt)
        if steps.swell and steps.butterworth and (corner := steps.butterworth.band[0]):
            traces = cut_softly(steps.butterworth, traces, time.dt, corner)
        elif steps.butterworth:
            traces = steps.butterworth.apply(traces, time.dt)
        if steps.swell:
            traces = steps.swell.apply(traces, shot, time.dt)
        # The filters so far help the picker; those that follow would smear the onsets.
        if arrivals is None and self.arrivals:
            arrivals = self.arrivals(Gather(shot, time, traces))
        if picks is None and self.picker:
            picks = self.picker(Gather(shot, time, traces))
        if steps.fk:
            fan = FKFilter(shot.receivers, time, steps.fk.velocity, steps.fk.relative_taper)
            traces = fan.apply(traces)
        if steps.coherency:
            order = np.argsort(along_spread(shot.receivers), kind="stable")
            traces[order] = steps.coherency.apply(traces[order])
        if steps.to_2d:
            traces = steps.to_2d.apply(traces, time, self.delay)
        traces, time = resampled(traces, time, self.time), self.time
        mute = None
        if steps.mute and arrivals is not None:
            mute = steps.mute.weights(time, arrivals)
            traces = traces * mute
        return Gather(shot, time, np.ascontiguousarray(traces, np.float32), arrivals, mute, picks)
