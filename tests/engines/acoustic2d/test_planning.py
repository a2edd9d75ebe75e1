from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc import engines
from fwi_hpc.domain import Grid, InputError, Model, Survey
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.optimize import Infeasible
from fwi_hpc.processing.wavelets import band_limited
from tests.engines.acoustic2d import rough
from tests.engines.acoustic2d.rough import MODEL, SHOT, SURVEY, WAVELET


def test_a_lower_band_gets_a_coarser_grid_and_a_longer_step():
    low, high = (
        engines.plan(MODEL, band_limited(WAVELET, (0, top)), SURVEY, SolverSettings()).scheme
        for top in (6, 18)
    )
    assert low.mesh.x.spacing > 2 * high.mesh.x.spacing
    assert low.stepping.dt > 2 * high.stepping.dt


def test_the_stability_limit_is_sharp():
    plan = rough.plan(spacing=12)
    limit = plan.prepare(MODEL).longest_step(plan.scheme.mesh, plan.scheme.weights)
    shot = rough.operator(spacing=12, time_step=0.999 * limit)
    assert np.abs(shot.forward()).max() < 1.1 * np.abs(rough.operator().forward()).max()
    beyond = replace(shot.scheme, stepping=replace(shot.scheme.stepping, dt=1.1 * limit))
    with pytest.raises(FloatingPointError):
        replace(plan, scheme=beyond).shot(shot.medium, SHOT).forward()


def test_an_unstable_time_step_is_refused_with_the_limit():
    with pytest.raises(InputError, match=r"time_step = 0.004 s is unstable.*limit is 0.002"):
        rough.plan(spacing=10, time_step=0.004)


@pytest.mark.parametrize(
    ("solver", "message"),
    [({"spacing": 36}, "leaves errors of up to"), ({"absorbing_cells": 5}, "reflect several")],
)
def test_doubtful_settings_are_queried(solver, message, caplog):
    rough.plan(spacing=12, absorbing_cells=10)
    assert not caplog.text
    rough.plan(**solver)
    assert message in caplog.text


def test_cells_too_coarse_for_any_wave_are_refused():
    with pytest.raises(InputError, match="cannot carry waves"):
        rough.plan(spacing=200)


def test_an_unstable_trial_is_never_propagated():
    with pytest.raises(Infeasible, match="unstable"):
        rough.plan().prepare(replace(MODEL, vp=1.3 * MODEL.vp))


def test_the_step_is_stable_up_to_the_upper_bound():
    plan = engines.plan(MODEL, WAVELET, SURVEY, SolverSettings(), vp_max=4000)
    fastest = Model(MODEL.grid, np.full(MODEL.grid.shape, 4000.0), np.full(MODEL.grid.shape, 2e3))
    assert np.isfinite(plan.shot(plan.prepare(fastest), SHOT).forward()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": (99.0, 20.0)}, "the source of shot 1 at x = 99 m.*outside"),
        ({"receivers": np.array([[500.0, 441.0]])}, "a receiver of shot 1.*z = 441 m.*outside"),
        ({"source": (200.0, 0.0)}, "on the free surface"),
    ],
)
def test_impossible_positions_are_refused(change, message):
    survey = Survey((replace(SHOT, **change),), SURVEY.time)
    with pytest.raises(InputError, match=message):
        engines.plan(MODEL, WAVELET, survey, SolverSettings(free_surface=True))


def test_a_shot_works_only_on_its_own_part_of_a_long_line():
    def cells(columns):
        grid = Grid((columns, 45), (12.0, 10.0), origin=(100.0, 0.0))
        model = Model(grid, np.full(grid.shape, 2000.0), np.full(grid.shape, 2000.0))
        plan = engines.plan(model, WAVELET, SURVEY, SolverSettings())
        shot = plan.shot(plan.prepare(model), SHOT)
        return shot.region.cells, shot.region.window

    assert cells(3000) == cells(300)
