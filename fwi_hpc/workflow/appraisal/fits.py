"""How well a model explains the data: what the report needs modelled, over the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fwi_hpc.domain import Array, Gather, Grid, Model, Shot, Wavelet
from fwi_hpc.engines.eikonal import first_arrivals, reflection_times
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods.base import Context, CycleSettings, TracePairs
from fwi_hpc.methods.objective import (
    ArrivalSeparator,
    Comparison,
    Setup,
    Term,
    WaveformSettings,
    separate,
)
from fwi_hpc.misfits import MISFITS, Scales
from fwi_hpc.processing import source
from fwi_hpc.processing.filters import Band
from fwi_hpc.processing.fk import nearest_line
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.picking import onset
from fwi_hpc.processing.shifts import time_shifts
from fwi_hpc.processing.wavelets import peak_time
from fwi_hpc.processing.windows import Window, angle_mute

if TYPE_CHECKING:  # every rank loads this module, and needs no report
    from fwi_hpc.report.contents import Fit

_EXAMPLES = 2
# A solver tolerance that is good enough for a picture of the illumination.
_ROUGH = 0.2
_MOST_TRACES_SHOWN = 320


class Appraisal:
    """Measures models in one band, on the same shots and with the same solver grid."""

    def __init__(
        self,
        context: Context,
        settings: CycleSettings,
        band: Band | None,
        shots: int,
        model: Model,
        horizons: Sequence[Array] = (),
    ) -> None:
        self._context, self._settings, self._horizons = context, settings, horizons
        # A wavelet is estimated from each gather even if one is given, for its repeatability.
        estimating = replace(context, estimation=source.Estimation("gather"))
        # Whole traces are stepped in time, with shear waves if the stage had them.
        engine = "elastic" if settings.modelled_by == "elastic" else "time"
        self._setup = Setup.of(estimating, WaveformSettings(band=band, engine=engine), model)
        by_time = None if context.separation and context.separation.velocity else context.separation
        self._separator = separate(
            replace(context, separation=by_time), self._setup, model, arrivals=True
        )
        self._shots = sample_shots(context.survey, shots)
        self._sources = np.array([shot.source for shot in context.survey.shots])

    def fit(self, model: Model, pairs: TracePairs | None = None) -> "Fit":
        """`pairs` stands in for the two-way engine."""
        from fwi_hpc.report.contents import Example, Fit

        context, setup, count = self._context, self._setup, len(self._shots)
        spreads = np.sum([np.ptp(shot.receivers, axis=0) for shot in context.survey.shots], axis=0)
        vertical = bool(np.argmax(np.ptp(self._sources, axis=0))), bool(np.argmax(spreads))
        if areal := len(model.grid.shape) == 3:
            vertical = False, False
        task = _Measure(
            replace(setup, medium=setup.propagator.prepare(model)),
            model,
            pairs,
            self._settings,
            self._separator,
            self._horizons,
            estimates=context.estimation is not None,
            vertical=vertical,
            examples=set(
                self._shots[np.arange(1, 2 * _EXAMPLES, 2) * count // (2 * _EXAMPLES + 1)]
            ),
        )
        found: list[_Measured] = context.team.collect(task, shots=self._shots)
        unexplained = np.concatenate([each.unexplained for each in found])
        wavelets = [each.wavelet for each in found if each.wavelet]
        return Fit(
            period=setup.period,
            vertical=vertical,
            sources=np.arange(1.0, count + 1)
            if areal
            else self._sources[self._shots, int(vertical[0])],
            gather=np.repeat(np.arange(count), [len(each.offsets) for each in found]),
            offsets=np.concatenate([each.offsets for each in found]),
            shifts=np.hstack([each.shifts for each in found]),
            unexplained=float(unexplained.mean()) if len(unexplained) else 1.0,
            examples=[Example(*each.example) for each in found if each.example],
            wavelet=setup.wavelet,
            wavelet_time=wavelets[0].time if wavelets else None,
            areal=areal,
            wavelets=np.array([each.samples for each in wavelets]) if wavelets else None,
        )

    def illumination(self, model: Model) -> Array:
        setup = replace(self._setup, medium=self._setup.propagator.prepare(model))
        sums = self._context.team.sum(_energy, setup, model.grid, shots=self._shots)
        return setup.propagator.on_grid(sums["energy"])


def _energy(gather: Gather, setup: Setup, grid: Grid) -> dict[str, Any]:
    shot = _inside(gather.shot, grid)
    return {"energy": setup.propagator.shot(setup.medium, shot).illumination()}


def for_other_engine(context: Context) -> Context:
    """One that the two-way engine accepts, though it then supplies only the time axis."""
    shots = tuple(_inside(shot, context.start.grid) for shot in context.survey.shots)
    solver = SolverSettings(tolerance=_ROUGH, threads=context.solver.threads)
    survey = replace(context.survey, shots=shots)
    return replace(context, survey=survey, solver=solver, estimation=None)


def _inside(shot: Shot, grid: Grid) -> Shot:
    """Sources and receivers may lie a little above the first sample of a model."""
    points = np.clip([shot.source, *shot.receivers], grid.origin, [axis[-1] for axis in grid.axes])
    return replace(shot, source=tuple(points[0]), receivers=points[1:])


class _Measured(NamedTuple):
    offsets: Array
    shifts: Array
    unexplained: Array
    wavelet: Wavelet | None
    example: tuple[Any, ...] | None
    """The fields of an `Example`."""


@dataclass(frozen=True, eq=False)
class _Measure:
    """A team's task. Traces count whether or not the stage fitted them, so models compare."""

    setup: Setup
    model: Model
    pairs: TracePairs | None
    settings: CycleSettings
    separator: ArrivalSeparator
    horizons: Sequence[Array]
    estimates: bool
    vertical: tuple[bool, bool]
    examples: set[int]

    def __call__(self, gather: Gather) -> _Measured:
        setup, shot, axis = self.setup, gather.shot, int(self.vertical[1])
        if self.pairs:
            observed, modelled = (setup.taper * setup.observed(a) for a in self.pairs(gather))
            wavelet = None
        else:
            observed, modelled, wavelet = self._two_way(gather)
        areal = len(shot.source) == 3  # then the traces already come line by line
        order = np.argsort(shot.receivers[:, axis] * (not areal), kind="stable")
        observed, modelled = observed[order], _in_units_of(observed, modelled)[order]
        offsets = shot.offsets if areal else shot.receivers[order, axis] - shot.source[axis]

        duration = _duration(setup.wavelet)
        shifts = time_shifts(observed, modelled, setup.time.dt, setup.period, duration)
        energy = (observed**2).sum(axis=1)
        unexplained = ((observed - modelled) ** 2).sum(axis=1)[energy > 0] / energy[energy > 0]
        example = None
        if shot.index in self.examples:
            delay = onset(setup.wavelet)
            if self.estimates and wavelet and wavelet.samples.any():
                delay += peak_time(wavelet) - peak_time(setup.wavelet)
            rows, places = _nearest_line(shot) if areal else (slice(None), offsets)
            traces = observed[rows], modelled[rows]
            example = self._example(gather, order[rows], places, *traces, delay)
        # A nearly dead trace must not outweigh all the others.
        return _Measured(offsets, shifts, np.minimum(unexplained, 4), wavelet, example)

    def _two_way(self, gather: Gather) -> tuple[Array, Array, Wavelet]:
        setup = self.setup
        assert setup.lags is not None
        comparison = Comparison(gather, setup, [Term("all", Window())], None, None)
        (term,) = comparison.combine(
            [setup.propagator.shot(setup.medium, comparison.shot).forward()]
        )
        traces = term.modelled
        if self.estimates:
            traces = source.fit_gather(setup.lags, [term]).filter(traces)
        # Near offsets fit in any model, so the wavelet that judges it weighs all traces alike.
        sizes = np.linalg.norm(term.observed.astype(float), axis=1, keepdims=True)
        gain = np.divide(sizes.max(), np.maximum(sizes, 1e-3 * sizes.max()) + (not sizes.any()))
        weights, target = ((gain * a).astype(np.float32) for a in (term.weights, term.observed))
        misfit = MISFITS["l2"](target, Scales(setup.time.dt, setup.period))
        own = source.fit_gather(
            setup.lags, [source.TracePair(term.modelled, weights, target, misfit)]
        )
        modelled = term.weights * traces.astype(float)
        return term.observed.astype(float), modelled, own.filter.shaped(setup.wavelet)

    def _example(
        self,
        gather: Gather,
        order: Array,
        offsets: Array,
        observed: Array,
        modelled: Array,
        delay: float,
    ) -> tuple[Any, ...]:
        shot, time, settings = gather.shot, self.setup.time, self.settings
        step = -(-len(order) // _MOST_TRACES_SHOWN)
        shown = order[::step]
        samples = slice(self.setup.margins[0], time.samples - self.setup.margins[1])
        time = replace(time, samples=samples.stop - samples.start, start=gather.time.start)
        unit = np.abs(observed).max() or 1.0
        return (
            shot.number,
            shot.source[int(self.vertical[0])],
            offsets[::step],
            time,
            observed[::step, samples] / unit,
            modelled[::step, samples] / unit,
            Window(settings.min_offset, settings.max_offset).holds(shot.offsets)[shown],
            {name: times[shown] for name, times in self._lines(gather, delay).items()},
        )

    def _lines(self, gather: Gather, delay: float) -> dict[str, Any]:
        """`delay` is the wavelet's onset."""
        shot, model, settings = gather.shot, self.model, self.settings
        arrivals = first_arrivals(model, shot)
        lines = {"computed first arrival": arrivals + delay}
        found = gather.first_arrivals if gather.picks is None else gather.picks
        if found is not None:
            lines["first arrival of the data"] = found
        for number, horizon in enumerate(self.horizons, 1):
            times = reflection_times(model, shot, horizon)
            lines[f"reflection from horizon {number}"] = times + delay
        # The separation is drawn as far as a stage that has reflections of its own fits them.
        farthest = getattr(settings, "max_reflection_offset", None) or np.inf
        boundary = self.separator.boundary(gather)
        if not self.vertical[1]:
            lines["start of the reflections"] = np.where(shot.offsets <= farthest, boundary, np.nan)
        if angle := getattr(settings, "widest_angle", None):
            mute = angle_mute(self.separator.start, angle, self.separator.onset + self.setup.period)
            lines[f"reflections at {angle:.0f}°"] = np.interp(shot.offsets, *mute)
        for key in ("max_time", "max_reflection_time"):
            if end := getattr(settings, key, None):
                lines[key] = np.full(len(arrivals), end)
        return lines


def _nearest_line(shot: Shot) -> tuple[Array, Array]:
    """Its traces, and how far along it each lies from the source."""
    rows = nearest_line(shot.receivers, shot.source)
    points = (shot.receivers[rows] - shot.source) @ (1, 1j, 0)
    return rows, (points * np.exp(-1j * np.angle(points[-1] - points[0]))).real


def _in_units_of(observed: Array, modelled: Array) -> Array:
    """Scaled by one factor for the gather, since a given wavelet may be in any unit."""
    sizes = np.linalg.norm([observed, modelled], axis=2)
    live = sizes.all(axis=0)
    return modelled * np.median(sizes[0, live] / sizes[1, live]) if live.any() else modelled


def _duration(wavelet: Wavelet) -> float:
    """From the onset to the same time after the centre."""
    return 2 * abs(peak_time(wavelet) - onset(wavelet))
