"""The data's misfit and its gradients: each shot's, and their sum over the data's energy.

JMI's reflectivity is the same at every angle, but the earth's is not. Left alone, the inversion
explains the difference by focusing, which puts it into the velocity. So samples are weighted by
their angle.
"""

from dataclasses import dataclass, field

import numpy as np

from fwi_hpc.domain import Array, Gather, InputError, Model, Shot, TimeAxis, Wavelet
from fwi_hpc.engines import oneway
from fwi_hpc.engines.oneway import OneWayMedium, OneWayPropagator
from fwi_hpc.methods.jmi.source import Removal, fit_filters, least_squares
from fwi_hpc.parallel import Patch, ShotCache, Team
from fwi_hpc.processing.filters import Band, band_pass, ramp
from fwi_hpc.processing.fk import FKFilter
from fwi_hpc.processing.matching import Lags
from fwi_hpc.processing.source import Estimation, Question, Sums
from fwi_hpc.processing.windows import Window

_FADING = 0.7  # the share of the largest angle at which samples begin to fade
_LEAST_COSINE_SQUARED = 0.1


@dataclass(frozen=True, eq=False)
class Angles:
    """Weights by the angle at which each sample of a gather was reflected."""

    start: Model
    delay: float
    """Of the wavelet's peak."""
    largest: float
    """In degrees; 90 keeps every sample."""
    avo_gradient: float

    def weights(self, shot: Shot, times: Array) -> tuple[Array, Array]:
        """As (receiver, time): the window on all traces, and the gain on modelled ones."""
        sines = self.sines(shot, times)
        window = np.ones_like(sines)
        if self.largest < 90:
            window = ramp(np.degrees(np.arcsin(sines)), self.largest, _FADING * self.largest)
        tangents_squared = 1 / np.maximum(1 - sines**2, _LEAST_COSINE_SQUARED) - 1
        return window, 1 + self.avo_gradient * tangents_squared

    def sines(self, shot: Shot, times: Array) -> Array:
        """From the slope of a hyperbola, in flat layers like those under the source."""
        grid = self.start.grid
        vp = self.start.vp[np.abs(grid.x - shot.source[0]).argmin()]
        steps = 2 * grid.spacing[1] / vp
        vertical = np.cumsum(steps)
        slope = vp * vertical / np.cumsum(vp**2 * steps)  # interval over squared rms velocity
        elapsed = np.maximum(times - self.delay, 1e-4 * steps[0])
        return np.minimum(np.outer(shot.offsets, np.interp(elapsed, vertical, slope) / elapsed), 1)


@dataclass(frozen=True, eq=False)
class ReflectionFilter:
    """Keeps the reflections' side of an F-K filter, if there is one."""

    filter: FKFilter | None
    live: Array
    """(receiver, 1). A trace that is left out of the data must not spread from the model either."""

    def __call__(self, traces: Array) -> Array:
        return self.filter.apply(self.live * traces) if self.filter else traces

    def adjoint(self, traces: Array) -> Array:
        return self.live * self.filter.adjoint(traces) if self.filter else traces


@dataclass(frozen=True, eq=False)
class Observed:
    """The traces of a shot that a cycle uses, in its band and on its time axis."""

    index: int
    used: Array
    spread: oneway.Spread
    weights: Array
    """What modelled traces are multiplied by."""
    traces: Array
    """Already filtered and weighted."""
    fan: ReflectionFilter

    def source(self, sources: Array) -> Array:
        """From one wavelet's spectrum for the survey, or one for each shot."""
        return sources[self.index % len(sources)]


@dataclass(frozen=True, eq=False)
class Reflections:
    """A team's tasks. A shot with no trace in the window adds nothing."""

    plan: OneWayPropagator
    time: TimeAxis
    synthesis: oneway.Synthesis
    window: Window
    end: float
    period: float
    """Of the band's mean frequency; windows open and close over this time."""
    removal: Removal | None
    fan_velocity: float | None
    angles: Angles
    _observed: ShotCache = field(default_factory=ShotCache, init=False)

    def observe(self, gather: Gather) -> Observed | None:
        used = self.window.holds(gather.shot.offsets)
        if not used.any():
            return None
        shot = gather.shot.select(used)
        traces, times = gather.traces, self.time.times
        weights, gain = self.angles.weights(shot, times)
        weights *= ramp(times, self.end, self.end - self.period)
        if self.removal:
            traces, cut = self.removal(gather, self.period)
            weights *= ramp(times, cut[used, None], cut[used, None] + self.period)
        spectra = self.plan.frequencies.of_traces(traces[used], gather.time)
        velocity, live = self.fan_velocity, weights.max(axis=1, keepdims=True) > 0
        fan = ReflectionFilter(
            FKFilter(shot.receivers, self.time, velocity) if velocity else None, live
        )
        traces = weights * fan(self.synthesis(spectra))
        weights *= gain
        if gather.mute is not None:
            weights *= [np.interp(times, gather.time.times, row) for row in gather.mute[used]]
        single = weights.astype(np.float32), traces.astype(np.float32)
        return Observed(shot.index, used, self.plan.spread(shot), *single, fan)

    def modelled(self, observed: Observed, medium: OneWayMedium, sources: Array) -> Array:
        response = self.plan.respond(medium, observed.spread, observed.source(sources))
        return observed.fan(self.synthesis(response.spectra))

    def energy(self, gather: Gather) -> Sums:
        observed = self._kept(gather)
        return {"energy": _energy(observed.traces)} if observed else {}

    def gradients(
        self, gather: Gather, medium: OneWayMedium, sources: Array, taped: int, scale: float
    ) -> Sums:
        """Half the energy of the scaled residual, and its gradients on the mesh."""
        if not (observed := self._kept(gather)):
            return {}
        # Single precision holds the squares of scaled waves, whatever the data's units.
        source = scale * observed.source(sources)
        response = self.plan.respond(medium, observed.spread, source, taped)
        weights, fan = observed.weights, observed.fan
        residual = weights * fan(self.synthesis(response.spectra)) - scale * observed.traces
        found = response.sensitivity(self.synthesis.adjoint(fan.adjoint(weights * residual)))
        place = observed.spread.columns.start, len(self.plan.mesh.x)
        return {
            "misfit": _energy(residual) / 2,
            "gradients": Patch(found.gradient, *place),
            "illumination": Patch(found.illumination[..., -1], *place),
        }

    def change(
        self, gather: Gather, before: OneWayMedium, after: OneWayMedium, sources: Array
    ) -> Sums:
        """The energy of the change in the traces, without the multiples that are weak."""
        if not (observed := self._kept(gather)):
            return {}
        plan = self.plan
        trips = min(plan.round_trips, 2 if plan.surface == "free surface" else 1)
        old, new = (
            plan.respond(medium, observed.spread, observed.source(sources), trips=trips).spectra
            for medium in (before, after)
        )
        return {"energy": _energy(observed.weights * observed.fan(self.synthesis(new - old)))}

    def ask(self, gather: Gather, medium: OneWayMedium, sources: Array, question: Question) -> Sums:
        """Source estimation, with the residual as the target."""
        if not (observed := self._kept(gather)):
            return {}
        modelled = self.modelled(observed, medium, sources)
        residual = observed.traces - observed.weights * modelled
        return question([least_squares(modelled, observed.weights, residual)])

    def _kept(self, gather: Gather) -> Observed | None:
        if gather not in self._observed:
            self._observed[gather] = self.observe(gather)
        return self._observed[gather]


@dataclass(frozen=True, eq=False)
class ReportedTraces:
    """A task that gives a gather's observed and modelled traces as the misfit sees them."""

    reflections: Reflections
    medium: OneWayMedium
    sources: Array

    def __call__(self, gather: Gather) -> tuple[Array, Array]:
        pair = np.zeros((2, *gather.traces.shape), np.float32)
        if observed := self.reflections.observe(gather):
            modelled = self.reflections.modelled(observed, self.medium, self.sources)
            pair[:, observed.used] = observed.traces, observed.weights * modelled
        return pair[0], pair[1]


def _energy(traces: Array) -> float:
    return float(np.square(traces, dtype=float).sum())


# A step length needs no more than every third shot, where that leaves this many.
_STRIDE, _ENOUGH_SHOTS = 3, 6


@dataclass(frozen=True, eq=False)
class Gradients:
    """On the model's grid."""

    misfit: float
    by_reflectivity: Array
    by_slowness: Array | None
    illumination: Array
    """For the slowness where its gradient was asked for, and otherwise for the reflectivity."""


class Misfit:
    def __init__(
        self, team: Team, task: Reflections, shots: int, wavelets: tuple[Wavelet, ...]
    ) -> None:
        self._team, self._task, self._plan, self._shots = team, task, task.plan, shots
        _ = task.plan.extrapolators  # made before the task travels, or the other ranks redo them
        self._energy = float(team.sum(task.energy).get("energy", 0))
        if not self._energy:
            raise InputError(
                "no data are left inside the band, the offsets, max_time and the mute of the "
                "direct wave; widen them, or check [separation]"
            )
        self.use(wavelets)

    def use(self, wavelets: tuple[Wavelet, ...]) -> None:
        self._wavelets = wavelets
        self._sources = np.array([self._plan.frequencies.of_wavelet(each) for each in wavelets])

    def __call__(self, vp: Array, reflectivity: Array, by_slowness: bool = False) -> Gradients:
        plan, taped = self._plan, oneway.BOTH if by_slowness else oneway.REFLECTIVITY
        medium, scale = plan.decoupled(1 / vp, reflectivity), self._energy**-0.5
        sums = self._team.sum(self._task.gradients, medium, self._sources, taped, scale)
        gradients = sums["gradients"]
        return Gradients(
            float(sums["misfit"]),
            plan.reflectivity_gradient(gradients[..., 0]),
            plan.slowness_gradient(gradients[..., 1]) if by_slowness else None,
            plan.mesh.average(sums["illumination"]),
        )

    def curvature(
        self, before: tuple[Array, Array], after: tuple[Array, Array], turn: int
    ) -> float:
        """Gauss-Newton's, along a small move between two pairs of slowness and reflectivity."""
        media = self._plan.decoupled(*before), self._plan.decoupled(*after)
        for stride in (_STRIDE, 1) if self._shots >= _STRIDE * _ENOUGH_SHOTS else (1,):
            shots = range(turn % stride, self._shots, stride)
            sums = self._team.sum(self._task.change, *media, self._sources, shots=shots)
            if sums.get("energy"):
                return float(sums["energy"]) * self._shots / len(shots) / self._energy
        return np.inf

    def better_wavelets(
        self, vp: Array, reflectivity: Array, estimation: Estimation, band: Band | None
    ) -> tuple[Wavelet, ...]:
        """Corrected inside the band only, as the next cycle needs the rest of their spectra."""
        task, old = self._task, self._wavelets
        lags = Lags.covering(-task.period, task.period, task.time.dt, 0.5 / task.time.dt)
        medium = self._plan.decoupled(1 / vp, reflectivity)
        filters = fit_filters(self._team, estimation, lags, task.ask, medium, self._sources)
        better = []
        for index, correction in enumerate(filters):
            wavelet = old[index % len(old)]
            time, samples = wavelet.time, wavelet.samples
            if correction:
                longer = correction.shaped(Wavelet(time, band_pass(samples, time.dt, band)))
                first = round((time.start - longer.time.start) / time.dt)
                samples = samples + longer.samples[first : first + time.samples]
            better.append(Wavelet(time, samples))
        return tuple(better)
