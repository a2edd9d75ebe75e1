"""The 3-D acoustic engine: finite differences in time, with variable density, VTI and Q.

    ∂tt p / K − ∇·(∇p / ρ) = w(t) δ(x − xs),        K = ρ vp²

The pressure p lies at the cells, and each flux ∇p / ρ half a cell on along its axis. Read

    reference.py    the time step in plain NumPy
    stencil.py      the same step, fast, for one column
    kernel.py       the time loop, in tiles; `imaging` is what it does at the snapshots
    aperture.py     the cells that one shot can reach, laid out for that loop
    wavefield.py    one field, advanced by that loop
    shot.py         forward, Born and adjoint modelling of one shot
    medium.py       the model on the mesh, and the chain rule back
    scheme.py       the choice of cells, PML and time step
    propagator.py   all of it behind the interface of `engines.base`
"""

from fwi_hpc.engines.acoustic3d.propagator import CubePropagator
from fwi_hpc.engines.base import Engine

TWO_WAY_3D = Engine(
    name="3-D two-way",
    plan=CubePropagator.plan,
    dimensions=(3,),
    properties=("vp", "rho", "epsilon", "delta", "q"),
    unknowns=("vp", "rho", "epsilon"),
    surfaces=("absorbing", "free surface", "ghosts"),
    refines=True,
)
