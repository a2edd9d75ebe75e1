"""The two-way acoustic engine: p_tt / K − div(grad p / rho) = w(t) δ(x − xs)."""

from fwi_hpc.engines.base import Engine
from fwi_hpc.engines.twoway.propagator import AcousticPropagator

TWO_WAY = Engine(
    name="two-way",
    plan=AcousticPropagator.plan,
    dimensions=(2,),
    properties=("vp", "rho", "epsilon", "delta", "q"),
    unknowns=("vp", "rho", "epsilon"),
)
