"""Wave and travel-time solvers. A new wave engine is a package and a line in this table."""

from typing import Any

from fwi_hpc.domain import Model
from fwi_hpc.engines.acoustic2d import TWO_WAY
from fwi_hpc.engines.acoustic3d import TWO_WAY_3D
from fwi_hpc.engines.base import Engine, Propagator
from fwi_hpc.engines.helmholtz import FREQUENCY
from fwi_hpc.engines.oneway import ONE_WAY

ENGINES: dict[str, Engine] = {engine.name: engine for engine in (TWO_WAY, ONE_WAY, FREQUENCY)}

#: The choices of a stage's `engine`. Each has at most one row for each number of dimensions.
STAGE_ENGINES: dict[str, tuple[Engine, ...]] = {
    "time": (TWO_WAY, TWO_WAY_3D),
    "frequency": (FREQUENCY,),
}


def for_stage(choice: str, model: Model) -> Engine:
    """The row for the model's axes, or else one that will refuse them."""
    rows = STAGE_ENGINES[choice]
    return next((row for row in rows if len(model.grid.shape) in row.dimensions), rows[0])


def for_solver(choice: str, model: Model) -> Engine:
    """Likewise for `solver.engine`."""
    return for_stage("time", model) if choice == TWO_WAY.name else ENGINES[choice]


def plan(model: Model, *arguments: Any, **options: Any) -> Propagator:
    """`Engine.propagator` of the acoustic engine in time, on a line or in a cube."""
    return for_stage("time", model).propagator(model, *arguments, **options)
