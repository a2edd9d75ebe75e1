"""Occam's inversion (Constable et al. 1987): the smoothest model that fits the picks well enough.

With m the unknowns of `nodes`, J their Jacobian, r the residuals and W the picks' weights, a step
goes to the m′ that minimises

    ‖W (r + J (m′ − m))‖² + λ roughness(m′).

One eigendecomposition gives the misfit for every λ. The step takes the λ that leaves χ² = 1, but
generalised cross-validation (Golub et al. 1979) has the last word, since errors are seldom well
known: it may ask for a closer fit, down to `min_chi2`, and it forbids one that only fits noise.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from fwi_hpc.domain import Array, State
from fwi_hpc.methods.base import Context, Iteration
from fwi_hpc.methods.descent import updated_cells
from fwi_hpc.methods.tomography.nodes import Nodes
from fwi_hpc.methods.tomography.objective import TimeObjective
from fwi_hpc.methods.tomography.settings import TomographySettings
from fwi_hpc.processing.layout import trace_positions
from fwi_hpc.processing.pick_checks import apparent_error

# A step aims at no less than this share of the squared residuals.
_AMBITION = 0.1
# Each degree of freedom counts so many times. Neighbouring picks err together, and plain
# cross-validation would take that for rock.
_CAUTION = 1.5
# Automatic picks err together over a wavelength, and keep so many times the misfit that it leaves.
_SYSTEMATIC = 1.6
# No time is computed better than this share of the usual one.
_ACCURACY = 3e-4
# A pick counts less from this many times the size that two thirds of the residuals stay within.
_TOLERANCE = 3.0
# A step never gains all that it promises, so it aims at this χ².
_AIM = 0.8
# It goes beyond cross-validation only if that leaves this χ², and by at most this factor in λ.
_NEAR, _ROUGHEST = 1.3, 20.0
# The model has settled when a step at the final λ gains less than this share: while it strains
# for χ² = 1, and otherwise.
_SETTLED = 0.005, 0.05
_LONGEST_STEP, _HALVINGS = 1.0, 4
_ROWS = 2000


class Solution(NamedTuple):
    vp: Array
    error: float
    """Of a usual pick (s), stated or apparent."""
    carry: State
    ended: str | None


def invert(
    objective: TimeObjective, settings: TomographySettings, state: State
) -> Generator[Iteration, None, Solution]:
    """Its progress is `state["occam"]`, and passes from cycle to cycle."""
    steps = _Steps(objective, settings, state.get("occam") or state.get("carry", {}))
    if "occam" not in state:
        now = {"m": np.zeros(len(steps.nodes)), "reference": steps.reference}
        now |= state.get("carry", {}) | {"number": 0, "vp": objective.parameters.start}
        if now.get("settings") != (described := settings.model_dump_json(include=_DECISIVE)):
            now |= {"settings": described, "ended": ""}
        if len(now["m"]) != len(steps.nodes):
            now |= {"m": np.zeros(len(steps.nodes)), "reference": now["vp"]}
        state["occam"], steps.reference = now, now["reference"]
        yield steps.iteration(now)
    while not state["occam"]["ended"] and state["occam"]["number"] < settings.iterations:
        before, now = state["occam"]["number"], steps.after(state["occam"])
        state["occam"] = now
        if now["number"] > before:
            yield steps.iteration(now)
    now = state["occam"]
    steps.weigh(now["vp"])
    return Solution(now["vp"], steps.error, now, now["ended"] or None)


# A cycle that changes one of these has a new goal.
_DECISIVE = {"min_chi2", "pick_error", "misfit", "pick_tolerance", "pick_delay"}
_DECISIVE |= {"min_offset", "max_offset", "max_time", "min_depth", "max_depth"}


class _Steps:
    def __init__(self, objective: TimeObjective, settings: TomographySettings, last: State) -> None:
        self._objective, self._settings = objective, settings
        model, context = objective.parameters.model, objective.context
        self.reference = last.get("reference", model.vp)
        self.nodes = context.once(nodes_of)
        self._free = updated_cells(context, settings)
        self._basis = self.nodes.basis(model, self._free)
        picks = objective.picks
        self._accuracy = _ACCURACY * float(np.median(picks.times))
        self.error = picks.error or max(
            apparent_error(picks.sources, picks.receivers, picks.times), self._accuracy
        )

    def iteration(self, now: State) -> Iteration:
        seconds = self._objective.residuals(now["vp"]).seconds
        return Iteration("velocity", now["number"], 0.5 * float(np.mean(seconds**2)), now["vp"])

    def weigh(self, vp: Array) -> None:
        """Narrows the tolerance as the model improves."""
        self._objective.tolerate(vp, _TOLERANCE, max(self._accuracy, self._objective.picks.error))

    def after(self, now: State) -> State:
        objective, m, vp = self._objective, now["m"], now["vp"]
        self.weigh(vp)
        residuals, (low, high) = objective.residuals(vp), objective.vp_bounds
        weights = np.sqrt(residuals.weights * len(residuals.weights))
        # The slowness changes with m by minus itself, except where a bound holds it.
        slopes = objective.parameters.model.continued(((vp > low) & (vp < high)) / -vp)
        jacobian = objective.jacobian(vp, slopes, self._basis)
        data = weights * (jacobian @ m - residuals.seconds)
        delays = objective.misfit.delay_directions(weights)
        problem = _Linear.of(
            sparse.csr_array(jacobian * weights[:, None]), data, delays, self.nodes
        )

        misfit = float(np.sum((weights * residuals.seconds) ** 2))
        final, easy = self._final_weight(problem, misfit / max(self._variance(vp), 1e-300))
        weight = max(final, problem.leaving(_AMBITION * misfit))
        step = problem.solution(weight) - m

        def cost(m: Array, vp: Array) -> float:
            return 2 * len(data) * objective.residuals(vp).misfit + weight * self.nodes.roughness(m)

        first, length = cost(m, vp), min(_LONGEST_STEP / max(np.abs(step).max(), 1e-9), 1.0)
        for share in length * 0.5 ** np.arange(_HALVINGS):
            trial = self._velocity(m + share * step, vp)
            if (gain := 1 - cost(m + share * step, trial) / first) > 0:
                fits = self._variance(trial) <= self.error**2
                settled = weight == final and gain < _SETTLED[fits or (easy and bool(share == 1))]
                now = now | {"m": m + share * step, "vp": trial, "number": now["number"] + 1}
                return now | {"ended": "the model has settled" * settled}
        return now | {"ended": "no step improves the model"}

    def _variance(self, vp: Array) -> float:
        objective = self._objective
        return float(np.mean((objective.residuals(vp).seconds / objective.picks.scales) ** 2))

    def _final_weight(self, problem: "_Linear", scale: float) -> tuple[float, bool]:
        """Also whether cross-validation alone comes near χ² = 1, or below.

        `scale` turns a squared error into the weighted misfit that it leaves.
        """
        lowest = max(self._settings.min_chi2 * self._objective.picks.error**2, self._accuracy**2)
        best, least = problem.validated()
        if (given := self._objective.context.picks) and given.automatic:
            return problem.leaving(max(_SYSTEMATIC * problem.left_by(best), scale * lowest)), True
        if best < problem.leaving(scale * _NEAR * self.error**2):
            return max(best, problem.leaving(scale * lowest)), True
        aim = problem.leaving(scale * max(_AIM * self.error**2, lowest))
        return max(aim, least, best / _ROUGHEST), False

    def _velocity(self, m: Array, vp: Array) -> Array:
        changed = self.reference * np.exp(self._basis @ m).reshape(vp.shape)
        return np.where(self._free, changed.clip(*self._objective.vp_bounds), vp)


def nodes_of(context: Context) -> Nodes:
    """From all the traces, so that they stay the same from cycle to cycle.

    The onsets of waves hold no detail that is finer than half their length.
    """
    start, period = context.start, context.picks and context.picks.period
    wavelength = (period or 0.0) * start.vp[~start.air].min()
    return Nodes.under(start, *trace_positions(context.survey), wavelength / 2)


@dataclass(frozen=True, eq=False)
class _Linear:
    """min ‖A u − b‖² + λ ‖u‖², with u = R m and A = W J R⁻¹ less what the delays explain."""

    nodes: Nodes
    values: Array
    """The eigenvalues of AᵀA that are not zero."""
    vectors: Array
    projections: Array
    """Of Aᵀb on the eigenvectors."""
    total: float
    """‖b‖²"""
    count: int
    """The picks, less the unknown delays."""

    @classmethod
    def of(
        cls, jacobian: sparse.csr_array, data: Array, delays: sparse.csr_array, nodes: Nodes
    ) -> "_Linear":
        """The rows of `delays` are orthonormal."""
        data, absorbed = data - delays.T @ (delays @ data), (delays @ jacobian).toarray()
        if few_picks := len(data) < len(nodes):
            transposed = nodes.whitened((jacobian.toarray() - delays.T @ absorbed).T, True)
            gram = transposed.T @ transposed
        else:
            gram = -absorbed.T @ absorbed
            for first in range(0, len(data), _ROWS):
                some = jacobian[first : first + _ROWS]
                used = slice(some.indices.min(initial=len(nodes)), some.indices.max(initial=0) + 1)
                dense = some.toarray()[:, used]
                gram[used, used] += dense.T @ dense
            gram = nodes.whitened(nodes.whitened(gram, True).T, True)
        values, vectors = linalg.eigh(gram, driver="evd", check_finite=False)
        kept = values > 1e-13 * values[-1]
        values, vectors = values[kept], vectors[:, kept]
        if few_picks:
            vectors = transposed @ (vectors / np.sqrt(values))
        projections = nodes.whitened((jacobian.T @ data)[:, None], True)[:, 0] @ vectors
        count = len(data) - delays.shape[0]
        return cls(nodes, values, vectors, projections, float(data @ data), count)

    def solution(self, weight: float) -> Array:
        u = self.vectors @ (self.projections / (self.values + weight))
        return self.nodes.whitened(u[:, None])[:, 0]

    def left_by(self, weight: float) -> float:
        return float(np.interp(weight, *self._curve()))

    def leaving(self, misfit: float) -> float:
        """The λ that leaves this misfit, or the least that is tried."""
        weights, misfits = self._curve()
        return float(np.exp(np.interp(misfit, np.maximum.accumulate(misfits), np.log(weights))))

    def validated(self) -> tuple[float, float]:
        """The λ with which the other picks would best predict each one, and the least λ that
        does as well within the scatter of that score."""
        weights, misfits = self._curve()
        freedom = (self.values / (self.values + weights[:, None])).sum(axis=1)
        spares = self.count - np.outer([_CAUTION, 1], freedom)
        wary, plain = np.where(spares > self.count / 5, misfits / spares.clip(1e-9) ** 2, np.inf)
        best = len(weights) - 1 - wary[::-1].argmin()
        alike = plain <= plain.min() * (1 + 2 * np.sqrt(2 / max(self.count, 1)))
        return float(weights[best]), float(weights[min(alike.argmax(), best)])

    def _curve(self) -> tuple[Array, Array]:
        weights = self.values.max(initial=1e-300) * np.logspace(-11, 2, 261)
        damped = self.values + weights[:, None]
        explained = (self.projections**2 * (damped + weights[:, None]) / damped**2).sum(axis=1)
        return weights, np.maximum(self.total - explained, 0)
