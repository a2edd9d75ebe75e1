import copy
import functools
import logging
from dataclasses import replace

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis, Wavelet
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.tfwi import nested
from fwi_hpc.methods.tfwi.nested import ScaleMixing
from fwi_hpc.methods.tfwi.problem import LagProblem
from fwi_hpc.methods.tfwi.shots import shift_votes, typical_shift
from fwi_hpc.processing.source import Estimation
from fwi_hpc.workflow.examples.crosswell import band_pass
from tests.launching import COMMAND, launch, mpich
from tests.methods.waveform.earth import InMemory, context, recorded, run_cycle
from tests.taylor import assert_taylor, smooth_noise
from tests.workflow.case import history, models

TFWI, FWI = METHODS["tfwi"], METHODS["fwi"]
GRID = Grid((51, 21), (40.0, 40.0))
WAVELET = band_pass(4, 8)
PERIOD = 1 / 6


def uniform(velocity):
    return Model(GRID, np.full(GRID.shape, float(velocity)), np.full(GRID.shape, 2000.0))


@functools.cache
def records(velocity):
    receivers = np.array([(1900.0, z) for z in range(100, 800, 120)])
    shots = tuple(Shot(i, i + 1, (100.0, z), receivers) for i, z in enumerate((200.0, 600.0)))
    return recorded(uniform(velocity), Survey(shots, TimeAxis(0.008, 230)), WAVELET)


def wells(true=2500, data=None, **changes):
    """From 2000 m/s, a truth of 2500 is more than a period away."""
    defaults = {
        "wavelet": WAVELET,
        "free": np.ones(GRID.shape, bool),
        "vp_bounds": (1500.0, 2900.0),
        "solver": {"tolerance": 0.1},
    }
    return context(data or records(true), uniform(2000), **defaults | changes)


def error_ratio(outcome, true=2500):
    between = outcome.model.vp[5:-5, 4:-4]
    return abs(np.mean(1 / between) - 1 / true) / abs(1 / 2000 - 1 / true)


@pytest.mark.parametrize("true", [2500, 1680])
def test_it_leads_fwi_out_of_a_skipped_cycle_and_stops_by_itself(true, caplog):
    def fwi(model):
        settings = {"iterations": 12, "smoothing": 300, "preconditioner": "none"}
        return run_cycle(FWI, wells(true), model, **settings)[1]

    assert error_ratio(fwi(uniform(2000)), true) > 0.6
    iterations, outcome = run_cycle(TFWI, wells(true), min_shift=0.4 * PERIOD)
    assert error_ratio(outcome, true) < 0.4
    assert error_ratio(fwi(outcome.model), true) < 0.05
    assert "time shifts have fallen" in outcome.ended_early
    assert not caplog.records

    first, last = iterations[0], iterations[-1]
    assert first.terms["shift"] == pytest.approx(1850 * abs(1 / 2000 - 1 / true), abs=PERIOD / 8)
    assert outcome.merits["focusing"] == last.terms["focusing"] > 1.3 * first.terms["focusing"]
    before, after = outcome.gathers["first_lag_gathers"], outcome.gathers["lag_gathers"]
    assert before.values.shape == (len(before.x), len(before.coordinates), GRID.shape[1])
    assert before.coordinates[-1] > first.terms["shift"] + PERIOD
    lags = before.coordinates
    wide, narrow = (np.square(g.values, dtype=float).sum(axis=(0, 2)) for g in (before, after))
    assert np.sign(wide @ lags) == np.sign(2000 - true)  # early data need negative lags
    assert np.average(lags**2, weights=narrow) < 0.7 * np.average(lags**2, weights=wide)


def test_the_extended_misfit_has_an_exact_gradient():
    setting = wells()
    function = TFWI.objective(setting, TFWI.settings(lag_penalty=0.3), setting.start)
    assert_taylor(function, setting.start.vp + 30, 12 + 30 * smooth_noise(GRID.shape, 4), 0.01)


@pytest.mark.parametrize("scheme", ["data-space", "nested"])
def test_a_cycle_resumes_to_the_bit_in_any_memory(scheme):
    settings = {"scheme": scheme, "inner_iterations": 2, "perturbation_iterations": 2}
    settings["max_relative_step"] = 0.01  # so that the first iteration leaves something to do
    whole, outcome = run_cycle(TFWI, wells(2100), iterations=2, min_shift=0, **settings)
    state = {}
    run_cycle(TFWI, wells(2100), state=state, iterations=1, min_shift=0, **settings)
    tight = wells(2100, solver={"tolerance": 0.1, "memory": "14 MB"})
    state = copy.deepcopy(state)
    (rest,), again = run_cycle(TFWI, tight, state=state, iterations=2, min_shift=0, **settings)
    assert (rest.number, rest.misfit, rest.terms) == (2, whole[2].misfit, whole[2].terms)
    assert np.array_equal(again.model.vp, outcome.model.vp)


@pytest.mark.parametrize("true", [2500, 1680])
def test_the_nested_scheme_leaves_a_skipped_cycle(true):
    outcome = run_cycle(TFWI, wells(true), scheme="nested", iterations=1, inner_iterations=6)[1]
    assert error_ratio(outcome, true) < 0.15


def test_as_printed_it_stays_there():
    keys = {"scheme": "nested", "nested_form": "printed", "inner_iterations": 6}
    assert error_ratio(run_cycle(TFWI, wells(), iterations=1, **keys)[1]) > 0.8


def test_as_printed_it_lowers_the_waveform_misfit():
    iterations, outcome = run_cycle(
        TFWI, wells(2080), scheme="nested", nested_form="printed", iterations=3, inner_iterations=3
    )
    misfits = [each.misfit for each in iterations]
    assert np.all(np.diff(misfits) < 0)
    assert misfits[-1] < 0.3 * misfits[0]
    assert error_ratio(outcome, 2080) < 0.6


def test_the_nested_scheme_has_the_gradients_of_its_inner_misfit():
    setting = wells(2200)
    problem = LagProblem.of(setting, TFWI.settings(max_lag=0.2), setting.start, {})
    start, propagator = problem.start, problem.extension.propagator
    p = problem.free_in_cube * problem.migrate(start, start, 1.0)[0]
    p *= 0.02 / np.abs(p).max()
    change = 5 * np.outer(np.hanning(GRID.shape[0]), np.hanning(GRID.shape[1]))
    modulus = propagator.jvp(start.medium.value, {"vp": change})["modulus"]

    def misfit(vp_step, p_step):
        current = problem.background(start.model.vp + vp_step * change)
        return 0.5 * problem.migrate(start, current, 1.0, -(1 + p_step) * p)[1]

    by_b, by_p = nested.data_gradients(problem, start, start, p)
    along_b = np.vdot(by_b[:, 0], modulus[problem.extension.cells])
    assert along_b == pytest.approx((misfit(1, 0) - misfit(-1, 0)) / 2, rel=0.02)
    assert np.vdot(by_p, p) == pytest.approx((misfit(0, 0.1) - misfit(0, -0.1)) / 0.2, rel=0.02)


def test_the_tomographic_gradient_holds_the_nested_scheme_back_from_a_wrong_cycle(monkeypatch):
    """The truth is faster by most of a period, so the Born gradient alone slows the model."""

    def rise():
        setting = wells(2300)
        settings = TFWI.settings(
            scheme="nested", nested_form="printed", inner_iterations=6, max_lag=0.3
        )
        problem = LagProblem.of(setting, settings, setting.start, {})
        return sum(nested.inner_loop(problem, problem.start, 0.0))[5:-5, 4:-4].mean()

    whole, true = rise(), nested.data_gradients
    monkeypatch.setattr(nested, "data_gradients", lambda *given: (0, true(*given)[1]))
    alone = rise()
    assert alone < 0 and whole > alone / 2


def test_the_two_scales_split_a_cube_at_the_cut():
    scales, x = ScaleMixing((80, 8), (25.0, 25.0), cut=200), 25 * (np.arange(80) + 0.5)
    for wavelength, share in (1000, 1), (400, 1), (200, 0.5), (125, 0):
        wave = np.broadcast_to(np.cos(2 * np.pi * x / wavelength)[:, None, None], (80, 3, 8))
        np.testing.assert_allclose(scales.long(wave), share * wave, atol=1e-9)
        np.testing.assert_allclose(scales.short(wave), (1 - share) * wave, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_unit_of_the_data_does_not_matter(unit):
    data = records(2500)
    scaled = InMemory(data.survey, [np.float32(unit) * each for each in data.traces])
    loud = wells(data=scaled, wavelet=Wavelet(WAVELET.time, unit * WAVELET.samples))
    one, other = (run_cycle(TFWI, each, iterations=1)[1].model.vp for each in (wells(), loud))
    np.testing.assert_allclose(other, one, atol=1)


def test_fixed_cells_and_bounds_hold():
    setting = wells(free=np.broadcast_to(GRID.z >= 120, GRID.shape), vp_bounds=(1500.0, 2100.0))
    vp = run_cycle(TFWI, setting, iterations=1, max_depth=650)[1].model.vp
    assert np.all(vp[:, (GRID.z < 120) | (GRID.z > 650)] == 2000)
    assert vp.max() == 2100


def test_an_estimated_wavelet_is_used_and_returned():
    wrong = Wavelet(WAVELET.time, -5 * WAVELET.samples)
    setting = wells(2000, wavelet=wrong, estimation=Estimation())
    (estimated,), outcome = run_cycle(TFWI, setting, iterations=0)
    (given,), _ = run_cycle(TFWI, replace(setting, estimation=None), iterations=0)
    assert estimated.terms["waveform"] < 1e-3 * given.terms["waveform"]
    assert outcome.wavelets[0].samples.max() == pytest.approx(WAVELET.samples.max(), rel=0.1)


@pytest.mark.parametrize("scheme", ["data-space", "nested"])
def test_a_start_that_is_right_stays_right(scheme):
    outcome = run_cycle(TFWI, wells(2000), iterations=2, scheme=scheme, inner_iterations=3)[1]
    assert abs(outcome.model.vp - 2000).max() < 20


def test_lags_that_are_too_short_are_warned_of(caplog):
    with caplog.at_level(logging.WARNING):
        run_cycle(TFWI, wells(), iterations=0, max_lag=0.12)
    assert "piles up at the largest time lag" in caplog.text


def test_shifts_are_measured_across_cycles_and_dead_traces_have_no_vote():
    def traces(*starts):
        return np.array([np.pad(WAVELET.samples, (start, 400 - start)) for start in starts])

    observed = traces(40, 160, 160, 100) * [[1], [-3], [1e-20], [0]]
    votes = shift_votes(traces(100, 100, 100, 300), observed)
    assert typical_shift(votes, 0.004) == pytest.approx(0.24)
    assert votes.sum() == pytest.approx(3, rel=0.01)


def test_check_refuses_what_cannot_run():
    with pytest.raises(InputError, match="leave no traces"):
        TFWI.check(wells(), TFWI.settings(max_offset=100))
    with pytest.raises(InputError, match=r"solver\.memory"):
        TFWI.check(wells(solver={"memory": "1 MB"}), TFWI.settings())
    with pytest.raises(InputError, match="`max_lag` is 300 s"):
        TFWI.check(wells(), TFWI.settings(max_lag=300))
    with pytest.raises(InputError, match="none of this band's cells"):
        run_cycle(TFWI, wells(solver={"spacing": 75}), min_depth=110, max_depth=130)


def test_anisotropy_and_q_are_held_and_the_vertical_velocity_is_found():
    def rock(velocity):
        epsilon, delta, q = (np.full(GRID.shape, each) for each in (0.15, 0.1, 80.0))
        return replace(uniform(velocity), epsilon=epsilon, delta=delta, q=q, q_frequency=6.0)

    data = recorded(rock(2400), records(2500).survey, WAVELET)
    setting = replace(wells(data=data), start=rock(2000))
    outcome = run_cycle(TFWI, setting, iterations=4, min_shift=0.3 * PERIOD)[1]
    assert error_ratio(outcome, 2400) < 0.4  # the horizontal velocity would give 0.6
    assert outcome.model.epsilon is setting.start.epsilon and outcome.model.q is setting.start.q


CONFIG = """
[model]
vp = 2000
shape = [41, 16]
spacing = 40
vp_bounds = [1700, 2700]
[survey]
sources = { x = 80, depth = [100, 300, 500] }
receivers = { x = 1500, depth = [100, 200, 300, 400, 500] }
dt = 0.008
duration = 1.2
[data]
files = "shots.sgy"
[source]
ricker = 5
[solver]
tolerance = 0.1
[report]
enabled = false
[[stage]]
method = "tfwi"
iterations = 1
inner_iterations = 2
smoothing = { each = [400, 200] }
[[stage]]
method = "fwi"
iterations = 2
"""


def test_two_ranks_give_the_same_bits_through_a_schedule_and_fwi(tmp_path):
    config, alone, shared = (tmp_path / name for name in ("wells.toml", "alone", "shared"))
    config.write_text(CONFIG)
    fwi_hpc.simulate(config, tmp_path / "shots.sgy", overrides=["model.vp=2300"])
    fwi_hpc.run(config, alone)
    result = launch([*mpich(2), *COMMAND, "run", config, "--out", shared])
    assert result.returncode == 0, result.stderr
    assert [row["stage"] for row in history(alone)] == ["tfwi"] * 4 + ["fwi"] * 3
    assert "models/tfwi/lag_gathers.sgy" in models(alone)
    assert history(shared) == history(alone)
    assert models(shared) == models(alone)
