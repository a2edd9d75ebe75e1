"""JMI's wavelet, and the direct wave that tells it but that the one-way engine does not model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwi_hpc.domain import Array, Gather, State, TimeAxis, Wavelet
from fwi_hpc.engines.oneway import OneWayPropagator
from fwi_hpc.misfits import MISFITS, Scales
from fwi_hpc.optimize import dot
from fwi_hpc.parallel import ShotCache, Team
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.matching import Filter, Lags
from fwi_hpc.processing.source import Estimation, Question, Sums, TracePair, fit_gather, fit_survey


def least_squares(modelled: Array, weights: Array, observed: Array) -> TracePair:
    return TracePair(modelled, weights, observed, MISFITS["l2"](observed, Scales(1.0, 1.0)))


def fit_filters(
    team: Team, estimation: Estimation, lags: Lags, task: Callable[..., Sums], *args: object
) -> list[Filter | None]:
    """One filter for the survey or one for each shot; None where nothing was modelled.

    `task(gather, *args, question)` must put the question to the gather's terms.
    """
    if estimation.per == "gather":
        return [each.get("filter") for each in team.collect(task, *args, partial(_fit, lags))]
    modelled = team.sum(task, *args, _modelled_energy).get("energy")
    return [fit_survey(lags, partial(team.sum, task, *args)).filter if modelled else None]


def _fit(lags: Lags, terms: Sequence[TracePair]) -> Sums:
    return {"filter": fit_gather(lags, terms).filter} if _modelled_energy(terms)["energy"] else {}


def _modelled_energy(terms: Sequence[TracePair]) -> Sums:
    return {"energy": sum(float(np.square(t.modelled, dtype=float).sum()) for t in terms)}


def unexplained(fitted: Filter, terms: Sequence[TracePair]) -> Sums:
    """The energy of the observed traces, and of what the filtered ones leave of them."""
    left = sum(np.square(t.weights * fitted(t.modelled) - t.observed).sum() for t in terms)
    return {"left": float(left), "all": float(sum(np.square(t.observed).sum() for t in terms))}


def stored(wavelets: Sequence[Wavelet]) -> State:
    """Wavelets on one time axis, as a checkpoint holds them."""
    time = wavelets[0].time
    samples = np.array([wavelet.samples for wavelet in wavelets], float)
    return {"dt": time.dt, "start": time.start, "samples": samples}


def restored(state: State) -> tuple[Wavelet, ...]:
    time = TimeAxis(state["dt"], state["samples"].shape[1], state["start"])
    return tuple(Wavelet(time, samples) for samples in state["samples"])


_NEAREST = 8  # traces of each shot that are examined
_FITS = 0.99  # the share of their early energy that a subtraction must remove


def passing_time(wavelet: Wavelet) -> float:
    """From the shot until the wavelet, and the tail that it grows in 2-D, have passed."""
    energy = np.cumsum(wavelet.samples.astype(float) ** 2)
    end = wavelet.time.times[np.searchsorted(energy, 0.999 * energy[-1])]
    return float(end + 1 / wavelets.mean_frequency(wavelet))


@dataclass(frozen=True, eq=False)
class DirectWave:
    """In the uniform top layer of a plan."""

    plan: OneWayPropagator

    def travel_times(self, gather: Gather) -> Array:
        shot = gather.shot
        x = np.append(shot.receivers[:, 0], shot.source[0])
        vp = np.interp(np.linspace(x.min(), x.max(), 64), self.plan.grid.x, self.plan.water.vp)
        return np.hypot(*(shot.receivers - shot.source).T) / vp.min()

    def energies(self, gather: Gather) -> Sums:
        """Of the nearest traces: around the direct wave's time, and in all."""
        wavelet, times = self.plan.wavelet, self.travel_times(gather)
        nearest = np.argsort(times, kind="stable")[:_NEAREST]
        energy = gather.traces[nearest].astype(float) ** 2
        late = gather.time.times - wavelets.peak_time(wavelet) - times[nearest, None]
        around = np.abs(late) < 0.5 / wavelets.mean_frequency(wavelet)
        return {"direct": float(energy[around].sum()), "all": float(energy.sum())}

    def nearest(self, gather: Gather) -> Array:
        """The nearest traces that lie outside the source's near field."""
        order = np.argsort(self.travel_times(gather), kind="stable")
        return order[~self.near_field(gather)[order]][:_NEAREST]

    def near_field(self, gather: Gather) -> Array:
        """So close to the source that no recording follows the Green's function."""
        return self.travel_times(gather) < 0.25 / wavelets.mean_frequency(self.plan.wavelet)

    def traces(
        self, wavelet: Wavelet, source: tuple[float, ...], receivers: Array, time: TimeAxis
    ) -> Array:
        ghost = self.plan.surface != "absorbing"
        return self.plan.water.direct_wave(wavelet, source, receivers, time, ghost)


@dataclass(frozen=True, eq=False)
class Removal:
    """Takes the direct wave out of a gather before the band's filter spreads it.

    Muting cuts into shallow reflections too, which the low bands feel far beyond the cut. So
    where the formula fits a shot's direct wave, that is subtracted instead.
    """

    direct: DirectWave
    wavelets: tuple[Wavelet, ...]
    """One for the survey or one for each shot."""
    passed: float
    """From the shot until its wavelet is over."""
    boundary: Callable[[Gather], Array] | None
    """The user's own times before which traces are muted."""

    def __call__(self, gather: Gather, period: float) -> tuple[Array, Array]:
        """The cleaned traces, and for each the time before which it must not be used."""
        direct, shot, times = self.direct, gather.shot, gather.time.times
        cut = self.boundary(gather) if self.boundary else direct.travel_times(gather) + self.passed
        too_near = direct.near_field(gather)
        if not self.boundary:
            wavelet, near = self.wavelets[shot.index % len(self.wavelets)], direct.nearest(gather)
            early = times < cut[near, None] - 0.5 / wavelets.mean_frequency(wavelet)
            seen = early * gather.traces[near].astype(float)
            expected = early * direct.traces(
                wavelet, shot.source, shot.receivers[near], gather.time
            )
            if dot(seen, expected) ** 2 > _FITS * dot(seen, seen) * dot(expected, expected):
                traces = gather.traces * ~too_near[:, None]
                traces[~too_near] -= (
                    dot(seen, expected) / dot(expected, expected)
                ) * direct.traces(wavelet, shot.source, shot.receivers[~too_near], gather.time)
                return traces, np.where(too_near, times[-1], times[0] - period)
        traces = gather.traces * ramp(times, cut[:, None], cut[:, None] + period / 4)
        return traces, np.where(too_near, times[-1], cut)


@dataclass(frozen=True, eq=False)
class DirectWaveTerms:
    """A task that answers questions of source estimation from each shot's nearest traces."""

    direct: DirectWave
    margins: tuple[int, int]
    _terms: ShotCache

    def __call__(self, gather: Gather, question: Question) -> Sums:
        if gather not in self._terms:
            self._terms[gather] = [self._term(gather)]
        return question(self._terms[gather])

    def _term(self, gather: Gather) -> TracePair:
        time, used = gather.time, self.direct.nearest(gather)
        longer = replace(
            time,
            samples=time.samples + sum(self.margins),
            start=time.start - self.margins[0] * time.dt,
        )
        guess, shot = self.direct.plan.wavelet, gather.shot
        modelled = self.direct.traces(guess, shot.source, shot.receivers[used], longer)
        observed = gather.traces[used].astype(float)
        return least_squares(modelled, np.ones_like(observed), observed)
