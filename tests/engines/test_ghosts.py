"""`solver.ghosts`. The contract suite has its reflections, Jacobian and reciprocity."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines import ENGINES
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker
from tests.analytic import relative_error, uniform_traces

GRID, WAVELET, TIME = Grid((150, 40), (20.0, 20.0)), ricker(6, 0.25), TimeAxis(0.008, 300)
WATER = Model(GRID, np.full(GRID.shape, 1500.0), np.full(GRID.shape, 1000.0))


def streamer(source_depth=7.0, depths=10.0, first=150):
    return Shot(
        0,
        1,
        (203.0, source_depth),
        np.c_[203 + np.geomspace(first, 2600, 6), [*np.broadcast_to(depths, 6)]],
    )


def traces(model, shot, engine="two-way", **solver):
    settings = SolverSettings(**solver or {"ghosts": True})
    propagator = ENGINES[engine].propagator(model, WAVELET, Survey((shot,), TIME), settings)
    return propagator.shot(propagator.prepare(model), shot).forward()


@pytest.mark.parametrize("top", [0.0, 10.0])
@pytest.mark.parametrize("depths", [(7, 10), (33, [15, 47, 111, 205, 400, 615])], ids=str)
def test_the_direct_wave_has_one_ghost_and_its_true_strength(depths, top):
    shot, model = streamer(*depths), replace(WATER, grid=replace(GRID, origin=(0.0, top)))
    exact = uniform_traces(shot, TIME, WAVELET, 1500, 1000, free_surface=True)
    errors = relative_error(traces(model, shot), exact, axis=1)
    assert errors.max() < 0.02


def test_in_lossy_water_it_is_the_direct_wave_under_a_free_surface():
    lossy = replace(WATER, q=np.full(GRID.shape, 40.0))
    ghosted, surface = traces(lossy, streamer()), traces(lossy, streamer(), free_surface=True)
    assert relative_error(ghosted, surface, axis=1).max() < 0.02


def test_a_receiver_at_the_source_hears_what_it_does_under_a_free_surface():
    shot = Shot(0, 1, (203.0, 40.0), np.array([[203.0, 40.0]]))
    assert relative_error(traces(WATER, shot), traces(WATER, shot, free_surface=True)) < 0.2


def test_it_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValidationError, match="already models the ghosts"):
        SolverSettings(ghosts=True, free_surface=True)
    for engine in (name for name, row in ENGINES.items() if "ghosts" in row.surfaces):
        with pytest.raises(InputError, match=r"solver\.ghosts = false"):
            traces(WATER, streamer(0.0), engine)
    with pytest.raises(InputError, match=r"above the free surface.*solver\.ghosts"):
        traces(replace(WATER, grid=replace(GRID, origin=(0.0, -40.0))), streamer())
    sea_floor = replace(WATER, vp=np.where(GRID.z >= 100, 2000, WATER.vp))
    traces(sea_floor, streamer(depths=100.0))  # nodes on the sea floor have their ghost
    for model, depth in (
        (sea_floor, 130.0),
        (replace(WATER, epsilon=WATER.vp / 1e4, delta=0 * WATER.vp), 10.0),
    ):
        with pytest.raises(InputError, match="needs uniform, isotropic water"):
            traces(model, streamer(depths=depth))
