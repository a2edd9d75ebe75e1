"""A Wolfe line search along a path that bends at the bounds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.optimize.problem import Evaluation, Infeasible, Point
from fwi_hpc.optimize.vectors import dot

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
