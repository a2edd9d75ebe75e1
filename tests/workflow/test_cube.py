"""A tiny 3-D inversion from files to report, on any number of ranks."""

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.cli.app import execute
from fwi_hpc.domain import Model, Shot
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.optimize.smoothing import smoother
from tests.launching import launch, mpich
from tests.workflow.case import SABOTEUR, Case, history

GRID = fwi_hpc.Grid((19, 15, 11), (50.0, 50.0, 50.0))
INPUTS = """
[model]
vp = "start.sgy"
rho = 2000
fixed_above = 60
vp_bounds = [1500, 2800]
true_vp = "true.sgy"

[survey]
sources = { x = [150, 750], y = [200, 500], depth = 30 }
receivers = { first = 0, last = 900, step = 100, y = [50, 200, 350, 500, 650], depth = 40 }
dt = 0.016
duration = 1.0

[data]
files = "shots.sgy"

[source]
ricker = 5

[solver]
tolerance = 0.2
spacing = 50
order = 8

[report]
enabled = false

[separation]
offsets = [0, 1000]
times = [0.45, 0.95]
"""
STAGES = """
[[stage]]
method = "jfwi"
cycles = 1
iterations = 2
impedance = { iterations = 2, max_offset = 400 }

[[stage]]
method = "fwi"
cycles = 1
iterations = 6
"""


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    case = Case(tmp_path_factory.mktemp("cube"))
    x, y, z = np.meshgrid(*GRID.axes, indexing="ij")
    start = 1900 + 0.5 * z
    lens = 150 * np.exp(-((x - 450) ** 2 + (y - 350) ** 2) / 200**2 - ((z - 200) / 90) ** 2)
    fwi_hpc.write_model(case.folder / "start.sgy", start, GRID)
    fwi_hpc.write_model(case.folder / "true.sgy", start - lens + 100 * (z > 420), GRID)
    case.config.write_text(INPUTS + STAGES)
    truth = [f"model.vp={case.folder / 'true.sgy'}"]
    fwi_hpc.simulate(case.config, case.folder / "shots.sgy", overrides=truth)
    return case


def with_stage(cube, stage):
    (cube.folder / "other.toml").write_text(f"stage = [{stage}]\n{INPUTS}")
    return cube.folder / "other.toml"


def test_the_lens_is_found_and_the_report_shows_slices(cube):
    start, result = (
        fwi_hpc.read_model(path) for path in (cube.folder / "start.sgy", cube.reference / "vp.sgy")
    )
    assert result.shape == GRID.shape
    assert (result - start)[9, 7, 4] < -40
    assert execute(["report", str(cube.reference)]) == 0
    page = (cube.reference / "report.html").read_text()
    assert all(f"{axis} = " in page for axis in "xyz")


def test_ranks_and_a_kill_change_nothing(cube, tmp_path):
    out, death = tmp_path / "out", tmp_path / "death"
    command = [*mpich(3), *cube.command(out, program=SABOTEUR)]
    assert launch(command, KILL="7 timer 0.02", DEATH=death).returncode
    assert death.exists()
    assert launch([*mpich(2), *cube.command(out)]).returncode == 0
    cube.assert_reproduced(out)


@pytest.mark.parametrize(
    "stage",
    [
        'method = "ipwi", iterations = 2',
        'method = "rwi", cycles = 1, iterations = 2, impedance = { iterations = 1 }',
        'method = "fwi", iterations = 2, optimizer = "newton", inner_iterations = 1',
        'method = "fwi", iterations = 2, preconditioner = "hessian", total_variation = 0.1',
    ],
)
def test_each_method_lowers_its_misfit(cube, tmp_path, stage):
    rows = history(fwi_hpc.run(with_stage(cube, f"{{ {stage} }}"), tmp_path))
    assert float(rows[-1]["misfit"]) < float(rows[-3]["misfit"])


def test_migration_writes_a_cube(cube, tmp_path):
    fwi_hpc.run(with_stage(cube, '{ method = "migrate", name = "m" }'), tmp_path)
    image = fwi_hpc.read_model(tmp_path / "models" / "m" / "image.sgy")
    assert image.shape == GRID.shape
    assert image.any()


def test_check_estimates_the_cost(cube, capsys):
    assert execute(["check", str(cube.config)]) == 0
    assert "19 × 15 × 11" in capsys.readouterr().out


@pytest.mark.parametrize(
    "stage",
    [
        'method = "jmi"',
        'method = "tfwi"',
        'method = "tomography"',
        'method = "fwi", engine = "frequency", frequencies = [4]',
    ],
)
def test_what_needs_a_line_refuses_a_cube(cube, stage, capsys):
    assert execute(["check", str(with_stage(cube, f"{{ {stage} }}"))]) == 2
    assert "3-D" in capsys.readouterr().err


def test_first_arrivals_follow_the_rays_of_a_linear_gradient():
    grid = fwi_hpc.Grid((41, 31, 21), (50.0, 50.0, 50.0))
    vp = np.broadcast_to(1500 + 0.8 * grid.z, grid.shape)
    receivers = np.array([[1900.0, 1400, 20], [300, 1200, 600], [1500, 200, 300]])
    shot = Shot(0, 1, (130.0, 210.0, 40.0), receivers)
    ends = (1500 + 0.8 * 40) * (1500 + 0.8 * receivers[:, 2])
    exact = np.arccosh(1 + (0.8 * shot.distances) ** 2 / (2 * ends)) / 0.8
    times = first_arrivals(Model(grid, vp, np.ones(grid.shape)), shot)
    assert times == pytest.approx(exact, rel=0.01)


def test_the_smoother_is_symmetric_and_has_its_width_along_each_axis():
    smooth, spike = smoother((31, 25, 21), (3.0, 2.0, 1.5)), np.zeros((31, 25, 21))
    spike[15, 12, 10] = 1
    places = np.indices(spike.shape) - np.reshape([15, 12, 10], (3, 1, 1, 1))
    widths = np.sqrt((places**2 * smooth(spike)).sum(axis=(1, 2, 3)))
    assert widths == pytest.approx([3, 2, 1.5], rel=0.05)
    a, b, sigma = np.random.default_rng(0).random((3, 7, 6, 5))
    uneven = smoother(a.shape, (sigma, 2 * sigma, sigma[::-1]))
    assert np.vdot(a, uneven(b)) == pytest.approx(np.vdot(uneven(a), b))
