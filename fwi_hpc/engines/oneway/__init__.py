"""Full-wavefield modelling: one-way extrapolation, reflection and transmission, level by level."""

from fwi_hpc.engines.oneway.kernel import BOTH, NOTHING, REFLECTIVITY
from fwi_hpc.engines.oneway.mesh import Synthesis
from fwi_hpc.engines.oneway.planning import (
    INVERSION,
    ONE_WAY,
    SIMULATION,
    OneWayMedium,
    OneWayPropagator,
    Spread,
    plan,
    reflectivity_of,
)
