from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from fwi_hpc import engines, io
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.filters import band_pass
from fwi_hpc.processing.wavelets import ricker
from tests.analytic import relative_error, uniform_traces
from tests.engines.acoustic2d import rough
from tests.taylor import smooth_noise

WAVELET, RECORD = ricker(10, 0.12), TimeAxis(0.002, 800)
VP, EPSILON, DELTA = 2000.0, 0.25, 0.05


def uniform(epsilon=EPSILON, delta=DELTA, shape=(151, 151)):
    values = (np.full(shape, value) for value in (VP, 1000.0, epsilon, delta))
    return Model(Grid(shape, (20.0, 20.0)), *values)


def traces(model, shot, time=RECORD, wavelet=WAVELET, **solver):
    """On the first cells. Finer ones would only resolve more of the spurious shear wave."""
    survey, settings = Survey((shot,), time), SolverSettings(**solver)
    plan = engines.plan(model, wavelet, survey, settings, measured=False)
    return plan.shot(plan.prepare(model), shot).forward()


def delay(trace, reference):
    """By how many seconds the trace is later, from the peak of their correlation."""
    correlation = signal.correlate(trace.astype(float), reference)
    peak = correlation.argmax()
    a, b, c = correlation[peak - 1 : peak + 2]
    return RECORD.dt * (peak - len(reference) + 1 + (a - c) / (2 * (a - 2 * b + c)))


@pytest.mark.parametrize("delta", [DELTA, -0.1])
def test_travel_times_along_both_axes(delta):
    shot = Shot(0, 1, (503.0, 491.0), np.array([[2903.0, 491.0], [503.0, 2891.0]]))
    modelled = traces(uniform(delta=delta), shot)
    for receiver, velocity in enumerate((VP * np.sqrt(1 + 2 * EPSILON), VP)):
        exact = uniform_traces(shot, RECORD, WAVELET, velocity, 1000)[receiver]
        error = delay(modelled[receiver], exact) * velocity / 2400
        print(f"travel time error {error:.2%}")
        assert abs(error) < 0.005


@pytest.mark.parametrize("delta", [DELTA, -0.05, 0.15])
def test_short_spread_moveout(delta):
    """Density alone reflects, so the reflection keeps its phase. t² is a series in x²."""
    model, offsets = uniform(delta=delta, shape=(101, 91)), np.linspace(0, 1000, 11)
    shot = Shot(0, 1, (500.0, 200.0), np.c_[500 + offsets, np.full(11, 200.0)])
    layered = replace(model, rho=model.rho * np.where(model.grid.z > 1400, 2, 1))
    reflection = traces(layered, shot) - traces(model, shot)
    times = 2 * 1210 / VP + np.array([delay(trace, reflection[0]) for trace in reflection])
    velocity = np.polyfit(offsets**2, times**2, 2)[1] ** -0.5
    print(f"moveout error {velocity / (VP * np.sqrt(1 + 2 * delta)) - 1:.2%}")
    assert velocity == pytest.approx(VP * np.sqrt(1 + 2 * delta), rel=0.005)


@pytest.mark.parametrize("free_surface", [False, True])
def test_an_elliptic_medium_is_a_stretched_isotropic_one(free_surface):
    stretch, receivers = np.sqrt(1.4), np.array([[2900.0, 15], [1500, 1500], [200, 2100]])
    shot = Shot(0, 1, (107.0, 33.0), receivers)
    squeezed = Shot(0, 1, (107 / stretch, 33.0), receivers / (stretch, 1))
    exact = uniform_traces(squeezed, RECORD, WAVELET, VP, 1000, free_surface)
    exact *= (1 + stretch) ** 2 / (4 * stretch)
    modelled = traces(uniform(0.2, 0.2), shot, free_surface=free_surface)
    assert relative_error(modelled, exact, axis=1).max() < 0.01


@pytest.mark.parametrize("spacing", [None, 12])
def test_a_source_in_an_anelliptic_cell_emits_no_shear_wave(spacing):
    angles = np.radians(np.arange(0, 91, 15))
    shot = Shot(0, 1, (503.0, 503.0), 503 + 400 * np.c_[np.sin(angles), np.cos(angles)])
    model, solver = uniform(shape=(51, 51)), SolverSettings(spacing=spacing)
    plan = engines.plan(model, WAVELET, Survey((shot,), RECORD), solver)
    operator = plan.shot(plan.prepare(model), shot)

    def shear(operator):
        size = np.abs(operator.forward())
        return (size[:, RECORD.times > 0.5].max(axis=1) / size.max(axis=1)).max()

    tapered, bare = shear(operator), shear(replace(operator, taper=None))
    print(f"shear {tapered:.2%}, without the taper {bare:.0%}")
    assert tapered < 0.01 < 0.1 < bare


def test_the_taper_leaves_travel_times_as_they_are():
    angles = np.radians(np.arange(0, 91, 15))
    shot = Shot(0, 1, (603.0, 603.0), 603 + 1800 * np.c_[np.sin(angles), np.cos(angles)])
    plan = engines.plan(uniform(), WAVELET, Survey((shot,), RECORD), SolverSettings())
    tapered = plan.shot(plan.prepare(uniform()), shot)
    pairs = zip(tapered.forward(), replace(tapered, taper=None).forward(), strict=True)
    shifts = np.array([delay(*pair) for pair in pairs])
    print(f"the taper shifts arrivals by {np.abs(shifts).max():.2g} s or less")
    assert np.abs(shifts).max() < 0.001


def test_zero_anisotropy_is_the_isotropic_result():
    zeros = np.zeros(rough.GRID.shape)
    model, isotropic = replace(rough.MODEL, epsilon=zeros, delta=zeros), rough.operator()
    plan = engines.plan(model, rough.WAVELET, rough.SURVEY, SolverSettings())
    expected = isotropic.forward()
    np.testing.assert_array_equal(plan.shot(plan.prepare(model), rough.SHOT).forward(), expected)
    both_stresses = replace(plan, unknowns={"epsilon"})
    medium = both_stresses.prepare(model)
    assert medium.nmo is not None
    assert relative_error(both_stresses.shot(medium, rough.SHOT).forward(), expected) < 1e-4


def test_upscaling_keeps_delta_below_epsilon():
    model = uniform(0.0, 0.0, (60, 60))
    model.epsilon[:, 30:33] = 0.4
    survey = Survey((rough.SHOT,), RECORD)
    medium = engines.plan(model, ricker(3, 0.4), survey, SolverSettings()).prepare(model)
    assert medium.anellipticity.min() == 0 < 0.4 < medium.anellipticity.max()


@pytest.mark.parametrize("free_surface", [False, True])
def test_twenty_seconds_in_the_vti_marmousi_stay_bounded(shared_data, free_surface):
    vp, eta = (
        io.read_model(shared_data / "marmousi-vti" / name, (737, 240))
        for name in ("vz.bin", "eta.bin")
    )
    model = Model(Grid(vp.shape, (12.5, 12.5)), vp, np.full(vp.shape, 1e3), eta, 0 * eta)
    x, z = np.meshgrid(np.linspace(0, 9200, 9), np.linspace(20, 2987, 5))
    shot, time = Shot(0, 1, (4000.0, 600.0), np.c_[x.ravel(), z.ravel()]), TimeAxis(0.02, 1001)
    size = np.abs(traces(model, shot, time, ricker(3, 0.4), free_surface=free_surface))
    early, late = size[:, :200].max(), size[:, 800:].max()
    print(f"from 16 to 20 s: {late / early:.1%} of the peak")
    assert late < 0.05 * early
    assert rms(size[:, 800:]) < rms(size[:, 200:400])


def rms(values):
    return np.sqrt(np.mean(values**2))


def rough_earth(q=None, anisotropic=True):
    shape = rough.GRID.shape
    delta = 0.03 + 0.08 * smooth_noise(shape, 2, seed=3)
    epsilon = delta + 0.12 + 0.08 * smooth_noise(shape, 2, seed=4)
    model = replace(rough.MODEL, epsilon=epsilon, delta=delta) if anisotropic else rough.MODEL
    return replace(model, q=q and q * (1 + 0.5 * smooth_noise(shape, 2, seed=7)))


EARTHS = {"vti": rough_earth(), "q": rough_earth(20, False), "vti and q": rough_earth(20)}


def planned(model, **solver):
    settings, vti = SolverSettings(**solver), model.anisotropic
    return engines.plan(model, rough.WAVELET, rough.SURVEY, settings, unknowns=["epsilon"] * vti)


@pytest.mark.parametrize("solver", [{}, {"free_surface": True, "spacing": 9}], ids=str)
@pytest.mark.parametrize(
    ("earth", "unknown"),
    [(e, u) for e in EARTHS for u in ("vp", "rho", "epsilon") if (e, u) != ("q", "epsilon")],
)
def test_born_is_the_derivative_and_the_gradient_its_adjoint(earth, unknown, solver):
    model, zero = EARTHS[earth], np.zeros(rough.GRID.shape)
    # VTI traces carry 2e-5 of rounding, so a shorter step would measure only that.
    step = {"vp": 20, "rho": 40, "epsilon": 0.008}[unknown] * smooth_noise(zero.shape, 1, seed=5)
    plan = planned(model, **solver)
    medium = plan.prepare(model)
    shot = plan.shot(medium, rough.SHOT)
    born = shot.born(plan.jvp(medium, {unknown: step}))

    def shifted(sign):
        moved = replace(model, **{unknown: getattr(model, unknown) + sign * step})
        return plan.shot(plan.prepare(moved), rough.SHOT).forward()

    # Beside the source the difference is lost in rounding.
    difference = (8 * (shifted(1) - shifted(-1)) - (shifted(2) - shifted(-2))) / 12
    far = np.arange(len(born))[:, None] > 2
    born, difference = (
        far * band_pass(a, rough.SURVEY.time.dt, (0, 24)) for a in (born, difference)
    )
    print(f"Born is {relative_error(born, difference):.2%} from the difference")
    assert relative_error(born, difference) < 0.01
    weighted = np.roll(born, 1, axis=1) * np.linspace(1, 2, len(born))[:, None]
    residuals = band_pass(weighted, rough.SURVEY.time.dt, (0, 24))
    images = rough.wholes(shot.linearize([unknown]).adjoint(residuals))
    gradient = plan.vjp(medium, images)[unknown]
    assert np.sum(gradient * step) == pytest.approx(np.sum(born * weighted), rel=1e-3)


@pytest.mark.parametrize("earth", EARTHS)
def test_source_and_receiver_can_change_places(earth):
    """The taper is left out, as it belongs to the source."""
    plan = replace(planned(EARTHS[earth], free_surface=True), tapers=None)
    medium, ends = plan.prepare(EARTHS[earth]), np.array([[103.0, 5.0], [920.0, 437.0]])
    there, back = (
        plan.shot(medium, Shot(0, 1, tuple(a), b[None])).forward() for a, b in (ends, ends[::-1])
    )
    assert relative_error(there, back) < 2e-4


@pytest.mark.parametrize("earth", EARTHS)
def test_rounding_stays_small(earth):
    """The pressure is proportional to the density, so all else that changes with it is rounding."""
    model, plan = EARTHS[earth], planned(EARTHS[earth], spacing=9, free_surface=True)
    light, heavy = (
        plan.shot(plan.prepare(replace(model, rho=factor * model.rho)), rough.SHOT).forward()
        for factor in (1, 1.1)
    )
    errors = relative_error(heavy, 1.1 * light, axis=1)
    assert np.median(errors) < (5e-5 if model.anisotropic else 2e-6)


def test_threads_and_recomputing_give_the_same_bits():
    plan = planned(EARTHS["vti and q"], spacing=8, free_surface=True)
    ample = plan.shot(plan.prepare(EARTHS["vti and q"]), rough.SHOT)
    tight = replace(ample, threads=2, memory=4 * ample.size(ample.intervals) / 1.6)
    assert len(tight.segments(1)) >= 2
    residuals = ample.forward()
    expected = ample.linearize(("vp", "rho", "epsilon")).adjoint(residuals)
    for name, image in tight.linearize(("vp", "rho", "epsilon")).adjoint(residuals).items():
        np.testing.assert_array_equal(image.values, expected[name].values)
