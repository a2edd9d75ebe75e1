"""The 2-D elastic engine: isotropic P-SV waves, in solids and fluids, with Q and topography.

    ρ ∂tt u = ∇·σ + f,        σ = λ (tr ε) I + 2 μ ε,        ε = ½ (∇u + ∇uᵀ) − ½ s I

u is the displacement. A pressure source injects the volume s, with ∂tt s = w(t) δ(x − xs), and a
hydrophone records −½ (σxx + σzz). On the staggered grid of Virieux (1986), with z downwards:

    σxx, σzz (i, j)        ux (i + ½, j)
    uz (i, j + ½)          σxz (i + ½, j + ½)

The discrete forces are the derivative of a discrete strain energy. So the operator is symmetric in
any medium and under any ground, and the surface is free of traction with no condition of its own.

    reference.py    the time step in NumPy, and its CFL limit
    differences.py  the differences, and how they end at a free surface
    terrain.py      the coordinates in which the ground is flat
    stencil.py      the same step, fast, for a strip of rows; and the imaging condition
    kernel.py       the time loop
    wavefield.py    one field, advanced by that loop
    points.py       sources and sensors of each kind
    shot.py         forward, Born and adjoint modelling of one shot
    medium.py       the model on the mesh, and the chain rule back
    scheme.py       the mesh with its metric and PML; `planning` chooses it
    propagator.py   all of it behind the interface of `engines.base`
"""

from fwi_hpc.engines.base import Engine
from fwi_hpc.engines.elastic2d.propagator import ElasticPropagator

ELASTIC = Engine(
    name="elastic",
    plan=ElasticPropagator.plan,
    dimensions=(2,),
    properties=("vp", "vs", "rho", "q", "surface"),
    unknowns=("vp", "vs", "rho"),
    sources=("pressure", "force"),
    sensors=("pressure", "vz", "vx"),
    refines=True,
)
