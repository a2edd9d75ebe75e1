"""The 2-D acoustic engine: finite differences in time, with variable density, VTI and Q.

    ∂tt p / K − ∇·(∇p / ρ) = w(t) δ(x − xs),        K = ρ vp²

The pressure p lies at the cells, and each flux ∇p / ρ half a cell on along its axis. Read

    reference.py    the time step in plain NumPy
    stencil.py      the same step, fast, for one column; `vti` and `attenuation` add to it
    kernel.py       the time loop; `imaging` is what it does at the snapshots
    wavefield.py    one field, advanced by that loop
    shot.py         forward, Born and adjoint modelling of one shot
    medium.py       the model on the mesh, and the chain rule back
    scheme.py       the choice of cells, PML and time step
    propagator.py   all of it behind the interface of `engines.base`
"""

from fwi_hpc.engines.acoustic2d.propagator import AcousticPropagator
from fwi_hpc.engines.base import Engine

TWO_WAY = Engine(
    name="two-way",
    plan=AcousticPropagator.plan,
    dimensions=(2,),
    properties=("vp", "rho", "epsilon", "delta", "q"),
    unknowns=("vp", "rho", "epsilon"),
    surfaces=("absorbing", "free surface", "ghosts"),
    sources=("pressure", "force"),
    sensors=("pressure", "vz", "vx"),
    refines=True,
    flattens=True,
)
