"""The default outer iteration: a few L-BFGS steps of the background, against a frozen residual."""

from contextlib import suppress

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.methods.tfwi.perturbation import SMALL_SHIFT, Perturbation, excess, solve
from fwi_hpc.methods.tfwi.preconditioning import preconditioner
from fwi_hpc.methods.tfwi.problem import LagProblem
from fwi_hpc.optimize import Evaluation, Infeasible, Minimization
from fwi_hpc.optimize.directions import lbfgs
from fwi_hpc.optimize.problem import Point

# The first step, whose length no curvature tells, as a share of the longest.
_FIRST_STEP = 0.6
# The shares of an update that are tried in turn.
_SHARES = (1.0, 0.5, 0.25)
# How the limit on steps recovers after an update that was taken whole.
_REGROWTH = 1.3
# The misfit of a model's own residual ripples as the two arrivals in it pass through each other.
# So an update is refused only if it takes the misfit beyond this multiple of the lowest.
_OVERSHOOT = 1.4


def update(problem: LagProblem, last: Perturbation, state: State) -> Perturbation | None:
    """The next model's perturbation, or None if no share of the update is acceptable."""
    longest, vp = problem.settings.max_relative_step, last.current.model.vp
    first, latest = np.maximum(state["shifts"][[0, -1]], SMALL_SHIFT * problem.period)
    # Once the shifts have halved, the steps shrink with them.
    limit = min(state.get("step_limit", longest), longest * float(2 * latest / first))
    change = _descend(problem, last, limit) - vp
    for share in _SHARES if change.any() else ():
        with suppress(Infeasible):
            trial = problem.background(vp + share * change)
            found = solve(problem, trial, trial)
            if excess(found, state) < _OVERSHOOT:
                state["step_limit"] = min(limit * (_REGROWTH if share == 1 else share), longest)
                return found
    return None


def _descend(problem: LagProblem, start: Perturbation, limit: float) -> Array:
    """There is no line search, as the direction is not the gradient of anything."""

    def evaluate(vp: Array) -> Evaluation:
        known = vp is start.current.model.vp
        found = start if known else solve(problem, start.frozen, problem.background(vp))
        return Evaluation(found.misfit, found.lag_gradient())

    inner = Minimization(
        evaluate=evaluate,
        first_step=_FIRST_STEP * limit,
        bounds=problem.waveform.vp_bounds,
        precondition=preconditioner(problem, start.shift),
    )
    vp, memory = start.current.model.vp, State()
    with suppress(Infeasible):
        for _ in range(problem.settings.steps):
            here = inner.evaluate(vp)
            point = Point(inner, vp, here.value, here.gradient)
            proposal = lbfgs(point, memory)
            direction = point.feasible(proposal.direction)
            size = float(np.abs(direction / vp).max())
            if not size:
                break
            length = min(1, limit / size) if proposal.scaled else inner.first_step / size
            vp = point.moved(direction, length)[0]
            memory = proposal.memory | {"step": vp - point.x}
    return vp
