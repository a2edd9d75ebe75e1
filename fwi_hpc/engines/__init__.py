"""Wave and travel-time solvers. A new wave engine is a package and a line in this table."""

import logging
from collections.abc import Collection
from typing import Any

from fwi_hpc.domain import InputError, Model
from fwi_hpc.engines.acoustic2d import TWO_WAY
from fwi_hpc.engines.acoustic3d import TWO_WAY_3D
from fwi_hpc.engines.base import Engine, Propagator
from fwi_hpc.engines.elastic2d import ELASTIC
from fwi_hpc.engines.helmholtz import FREQUENCY
from fwi_hpc.engines.oneway import ONE_WAY

log = logging.getLogger(__name__)

ENGINES: dict[str, Engine] = {
    engine.name: engine for engine in (TWO_WAY, ONE_WAY, FREQUENCY, ELASTIC)
}

#: The choices of a stage's `engine`. Each has at most one row for each number of dimensions.
STAGE_ENGINES: dict[str, tuple[Engine, ...]] = {
    "time": (TWO_WAY, TWO_WAY_3D),
    "frequency": (FREQUENCY,),
    "elastic": (ELASTIC,),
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


def check_shear(choices: Collection[str], model: Model, key: str) -> None:
    """The elastic engine needs a vs, and no other uses one. `key` holds the `choices`."""
    if ELASTIC.name in choices and model.vs is None:
        raise InputError(
            f'{key} = "elastic" needs model.vs; give a file, a number, "mudrock" or a ratio, such '
            "as { vp_ratio = 1.73 }"
        )
    if ELASTIC.name not in choices and model.vs is not None:
        log.info(f'model.vs is left unused, since {key} is not "elastic".')
