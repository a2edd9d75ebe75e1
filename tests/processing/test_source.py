import pickle
from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.misfits import MISFITS, Scales
from fwi_hpc.optimize import dot
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.matching import Filter, Lags
from fwi_hpc.processing.source import TracePair, fit_gather, fit_survey
from fwi_hpc.processing.wavelets import highest_frequency, ricker

DT = 0.008
TIMES = DT * np.arange(300)
GUESS = ricker(6, 0.0)
LAGS = Lags.covering(-0.2, 0.6, DT, highest_frequency(GUESS))
OFFSETS = np.linspace(0, 1, 20)[:, None]
EARLY = ramp(TIMES - 0.5 * OFFSETS, 0.95, 0.8)  # cuts through the arrivals
WINDOWS = [EARLY, 3 * (1 - EARLY) * TIMES]


def pulse(times, frequency=6):
    phase = (np.pi * frequency * times) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def true_wavelet(times):
    return 40 * (pulse(times - 0.25, 5) - 0.6 * pulse(times - 0.33, 5))


def record(wavelet, slowness=1.0, first=0.35, times=TIMES):
    events = [(first, 1.0), (0.8, -0.4), (1.3, 0.2)]
    return sum(a * wavelet(times - slowness * np.hypot(t, 0.7 * OFFSETS)) for t, a in events)


def terms_of(modelled, observed, names=("l2", "l2")):
    terms = []
    for weights, name in zip(WINDOWS, names, strict=True):
        windowed = (weights * observed).astype(modelled.dtype)
        misfit = MISFITS[name](windowed, Scales(DT, 0.2))
        terms.append(TracePair(modelled, weights.astype(modelled.dtype), windowed, misfit))
    return terms


def error(fit, unit=1):
    wavelet = fit.filter.shaped(GUESS)
    truth = true_wavelet(wavelet.time.times)
    return np.linalg.norm(wavelet.samples / unit - truth) / np.linalg.norm(truth)


def over(gathers):
    def total(question):
        answers = [pickle.loads(pickle.dumps(question))(terms) for terms in gathers]
        return {key: sum(answer[key] for answer in answers) for key in answers[0]}

    return total


@pytest.mark.parametrize("name", MISFITS)
@pytest.mark.parametrize("unit", [1, 1e-14, 1e14])
def test_recovers_a_delayed_wavelet_of_another_shape_in_any_units(name, unit):
    terms = terms_of(record(pulse).astype(np.float32), unit * record(true_wavelet), (name, name))
    fit = fit_gather(LAGS, terms)
    assert error(fit, unit) < 0.01
    for _, source in fit.misfit(terms):
        assert source.dtype == np.float32
        assert np.isfinite(source).all()


def test_margins_hold_what_a_guess_at_time_zero_sends_before_the_record():
    observed = record(true_wavelet, first=0)
    longer = record(pulse, first=0, times=DT * np.arange(-25, 300))
    assert error(fit_gather(replace(LAGS, margins=(25, 0)), terms_of(longer, observed))) < 0.005
    assert error(fit_gather(LAGS, terms_of(longer[:, 25:], observed))) > 0.02


@pytest.mark.parametrize("name", ["l1", "huber"])
def test_a_robust_fit_ignores_one_loud_trace_in_twenty(name):
    observed = record(true_wavelet)
    observed[4] = 4000 * np.random.default_rng(0).standard_normal(len(TIMES))
    modelled = record(pulse).astype(np.float32)
    assert error(fit_gather(LAGS, terms_of(modelled, observed, (name, name)))) < 0.02
    assert error(fit_gather(LAGS, terms_of(modelled, observed))) > 0.5


@pytest.mark.parametrize(
    "names", [("l2", "l2"), ("l1", "l1"), ("l2", "huber"), ("awi", "l1"), ("traveltime", "l2")]
)
def test_taylor_remainder_is_of_second_order_with_the_filter_fitted_afresh(names):
    random = np.random.default_rng(1)
    observed = [record(true_wavelet, s) + random.standard_normal((20, 300)) for s in (1.0, 1.1)]
    modelled = np.array([record(pulse, 1.05), record(pulse, 1.07)])
    change = np.array([record(pulse, 1.02), -record(pulse, 1.1)])

    def evaluate(traces):
        gathers = [terms_of(*pair, names) for pair in zip(traces, observed, strict=True)]
        fit = fit_survey(LAGS, over(gathers))
        parts = [fit.misfit(terms) for terms in gathers]
        value = sum(value for part in parts for value, _ in part)
        return value, np.array([sum(source for _, source in part) for part in parts])

    value, source = evaluate(modelled)
    steps = 2e-3 / 2 ** np.arange(3)
    errors = [evaluate(modelled + h * change)[0] - value - h * dot(source, change) for h in steps]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.05)
    # The modelled amplitude is the filter's to choose, damping and all.
    assert abs(dot(source, modelled)) < 1e-4 * value


@pytest.mark.parametrize("name", ["l2", "l1", "gsot"])
def test_silence_leaves_the_wavelet_as_it_is(name):
    terms = terms_of(0 * record(pulse), record(true_wavelet), (name, name))
    fit = fit_gather(LAGS, terms)
    assert np.array_equal(fit.filter.taps, Filter.identity(LAGS).taps)
    assert all(np.isfinite(source).all() for _, source in fit.misfit(terms))
    assert np.array_equal(fit_gather(LAGS, []).filter.taps, fit.filter.taps)
