"""The memory and the time that one frequency takes."""

import time
from functools import cache

import numpy as np

from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.domain.units import shown
from fwi_hpc.engines.helmholtz.dissection import fill
from fwi_hpc.engines.helmholtz.mesh import GradedMesh, choose_mesh
from fwi_hpc.engines.helmholtz.system import Helmholtz
from fwi_hpc.engines.settings import SolverSettings

# Bytes for an entry of the factors: once they are made, and while that lasts.
_ENTRY = {"superlu": (18, 30), "pardiso": (12, 12)}
# Bytes for a node: of the medium and the matrices, and of a batch's fields and images.
_MATRICES, _FIELDS = 900, 1700
# Both solvers count in 32 bits, and SuperLU asks for 30 times the matrix's room at once.
_MOST_NODES = {"superlu": 7.9e6, "pardiso": 2e8}
# The time of a factorisation for each node, entry and multiplication, in proportion.
_WORK = np.array([4.5, 0.09, 0.0009])


def factor_bytes(helmholtz: Helmholtz) -> float:
    """What stays for as long as the factors are at hand."""
    mesh = helmholtz.mesh
    return _ENTRY[helmholtz.solver][0] * fill(*mesh.shape)[0] + _MATRICES * mesh.nodes


def peak_bytes(*helmholtzes: Helmholtz) -> float:
    """The most, while all these factors are at hand, and one of them is made or used."""
    largest = max(helmholtzes, key=lambda each: each.mesh.nodes)
    (kept, making), mesh = _ENTRY[largest.solver], largest.mesh
    working = max((making - kept) * fill(*mesh.shape)[0], _FIELDS * mesh.nodes)
    return sum(map(factor_bytes, helmholtzes)) + working


def check_memory(helmholtz: Helmholtz, room: float) -> None:
    needed, nodes = peak_bytes(helmholtz), helmholtz.mesh.nodes
    leaner = ', set solver.factorization = "pardiso"' * (helmholtz.solver != "pardiso")
    remedy = f'raise solver.tolerance{leaner}, or use engine = "time"'
    if needed > room:
        raise InputError(
            f"the factors for {helmholtz} need {needed / 1e9:.3g} GB, but a rank has room for "
            f"{room / 1e9:.3g} GB; start fewer ranks on a node, raise solver.memory, {remedy}"
        )
    if nodes > _MOST_NODES[helmholtz.solver]:
        raise InputError(
            f"{nodes} nodes at {shown(helmholtz.hertz.real, 'Hz')} are more than the solver "
            f"{helmholtz.solver} can count; {remedy}"
        )


def seconds(helmholtz: Helmholtz) -> tuple[float, float]:
    """On this machine: of the factorisation, and of one solve for a batch."""
    factorization, solve = _paces(helmholtz.solver)
    mesh = helmholtz.mesh
    return factorization * _work(mesh), solve * fill(*mesh.shape)[0]


def _work(mesh: GradedMesh) -> float:
    return float(_WORK @ (mesh.nodes, *fill(*mesh.shape)))


@cache
def _paces(solver: str) -> tuple[float, float]:
    """Times a small gradient. A busy login node must not lengthen the estimate."""
    grid, shot = Grid((120, 40), (1.0, 1.0)), Shot(0, 1, (9.0, 5.0), np.array([[20.0, 5.0]]))
    model = Model(grid, np.ones(grid.shape), np.ones(grid.shape))
    mesh = choose_mesh(model, Survey((shot,), TimeAxis(1, 1)), SolverSettings(), 0.2, 0.2)
    rows = mesh.z.footprints(np.array([5.0]))[0][0]
    helmholtz, trials = Helmholtz(mesh, 0.2, 1.0, solver, rows), []
    for _ in range(2):  # the first one loads or compiles the kernels
        began = time.process_time()
        system = helmholtz.factorize(model)
        system.shots([shot]).adjoint([np.ones(1)], ["vp"])
        ready = time.process_time()
        system.shots([shot]).adjoint([np.ones(1)], ["vp"])
        batch = time.process_time() - ready
        trials.append((ready - began - batch, batch / 2))
    factorization, solve = np.min(trials, axis=0)
    return factorization / _work(mesh), solve / fill(*mesh.shape)[0]
