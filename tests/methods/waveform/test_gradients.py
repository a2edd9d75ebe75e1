import numpy as np
import pytest
from scipy import ndimage

from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import Objective, Setup, ShotMisfit, separate
from fwi_hpc.methods.parameters import PARAMETERS, Reflectivity
from fwi_hpc.methods.reflectors import InDepth, InPseudoTime, UnderReflectors
from fwi_hpc.misfits import MISFITS
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.windows import Separation
from tests.methods.waveform.earth import GRID, START, TRUTH, InMemory, context, records
from tests.taylor import assert_taylor, smooth_noise

# Partly towards the truth, so that the slope is not small by chance. It reaches every edge.
DIRECTION = 8 * smooth_noise(GRID.shape, 2) + 0.08 * (TRUTH.vp - START.vp)
SOLVERS = {
    "coarsened": {},
    "own grid": {"spacing": 15},
    "finer": {"spacing": (11, 13), "order": 4},
    "free surface": {"free_surface": True},
}
QUICK = {"impedance": {"iterations": 2}}


def check(name, setting, **settings):
    method = METHODS[name]
    chosen = method.settings(**(QUICK if name in ("jfwi", "rwi") else {}), **settings)
    assert_taylor(method.objective(setting, chosen, START), START.vp, 2 * DIRECTION)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["fwi", "ipwi", "rwi", "jfwi"])
def test_every_method_on_every_kind_of_grid(name, solver):
    setting = context(solver=SOLVERS[solver])
    if solver == "coarsened":
        propagator = Setup.of(setting, METHODS[name].settings(), START).propagator
        assert propagator.spacing[0] > 1.5 * GRID.spacing[0]
    check(name, setting)


@pytest.mark.parametrize(
    "settings",
    [
        {"band": (2, 6)},
        {"parameters": "vp-gardner"},
        {"parameters": "vp-impedance"},
        {"arrivals": "early"},
        {"min_offset": 200, "max_offset": 800, "max_time": 0.7, "offset_power": 1, "time_power": 1},
        {"frequencies": (4, 5.5), "damping": 0.5, "max_time": 0.7},
        {"frequencies": (4, 5.5), "misfit": "l1"},
    ],
    ids=str,
)
def test_fwi_options(settings):
    check("fwi", context(), **settings)


@pytest.mark.parametrize(
    "separation", [None, Separation(delay=0.35), Separation(velocity=2600)], ids=str
)
def test_jfwi_separations(separation):
    check("jfwi", context(separation=separation))


@pytest.mark.parametrize("name", ["fwi", "jfwi"])
def test_matched_amplitudes_with_a_holdout_and_the_near_wavelet(name):
    setting = context(estimation=Estimation(within=400))
    check(name, setting, match_amplitudes=True, holdout=0.2)


def test_jfwi_in_depth_with_weights():
    weights = {"max_reflection_time": 0.8, "late_reflection_weight": 0.3, "max_early_offset": 700}
    check("jfwi", context(), reflectivity="depth", reflection_time_power=1, **weights)


@pytest.mark.parametrize("misfit", [name for name in MISFITS if name != "l2"])
@pytest.mark.parametrize(
    ("name", "key"), [("fwi", "misfit"), ("jfwi", "misfit"), ("jfwi", "reflection_misfit")]
)
def test_every_misfit_on_every_term(name, key, misfit):
    """These are smooth only piecewise, so the slope alone is checked."""
    settings = ({**QUICK, "reflection_misfit": "l2"} if name == "jfwi" else {}) | {key: misfit}
    method = METHODS[name]
    function = method.objective(context(), method.settings(**settings), START)
    gradient = function(START.vp)[1]
    step = ndimage.gaussian_filter(gradient, 3)  # steep, so that rounding does not drown the slope
    step *= 1 / np.abs(step).max()
    central = (function(START.vp + step)[0] - function(START.vp - step)[0]) / 2
    assert np.sum(gradient * step) == pytest.approx(central, rel=0.02)


@pytest.mark.parametrize("every", ["cycle", "iteration"])
@pytest.mark.parametrize("per", ["survey", "gather"])
@pytest.mark.parametrize("name", ["fwi", "jfwi"])
def test_estimated_wavelets(name, per, every):
    check(name, context(estimation=Estimation(per, every)))


def test_muted_gathers():
    class Muted(InMemory):
        def read(self, index):
            gather = super().read(index)
            mute = np.broadcast_to(np.linspace(1, 0, 290, dtype="f4"), gather.traces.shape)
            return type(gather)(gather.shot, gather.time, gather.traces * mute, mute=mute)

    setting, fwi = context(Muted(records().survey, records().traces)), METHODS["fwi"]
    check("fwi", setting)
    at_truth, at_start = (
        fwi.objective(setting, fwi.settings(), m)(m.vp)[0] for m in (TRUTH, START)
    )
    assert at_truth < 0.01 * at_start


# `vp-vs` has the same test with the elastic engine.
ACOUSTIC = [name for name in PARAMETERS if name != "vp-vs"]


def unknowns():
    reflectivity, free = 0.1 * smooth_noise(GRID.shape, 1.5, seed=3), context().free
    return {name: PARAMETERS[name](START) for name in ACOUSTIC} | {
        "reflectivity": Reflectivity(START),
        "depth": UnderReflectors(START, InDepth(START, reflectivity, free)),
        "pseudo-time": UnderReflectors(START, InPseudoTime(START, reflectivity, free)),
    }


@pytest.mark.parametrize("name", [*ACOUSTIC, "reflectivity", "depth", "pseudo-time"])
def test_every_unknown_has_an_exact_gradient_and_a_symmetric_hessian(name):
    parameters, setting = unknowns()[name], context()
    joint = isinstance(parameters, UnderReflectors)
    settings = METHODS["jfwi" if joint else "fwi"].settings()
    setup, x = Setup.of(setting, settings, START), parameters.start
    shots = ShotMisfit(setup, settings.terms, separate(setting, setup, START), setup.medium)
    objective = Objective(setting, shots, parameters)
    u, v = (smooth_noise(x.shape, 2, seed) for seed in (1, 2))
    hu, hv = objective.gauss_newton_product(x, u), objective.gauss_newton_product(x, v)
    assert np.sum(u * hu) > 0
    assert abs(np.sum(v * hu) - np.sum(u * hv)) < 2e-3 * np.sqrt(np.sum(u * hu) * np.sum(v * hv))
    assert_taylor(objective.function(), x, 10 * u, accuracy=0.01)


def test_pseudo_time_moves_reflectors_with_the_velocity():
    reflectivity = np.broadcast_to(np.exp(-(((GRID.z - 450) / 30) ** 2)), GRID.shape)
    uniform = type(START)(GRID, np.full(GRID.shape, 2000.0), START.rho)
    reflectors = InPseudoTime(uniform, reflectivity, np.ones(GRID.shape, bool))
    np.testing.assert_allclose(reflectors.at(uniform.vp)[0], reflectivity, atol=2e-3)
    assert GRID.z[reflectors.at(1.2 * uniform.vp)[0][0].argmax()] == 540
