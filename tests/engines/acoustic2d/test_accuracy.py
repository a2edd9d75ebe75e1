import numpy as np
import pytest

from fwi_hpc import engines, io
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker
from tests.analytic import relative_error, uniform_traces

WAVELET, WAVELENGTH = ricker(4, 0.36), 1500 / 4
RECORD = TimeAxis(0.008, 680)


def traces(model, shot, time=RECORD, **solver):
    plan = engines.plan(model, WAVELET, Survey((shot,), time), SolverSettings(**solver))
    return plan.shot(plan.prepare(model), shot).forward()


def uniform(shape=(349, 151)):
    return Model(Grid(shape, (20.0, 20.0)), np.full(shape, 1500.0), np.full(shape, 1000.0))


def errors_in_water(source_depth, receiver_depths, time=RECORD, **solver):
    """Trace by trace, from one wavelength to 17."""
    x = 210.3 + WAVELENGTH * np.array([1, 3, 6, 10, 14, 17])
    shot = Shot(0, 1, (207.0, source_depth), np.c_[x, np.broadcast_to(receiver_depths, 6)])
    ghost = solver.get("free_surface") or solver.get("ghosts")
    exact = uniform_traces(shot, time, WAVELET, 1500, 1000, ghost)
    return relative_error(traces(uniform(), shot, time, **solver), exact, axis=1)


@pytest.mark.parametrize("order", [None, 4])
def test_uniform_medium(order):
    assert errors_in_water(1507, [1493, 700, 2511, 33, 2207, 1500], order=order).max() < 0.01


@pytest.mark.parametrize("depths", [(10, 15), (33, [15, 47, 111, 1205, 2300, 615])], ids=str)
def test_under_a_free_surface(depths):
    assert errors_in_water(*depths, free_surface=True).max() < 0.01


def test_with_ghosts():
    assert errors_in_water(10, 15, ghosts=True).max() < 0.02


@pytest.mark.parametrize("depths", [(0, 0), (10, 15), (3000, 2990)], ids=str)
def test_along_an_absorbing_edge(depths):
    assert errors_in_water(*depths).max() < 0.01


@pytest.mark.parametrize("start", [-0.3, 0.41])
def test_records_that_do_not_start_at_zero(start):
    assert errors_in_water(1507, 1493, TimeAxis(0.005, 1200, start)).max() < 0.01


def test_the_textbook_scheme_shows_the_dispersion_that_is_otherwise_removed():
    assert errors_in_water(1507, 1493, spacing=40, correct_dispersion=False)[-1] > 0.3


def test_a_density_step_reflects_as_an_image_source():
    """At one velocity the reflection coefficient is the same for every angle."""
    model, depth = uniform((120, 100)), 1010.0
    model.rho[:, model.grid.z > depth] = 2000
    shot = Shot(0, 1, (507.0, 311.0), np.c_[np.linspace(700, 1900, 5), np.full(5, 250.0)])
    image = Shot(0, 1, (507.0, 2 * depth - 311), shot.receivers)
    time = TimeAxis(0.008, 280)
    direct, mirrored = (uniform_traces(s, time, WAVELET, 1500, 1000) for s in (shot, image))
    assert relative_error(traces(model, shot, time, spacing=20) - direct, mirrored / 3) < 0.02
    assert relative_error(traces(model, shot, time) - direct, mirrored / 3) < 0.05


def test_a_long_run_in_water_on_granite_dies_away():
    model = uniform((60, 40))
    model.vp[:, 15:], model.rho[:, 15:] = 6000, 2800
    shot = Shot(0, 1, (300.0, 100.0), np.array([[900.0, 150.0], [700.0, 600.0]]))
    result = traces(model, shot, TimeAxis(0.016, 2500), free_surface=True)
    assert np.abs(result[:, -200:]).max() < 1e-3 * np.abs(result).max()


@pytest.mark.parametrize("solver", [{}, {"spacing": 20, "order": 8, "time_step": 0.002}], ids=str)
def test_reproduces_an_independent_solver(shared_data, solver):
    folder = shared_data / "gas-cloud"
    vp, rho = (io.read_model(folder / f"true_{name}.sgy") for name in ("vp", "rho"))
    gather = io.open_shots([folder / "shots.sgy"]).read(9)
    result = traces(
        Model(Grid(vp.shape, (20.0, 20.0)), vp, rho), gather.shot, gather.time, **solver
    )
    far = gather.shot.offsets > 200
    assert relative_error(result[far], gather.traces[far]) < 0.015
