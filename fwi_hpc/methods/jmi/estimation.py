"""Source estimation for JMI: least-squares filters on the wavelet."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fwi_hpc.domain import Array, State, TimeAxis, Wavelet
from fwi_hpc.misfits import MISFITS, Scales
from fwi_hpc.parallel import Team
from fwi_hpc.processing.matching import Filter, Lags
from fwi_hpc.processing.source import Estimation, Sums, TracePair, fit_gather, fit_survey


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
