"""Wave and travel-time solvers. A new wave engine is a package and a line in this table."""

from fwi_hpc.engines.acoustic2d import TWO_WAY
from fwi_hpc.engines.base import Engine
from fwi_hpc.engines.oneway import ONE_WAY

ENGINES: dict[str, Engine] = {engine.name: engine for engine in (TWO_WAY, ONE_WAY)}

#: Plans one band with the engine that fits waveforms.
plan = TWO_WAY.propagator
