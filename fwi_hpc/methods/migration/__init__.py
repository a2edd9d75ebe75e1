"""Reverse-time migration (RTM) with common-image gathers: a stage that judges a model.

The imaging condition is the gradient of the reflections by the impedance, at fixed velocity. Waves
that cross in opposite directions add to it, and those that travel together cancel, so it is free
of the low wavenumbers that a plain cross-correlation paints along the rays.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, ndimage

from fwi_hpc.domain import Array, Gather, ImageGathers, Model, State
from fwi_hpc.domain.units import shown
from fwi_hpc.engines.base import Cost
from fwi_hpc.methods.base import Context, Cycle, Iteration, Method, Outcome
from fwi_hpc.methods.migration.gathers import (
    MigrationSettings,
    OffsetClasses,
    flatness,
    gained,
    outer_mute,
    velocity_ratio,
)
from fwi_hpc.methods.objective import (
    ArrivalSeparator,
    Comparison,
    Setup,
    SourceFilter,
    Term,
    images_of,
    separate_with_source,
)

# Offset classes that share a source field, and after which a checkpoint is written.
_CLASSES_AT_ONCE = 3
# The illumination is damped by this share of its mean.
_DAMPING = 0.01
# What a Gaussian of this sigma, in wavelengths, leaves of a trace is taken for noise.
_LOW_CUT = 0.4


def _cycle(context: Context, settings: MigrationSettings, model: Model, state: State) -> Cycle:
    """The history's misfit is 1 − flatness, of the offsets that are done."""
    layout = OffsetClasses.of(settings, context.survey, model.grid)
    setup = Setup.of(context, settings, model)
    separator, source_filter = separate_with_source(context, setup, model)
    smooth = _unreflecting(model)
    setup = Setup.of(context, settings, smooth)
    imaging = Imaging(setup, layout, separator, source_filter)
    result = _Result(settings, layout, model, setup.period, state)

    if "gain" not in state:
        sums = context.team.sum(illumination, setup, setup.period * model.vp.min())
        energy = setup.propagator.on_grid(sums["energy"])
        state["gain"] = model.vp / (energy + _DAMPING * energy.mean())
        yield Iteration("migration", 0, 1.0, model.vp)
    groups = _groups(len(layout.offsets))
    for number, classes in list(enumerate(groups, 1))[state.get("groups", 0) :]:
        sums = context.team.sum(imaging, classes)
        for each in classes:
            result.add(each, state["gain"] * _reflectivity(setup, smooth, sums, each))
        state["groups"] = number
        yield Iteration("migration", number, 1 - result.flatness(classes.stop), model.vp)
    return result.outcome()


def _groups(count: int) -> list[range]:
    classes = range(count)
    return [classes[first : first + _CLASSES_AT_ONCE] for first in classes[::_CLASSES_AT_ONCE]]


def _unreflecting(model: Model) -> Model:
    """With a uniform impedance, a sharp velocity sends nothing back at normal incidence."""
    return replace(model, rho=model.impedance.mean() / model.vp)


def _reflectivity(setup: Setup, smooth: Model, sums: Mapping[str, Array], number: int) -> Array:
    if not (images := images_of(sums, number)):
        return np.zeros(smooth.grid.shape)
    image = smooth.rho * setup.propagator.vjp(setup.medium, images)["rho"]
    # The cells at the edges also collect all that is imaged in the absorbing layers.
    return np.pad(image[(slice(1, -1),) * image.ndim], 1, "edge") if min(image.shape) > 2 else image


class _Result:
    """The stack and the gathers, which grow in the state class by class."""

    def __init__(
        self,
        settings: MigrationSettings,
        layout: OffsetClasses,
        model: Model,
        period: float,
        state: State,
    ) -> None:
        self._settings, self._layout, self._model = settings, layout, model
        grid = model.grid
        self._wavelength = period * float(np.median(model.vp)) / grid.spacing[-1]  # in cells
        self._depths = grid.z - layout.datum
        profile = ndimage.gaussian_filter1d(
            model.vp.reshape(-1, len(grid.z)).mean(axis=0), self._wavelength
        )
        self._mute = outer_mute(
            layout.offsets, self._depths, profile, settings.max_reflection_angle
        )
        self._stack = state.setdefault("stack", np.zeros(grid.shape))
        self._shown, self._measured = (
            state.setdefault(name, np.zeros((len(columns), *self._mute.shape)))
            for name, columns in (("shown", layout.shown), ("measured", layout.measured))
        )

    def add(self, number: int, image: Array) -> None:
        image = image - ndimage.gaussian_filter1d(image, _LOW_CUT * self._wavelength, axis=-1)
        self._stack += self._mute[number] * image
        columns = image.reshape(-1, image.shape[-1])
        self._shown[:, number] = columns[self._layout.shown]
        self._measured[:, number] = columns[self._layout.measured]

    def flatness(self, classes: int) -> float:
        return flatness(self._balanced()[:, :classes], self._mute[:classes])

    def outcome(self) -> Outcome:
        layout, grid, window = self._layout, self._model.grid, self._settings.gain_window
        unit = np.abs(self._stack).max() or 1.0
        shown = self._shown * self._mute / unit
        if window != 0:
            cells = window / grid.spacing[-1] if window else 2 * self._wavelength
            shown = self._mute * gained(self._shown * (self._mute > 0), cells)
        ratio = velocity_ratio(self._balanced(), self._mute, layout.offsets, self._depths)
        x, *y = map(np.take, grid.axes, np.unravel_index(layout.shown, grid.shape[:-1]))
        return Outcome(
            self._model,
            images={"image": self._stack / unit},
            gathers={"gathers": ImageGathers("offset", layout.offsets, x, shown, *y)},
            merits={"flatness": self.flatness(len(layout.offsets)), "velocity_ratio": ratio},
        )

    def _balanced(self) -> Array:
        return gained(self._measured * (self._mute > 0), 2 * self._wavelength)


def _check(context: Context, settings: MigrationSettings) -> str:
    layout = OffsetClasses.of(settings, context.survey, context.start.grid)
    setup = Setup.of(context, settings, _unreflecting(context.start), measured=False)
    setup.propagator.check_memory(setup.medium, context.survey)
    return f"{len(layout.offsets)} offsets to {shown(layout.offsets[-1], 'm')}, {setup.propagator}"


def _cost(context: Context, settings: MigrationSettings) -> Cost:
    classes = len(OffsetClasses.of(settings, context.survey, context.start.grid).offsets)
    propagations = 1 + len(_groups(classes)) + classes
    setup = Setup.of(context, settings, context.start)
    return propagations / 2 * setup.propagator.cost(setup.medium, context.survey)


MIGRATE = Method(
    settings=MigrationSettings,
    cycle=_cycle,
    iterations=lambda settings: len(_groups(settings.most_classes)),
    check=_check,
    cost=_cost,
    inverts=False,
)


# The integration of the traces is damped below this share of the dominant frequency.
_LOWEST = 0.2


@dataclass(frozen=True, eq=False)
class Imaging:
    """A team's task: the images of some offset classes, named `class/name`."""

    setup: Setup
    layout: OffsetClasses
    separator: ArrivalSeparator
    source_filter: SourceFilter

    def __call__(self, gather: Gather, classes: range) -> dict[str, Any]:
        comparison = Comparison(
            gather, self.setup, [Term("reflections", self.layout.window)], self.separator, None
        )
        shot = comparison.shot
        shares = np.array([self.layout.shares(shot.offsets, number) for number in classes])
        used = np.asarray(shares.any(axis=0))
        if not used.any() or not (wavelet := self.source_filter.of(shot.index)):
            return {}
        reflections = _integrated(comparison.parts[0].observed[used], self.setup)
        reflections = wavelet.filter.adjoint(reflections)

        near = shot.select(used)
        wavefield = self.setup.propagator.shot(self.setup.medium, near).linearize(("rho",))
        return {
            f"{number}/{name}": image
            for number, share in zip(classes, shares[:, used], strict=True)
            if share.any()
            for name, image in wavefield.adjoint(share[:, None] * reflections).items()
        }


def illumination(gather: Gather, setup: Setup, wavelength: float) -> dict[str, Any]:
    """A team's task: the energy of the source's field, as far as it can image.

    The image weighs a wave by its obliquity, so far shots must not count in full here either.
    """

    def obliquity(aside: Array, below: Array) -> Array:
        return 1 / (1 + aside**2 / (below**2 + wavelength**2))

    return {"energy": setup.propagator.shot(setup.medium, gather.shot).illumination(obliquity)}


def _integrated(traces: Array, setup: Setup) -> Array:
    """The gradient of a step in impedance is a step. This turns it into a zero-phase peak."""
    length = fft.next_fast_len(2 * traces.shape[1], real=True)
    frequencies = fft.rfftfreq(length, setup.time.dt) * setup.period
    response = 1j * frequencies / (frequencies**2 + _LOWEST**2)
    return fft.irfft(fft.rfft(traces, length) * response, length)[:, : traces.shape[1]]
