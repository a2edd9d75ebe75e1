"""The frequency engine's misfit: its derivatives, its sources, and its twin in the time domain."""

import copy
import functools
import logging
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from fwi_hpc.domain import InputError, TimeAxis
from fwi_hpc.engines.helmholtz import Helmholtz
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.frequency import FrequencyObjective, ranks
from fwi_hpc.methods.fwi import FWI
from fwi_hpc.methods.parameters import PARAMETERS, Anellipticity
from fwi_hpc.optimize import dot
from fwi_hpc.processing.source import Estimation
from tests.analytic import relative_error
from tests.methods.waveform import earth
from tests.methods.waveform.earth import GRID, START, TRUTH, X, Z
from tests.taylor import assert_taylor, smooth_noise

USUAL = {"engine": "frequency", "frequencies": (6.0, 9.0), "min_offset": 150}
STEP = 8 * (0.5 + smooth_noise(GRID.shape, 4, 3))
ESTIMATIONS = {
    "given": None,
    "gather": Estimation("gather", "iteration"),
    "survey": Estimation("survey", "iteration"),
    "held": Estimation("gather", "cycle"),
}


@functools.cache
def records(truth=TRUTH):
    """Long enough for every wave to have passed."""
    survey = earth.line_of([133, 610, 1071], np.arange(7, 1200, 31), TimeAxis(0.008, 280))
    return earth.recorded(truth, survey)


def changed(change, data=None):
    data = data or records()
    return replace(data, traces=[change(i, each.copy()) for i, each in enumerate(data.traces)])


def objective(data=None, start=START, estimation=None, **keys):
    context = earth.context(data or records(), start, estimation=ESTIMATIONS.get(estimation))
    settings = FWI.settings(**USUAL | keys)
    return FrequencyObjective.of(context, settings, start, PARAMETERS[settings.parameters](start))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"misfit": "l1", "estimation": "gather", "damping": 0.5, "offset_power": 0.5},
        {"misfit": "huber", "estimation": "survey", "parameters": "vp-gardner"},
        {"estimation": "held", "start": replace(START, q=50 + 0 * Z, q_frequency=7.0)},
    ],
)
def test_the_gradient_is_exact_also_where_the_sources_lie(keys):
    assert_taylor(
        objective(**keys).function(), START.vp, STEP / (2 if keys.get("misfit") == "l1" else 1)
    )


def test_the_gradient_by_epsilon_is_exact_from_an_isotropic_start():
    misfit = objective(parameters="vp-rho").including(Anellipticity)
    x, step = misfit.parameters.start, np.array([0 * STEP, 0 * STEP, 2 + 0 * STEP])
    value, gradient = misfit.function()(x)
    once, twice = (misfit.evaluate(x + times * step).value - value for times in (1, 2))
    assert dot(gradient, step) == approx(2 * once - twice / 2, rel=0.01)


@pytest.mark.parametrize("keys", [{}, {"misfit": "l1", "offset_power": 1, "damping": 1.0}])
def test_both_engines_have_one_misfit_and_one_gradient(keys):
    """Beyond a wavelength from the source, which neither engine's cells resolve well."""
    context, keys = earth.context(records()), keys | {"min_offset": 300}
    (expected, slope), (value, gradient) = (
        FWI.objective(context, FWI.settings(**USUAL | keys | {"engine": each}), START)(START.vp)
        for each in ("time", "frequency")
    )
    error = relative_error(gradient[context.free], slope[context.free])
    print(f"misfit {value / expected - 1:+.2%}, gradient {error:.2%}")
    assert value == approx(expected, rel=0.1) and error < 0.1


def test_the_gauss_newton_product_is_the_hessian_where_the_data_fit():
    misfit = objective(records(START), parameters="vp-rho", damping=1.0)
    x = misfit.parameters.start
    u, v = (np.array([STEP * a, STEP[::-1] * b]) for a, b in ((1, -2), (X / 900, 1)))
    of_u, of_v = (misfit.gauss_newton_product(x, each) for each in (u, v))
    assert dot(of_u, v) == approx(dot(of_v, u), rel=1e-3)
    more, less = (misfit.evaluate(x + sign * u / 4).gradient for sign in (1, -1))
    assert relative_error(2 * (more - less), of_u) < 0.05


def test_the_hessians_diagonal_holds_the_receivers_side():
    """With traces from one end of the line alone, it follows that of the products."""
    data = records()
    shots = tuple(shot.select(slice(10)) for shot in data.survey.shots)
    data = earth.InMemory(replace(data.survey, shots=shots), [each[:10] for each in data.traces])
    misfit, cells = objective(data, frequencies=(6.0,)), [(10, 12), (40, 12), (70, 12), (25, 35)]
    with mock.patch("fwi_hpc.methods.frequency.objective._PREWHITENING", 0):
        diagonal, ratios = misfit.hessian_diagonal(), []
    assert misfit.hessian_diagonal().min() > 0.03 * diagonal[misfit.context.free].mean()
    for cell in cells:
        spike = np.zeros(GRID.shape)
        spike[cell] = 1
        ratios.append(misfit.gauss_newton_product(START.vp, spike)[cell] / diagonal[cell])
    assert max(ratios) < 1.9 * min(ratios)


def test_each_frequency_and_gather_gets_its_own_source():
    """Each shot has another strength, and another delay."""
    data = changed(lambda i, traces: (i - 2.5) * np.roll(traces, 2 * i, axis=1))
    found = [[each.source for each in g] for g in objective(data, TRUTH, "held").gathers]
    shots = np.arange(3)[:, None]
    expected = (shots - 2.5) * np.exp(-2j * np.pi * 0.016 * shots * USUAL["frequencies"])
    np.testing.assert_allclose(found, expected, rtol=0.03)
    own, shared = (objective(data, TRUTH, e).evaluate(TRUTH.vp).value for e in ("gather", "survey"))
    assert own < 0.01 * shared


def test_the_source_is_estimated_in_the_misfits_own_norm():
    def spoilt(index, traces):
        traces[::6] *= 10
        return traces

    l1, l2 = (objective(changed(spoilt), TRUTH, "held", misfit=each) for each in ("l1", "l2"))
    assert abs(l1.gathers[0][0].source - 1) < 0.05 and abs(l2.gathers[0][0].source - 1) > 0.5


def test_damping_counts_from_the_first_arrival_and_lifts_no_noise_long_before_it():
    def weight(time, **keys):
        def blip(index, traces):
            traces *= 0
            traces[-1, round(time / 0.008)] = index == 0
            return traces

        return abs(objective(changed(blip), **keys).gathers[0][0].observed[-1])

    first = 0.07 + (1185 - 133) / 1810
    assert weight(1.4, damping=0.4) / weight(1.4) == approx(np.exp((first - 1.4) / 0.4), rel=0.1)
    assert weight(0.05, damping=0.1) == approx(weight(0.3, damping=0.1), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "estimation", "most"),
    [
        ({"iterations": 8}, None, 0.1),
        ({"iterations": 3, "optimizer": "newton", "inner_iterations": 4}, "survey", 0.1),
        ({"iterations": 4, "optimizer": "cg", "preconditioner": "hessian"}, "gather", 0.5),
        ({"iterations": 4, "batch_size": 2, "batch_iterations": 2}, None, 0.6),
    ],
)
def test_a_cycle_descends_restarts_to_the_bit_and_factorises_a_model_once(keys, estimation, most):
    context = earth.context(records(), estimation=ESTIMATIONS.get(estimation))
    keys, state = USUAL | {"frequencies": (6.0,)} | keys, {}
    with mock.patch.object(Helmholtz, "factorize", autospec=True, side_effect=Helmholtz.factorize):
        rows, outcome = earth.run_cycle(FWI, context, **keys)
        models = [call.args[1] for call in Helmholtz.factorize.call_args_list]
    assert rows[-1].misfit < most * rows[0].misfit
    assert len(set(map(id, models))) == len(models) or keys.get("optimizer") != "newton"
    earth.run_cycle(FWI, context, state=state, **keys | {"iterations": 1})
    _, resumed = earth.run_cycle(FWI, context, state=copy.deepcopy(state), **keys)
    np.testing.assert_array_equal(resumed.model.vp, outcome.model.vp)


@pytest.mark.parametrize("count", range(1, 12))
def test_no_more_ranks_factorise_a_frequency_than_must(count):
    shares = ranks.deal([1.0, 2.0, 1.2], 3, count)
    parts = [part for share in shares for part in share]
    assert sorted((f, b) for f, some in parts for b in some) == list(np.ndindex(3, 3))
    assert min(count, 3) <= len(shares) <= count and len(parts) == max(len(shares), 3)
    assert len(ranks.deal([1.0], 6, count)) == {1: 1, 2: 2, 3: 3, 4: 3, 5: 3}.get(count, 6)


@pytest.mark.parametrize(
    ("method", "keys", "words"),
    [
        ("fwi", {"frequencies": None}, "needs `frequencies`"),
        ("fwi", {"frequencies": (6, 6)}, "twice"),
        ("fwi", {"max_time": 1}, "no times of arrival.*max_time"),
        ("fwi", {"time_power": 1}, "time_power"),
        ("fwi", {"arrivals": "early"}, "early"),
        ("fwi", {"match_amplitudes": True}, "match_amplitudes"),
        ("fwi", {"misfit": "gsot"}, "must be one of"),
        *((method, {}, "tell reflections") for method in ("ipwi", "rwi", "jfwi")),
    ],
)
def test_what_needs_a_time_axis_is_refused(method, keys, words):
    with pytest.raises(ValidationError, match=words):
        METHODS[method].settings(**USUAL | keys)


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({"estimation": Estimation(within=300)}, {}, "estimate_within is a window in time"),
        ({"solver": {"memory": "1 MB"}}, {}, r"factors for 6 Hz.*need 0.00\d+ GB"),
        ({"solver": {"ghosts": True}}, {}, "cannot model the top as ghosts"),
        ({}, {"damping": 0.01}, "single precision"),
        ({}, {"min_offset": 0, "max_offset": 70}, "too near the source"),
        ({}, {"frequencies": (6, 40)}, "where the wavelet ends"),
    ],
)
def test_what_cannot_run_is_refused_before_it_begins(changes, keys, words):
    with pytest.raises(InputError, match=words):
        FWI.check(earth.context(records(), **changes), FWI.settings(**USUAL | keys))


def test_a_short_record_and_a_source_of_shear_waves_are_warned_of(caplog):
    def warnings(data, start=START, solver=None):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            FWI.check(earth.context(data, start, solver), FWI.settings(**USUAL))
        return caplog.text

    data, anelliptic = records(), replace(START, epsilon=0.2 + 0 * Z, delta=0 * Z)
    short = replace(data, survey=replace(data.survey, time=TimeAxis(0.008, 90)))
    assert not warnings(data) + warnings(data, anelliptic)
    assert "the records end at" in warnings(short)
    assert "slow shear" in warnings(data, anelliptic, {"spacing": 15})
