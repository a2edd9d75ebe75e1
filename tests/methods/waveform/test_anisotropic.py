import functools
from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import InputError
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import Objective, Setup, ShotMisfit, separate
from fwi_hpc.methods.parameters import PARAMETERS, Anellipticity
from fwi_hpc.methods.reflectors import InPseudoTime, UnderReflectors
from tests.methods.waveform import earth
from tests.methods.waveform.earth import GRID, X, Z
from tests.taylor import assert_taylor, smooth_noise

ROCK = {"epsilon": 0.08 + 2e-4 * Z, "delta": 0.03 + 0 * Z, "q": 40 + 0.1 * Z, "q_frequency": 7.0}
START, TRUTH = replace(earth.START, **ROCK), replace(earth.TRUTH, **ROCK)
DIRECTION = 16 * smooth_noise(GRID.shape, 2) + 0.16 * (TRUTH.vp - START.vp)


@functools.cache
def context(truth=TRUTH, start=START, free_surface=False):
    data = earth.recorded(truth, earth.records().survey, free_surface=free_surface)
    return earth.context(data, start, {"free_surface": free_surface})


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("name", ["fwi", "ipwi", "rwi", "jfwi"])
def test_every_method_passes_the_taylor_test(name, free_surface):
    method = METHODS[name]
    settings = method.settings(
        **({"impedance": {"iterations": 2}} if name in ("rwi", "jfwi") else {})
    )
    function = method.objective(context(free_surface=free_surface), settings, START)
    # IpWI sees reflectors alone. Without the true one, its slope is so small that rounding shows.
    # VTI traces carry 2e-5 of rounding, and RWI's remainder needs longer steps to stand above that.
    direction = (4 if name == "rwi" else 1) * DIRECTION + 10 * (name == "ipwi") * (Z > 500)
    assert_taylor(function, START.vp, direction)


@pytest.mark.parametrize("name", ["vp", "vp-rho", "under reflectors"])
def test_epsilon_has_an_exact_gradient_and_a_symmetric_hessian(name):
    setting, reflectivity = context(), 0.1 * smooth_noise(GRID.shape, 1.5, seed=3)
    settings = METHODS["fwi" if name in PARAMETERS else "jfwi"].settings(invert_epsilon=True)
    if name in PARAMETERS:
        others = PARAMETERS[name](START)
    else:
        others = UnderReflectors(START, InPseudoTime(START, reflectivity, setting.free))
    setup = Setup.of(setting, settings, START)
    shots = ShotMisfit(setup, settings.terms, separate(setting, setup, START), setup.medium)
    objective = Objective(setting, shots, others).including(Anellipticity)
    x = objective.parameters.start
    u, v = (smooth_noise(x.shape, 2, seed) for seed in (1, 2))
    u[:-1] = 0
    hu, hv = objective.gauss_newton_product(x, u), objective.gauss_newton_product(x, v)
    assert abs(np.sum(v * hu) - np.sum(u * hv)) < 2e-3 * np.sqrt(np.sum(u * hu) * np.sum(v * hv))
    u[-1] += 0.5
    assert_taylor(objective.function(), x, 20 * u, accuracy=0.01)


@pytest.mark.parametrize("name", ["fwi", "jfwi"])
def test_epsilon_grows_from_an_isotropic_start(name):
    lens = 0.1 * np.exp(-(((X - 600) / 400) ** 2) - ((Z - 160) / 90) ** 2) * (Z >= 60)
    start = earth.START if name == "jfwi" else replace(earth.START, rho=earth.TRUTH.rho)
    truth = replace(earth.START, rho=earth.TRUTH.rho, epsilon=lens, delta=0 * lens)
    setting = context(truth, start)
    rows, outcome = earth.run_cycle(METHODS[name], setting, invert_epsilon=True, iterations=5)
    misfits, found = [row.misfit for row in rows if row.phase == "velocity"], outcome.model
    assert misfits[-1] < 0.5 * misfits[0]
    assert found.epsilon.min() == 0 == found.delta.max() == found.epsilon[~setting.free].max()
    assert np.corrcoef(found.epsilon.ravel(), lens.ravel())[0, 1] > 0.6
    assert outcome.images["epsilon"] is found.epsilon


@pytest.mark.parametrize(
    "rock", [{"q": ROCK["q"]}, {"epsilon": Z / 1e4, "delta": 0 * Z}], ids=" ".join
)
@pytest.mark.parametrize("name", ["jmi", "rcjmi"])
def test_methods_that_cannot_model_them_refuse(name, rock):
    setting = earth.context(start=replace(earth.START, **rock))
    with pytest.raises(InputError, match="cannot model"):
        METHODS[name].check(setting, METHODS[name].settings())
