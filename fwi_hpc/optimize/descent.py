"""The loop that all optimizers share: propose, search, record, and know when to stop.

The search is Wolfe's, along a path that bends at the bounds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.optimize.batches import Batches
from fwi_hpc.optimize.directions import for_another_batch, lbfgs, polak_ribiere, truncated_newton
from fwi_hpc.optimize.problem import Evaluation, Infeasible, Minimization, Point, Proposal, Step
from fwi_hpc.optimize.vectors import dot, largest

DECREASE = 1e-4
# The share of the first slope that may remain: loosely, and where a rule needs the minimum.
LOOSE, EXACT = 0.9, 0.4
EVALUATIONS = 6
REFUSALS = 30
GROWTH = 10.0


@dataclass(frozen=True, eq=False)
class Found:
    x: Array
    evaluation: Evaluation


class Sample(NamedTuple):
    """The objective and its slope at a step length. Both are infinite where there is none."""

    length: float
    value: float = math.inf
    slope: float = math.inf


def search(point: Point, direction: Array, length: float, exact: bool) -> Found | None:
    """The first trial that meets the Wolfe conditions, else the best that lowers the value."""
    start = Sample(0.0, point.value, dot(point.gradient, direction))
    flat = -start.slope * (EXACT if exact else LOOSE)
    previous = short = start
    long: Sample | None = None
    best: Found | None = None
    evaluations = refusals = 0
    while evaluations < EVALUATIONS and refusals < REFUSALS:
        x, tangent = point.moved(direction, length)
        predicted = length * start.slope
        if tangent is not direction:
            predicted = dot(point.gradient, x - point.x)
        if start.value + length * start.slope == start.value:
            break  # any gain would be lost in rounding
        evaluation = _evaluate(point, x) if predicted < 0 else None
        if evaluation is None:
            refusals += 1
            if best:
                break  # the best so far is as far as one may safely go
            long = Sample(length)
        else:
            evaluations += 1
            trial = Sample(length, float(evaluation.value), dot(evaluation.gradient, tangent))
            if not (math.isfinite(trial.value) and math.isfinite(trial.slope)):
                long = Sample(length)
            elif trial.value > start.value + DECREASE * predicted or trial.value >= short.value:
                long = trial
            else:
                if best is None or trial.value < best.evaluation.value:
                    best = Found(x, evaluation)
                if trial.slope < -flat and not refusals:
                    previous, short = short, trial
                elif exact and trial.slope > flat:
                    long = trial
                else:
                    break
        length = _between(short, long) if long else _beyond(previous, short)
    return best


def _evaluate(point: Point, x: Array) -> Evaluation | None:
    try:
        result = point.problem.evaluate(x)
    except Infeasible:
        return None
    return Evaluation(result.value, np.asarray(result.gradient, float), result.terms)


def _between(short: Sample, long: Sample) -> float:
    """The minimum of the cubic through both samples, kept away from either."""
    width = long.length - short.length
    if math.isinf(long.value):
        return short.length + 0.5 * width
    # In these units the cubic is −t + b t² + c t³ for t from 0 to 1.
    rise, slope = (long.value - short.value) / (-short.slope * width), long.slope / -short.slope
    b, c = 3 * rise + 2 - slope, slope - 1 - 2 * rise
    denominator = b + math.sqrt(max(b * b + 3 * c, 0.0))
    share = 1 / denominator if denominator > 0 else 0.5
    # After a steep rise a parabola is the safer guess, so go at most halfway from it.
    if rise > 0:
        share = min(share, 0.5 * (share + 0.5 / (rise + 1)))
    return short.length + width * min(max(share, 0.02 if short.length == 0 else 0.1), 0.9)


def _beyond(previous: Sample, last: Sample) -> float:
    """Where the slope would vanish if it went on changing at the same rate."""
    flattening = last.slope - previous.slope
    further = -last.slope / flattening * (last.length - previous.length) if flattening > 0 else None
    length = 4 * last.length if further is None else last.length + further
    return min(max(length, 1.2 * last.length), GROWTH * last.length)


#: Rules for a direction, from the point, their memory and the limit on inner iterations.
OPTIMIZERS: dict[str, Callable[[Point, State, int], Proposal]] = {
    "lbfgs": lambda point, memory, inner: lbfgs(point, memory),
    "cg": lambda point, memory, inner: polak_ribiere(point, memory),
    "newton": lambda point, memory, inner: truncated_newton(point, inner),
}

_Rule: TypeAlias = Callable[[Point, State], Proposal]

# The stopping rules look at this many updates, since one alone may be short by chance.
PATIENCE = 3


def minimize(
    problem: Minimization,
    x0: Array,
    state: State,
    *,
    iterations: int,
    optimizer: str = "lbfgs",
    min_decrease: float = 0.0,
    target: float = 0.0,
    min_change: float = 0.0,
    inner_iterations: int = 5,
    batches: Batches | None = None,
) -> Iterator[Step]:
    """Yields the start and each accepted update, and keeps all progress in `state`.

    Pass an empty state to begin, or one saved at a yield to go on after it. Its values are
    replaced and never changed, so a shallow copy saves it. `state["x"]` is the best model, and
    `state.get("ended")` says why it stopped short of `iterations`. It does so once the value is
    `target` times its first, or when three updates in a row each lower it by less than the share
    `min_decrease`, or each change no cell by `min_change`.

    With `batches`, those stand in for the problem, and each value is that of the batch at hand.
    """
    if optimizer == "newton" and problem.hessian is None:
        raise ValueError("the optimizer newton needs the problem's hessian")

    def rule(point: Point, memory: State) -> Proposal:
        return OPTIMIZERS[optimizer](point, memory, inner_iterations)

    if "x" not in state:
        x = np.array(x0, float, order="C")
        first = _required(batches.problems[0] if batches else problem, x)
        if batches:
            state["turns"] = np.array([[0, first.value]])
        yield _record(state, x, first)

    while "ended" not in state and len(state["values"]) <= iterations:
        ended: Step | str | None
        if batches:
            ended = _converged(state, 0.0, target, min_change)
            ended = ended or _update_in_turn(batches, state, rule, min_decrease)
        elif state["values"][-1] == 0:
            ended = "the misfit is zero"
        else:
            ended = _converged(state, min_decrease, target, min_change)
            ended = ended or _update(_point(problem, state), state, rule)
        if isinstance(ended, str):
            state["ended"] = ended
        else:
            yield ended


def _required(problem: Minimization, x: Array) -> Evaluation:
    found = problem.evaluate(x)
    if not (np.isfinite(found.value) and np.isfinite(found.gradient).all()):
        raise FloatingPointError("the misfit or its gradient is not finite at the start")
    return found


def _point(problem: Minimization, state: State) -> Point:
    return Point(problem, state["x"], float(state["values"][-1]), state["gradient"])


def _converged(state: State, min_decrease: float, target: float, min_change: float) -> str | None:
    values = state["values"]
    if target and values.any() and values[-1] <= target * values[values != 0][0]:
        return f"the misfit reached its target, {target:g} of its first value"
    if len(values) > PATIENCE:
        recent = values[-PATIENCE - 1 :]
        if min_decrease and (-np.diff(recent) < min_decrease * np.abs(recent[:-1])).all():
            return (
                f"{PATIENCE} updates in a row lowered the misfit by less than "
                f"{min_decrease:g} of it"
            )
        if (state["changes"][-PATIENCE:] < min_change).all():
            return f"{PATIENCE} updates in a row changed the model by less than {min_change:g}"
    return None


def _update_in_turn(batches: Batches, state: State, rule: _Rule, min_decrease: float) -> Step | str:
    """A batch that allows no update passes its turn on."""
    point, over = _point(batches.current(state), state), batches.turn_is_over(state)
    while True:
        if not over:
            step = _update(point, state, rule)
            if isinstance(step, Step) or batches.all_failed(state):
                return step
        state["memory"] = for_another_batch(point, state.get("memory", {}))
        problem = batches.problems[len(state["turns"]) % len(batches.problems)]
        first = _required(problem, point.x)
        state["turns"] = np.vstack([state["turns"], [len(state["values"]) - 1, first.value]])
        if batches.stalled(state, min_decrease):
            return (
                f"a round of all batches lowered the misfit by less than {min_decrease:g} of it "
                "an update"
            )
        gradient = np.array(first.gradient, float, order="C")
        point, over = Point(problem, point.x, float(first.value), gradient), False


def _update(point: Point, state: State, rule: _Rule) -> Step | str:
    """Makes one update, or says why there is none."""
    problem = point.problem
    last_change = float(state["changes"][-1]) or problem.first_step
    if not largest(point.gradient):
        return "the gradient is zero"
    proposal = rule(point, state.get("memory", {}))
    found = _follow(point, proposal, last_change)
    if found is None:
        steepest = -point.precondition(point.gradient)
        if not np.isfinite(steepest).all():
            raise FloatingPointError("the preconditioned gradient is not finite")
        if dot(point.gradient, steepest) >= 0:
            return "the gradient is zero"
        # Where steepest descent is what just failed, only a far shorter step is news.
        change = min(last_change, problem.first_step) * (1 if proposal.scaled else 1e-3)
        proposal = Proposal(steepest, {}, scaled=False)
        found = _follow(point, proposal, change)
    if found is None:
        return "the line search found no lower misfit, even after a restart"

    step = found.x - point.x
    state["memory"] = proposal.memory and proposal.memory | {"step": step.astype(np.float32)}
    return _record(state, found.x, found.evaluation, largest(step))


def _follow(point: Point, proposal: Proposal, change: float) -> Found | None:
    """Searches along a proposal. `change` is the size of the trial if the rule knows none."""
    direction = point.feasible(proposal.direction)
    if not -np.inf < dot(point.gradient, direction) < 0:
        return None
    size = largest(direction)
    if proposal.scaled:
        # Nearly flat curvature can ask for a leap far beyond where the objective was seen.
        change = min(size, GROWTH * max(change, point.problem.first_step))
    return search(point, direction, change / size, proposal.exact)


def _record(state: State, x: Array, evaluation: Evaluation, change: float = 0.0) -> Step:
    state["x"] = x
    state["gradient"] = np.array(evaluation.gradient, float, order="C")
    state["values"] = np.append(state.get("values", ()), evaluation.value)
    state["changes"] = np.append(state.get("changes", ()), change)
    return Step(len(state["values"]) - 1, x, float(evaluation.value), evaluation.terms)
