from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from fwi_hpc import engines
from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.acoustic2d.extended import Extension
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker


class Case:
    """One shot, and its operators as functions of plain arrays."""

    def __init__(self, model, source, receivers, duration, max_lag, peak=8.0, vp_max=0, **solver):
        self.model, self.shot = model, Shot(0, 1, source, np.array(receivers, float))
        self.time = TimeAxis(0.008, round(duration / 0.008) + 1)
        survey, wavelet = Survey((self.shot,), self.time), ricker(peak, 1.5 / peak)
        self.plan = engines.plan(model, wavelet, survey, SolverSettings(**solver), vp_max=vp_max)
        self.medium = self.plan.prepare(model)
        self.extension = Extension(self.plan, self.medium, max_lag)

    def extended(self, vp=None):
        return self.extension.shot(self._medium(vp), self.shot)

    def simulate(self, vp=None):
        return self.plan.shot(self._medium(vp), self.shot).forward()

    def migrate(self, traces):
        return whole(self.extended().migrate(traces))

    def tomographic(self, p, vp):
        return self.extended().tomographic(p, self.plan.jvp(self.medium, {"vp": vp}))

    def tomographic_adjoint(self, p, traces):
        images = {"modulus": whole(self.extended().tomographic_adjoint(p, traces)["modulus"])}
        return self.plan.vjp(self.medium, images)["vp"]

    def _medium(self, vp):
        return self.medium if vp is None else self.plan.prepare(replace(self.model, vp=vp))


def whole(patch):
    values = np.zeros((patch.length, *patch.values.shape[1:]))
    values[patch.start : patch.start + len(patch.values)] = patch.values
    return values


def layered(width=60, duration=1.1, max_lag=0.1, vti=False, q=None, **solver):
    grid = Grid((width, 36), (20.0, 20.0))
    vp = 1800 + 0.9 * grid.z + 60 * np.sin(grid.x / 150)[:, None]
    model = Model(grid, vp, 1500 + 0.5 * vp)
    if vti:  # below an elliptic top, in which the stresses do not tell the strains
        model = replace(model, epsilon=0.05 + 0.2 * (vp > 1950), delta=np.full(vp.shape, 0.05))
    if q:
        model = replace(model, q=np.full(vp.shape, q), q_frequency=8.0)
    receivers = [(x, 30) for x in range(100, 1100, 90)] + [(1000, 500)]
    return Case(model, (310, 45), receivers, duration, max_lag, vp_max=4500, **solver)


def uniform(shape, spacing, velocity):
    return Model(Grid(shape, (spacing, spacing)), np.full(shape, velocity), np.full(shape, 1e3))


def noise(case):
    random = np.random.default_rng(7)
    traces = random.standard_normal((len(case.shot.receivers), case.time.samples))
    return random.standard_normal(case.extension.shape), traces


def bump(case):
    x, z = np.meshgrid(case.model.grid.x, case.model.grid.z, indexing="ij")
    return np.exp(-((x - 600) ** 2 + (z - 250) ** 2) / (2 * 130**2))


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def likeness(a, b):
    return np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)


VARIANTS = {
    "plain": {},
    "free surface": {"free_surface": True},
    "order 4": {"order": 4, "tolerance": 0.1},
    "a shot that covers part of the model": {"width": 200, "duration": 0.6},
    "one lag": {"max_lag": 0},
    "VTI": {"vti": True},
    "VTI, Q and a free surface": {"vti": True, "q": 40.0, "free_surface": True},
}


@pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)
def test_both_pairs_of_operators_pass_the_dot_test(options):
    case = layered(**options)
    (p, traces), vp = noise(case), np.random.default_rng(8).standard_normal(case.model.grid.shape)
    for x, forward, back in (
        (p, case.extended().born(p), case.migrate(traces)),
        (vp, case.tomographic(p, vp), case.tomographic_adjoint(p, traces)),
    ):
        gap = np.vdot(forward, traces) - np.vdot(x, back)
        rounding = 2e-3 if options.get("vti") else 1e-4  # no wave carries it away from h − d v
        assert abs(gap) < rounding * np.linalg.norm(forward)  # the size of either product


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("kind", ["transmission", "reflection"])
def test_the_tomographic_operator_is_the_derivative_of_the_extended_one(kind, free_surface):
    case = layered(free_surface=free_surface)
    p = noise(case)[0]
    if kind == "transmission":
        p = ndimage.gaussian_filter(p, (4, 0, 4))
    change = 160 * bump(case)
    base, slope = case.extended().born(p), case.tomographic(p, change)
    remainders = [
        np.linalg.norm(case.extended(case.model.vp + h * change).born(p) - base - h * slope)
        for h in (1 / 2, 1 / 4, 1 / 8, 1 / 16)
    ]
    assert np.log2(remainders[:-1]) - np.log2(remainders[1:]) == pytest.approx(2, abs=0.15)
    ahead, behind = (case.extended(case.model.vp + h * change).born(p) for h in (0.05, -0.05))
    assert error((ahead - behind) / 0.1, slope) < 0.005


@pytest.mark.parametrize(("q", "accuracy"), [(None, 0.02), (50.0, 0.05)])
def test_it_is_the_derivative_in_a_vti_medium_and_nearly_so_in_a_lossy_one(q, accuracy):
    case = layered(vti=True, q=q)
    p, change = noise(case)[0], 160 * bump(case)
    ahead, behind = (case.extended(case.model.vp + h * change).born(p) for h in (0.05, -0.05))
    assert error((ahead - behind) / 0.1, case.tomographic(p, change)) < accuracy


def test_with_one_lag_it_is_the_plain_born_operator():
    case = layered(max_lag=0, time_step=0.003)
    assert case.extension.lag_step == 0.003 * case.plan.scheme.stepping.interval  # same snapshots
    p, change = noise(case)[0], {"modulus": np.zeros(case.medium.modulus.shape)}
    z = case.plan.scheme.mesh.z
    change["modulus"][case.extension.cells] = p[:, 0]
    change["modulus"][:, : z.first] = change["modulus"][:, z.first + z.inner :] = 0  # the PML
    assert len(case.extension.lags) == 1
    plain = case.plan.shot(case.medium, case.shot).born(change)
    assert error(case.extended().born(p), plain) < 0.002


@pytest.mark.parametrize("index", [0, -1])
def test_a_lag_delays_the_traces_to_the_ends_of_the_record(index):
    case = layered(duration=0.7, max_lag=0.3)
    longer, lags = layered(duration=1.6, max_lag=0), case.extension.lags
    p = np.zeros(case.extension.shape)
    p[:, index] = ndimage.gaussian_filter(noise(case)[0][:, 0], 1)
    shifted = np.sinc((case.time.times[:, None] - lags[index] - longer.time.times) / 0.008)
    same_mesh = Extension(
        replace(case.plan, scheme=replace(case.plan.scheme, stepping=longer.plan.scheme.stepping)),
        case.medium,
        0,
    )
    unshifted = same_mesh.shot(case.medium, case.shot).born(p[:, [index]])
    # Lags count in the solver's time, whose frequencies are slightly warped.
    assert error(case.extended().born(p), unshifted @ shifted.T) < 0.08


def test_little_memory_and_threads_change_no_bit():
    roomy = layered(duration=3.4)
    tight = layered(duration=3.4, memory=int(0.45 * roomy.extended().working_bytes()), threads=2)
    assert len(tight.extended().coarse.blocks) > 2
    (p, traces), vp = noise(roomy), bump(roomy)
    for product in (
        lambda case: case.extended().born(p),
        lambda case: case.migrate(traces),
        lambda case: case.tomographic(p, vp),
        lambda case: case.tomographic_adjoint(p, traces),
    ):
        assert np.array_equal(product(roomy), product(tight))


def test_too_little_memory_is_refused():
    with pytest.raises(InputError, match=r"times the memory.*solver\.memory"):
        layered(memory="1 MB").extended().working_bytes()


def test_a_lag_that_grows_with_distance_models_a_residual_of_several_periods():
    """The first modelling example of Biondi and Almomin."""
    source, fast, slow = (200, 900), 1200.0, 1100.0
    start = uniform((170, 91), 20.0, fast)
    case = Case(start, source, [(3200, 900)], 3.1, 0.3, peak=12, tolerance=0.03)
    residual = case.simulate(np.full(start.vp.shape, slow)) - case.simulate()
    assert 12 * 3000 * (1 / slow - 1 / fast) > 2.5  # periods

    (x, z), lags = case.extension.positions, case.extension.lags
    delay = np.hypot(x[:, None, None] - source[0], z - source[1]) * (1 / slow - 1 / fast)
    change = 1 - (fast / slow) ** 2
    growing = change * np.sinc((lags[:, None] - delay) / case.extension.lag_step)
    assert error(case.extended().born(growing), residual) < 0.15
    plain = case.extended().born(np.broadcast_to(change * (lags[:, None] == 0), growing.shape))
    assert abs(likeness(plain, residual)) < 0.15


def test_it_returns_a_diving_wave_that_the_background_does_not_have():
    """Their second: the residual of a velocity gradient is migrated and modelled again."""
    start = uniform((110, 40), 30.0, 1600.0)
    receivers = [(x, 60) for x in range(2400, 3200, 60)]
    found = {}
    for max_lag in 0, 0.6:
        case = Case(start, (90, 60), receivers, 2.4, max_lag, vp_max=3100, tolerance=0.1)
        diving = case.simulate(start.vp + 1.2 * start.grid.z)
        again = case.extended().born(case.migrate(diving - case.simulate()))
        early = case.time.times < case.shot.offsets[:, None] / 1600 + 0.05
        assert np.linalg.norm(early * diving) > 0.5 * np.linalg.norm(diving)
        share = np.linalg.norm(early * again) / np.linalg.norm(again)
        found[max_lag] = share, likeness(early * again, early * diving)
    assert found[0][0] < 0.02
    assert found[0.6][0] > 0.1
    assert found[0.6][1] > 0.55  # the wavelet comes back squared
