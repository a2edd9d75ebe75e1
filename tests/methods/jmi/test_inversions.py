import functools
from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import Gather, InputError
from fwi_hpc.engines.oneway import reflectivity_of
from fwi_hpc.methods.jmi import JMI, RCJMI
from fwi_hpc.methods.jmi.misfit import Angles
from fwi_hpc.methods.jmi.setup import band_period, plan_for
from fwi_hpc.methods.jmi.source import DirectWave, Removal, passing_time
from fwi_hpc.methods.prior import Prior
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.wavelets import ricker, spectrum
from fwi_hpc.processing.windows import Separation
from tests.methods.jmi.earth import START, TRUTH, WAVELET, Z, c_error, context, records, scaled
from tests.methods.waveform.earth import run_cycle


@functools.cache
def inverted(method):
    return run_cycle(method, context(), iterations=20)


def likeness(outcome):
    """Of the image and the true reflectivity, where the shots cover them."""
    image, true = outcome.images["reflectivity"][8:-8], reflectivity_of(TRUTH.vp)[8:-8]
    return np.corrcoef(image.ravel(), true.ravel())[0, 1]


def test_jmi_improves_the_velocity_and_rcjmi_more_so():
    (rows, plain), (_, constrained) = inverted(JMI), inverted(RCJMI)
    assert rows[-1].misfit < 0.004 * rows[0].misfit
    assert c_error(plain.model.vp) < 0.85
    assert c_error(constrained.model.vp) < 0.55
    # The true velocity rises by 200 m/s across these three cells.
    unflattened = run_cycle(RCJMI, context(), iterations=20, flattening=0)[1].model.vp
    lobed, level = (vp[8:-8].mean(axis=0) for vp in (unflattened, constrained.model.vp))
    assert lobed[26] - lobed[23] == pytest.approx(200, abs=60)
    # Flattening takes the low cut's lobes out of that step, and levels the layers to either side.
    assert level[25] - level[24] > 90 > 4 * max(np.ptp(level[21:25]), np.ptp(level[25:]))
    assert np.all(constrained.model.vp[Z < 60] == 2000)
    assert not constrained.images["reflectivity"][Z < 60].any()


def test_rcjmi_improves_the_velocity_from_two_way_data_and_stops_before_it_is_spoilt():
    setting = context(records("two-way"), solver={"engine": "two-way"})
    rows, outcome = run_cycle(RCJMI, setting, iterations=100, round_trips=1)
    assert c_error(rows[30].vp) < 0.7
    assert "min_decrease" in outcome.ended_early
    assert c_error(outcome.model.vp) < 0.87


def test_a_long_cycle_does_not_drift():
    """The data hold multiples that one round trip cannot model."""
    rows, _ = run_cycle(JMI, context(), iterations=60, round_trips=1, min_decrease=0)
    errors = [c_error(row.vp) for row in rows]
    assert errors[-1] < min(0.75, 1.05 * min(errors))


def test_an_f_k_separation_keeps_slow_events_out():
    clean = records()
    ground_roll = [
        np.abs(traces).max()
        * np.interp(
            clean.survey.time.times - 0.1 - shot.offsets[:, None] / 1100,
            WAVELET.time.times,
            WAVELET.samples,
        ).astype(np.float32)
        for shot, traces in zip(clean.survey.shots, clean.traces, strict=True)
    ]
    noisy = replace(clean, traces=list(np.add(clean.traces, ground_roll)))
    keys = {"iterations": 3, "invert_vp": False, "remove_direct_wave": False, "band": (4, 13)}
    filtered, plain = (
        run_cycle(JMI, context(noisy, TRUTH, separation=each), **keys)[0][-1].misfit
        for each in (Separation(velocity=1900), None)
    )
    assert filtered < 0.5 * plain


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("coefficient", reflectivity_of(TRUTH.vp)),
        ("relative-impedance", np.zeros(Z.shape)),  # the model's own impedance then reflects
        ("image", -3e7 * np.log(TRUTH.vp / 2000)),
    ],
)
def test_given_reflectors_fit_the_data_before_any_iteration(kind, values):
    setting = context(start=TRUTH, prior=Prior(values, kind, TRUTH))
    (first,), outcome = run_cycle(JMI, setting, iterations=0)
    assert first.misfit < 0.01
    np.testing.assert_allclose(
        outcome.images["reflectivity"], reflectivity_of(TRUTH.vp), atol=0.004
    )


def test_depth_limits_hold_the_velocity_but_not_the_image():
    _, outcome = run_cycle(RCJMI, context(), iterations=2, min_depth=170, max_depth=300)
    assert np.array_equal(outcome.model.vp != START.vp, (Z >= 170) & (Z <= 300))
    assert outcome.images["reflectivity"][Z > 300].any()
    assert outcome.images["reflectivity"][Z < 170].any()


def test_smoothing_in_wavelengths_is_smoothing_in_metres():
    wavelength = 2000 * band_period(context(), JMI.settings())
    relative, metres = (
        run_cycle(JMI, context(), iterations=1, **keys)[1].model.vp
        for keys in ({"smoothing_wavelengths": 0.5}, {"smoothing": 0.5 * wavelength})
    )
    np.testing.assert_allclose(relative, metres)
    assert np.abs(relative - inverted(JMI)[0][1].vp).max() > 1


def test_anisotropy_from_an_earlier_stage_is_refused():
    model = replace(START, epsilon=np.full(Z.shape, 0.1), delta=np.zeros(Z.shape))
    with pytest.raises(InputError, match="anisotropy"):
        next(JMI.cycle(context(), JMI.settings(), model, {}))


def test_two_way_data_lose_their_direct_wave_and_are_imaged():
    setting = context(records("two-way"), start=TRUTH, solver={"engine": "two-way"})
    rows, outcome = run_cycle(JMI, setting, iterations=8, invert_vp=False)
    assert outcome.carry["source"]["direct_wave"]
    assert not inverted(RCJMI)[1].carry["source"]["direct_wave"]
    assert rows[-1].misfit < 0.025 * rows[0].misfit
    assert likeness(outcome) > 0.72


@pytest.mark.parametrize("spoilt", [False, True])
def test_the_direct_wave_is_subtracted_where_its_formula_fits_and_muted_elsewhere(spoilt):
    gather = records("two-way").read(2)
    wavelet = ricker(12, 0.135) if spoilt else WAVELET
    direct = DirectWave(plan_for(context(), JMI.settings()))
    traces, cut = Removal(direct, (wavelet,), passing_time(wavelet), None)(gather, 0.08)
    used, early = ~direct.near_field(gather), gather.time.times < 0.18
    assert np.abs(traces[:, early]).max() < 0.02 * np.abs(gather.traces[used]).max()
    assert np.all((cut[used] > 0.2) == spoilt)


def test_angles_are_those_of_straight_rays_in_a_uniform_earth():
    shot = replace(records().survey.shots[0], source=(0.0, 0.0), receivers=np.array([[300.0, 0]]))
    times = 0.1 + 300 / 2000 / np.sin(np.radians([20, 45, 60]))
    window, gain = Angles(START, 0.1, 50, 1).weights(shot, times)
    assert window[0, 0] == 1 > window[0, 1] > window[0, 2] == 0
    assert gain[0] == pytest.approx(np.cos(np.radians([20, 45, 60])) ** -2)


def test_the_papers_own_form_descends():
    rows, _ = run_cycle(JMI, context(), iterations=4, optimizer="steepest", reflectivity="depth")
    assert np.all(np.diff([row.misfit for row in rows]) < 0)


def test_migration_holds_the_velocity_and_finds_the_reflectors():
    _, outcome = run_cycle(JMI, context(start=TRUTH), iterations=12, invert_vp=False)
    assert np.array_equal(outcome.model.vp, TRUTH.vp)
    assert likeness(outcome) > 0.8


@pytest.mark.parametrize("factor", [2.0**-60, 2.0**40])
def test_the_units_of_data_and_wavelet_do_not_matter(factor):
    wavelet = replace(WAVELET, samples=factor * WAVELET.samples)
    rows, _ = run_cycle(RCJMI, context(scaled(records(), factor), wavelet=wavelet), iterations=2)
    np.testing.assert_allclose(rows[2].vp, inverted(RCJMI)[0][2].vp, rtol=1e-5)


def test_data_in_other_units_than_the_wavelet_are_fitted_with_a_warning(caplog):
    rows, _ = run_cycle(RCJMI, context(scaled(records(), 1e6)), iterations=4)
    assert "not in the wavelet's units" in caplog.text
    assert rows[-1].misfit < 0.2 * rows[0].misfit


@pytest.mark.parametrize("free_surface", [False, True])
def test_the_direct_wave_gives_the_wavelet(free_surface):
    data = scaled(records("two-way", free_surface=free_surface), -300)
    guess, solver = ricker(14, 0.0), {"free_surface": free_surface}
    setting = context(data, solver=solver, wavelet=guess, estimation=Estimation())
    (found,) = run_cycle(JMI, setting, iterations=0)[1].wavelets
    hertz = np.arange(6.0, 21)
    true = -300 * spectrum(WAVELET, hertz)
    # The lens reflects within two periods of the direct wave, and some of that is mistaken for it.
    assert np.linalg.norm(spectrum(found, hertz) - true) < 0.15 * np.linalg.norm(true)


def test_reflections_tell_the_strengths_of_the_sources_apart():
    gains = np.array([1, 1.5, 0.7, 1, 1.3, 0.8])
    setting = context(
        scaled(records(), 50 * gains), start=TRUTH, estimation=Estimation("gather", "iteration")
    )
    rows, outcome = run_cycle(JMI, setting, iterations=8, invert_vp=False)
    found = np.array([abs(spectrum(each, np.array([12.0]))[0]) for each in outcome.wavelets])
    np.testing.assert_allclose(found / found.mean(), gains / gains.mean(), rtol=0.12)
    assert rows[-1].misfit < 0.05 * rows[0].misfit


def test_the_report_gets_the_traces_that_the_misfit_compares():
    (rows, outcome), data = inverted(JMI), records()
    task = JMI.traces(context(), JMI.settings(), outcome.model, outcome.carry)
    gathers = (data.read(index) for index in range(6))
    observed, modelled = np.hstack([task(gather) for gather in gathers])
    misfit = 0.5 * np.sum((observed - modelled) ** 2) / np.sum(observed**2)
    assert misfit == pytest.approx(rows[-1].misfit, rel=0.05)


def test_a_mute_from_preprocessing_weighs_the_modelled_traces_too():
    outcome, gather = inverted(JMI)[1], records().read(2)
    mute = np.broadcast_to(gather.time.times > 0.45, gather.traces.shape).astype(np.float32)
    task = JMI.traces(context(), JMI.settings(), outcome.model, outcome.carry)
    _, modelled = task(Gather(gather.shot, gather.time, mute * gather.traces, mute=mute))
    assert modelled.any()
    assert not modelled[mute == 0].any()


def test_the_cost_grows_with_the_round_trips():
    few, many = (JMI.cost(context(), JMI.settings(round_trips=n)) for n in (1, 4))
    assert many.memory == 4 * few.memory > 0


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({}, {"min_offset": 900}, "no trace lies between"),
        ({}, {"min_depth": 900}, "no cell to update"),
        ({}, {"band": (150, 190)}, "no energy there"),
        ({"free": np.zeros(START.grid.shape, bool)}, {}, "fixed_above"),
        ({"separation": Separation(offsets=(0,), times=(2.0,))}, {}, "no data are left"),
    ],
)
def test_bad_input(changes, settings, message):
    with pytest.raises(InputError, match=message):
        run_cycle(JMI, context(**changes), **settings)
