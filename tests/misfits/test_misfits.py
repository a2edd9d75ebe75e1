"""What every misfit in the table must do, and what each is for."""

import numpy as np
import pytest

from fwi_hpc.misfits import MISFITS, Scales
from fwi_hpc.optimize import Evaluation, Minimization, dot, minimize

DT, PERIOD = 0.008, 0.2
SCALES = Scales(DT, PERIOD)
TIMES = DT * np.arange(320)
KINEMATIC = ["traveltime", "awi", "gsot"]
every_misfit = pytest.mark.parametrize("name", MISFITS)


def gather(shift=0.0, traces=20):
    """Three events with moveout, fading with offset."""
    offset = np.linspace(0, 1, traces)[:, None]
    total = 0
    for time, amplitude in [(0.7, 1.0), (1.1, -0.5), (1.6, 0.3)]:
        phase = (np.pi * (TIMES - np.hypot(time, 0.6 * offset) - shift) / PERIOD) ** 2
        total = total + amplitude / (1 + offset) * (1 - 2 * phase) * np.exp(-phase)
    return total


def noise(seed, traces=20):
    return np.random.default_rng(seed).standard_normal((traces, len(TIMES)))


def fit(name, observed, shift):
    """The shift at which L-BFGS comes to rest."""
    misfit = MISFITS[name](observed.astype(np.float32), SCALES)

    def evaluate(x):
        value, source = misfit(gather(x[0]).astype(np.float32))
        slope = (gather(x[0] + 1e-6) - gather(x[0] - 1e-6)) / 2e-6
        return Evaluation(value, np.array([dot(source, slope)]))

    problem = Minimization(evaluate=evaluate, first_step=PERIOD / 20)
    return list(minimize(problem, np.array([shift]), {}, iterations=15))[-1].x[0]


@every_misfit
@pytest.mark.parametrize("gain", [1.0, 0.02])
@pytest.mark.parametrize("shift", [0.02, 0.27])
def test_taylor_remainder_is_of_second_order(name, gain, shift):
    observed = gather() + 0.02 * noise(0)
    observed[3] = 0
    misfit = MISFITS[name](observed.astype(np.float32), SCALES)
    modelled = gain * (gather(shift) + 0.02 * noise(1))
    change = gain * (noise(2) + gather(0.05))
    value, source = misfit(modelled)
    # gsot has a kink wherever its assignment changes, and long steps would cross some.
    steps = (1e-5 if name == "gsot" else 4e-4) / 2 ** np.arange(9)
    errors = [misfit(modelled + h * change)[0] - value - h * dot(source, change) for h in steps]
    assert np.median(np.divide(errors[:-1], errors[1:])) == pytest.approx(4, rel=0.1)


@every_misfit
def test_the_truth_is_a_stationary_minimum(name):
    misfit = MISFITS[name](gather(), SCALES)
    (value, source), (far_value, far_source) = misfit(gather()), misfit(gather(PERIOD / 8))
    assert abs(value) < 1e-12 * far_value
    assert np.abs(source).max() < 1e-6 * np.abs(far_source).max()


@every_misfit
@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_has_the_units_of_l2_and_about_its_size(name, unit):
    observed, modelled = gather(), gather(PERIOD / 4)
    value, source = MISFITS[name](observed, SCALES)(modelled)
    misfit = MISFITS[name]((unit * observed).astype(np.float32), SCALES)
    scaled_value, scaled_source = misfit((unit * modelled).astype(np.float32))
    assert scaled_source.dtype == np.float32
    assert scaled_value / unit**2 == pytest.approx(value, rel=1e-4)
    assert np.linalg.norm(scaled_source.astype(float) / unit - source) < 1e-3 * np.linalg.norm(
        source
    )
    assert 0.01 < value / MISFITS["l2"](observed, SCALES)(modelled)[0] < 3


@every_misfit
@pytest.mark.parametrize("gain", [0, 1e-30, 1e-6, 1e-2])
def test_weak_modelled_traces_gain_nothing_and_give_a_bounded_source(name, gain):
    misfit = MISFITS[name](gather().astype(np.float32), SCALES)
    value, source = misfit((gain * gather(0.05)).astype(np.float32))
    assert value > misfit(gather(0.03).astype(np.float32))[0]
    assert np.linalg.norm(source) < 1e3 * np.linalg.norm(gather())


@every_misfit
@pytest.mark.parametrize("leak", [0, 1e-6])
def test_muted_traces_change_nothing(name, leak):
    def padded(traces):
        return np.concatenate([traces, leak * noise(3, 60)])

    value, source = MISFITS[name](gather(), SCALES)(gather(0.05))
    padded_value, padded_source = MISFITS[name](padded(gather()), SCALES)(padded(gather(0.05)))
    assert padded_value == pytest.approx(value)
    assert padded_source[:20] == pytest.approx(source)
    assert not padded_source[20:].any()


@every_misfit
@pytest.mark.parametrize("traces", [0, 1, 5])
def test_a_gather_muted_throughout_costs_nothing(name, traces):
    silence = np.zeros((traces, 50), np.float32)
    with np.errstate(invalid="raise", divide="raise"):
        value, source = MISFITS[name](silence, SCALES)(silence)
    assert value == 0
    assert np.array_equal(source, silence)


@every_misfit
@pytest.mark.parametrize("scales", [Scales(0.06, PERIOD), Scales(DT, 5.0), Scales(DT, PERIOD, 99)])
def test_copes_with_coarse_samples_and_short_records(name, scales):
    misfit = MISFITS[name](noise(0, 3)[:, :40], scales)
    modelled, change = noise(1, 3)[:, :40], 1e-7 * noise(2, 3)[:, :40]
    difference = misfit(modelled + change)[0] - misfit(modelled - change)[0]
    assert difference == pytest.approx(2 * dot(misfit(modelled)[1], change), rel=1e-4, abs=1e-13)


@pytest.mark.parametrize("name", KINEMATIC)
@pytest.mark.parametrize("traces", [1, 20])
def test_rises_steadily_over_two_periods_either_way(name, traces):
    misfit = MISFITS[name](gather(0, traces), SCALES)
    for sign in (-1, 1):
        values = [misfit(gather(sign * s, traces))[0] for s in np.linspace(0, 2 * PERIOD, 32)]
        assert (np.diff(values) > 0).all()


@pytest.mark.parametrize("name", KINEMATIC)
def test_finds_a_shift_at_which_l2_skips_a_cycle(name):
    observed = 3 * gather() + 0.1 * noise(0)
    assert abs(fit(name, observed, 1.7 * PERIOD)) < 0.03 * PERIOD
    assert abs(fit("l2", observed, 1.7 * PERIOD)) > 0.8 * PERIOD


@pytest.mark.parametrize("name", KINEMATIC)
def test_max_shift_extends_the_range(name):
    misfit = MISFITS[name](gather(-0.4), Scales(DT, PERIOD, max_shift=5 * PERIOD))
    values = [misfit(gather(s - 0.4))[0] for s in PERIOD * np.arange(0, 5.1, 0.5)]
    assert (np.diff(values) > 0.005 * values[-1]).all()


@pytest.mark.parametrize("name", ["traveltime", "awi", "gsot"])
def test_a_shift_out_of_reach_costs_as_much_as_the_largest_within(name):
    def pulse(periods):
        phase = (np.pi * (0.02 * np.arange(1200) - 5 - periods)) ** 2
        return ((1 - 2 * phase) * np.exp(-phase))[None]

    misfit = MISFITS[name](pulse(0), Scales(0.004, 0.2))
    costs = [misfit(pulse(periods))[0] for periods in (1, 2, 3, 4, 5, 6, 10, 17)]
    assert min(np.diff(costs)) > -1e-3 * costs[-1]
    assert costs[-3] == pytest.approx(costs[-1], rel=1e-3) and costs[-1] > 3 * costs[0]


def test_traveltime_measures_the_shift():
    misfit = MISFITS["traveltime"](gather(0, 1), SCALES)
    energy = dot(gather(0, 1), gather(0, 1))
    for shift in (0.003, 0.05, 0.5):
        expected = 0.5 * energy * (2 * np.pi * shift / PERIOD) ** 2
        assert misfit(gather(shift, 1))[0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("name", ["correlation", *KINEMATIC])
def test_ignores_the_gain_of_each_trace(name):
    gains = np.random.default_rng(0).uniform(0.5, 2, (20, 1))
    misfit = MISFITS[name](gather(), SCALES)
    assert misfit(gains * gather(0.04))[0] == pytest.approx(misfit(gather(0.04))[0], rel=0.01)


@pytest.mark.parametrize("name", ["l1", "huber", "correlation"])
def test_withstands_one_loud_trace_in_twenty(name):
    observed = gather()
    observed[7] = 100 * gather(0.04)[7] + 30 * noise(0)[7]
    assert abs(fit(name, observed, -0.03)) < 0.01 * PERIOD
    assert abs(fit("l2", observed, -0.03)) > 0.1 * PERIOD


@pytest.mark.parametrize("name", ["l2", "l1", "huber"])
def test_stiffness_turns_the_residual_into_the_adjoint_source(name):
    misfit, modelled = MISFITS[name](gather(), SCALES), gather(0.03)
    assert misfit.stiffness(modelled) * (modelled - gather()) == pytest.approx(misfit(modelled)[1])
