"""How both schemes smooth the background's steps."""

from collections.abc import Callable

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.methods.tfwi.problem import LagProblem
from fwi_hpc.optimize import Smoother

# The broad part of an update: how much wider it is smoothed, and its weight at a period's shift.
_BROAD, _BROAD_WEIGHT = 4, 4


def preconditioner(problem: LagProblem, shift: float) -> Callable[[Array], Array]:
    """The first inverse Hessian: scale, smooth, scale.

    Large shifts are first put down to broad errors. Otherwise the best-lit part of the model runs
    ahead, and if it slows down it becomes a channel that starves the rest of waves.
    """
    settings, model, free = problem.settings, problem.start.model, problem.free
    x, z = (free * sigma for sigma in settings.sigma(model.vp * problem.period))
    # Under a survey at one depth, the change of velocity with depth must stay free.
    tall = np.clip(np.ptp(problem.stations[:, 1]), z, _BROAD * z)
    dx, dz = model.grid.spacing
    fine = Smoother(free.shape, (x / dx, z / dz))
    broad = Smoother(free.shape, (_BROAD * x / dx, tall / dz))
    weight = min(_BROAD_WEIGHT * shift / problem.period, _BROAD_WEIGHT)
    scale = free * np.sqrt(problem.depth_gain)
    return lambda gradient: scale * (fine(scale * gradient) + weight * broad(scale * gradient))


def given_smoothing(problem: LagProblem, values: Array) -> Array:
    """By `smoothing` alone, and not at all if that is not set."""
    if problem.settings.smoothing is None:
        return values
    free, (dx, dz) = problem.free, problem.start.model.grid.spacing
    x, z = problem.settings.sigma(0.0)
    return Smoother(free.shape, (free * x / dx, free * z / dz))(values)
