"""Full-wavefield modelling against analytic solutions and the two-way engine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel2

from fwi_hpc import engines
from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines import oneway
from fwi_hpc.engines.oneway.extrapolator import design
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker, spectrum

WAVELET = ricker(15, 0.1)
TIME = TimeAxis(0.004, 226)
GRID = Grid((81, 50), (15.0, 10.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
UNIFORM = Model(GRID, np.full(GRID.shape, 2000.0), np.full(GRID.shape, 1000.0))
HERTZ = np.fft.rfftfreq(2048, TIME.dt)[1:]


def shot(source, x, z):
    return Shot(0, 1, source, np.column_stack(np.broadcast_arrays(x, z)).astype(float))


def simulated(model, fired, time=TIME, engine=oneway, **solver):
    plan = engine.plan(model, WAVELET, Survey((fired,), time), SolverSettings(**solver))
    return plan.shot(plan.prepare(model), fired).forward()


def in_time(response):
    spectra = np.atleast_2d(response * spectrum(WAVELET, HERTZ))
    return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))))[:, : TIME.samples] / TIME.dt


def from_image_source(fired, depth):
    distances = np.hypot(*(fired.receivers - (fired.source[0], depth)).T)
    return in_time(-250j * hankel2(0, np.outer(distances, 2 * np.pi * HERTZ / 2000)))


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("thickness", [0.1, 1.0])
def test_extrapolators_are_accurate_and_amplify_nothing(thickness):
    k = np.geomspace(0.005, 5, 40) - 0.002j
    taps = design(k, thickness) * np.where(np.arange(9), 2, 1)
    everywhere = np.cos(np.outer(np.arange(9), np.linspace(0, np.pi, 2000)))
    assert np.abs(taps @ everywhere).max() < 1.001
    usual = (k.real > 0.2) & (k.real < 2.7)
    for angle, tolerance in (0, 2e-4), (30, 5e-4), (60, 1e-2):
        kx = k.real * np.sin(np.radians(angle))
        found = (taps * np.cos(np.outer(kx, np.arange(9)))).sum(axis=1)
        exact = np.exp(thickness * (1j * k - np.sqrt(kx**2 - k**2)))
        assert np.abs(found - exact)[usual].max() < tolerance


def test_primaries_and_internal_multiples_follow_the_normal_incidence_series():
    grid = Grid((241, 36), (25.0, 10.0), (0.0, 5.0))
    layer = np.broadcast_to((grid.z > 150) & (grid.z < 330), grid.shape)
    model = Model(grid, np.where(layer, 2400.0, 2000.0), np.where(layer, 2500.0, 1000.0))
    # The sum over a line of receivers is the response to a plane wave.
    plane = 25 * simulated(model, shot((3000.0, 0.0), grid.x, 0.0)).sum(axis=0)

    r, s = 0.5, 2j * np.pi * HERTZ
    for bounces in range(4):
        size = r if bounces == 0 else -(1 - r**2) * r ** (2 * bounces - 1)
        arrival = 300 / 2000 + bounces * 360 / 2400
        expected = in_time(size * 1000 * 2000 / (2 * s) * np.exp(-s * arrival))[0]
        near = np.abs(TIME.times - 0.1 - arrival) < 0.06
        amplitude = plane[near] @ expected[near] / (expected[near] @ expected[near])
        slope = np.gradient(expected, TIME.dt)[near]
        delay = -(plane[near] @ slope) / (slope @ slope)
        assert amplitude == pytest.approx(1, abs=0.02)
        assert abs(delay) < 0.02 / 15  # of a period, which is far less than of the arrival time


def test_each_round_trip_adds_one_order_of_multiples():
    model = replace(UNIFORM, rho=np.where((Z > 150) & (Z < 320), 3000.0, 1000.0))
    one, two = (simulated(model, shot((600.0, 0.0), [600], 0.0), round_trips=n)[0] for n in (1, 2))
    first, second = (np.abs(TIME.times - 0.1 - (155 + 160 * n) / 1000) < 0.05 for n in (2, 3))
    assert np.abs(one[first]).max() < 0.05 * np.abs(two[first]).max()
    assert np.abs(two[second]).max() < 0.05 * np.abs(two[first]).max()


@pytest.mark.parametrize("source_x", [607.3, 2.0], ids=["middle", "at the side"])
def test_a_reflection_is_the_wave_of_an_image_source(source_x):
    model = replace(UNIFORM, rho=np.where(Z > 400, 1500.0, 1000.0))
    fired = shot((source_x, 13.0), source_x + np.arange(0, 450, 11.7), np.linspace(4, 41, 39))
    expected = 0.2 * from_image_source(fired, 2 * 405 - 13)
    assert error(simulated(model, fired, round_trips=1), expected) < 0.02


@pytest.mark.parametrize("free_surface", [False, True])
def test_agrees_with_the_two_way_engine_under_a_slow_lens(free_surface):
    vp = 2000 - 200 * np.exp(-(((X - 650) / 200) ** 2) - ((Z - 170) / 70) ** 2)
    smooth = replace(UNIFORM, vp=vp)
    model = replace(smooth, rho=np.where(Z > 320, 2000.0, 1000.0))
    fired = shot((503.0, 17.0), np.arange(310, 900, 23), 22.0)
    whole, direct = (
        simulated(each, fired, engine=engines, free_surface=free_surface)
        for each in (model, smooth)
    )
    found = simulated(model, fired, free_surface=free_surface, round_trips=3)
    late = TIME.times > 0.33  # the lens's own faint echo is in the direct wave that is taken out
    assert error(found[:, late], (whole - direct)[:, late]) < 0.08


def test_late_arrivals_do_not_wrap_around():
    model = replace(UNIFORM, rho=np.where(Z > 470, 9000.0, 1000.0))
    fired, solver = shot((600.0, 20.0), [500, 640], 20.0), {"free_surface": True, "round_trips": 6}
    whole = simulated(model, fired, **solver)
    before = simulated(model, fired, TimeAxis(0.004, 60), **solver)
    assert np.abs(before).max() < 0.01 * np.abs(whole).max()


def test_thick_layers_and_a_late_start_change_nothing():
    grid, late = Grid((121, 16), (10.0, 30.0), (-100.0, 15.0)), TimeAxis(0.004, 150, 0.304)
    depth = np.broadcast_to(grid.z, grid.shape)
    model = Model(grid, np.full(grid.shape, 2000.0), np.where(depth > 390, 1500.0, 1000.0))
    fired = shot((450.0, 10.0), np.arange(200, 700, 50), 10.0)
    expected = 0.2 * from_image_source(fired, 770)[:, 76:]
    assert error(simulated(model, fired, late, round_trips=1), expected) < 0.02


@pytest.mark.parametrize(
    ("model", "fired", "solver", "message"),
    [
        (UNIFORM, shot((600.0, 5.0), [1300], 5.0), {}, "but the model only"),
        (UNIFORM, shot((600.0, 5.0), [300], 0.0), {"free_surface": True}, "leaves no pressure"),
        (UNIFORM, shot((600.0, 5.0), [300], 490.0), {}, "none of the model below"),
        (replace(UNIFORM, vp=2000 + 2 * Z), shot((600.0, 5.0), [300], 300.0), {}, "top layer"),
    ],
)
def test_refuses_positions_that_it_cannot_model(model, fired, solver, message):
    with pytest.raises(InputError, match=message):
        simulated(model, fired, **solver)
