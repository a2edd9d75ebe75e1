"""The 2-D acoustic engine in the frequency domain, with variable density, VTI and Q.

For fields that vary as exp(iωt), with b = 1 / ρ, a horizontal stress h and a vertical one v:

    ∂x (b ∂x h) + M₁₁ h + M₁₂ v = −s / 2         M = ω² / K  [[1 + 2ε, √(1 + 2δ)], [√(1 + 2δ), 1]]⁻¹
    ∂z (b ∂z v) + M₁₂ h + M₂₂ v = −s / 2         p = (h + v) / 2

This is the system of the two-way engine, and as symmetric. Its derivatives are three-point
differences, whose errors a change of M cancels. Eliminating v leaves nine points and one unknown
a node, in any rock. One factorisation then serves every shot. Read

    stencil.py      the change of M
    system.py       the matrix of one frequency, and forward, Born and adjoint modelling with it
    lanes.py        sparse products for many shots at once
    solvers.py      the direct solvers; `dissection` orders the nodes for them
    medium.py       the model on the mesh, and the chain rule back
    mesh.py         the choice of cells and PML, and points between the nodes
    propagator.py   all of it behind the interface of `engines.base`
"""

from fwi_hpc.engines.base import Engine
from fwi_hpc.engines.helmholtz.lanes import BATCH
from fwi_hpc.engines.helmholtz.propagator import HelmholtzPropagator
from fwi_hpc.engines.helmholtz.system import Helmholtz, System, Wavefields

FREQUENCY = Engine(
    name="frequency",
    plan=HelmholtzPropagator.plan,
    dimensions=(2,),
    properties=("vp", "rho", "epsilon", "delta", "q"),
    unknowns=("vp", "rho", "epsilon"),
)

__all__ = ["BATCH", "FREQUENCY", "Helmholtz", "HelmholtzPropagator", "System", "Wavefields"]
