"""The work on one shot: its misfit and gradients, as a task of the team."""

from dataclasses import dataclass, field

import numpy as np

from fwi_hpc.domain import Array, Gather, TimeAxis
from fwi_hpc.engines import oneway
from fwi_hpc.methods.jmi.angles import Angles
from fwi_hpc.methods.jmi.direct_wave import Removal
from fwi_hpc.methods.jmi.estimation import least_squares
from fwi_hpc.parallel import Patch, ShotCache
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.source import Question, Sums
from fwi_hpc.processing.windows import Window


@dataclass(frozen=True, eq=False)
class Observed:
    """The traces of a shot that a cycle uses, in its band and on its time axis."""

    index: int
    used: Array
    spread: oneway.Spread
    weights: Array
    """What modelled traces are multiplied by."""
    traces: Array
    """Already weighted."""

    def source(self, sources: Array) -> Array:
        """From one wavelet's spectrum for the survey, or one for each shot."""
        return sources[self.index % len(sources)]


@dataclass(frozen=True, eq=False)
class Reflections:
    """A team's tasks. A shot with no trace in the window adds nothing."""

    plan: oneway.Plan
    time: TimeAxis
    synthesis: oneway.Synthesis
    window: Window
    end: float
    period: float
    """Of the band's mean frequency; windows open and close over this time."""
    removal: Removal | None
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
        traces = weights * self.synthesis(spectra)
        weights *= gain
        if gather.mute is not None:
            weights *= [np.interp(times, gather.time.times, row) for row in gather.mute[used]]
        single = weights.astype(np.float32), traces.astype(np.float32)
        return Observed(shot.index, used, self.plan.spread(shot), *single)

    def modelled(self, observed: Observed, medium: oneway.Medium, sources: Array) -> Array:
        response = self.plan.respond(medium, observed.spread, observed.source(sources))
        return self.synthesis(response.spectra)

    def energy(self, gather: Gather) -> Sums:
        observed = self._kept(gather)
        return {"energy": _energy(observed.traces)} if observed else {}

    def gradients(
        self, gather: Gather, medium: oneway.Medium, sources: Array, taped: int, scale: float
    ) -> Sums:
        """Half the energy of the scaled residual, and its gradients on the mesh."""
        if not (observed := self._kept(gather)):
            return {}
        # Single precision holds the squares of scaled waves, whatever the data's units.
        source = scale * observed.source(sources)
        response = self.plan.respond(medium, observed.spread, source, taped)
        residual = observed.weights * self.synthesis(response.spectra) - scale * observed.traces
        found = response.sensitivity(self.synthesis.adjoint(observed.weights * residual))
        place = observed.spread.columns.start, len(self.plan.mesh.x)
        return {
            "misfit": _energy(residual) / 2,
            "gradients": Patch(found.gradient, *place),
            "illumination": Patch(found.illumination[..., -1], *place),
        }

    def change(
        self, gather: Gather, before: oneway.Medium, after: oneway.Medium, sources: Array
    ) -> Sums:
        """The energy of the change in the traces, without the multiples that are weak."""
        if not (observed := self._kept(gather)):
            return {}
        plan = self.plan
        trips = min(plan.round_trips, 2 if plan.free_surface else 1)
        old, new = (
            plan.respond(medium, observed.spread, observed.source(sources), trips=trips).spectra
            for medium in (before, after)
        )
        return {"energy": _energy(observed.weights * self.synthesis(new - old))}

    def ask(
        self, gather: Gather, medium: oneway.Medium, sources: Array, question: Question
    ) -> Sums:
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
    medium: oneway.Medium
    sources: Array

    def __call__(self, gather: Gather) -> tuple[Array, Array]:
        pair = np.zeros((2, *gather.traces.shape), np.float32)
        if observed := self.reflections.observe(gather):
            modelled = self.reflections.modelled(observed, self.medium, self.sources)
            pair[:, observed.used] = observed.traces, observed.weights * modelled
        return pair[0], pair[1]


def _energy(traces: Array) -> float:
    return float(np.square(traces, dtype=float).sum())
