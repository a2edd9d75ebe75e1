"""The direct solvers, the order of their unknowns, and their memory."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.helmholtz import BATCH, FREQUENCY, costs, pardiso
from fwi_hpc.engines.helmholtz.dissection import fill, numbered
from fwi_hpc.engines.helmholtz.lanes import packed, unpacked
from fwi_hpc.engines.helmholtz.solvers import SOLVERS, SuperLUFactors
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.optimize import Infeasible
from fwi_hpc.processing.wavelets import ricker
from tests.analytic import relative_error
from tests.taylor import smooth_noise

GRID = Grid((120, 50), (10.0, 10.0))
MODEL = Model(GRID, 2000 + 300 * smooth_noise(GRID.shape, 4), np.full(GRID.shape, 1000.0))
SHOTS = [Shot(i, i, (50.0 + 30 * i, 13.0), np.c_[[400.0, 900.0], [20.0, 33.0]]) for i in range(5)]


def at(hertz, **solver):
    survey, settings = Survey(tuple(SHOTS), TimeAxis(0.004, 300)), SolverSettings(**solver)
    return FREQUENCY.propagator(MODEL, ricker(15, 0.1), survey, settings).at(hertz)


def nine_points(columns, rows, diagonal):
    numbers, generator = numbered(columns, rows).ravel(), np.random.default_rng(0)
    line = [sparse.diags([1, 1, 1], [-1, 0, 1], (n, n), dtype=float) for n in (columns, rows)]
    pattern = sparse.coo_array(sparse.kron(*line, "csr"))
    values = generator.standard_normal((pattern.nnz, 2)) @ [1, 1j]
    values[pattern.row == pattern.col] = diagonal
    return sparse.csr_array((values, (numbers[pattern.row], numbers[pattern.col])))


def installed(solver):
    if solver == "pardiso":
        try:
            pardiso.library()
        except InputError:
            pytest.skip("the extra pardiso is not installed")
    return solver


@pytest.mark.parametrize(
    ("solver", "diagonal"), [("superlu", 1e-9), ("superlu", 9), ("pardiso", 9)]
)
@pytest.mark.parametrize("step", [1, 37])
def test_a_solver_solves_whole_and_sparse_right_hand_sides(solver, diagonal, step):
    """The small diagonal makes it exchange rows."""
    matrix = nine_points(23, 14, diagonal)
    support = np.arange(matrix.shape[0]) % step == 0
    sources = np.random.default_rng(1).standard_normal((len(support), BATCH, 2)) @ [1, 1j]
    sources *= support[:, None]
    block = packed(sources)
    SOLVERS[installed(solver)](matrix).solver(support)(block)
    assert relative_error(matrix @ unpacked(block), sources) < 2e-3


def test_pardiso_gives_the_same_data():
    first, second = (at(15.0, factorization=installed(each)).factorize(MODEL) for each in SOLVERS)
    assert relative_error(np.array(second.shots(SHOTS).data), first.shots(SHOTS).data) < 1e-4


def test_a_missing_pardiso_names_its_extra(monkeypatch):
    monkeypatch.setattr(pardiso.metadata, "files", lambda name: [])
    monkeypatch.setattr(pardiso, "library", pardiso.library.__wrapped__)
    with pytest.raises(InputError, match=r"fwi-hpc\[pardiso\]"):
        at(15.0, factorization="pardiso")


def test_a_shots_bits_do_not_depend_on_its_batch():
    system = at(15.0).factorize(MODEL)
    np.testing.assert_array_equal(system.shots(SHOTS).data[3], system.shots(SHOTS[3:4]).data[0])


@pytest.mark.parametrize("shape", [(1, 1), (2, 7), (64, 31), (17, 90)])
def test_the_fill_of_the_dissection_is_foreseen(shape):
    assert sorted(numbered(*shape).ravel()) == list(range(np.prod(shape)))
    factors = SuperLUFactors(nine_points(*shape, 30))
    entries = factors._first.nnz + len(factors._backward.values)
    assert entries <= fill(*shape)[0] <= 1.15 * entries + 10


def test_the_memory_is_foreseen():
    helmholtz = at(25.0)
    helmholtz.factorize(MODEL).shots(SHOTS).adjoint([np.ones(2)] * 5, ["vp"])
    tracemalloc.start()
    system = helmholtz.factorize(MODEL)
    wavefields = system.shots(SHOTS)
    wavefields.adjoint(wavefields.born(system.scatterers({"vp": MODEL.vp})), ["vp", "rho"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak == pytest.approx(costs.peak_bytes(helmholtz), rel=0.25)


def test_cells_follow_the_frequency_and_too_coarse_ones_are_refused():
    assert at(10.0).mesh.spacing[0] == pytest.approx(2 * at(20.0).mesh.spacing[0])
    with pytest.raises(InputError, match=r"solver.spacing = 40 m is too coarse.*2.2 cells"):
        at(20.0, spacing=40)
    with pytest.raises(Infeasible, match="cells to a wavelength"):
        at(20.0).require(replace(MODEL, vp=MODEL.vp / 2))
