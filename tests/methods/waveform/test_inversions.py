import copy
import logging
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from fwi_hpc.domain import InputError, Wavelet
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import Setup
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.wavelets import ricker
from fwi_hpc.processing.windows import Separation
from tests.methods.waveform import earth
from tests.methods.waveform.earth import (
    GRID,
    START,
    TRUTH,
    context,
    error_ratio,
    records,
    run_cycle,
)

FWI, IPWI, JFWI = (METHODS[name] for name in ("fwi", "ipwi", "jfwi"))
KNOWN_DENSITY = replace(START, rho=TRUTH.rho)


def survey(**changes):
    return context(records(5), **{"start": KNOWN_DENSITY, "solver": {"tolerance": 0.05}} | changes)


@pytest.mark.parametrize(
    "settings",
    [
        {"iterations": 12},
        {"iterations": 12, "preconditioner": "hessian", "smoothing": (60, 40)},
        {"iterations": 10, "optimizer": "cg"},
        {"iterations": 3, "optimizer": "newton", "inner_iterations": 4},
        {"iterations": 12, "frequencies": (4, 5, 6, 7, 8, 9), "damping": 2},
    ],
    ids=str,
)
def test_fwi_finds_a_slow_lens(settings):
    iterations, outcome = run_cycle(FWI, survey(), **settings)
    assert error_ratio(outcome.model.vp) < 0.55
    assert np.all(np.diff([each.misfit for each in iterations]) < 0)
    np.testing.assert_array_equal(outcome.model.vp[:, :4], START.vp[:, :4])


def test_jfwi_finds_the_lens_without_knowing_the_reflector():
    setting, model, carry = survey(start=START), START, {}
    for _ in range(2):
        state = {"carry": carry}
        iterations, outcome = run_cycle(
            JFWI, setting, model, state, iterations=5, impedance={"iterations": 12}
        )
        model, carry = outcome.model, outcome.carry
    lit = np.s_[:, GRID.z < 420]  # no wave comes back from below the reflector
    assert error_ratio(model.vp, lit) < 0.5
    assert set(iterations[-1].terms) == {"early", "reflections"}
    np.testing.assert_array_equal(model.rho, START.rho)
    rise = np.diff(outcome.images["impedance"][40] / START.impedance[40])
    assert GRID.z[rise.argmax()] == pytest.approx(495, abs=16)


def test_ipwi_recovers_a_thin_layer_at_true_amplitude():
    layer = 0.15 * np.exp(-(((GRID.z - 420) / 60) ** 2)) * np.cos((GRID.z - 420) / 22)
    data = earth.recorded(replace(START, rho=START.rho * np.exp(layer)), records(5).survey)
    _, outcome = run_cycle(IPWI, context(data), iterations=20, preconditioner="hessian")
    image = outcome.images["relative_impedance"][25:55].mean(axis=0)
    assert np.corrcoef(image, layer)[0, 1] > 0.98
    assert image.max() == pytest.approx(layer.max(), rel=0.1)
    assert outcome.model is START


@pytest.mark.parametrize("parameters", ["vp-rho", "vp-impedance"])
def test_a_second_parameter_takes_up_the_density_step(parameters):
    alone, both = (
        run_cycle(FWI, survey(start=START), iterations=12, parameters=p) for p in ("vp", parameters)
    )
    assert both[0][-1].misfit < alone[0][-1].misfit
    assert GRID.z[np.diff(both[1].images["rho"][40]).argmax()] == pytest.approx(495, abs=16)


@pytest.mark.parametrize("estimation", [Estimation(), Estimation("gather", "iteration")], ids=str)
def test_a_wrong_first_guess_of_the_wavelet_is_put_right(estimation):
    guess = ricker(8, 0.1)
    setting = survey(estimation=estimation, wavelet=Wavelet(guess.time, -40 * guess.samples))
    _, outcome = run_cycle(FWI, setting, TRUTH, iterations=0)
    assert len(outcome.wavelets) == (1 if estimation.per == "survey" else 5)
    found = outcome.wavelets[-1]
    true = np.interp(found.time.times, earth.WAVELET.time.times, earth.WAVELET.samples)
    assert np.linalg.norm(found.samples - true) < 0.05 * np.linalg.norm(true)


def test_the_units_of_the_data_do_not_matter():
    scale = 2.0**-40
    data = earth.InMemory(records().survey, [scale * traces for traces in records().traces])
    faint = context(data, wavelet=Wavelet(earth.WAVELET.time, scale * earth.WAVELET.samples))
    plain, scaled = (run_cycle(JFWI, s, iterations=2)[1].model.vp for s in (context(), faint))
    np.testing.assert_allclose(scaled, plain, atol=0.05)


def test_only_cells_between_the_depth_limits_change():
    _, outcome = run_cycle(FWI, context(), iterations=2, min_depth=200, max_depth=400)
    changed = (outcome.model.vp != START.vp).any(axis=0)
    np.testing.assert_array_equal(changed, (GRID.z >= 200) & (GRID.z <= 400))


def test_bounds_hold():
    setting = context(vp_bounds=(1820.0, 2200.0))
    assert run_cycle(FWI, setting, iterations=4)[1].model.vp[:, 4:].min() == 1820


@pytest.mark.parametrize("key", ["tikhonov", "total_variation"])
def test_penalties_smooth_the_result(key):
    def roughness(**penalty):
        iterations, outcome = run_cycle(FWI, context(), iterations=6, **penalty)
        assert ("penalty" in iterations[-1].terms) == bool(penalty)
        return np.abs(np.diff(outcome.model.vp - START.vp, axis=1)[:, 4:]).mean()

    assert roughness(**{key: 20}) < 0.7 * roughness()


def test_a_stopping_rule_ends_the_cycle_and_says_so():
    iterations, outcome = run_cycle(FWI, context(), iterations=30, target=0.7)
    assert len(iterations) < 10
    assert "target" in outcome.ended_early


def test_a_cycle_resumes_to_the_bit_from_every_iteration():
    setting = context(estimation=Estimation(), separation=None)
    settings = JFWI.settings(iterations=2, impedance={"iterations": 1}, total_variation=0.1)
    state, saved = {}, []
    for iteration in JFWI.cycle(setting, settings, START, state):
        saved.append((copy.deepcopy(state), iteration.misfit))
    for done, (earlier, _) in enumerate(saved, 1):
        rest = [each.misfit for each in JFWI.cycle(setting, settings, START, earlier)]
        assert rest == [misfit for _, misfit in saved[done:]]


def test_what_is_derived_is_logged(caplog):
    with caplog.at_level(logging.INFO, "fwi_hpc"):
        run_cycle(JFWI, context(separation=None), iterations=0, impedance={"iterations": 1})
    assert "Derived [separation]: offsets = [0.0, 18.0, 1064.0], times = [0.39" in caplog.text
    assert "Derived reflection_weight" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"min_offset": 5000}, "leave no"),
        ({"band": (60, 90)}, "nothing in the band"),
        ({"max_time": 0.1}, "max_time"),
        ({"min_depth": 900}, "no cell to update"),
        ({"frequencies": (57,)}, "where the wavelet ends"),
    ],
)
@pytest.mark.parametrize("name", ["fwi", "ipwi", "rwi", "jfwi"])
def test_impossible_cycles_are_found_before_they_run(name, settings, message):
    limits = {"max_offset": 6000} if name == "ipwi" else {}
    with pytest.raises(InputError, match=message):
        METHODS[name].check(context(), METHODS[name].settings(**settings, **limits))


@pytest.mark.parametrize(
    "separation", [Separation(offsets=(0, 1000), times=(400, 1050)), Separation(delay=300)], ids=str
)
@pytest.mark.parametrize("name", ["ipwi", "rwi", "jfwi"])
def test_a_separation_in_milliseconds_is_refused(name, separation):
    with pytest.raises(InputError, match="leaves no reflections"):
        METHODS[name].check(context(separation=separation), METHODS[name].settings())


def test_offsets_that_all_lie_in_the_near_field_are_refused():
    with pytest.raises(InputError, match="too near the source"):
        FWI.check(context(), FWI.settings(band=(0, 3), max_offset=100))


def test_the_image_keeps_to_the_limits_of_the_reflections():
    def first_misfit(**limits):
        return next(JFWI.cycle(context(), JFWI.settings(**limits), START, {})).misfit

    assert first_misfit(max_reflection_time=0.6) < 0.1 * first_misfit()
    assert first_misfit(max_reflection_offset=150) < 0.7 * first_misfit()


def test_a_step_that_the_model_outgrows_does_not_end_the_run(caplog):
    setting = context(solver={"time_step": 0.004, "spacing": 17, "order": 8})
    iterations, _ = run_cycle(FWI, setting, replace(START, vp=START.vp + 400), iterations=0)
    assert np.isfinite(iterations[0].misfit)
    assert "no velocity is raised above" in caplog.text
    assert "chooses its own time step" in caplog.text


def test_a_given_step_holds_back_only_the_cells_that_it_cannot_carry():
    setting = context(solver={"time_step": 0.004, "spacing": 17, "order": 8})
    limit = Setup.of(setting, FWI.settings(), START).propagator.vp_limit
    iterations, outcome = run_cycle(FWI, setting, START, iterations=6, first_step=300)
    raised = outcome.model.vp[outcome.model.vp > START.vp]
    assert raised.max() == limit < setting.vp_bounds[1]
    assert outcome.ended_early is None
    assert iterations[-1].misfit < 0.5 * iterations[0].misfit


@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer": "newton", "misfit": "gsot"},
        {"frequencies": (4,), "misfit": "awi"},
        {"frequencies": (9,), "band": (0, 5)},
    ],
    ids=str,
)
def test_settings_that_exclude_each_other(settings):
    with pytest.raises(ValidationError):
        FWI.settings(**settings)
