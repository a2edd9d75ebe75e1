"""The waveform methods on the elastic engine, over a hard sea floor."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import Objective, Setup, ShotMisfit
from fwi_hpc.methods.parameters import PARAMETERS
from fwi_hpc.processing.source import Estimation
from fwi_hpc.workflow.appraisal.shear import elastic_trial
from tests.methods.waveform import earth
from tests.taylor import assert_taylor, smooth_noise

GRID = Grid((61, 28), (20.0, 20.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
ROCK = Z > 90
VP = np.where(ROCK, 2300 + 1.2 * Z, 1500)
START = Model(GRID, VP, np.where(ROCK, 2100.0, 1000.0), vs=ROCK * VP / 1.73)
BODY = np.exp(-(((X - 600) / 200) ** 2) - ((Z - 220) / 70) ** 2) * ROCK
TRUTHS = {
    "slow": replace(START.with_vp(VP - 150 * BODY), rho=START.rho + 400 * (Z > 400)),
    "soft": replace(START, vs=START.vs - 120 * BODY),
    "fluid": replace(START, vs=0 * VP),
}
SOLVER = {"free_surface": True, "spacing": 24.0, "order": 8}
STAGE = {"engine": "elastic", "band": (0, 8)}


@functools.cache
def records(truth):
    survey = earth.line_of([133, 1071], np.arange(7, 1200, 41), TimeAxis(0.008, 160))
    plan = engines.ELASTIC.propagator(
        TRUTHS[truth], earth.WAVELET, survey, SolverSettings(**SOLVER)
    )
    medium = plan.prepare(TRUTHS[truth])
    return earth.InMemory(survey, [plan.shot(medium, shot).forward() for shot in survey.shots])


def context(truth="slow", start=START, **changes):
    return earth.context(
        records(truth), start, SOLVER, free=ROCK, vp_bounds=(1400, 3300), **changes
    )


@pytest.mark.parametrize("name", ["vp", "vp-gardner", "vp-impedance", "vp-vs"])
def test_each_parameterization_has_its_gradient_and_a_symmetric_hessian(name):
    setting, settings = context(), METHODS["fwi"].settings(**STAGE, parameters=name)
    shots = ShotMisfit(Setup.of(setting, settings, START), settings.terms)
    objective = Objective(setting, shots, PARAMETERS[name](START))
    x = objective.parameters.start
    one, other = (8 * ROCK * (0.3 + smooth_noise(x.shape, 2, seed)) for seed in (1, 2))
    assert_taylor(objective.function(), x, one, accuracy=0.01)
    there, back = (
        np.sum(a * objective.gauss_newton_product(x, b)) for a, b in ((one, other), (other, one))
    )
    assert there == pytest.approx(back, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("fwi", {"misfit": "correlation"}),
        ("ipwi", {}),
        ("jfwi", {"impedance": {"iterations": 1}}),
    ],
)
def test_each_method_passes_the_taylor_test(method, keys):
    misfit = METHODS[method].objective(context(), METHODS[method].settings(**STAGE, **keys), START)
    assert_taylor(misfit, VP, 10 * ROCK * (0.3 + smooth_noise(GRID.shape, 3, 4)), accuracy=0.02)


def test_vs_follows_vp_with_batches_and_an_estimated_wavelet():
    setting = context(estimation=Estimation("gather", "iteration"))
    keys = {"iterations": 4, "batch_size": 1, "batch_iterations": 2, "offset_power": 1}
    _, outcome = earth.run_cycle(METHODS["fwi"], setting, **STAGE, **keys)
    np.testing.assert_allclose(outcome.model.vp_vs, START.vp_vs)
    assert np.sum((outcome.model.vp - VP) * BODY) < 0


def test_vs_is_found_where_vp_is_right():
    keys = {"iterations": 12, "parameters": "vp-vs", "offset_power": 1}
    iterations, outcome = earth.run_cycle(METHODS["fwi"], context("soft"), **STAGE, **keys)
    model, truth = outcome.model, TRUTHS["soft"]
    assert iterations[-1].misfit < 0.1 * iterations[0].misfit
    assert np.linalg.norm(model.vs - truth.vs) < 0.75 * np.linalg.norm(START.vs - truth.vs)
    assert not model.vs[~ROCK].any()
    np.testing.assert_array_equal(outcome.images["vs"], model.vs)


def test_both_velocities_need_the_elastic_engine():
    with pytest.raises(ValidationError, match='needs engine = "elastic"'):
        METHODS["fwi"].settings(parameters="vp-vs")


@pytest.mark.parametrize(("truth", "better"), [("slow", True), ("fluid", False)])
def test_the_trial_tells_rock_from_a_fluid(truth, better):
    setting = context(truth, replace(START, vs=None))
    setting = replace(setting, solver=SolverSettings(free_surface=True))
    trial = elastic_trial(setting, records(truth), (0, 8))
    assert trial.clearly_better == better
    assert trial.setting == {"vp_ratio": 1.73} or not better
