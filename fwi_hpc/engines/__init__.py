"""Wave and travel-time solvers. A new wave engine is a package and a line in this table."""

from fwi_hpc.domain import Model
from fwi_hpc.engines.acoustic2d import TWO_WAY
from fwi_hpc.engines.base import Engine
from fwi_hpc.engines.oneway import ONE_WAY

ENGINES: dict[str, Engine] = {engine.name: engine for engine in (TWO_WAY, ONE_WAY)}

#: The choices of a stage's `engine`. Each has at most one row for each number of dimensions.
STAGE_ENGINES: dict[str, tuple[Engine, ...]] = {
    "time": (TWO_WAY,),
}

#: Plans one band with the engine that fits waveforms.
plan = TWO_WAY.propagator


def for_stage(choice: str, model: Model) -> Engine:
    """The row for the model's axes, or else one that will refuse them."""
    rows = STAGE_ENGINES[choice]
    return next((row for row in rows if len(model.grid.shape) in row.dimensions), rows[0])
