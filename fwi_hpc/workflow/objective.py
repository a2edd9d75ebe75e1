"""A stage's misfit as a plain function, for users with an optimizer of their own."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from fwi_hpc.config import load
from fwi_hpc.domain import Array, Grid, InputError
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import MisfitFunction
from fwi_hpc.workflow.inputs.problem import open_problem


@dataclass(frozen=True, eq=False)
class Objective:
    start: Array
    """The velocity of [model], whatever the stage."""
    grid: Grid
    free: Array
    """True in the cells that a run would update."""
    vp_bounds: tuple[float, float]
    _function: MisfitFunction

    def __call__(self, vp: ArrayLike) -> tuple[float, Array]:
        """The misfit and its true gradient. A flat `vp`, as SciPy passes, gets a flat gradient."""
        values = np.array(vp, float, order="C")
        if values.shape not in (self.grid.shape, (self.start.size,)):
            raise InputError(f"vp has the shape {values.shape}. Give {self.grid.shape}.")
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError("vp must be finite and above zero in every cell.")
        misfit, gradient = self._function(values.reshape(self.grid.shape))
        return float(misfit), gradient.reshape(values.shape)


def objective(
    config_path: str | PathLike[str], stage: int | str = 0, *, overrides: Iterable[str] = ()
) -> Objective:
    """The misfit of the stage's first cycle, before any smoothing or preconditioning.

    What a cycle holds fixed is set once, at `start`. All shots are computed in this process.
    """
    config = load(config_path, overrides)
    chosen = config.stage(stage)
    method, settings = METHODS[chosen.method], chosen.cycles[0]
    if method.objective is None:
        usable = ", ".join(name for name, row in METHODS.items() if row.objective)
        raise InputError(
            f"stage {chosen.name} uses {chosen.method}, whose misfit is not a function of the "
            f"velocity alone. Choose a stage with one of: {usable}."
        )
    context = open_problem(config).context
    method.check(context, settings)
    start = context.start
    function = method.objective(context, settings, start)
    return Objective(start.vp.copy(), start.grid, context.free.copy(), context.vp_bounds, function)
