"""Source estimation, as the short filter that best turns modelled traces into observed ones.

The filter acts before the misfit's windows, so it can be the misfit's true minimiser. The gradient
then needs no derivative of the filter (variable projection).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.optimize import Evaluation, Minimization, dot, minimize
from fwi_hpc.processing.matching import Filter, Lags
from fwi_hpc.processing.quality import running_median

# The weight of the taps' energy, as a share of the mean diagonal of the normal equations.
DAMPING = 1e-5
# A robust fit reweights this often, and L-BFGS then refines it until the filtered traces settle.
REWEIGHTINGS = 2
REFINEMENTS = 40
SETTLED = 1e-5
# Other misfits' fits give no trace more say than one that is this much louder than its neighbours.
LOUD = 3.0


@dataclass(frozen=True)
class Estimation:
    """Which traces share a wavelet, and how often it is estimated again."""

    per: Literal["survey", "gather"] = "survey"
    every: Literal["cycle", "iteration"] = "cycle"
    within: float | None = None
    """The offset (m) within which the first arrivals alone give it."""


@runtime_checkable
class Reweighted(Protocol):
    """A misfit that adds up a cost of each residual, as l2, l1 and huber do."""

    quadratic: bool

    def stiffness(self, modelled: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class TracePair:
    """One part of a gather's misfit, which is `misfit(weights * filter(modelled))`."""

    modelled: Array
    """Not yet weighted."""
    weights: Array
    observed: Array
    """Already weighted: the traces on which the misfit was built."""
    misfit: Callable[[Array], tuple[float, Array]]


Sums: TypeAlias = dict[str, Any]
#: A picklable function of one gather's terms, whose answers add up over the gathers.
Question: TypeAlias = Callable[[Sequence[TracePair]], Sums]


@dataclass(frozen=True, eq=False)
class FittedFilter:
    """An estimated filter, and the misfit as a function of the traces that it was fitted to."""

    filter: Filter
    correction: Filter | None = None
    """The adjoint state of the normal equations, for a misfit that the filter does not minimise."""

    def misfit(self, terms: Sequence[TracePair]) -> list[tuple[float, Array]]:
        """Each term's value, and the exact derivative of their total by its modelled traces."""
        return [self._evaluate(term, _minimised(terms)) for term in terms]

    def _evaluate(self, term: TracePair, minimised: bool) -> tuple[float, Array]:
        taps, lags, weights = self.filter.taps, self.filter.lags, term.weights
        fitted = weights * self.filter(term.modelled)
        value, source = term.misfit(fitted)
        # The damping is Σ slope · modelled, a quadratic form of the modelled traces.
        stiffness = _stiffness(term, np.zeros_like(fitted), minimised)
        spread = Filter(lags, np.ones(len(lags))).adjoint(weights * weights * stiffness)
        slope = np.multiply(spread, term.modelled, dtype=float) * (DAMPING / len(lags))
        if self.correction is None:
            slope *= dot(taps, taps)
            value += 0.5 * dot(slope, term.modelled)
        else:
            slope *= -2 * dot(taps, self.correction.taps)
            slope -= self.correction.adjoint(weights * stiffness * (fitted - term.observed))
            source = source - weights * stiffness * self.correction(term.modelled)
        slope += self.filter.adjoint(weights * source)
        return value, slope.astype(term.modelled.dtype)


def fit_gather(lags: Lags, terms: Sequence[TracePair]) -> FittedFilter:
    return fit_survey(lags, lambda question: question(terms))


def fit_survey(lags: Lags, total: Callable[[Question], Sums]) -> FittedFilter:
    """The filter for all the gathers over which `total` adds the answers to a question.

    It minimises the terms' own misfits if all are norms, and their L2 residual otherwise.
    """
    sums = total(partial(normal_equations, Filter(lags, np.zeros(len(lags)))))
    damping = DAMPING * float(np.mean(np.diag(sums.get("matrix", [0.0]))))
    if not damping:
        return FittedFilter(Filter.identity(lags))  # nothing was modelled inside the windows
    inverse = _inverse(sums["matrix"], damping)
    fitted = Filter(lags, _product(inverse, sums["rhs"]))
    if sums["other"]:
        slope = total(partial(_value_and_slope, fitted))["slope"]
        return FittedFilter(fitted, Filter(lags, _product(inverse, slope)))
    return FittedFilter(_refined(fitted, damping, total) if sums["robust"] else fitted)


def normal_equations(around: Filter, terms: Sequence[TracePair]) -> Sums:
    """Least-squares equations for the taps, reweighted by the residuals that `around` leaves."""
    minimised, size = _minimised(terms), len(around.lags)
    robust = minimised and not all(getattr(term.misfit, "quadratic", True) for term in terms)
    matrix, rhs = np.zeros((size, size)), np.zeros(size)
    for term in terms:
        weights, target = term.weights, term.observed
        if robust or not minimised:
            root = np.sqrt(_stiffness(term, weights * around(term.modelled), minimised))
            weights, target = root * weights, root * target
        equations = around.lags.normal_equations(term.modelled, weights, target)
        matrix += equations[0]
        rhs += equations[1]
    return {"matrix": matrix, "rhs": rhs, "robust": float(robust), "other": float(not minimised)}


def _refined(fitted: Filter, damping: float, total: Callable[[Question], Sums]) -> Filter:
    """Reweighting alone converges too slowly for an exact gradient, but preconditions well."""
    lags = fitted.lags
    for _ in range(REWEIGHTINGS):
        sums = total(partial(normal_equations, fitted))
        inverse = _inverse(sums["matrix"], damping)
        previous, fitted = fitted, Filter(lags, _product(inverse, sums["rhs"]))
    settled = SETTLED**2 * dot(fitted.taps, sums["rhs"])

    def evaluate(taps: Array) -> Evaluation:
        sums = total(partial(_value_and_slope, Filter(lags, taps)))
        value = sums["value"] + 0.5 * damping * dot(taps, taps)
        return Evaluation(value, sums["slope"] + damping * taps)

    problem = Minimization(
        evaluate=evaluate,
        precondition=partial(_product, inverse),
        first_step=float(np.abs(fitted.taps - previous.taps).max()),
    )
    state: State = {}
    for _ in minimize(problem, fitted.taps, state, iterations=REFINEMENTS):
        if dot(state["gradient"], _product(inverse, state["gradient"])) <= settled:
            break
    return Filter(lags, state["x"])


def _value_and_slope(fitted: Filter, terms: Sequence[TracePair]) -> Sums:
    """The misfit and its derivative by the taps."""
    total, slope = 0.0, np.zeros(len(fitted.lags))
    for term in terms:
        value, source = term.misfit(term.weights * fitted(term.modelled))
        total += value
        slope += fitted.lags.correlate(term.modelled, term.weights * source)
    return {"value": total, "slope": slope}


def _minimised(terms: Sequence[TracePair]) -> bool:
    return all(isinstance(term.misfit, Reweighted) for term in terms)


def _stiffness(term: TracePair, fitted: Array, minimised: bool) -> Array:
    if minimised and isinstance(term.misfit, Reweighted):
        return term.misfit.stiffness(fitted)
    # Plain least squares would follow the few traces that are far louder than their neighbours.
    sizes = np.sqrt(np.square(term.observed, dtype=float).sum(axis=1))
    most = LOUD * running_median(np.where(sizes > 0, sizes, np.nan), 3)
    share = np.divide(most, sizes, np.ones(len(sizes)), where=sizes > most)
    return np.ones_like(fitted) * (share**2).astype(fitted.dtype)[:, None]


def _inverse(matrix: Array, damping: float) -> Array:
    """By Gauss-Jordan elimination, since LAPACK's last bits may depend on its thread count."""
    size = len(matrix)
    table = np.hstack([matrix + damping * np.eye(size), np.eye(size)])
    for k in range(size):
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, size:]


def _product(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(axis=1)
