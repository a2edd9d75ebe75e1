"""The elastic engine against exact solutions. `pytest -s` prints the errors."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import Grid, Shot, Survey, TimeAxis
from fwi_hpc.engines import TWO_WAY
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import spectrum
from tests.analytic import relative_error, uniform_traces
from tests.engines.elastic2d import exact
from tests.engines.elastic2d.cases import TIME, WAVELET, modelled, planned, sea, uniform

SOLID = 2600.0, 1500.0, 2100.0
ANGLES = np.radians([10, 35, 60, 125, 200, 290])
AROUND = np.linspace(150, 400, 6)[:, None] * np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def worst(traces, expected):
    error = relative_error(traces, expected, axis=1).max()
    print(f" {error:.2%}")
    return error


@pytest.mark.parametrize("sensor", ["pressure", "vz", "vx"])
@pytest.mark.parametrize("source", ["pressure", "force"])
def test_a_uniform_solid(source, sensor):
    model = uniform(Grid((41, 41), (20.0, 20.0)), *SOLID)
    shot = Shot(0, 1, (403.0, 411.0), AROUND + np.array([403, 411]), source, sensor)
    assert worst(modelled(model, shot), exact.in_a_solid(shot, TIME, WAVELET, *SOLID)) < 0.01


@pytest.mark.parametrize(("source", "sensor"), [("pressure", "pressure"), ("force", "vz")])
def test_both_waves_keep_a_constant_q(source, sensor):
    model = uniform(Grid((41, 41), (20.0, 20.0)), *SOLID, q=np.full((41, 41), 20.0), q_frequency=8)
    shot = Shot(0, 1, (403.0, 411.0), AROUND + np.array([403, 411]), source, sensor)
    expected = exact.in_a_solid(shot, TIME, WAVELET, *SOLID, q=20, tuned=8)
    assert relative_error(exact.in_a_solid(shot, TIME, WAVELET, *SOLID), expected) > 0.15
    assert worst(modelled(model, shot), expected) < 0.015


@pytest.mark.parametrize(("free_surface", "q"), [(False, None), (True, None), (True, 30.0)])
def test_a_fluid_gives_the_acoustic_traces(free_surface, q):
    model, shot = sea()
    model = replace(model, vs=0 * model.vs, q=q and np.full(model.grid.shape, q))
    shot = shot.select(shot.offsets > 30)
    solver = {"free_surface": free_surface, "spacing": model.grid.spacing, "order": 8}
    acoustic = TWO_WAY.propagator(model, WAVELET, Survey((shot,), TIME), SolverSettings(**solver))
    expected = acoustic.shot(acoustic.prepare(model), shot).forward()
    assert worst(modelled(model, shot, **solver), expected) < 0.005


@pytest.mark.parametrize(
    ("degrees", "vp", "sensor"),
    [(0, 2600, "vz"), (0, 2600, "vx"), (0, 5000, "vz"), (15, 2600, "vz"), (-30, 2600, "vz")],
)
def test_rayleigh_waves_on_flat_ground_and_on_a_slope(degrees, vp, sensor):
    dip, solid, time = np.radians(degrees), (vp, *SOLID[1:]), TimeAxis(0.004, 200)
    x = 20.0 * np.arange(-24, 70)  # the ground levels off where the model ends, and echoes there
    ground = x * np.tan(dip)
    grid = Grid((len(x), int(np.ptp(ground) / 20) + 25), (20.0, 20.0), (x[0], ground.min()))
    model = uniform(grid, *solid, surface=ground if degrees else None)
    distances = np.array([300.0, 520.0, 750.0])
    shot = Shot(0, 1, (0.0, 0.0), np.outer(distances, [np.cos(dip), np.sin(dip)]), "force", sensor)
    traces = modelled(model, shot, time, free_surface=True)
    expected = exact.on_a_half_space(distances, sensor, time, WAVELET, *solid, dip)

    # The phase by which the farthest trace lags behind the exact one, over that of its path.
    hertz, speed = np.array([7.0, 10.0, 15.0]), exact.rayleigh_speed(vp, solid[1])
    found, wanted = (
        spectrum(replace(WAVELET, time=time, samples=t[-1]), hertz) for t in (traces, expected)
    )
    slowness = np.abs(np.angle(found / wanted) * speed / (2 * np.pi * hertz * distances[-1])).max()
    print(f" speed {slowness:.3%}", end="")
    assert time.times[np.abs(expected[-1]).argmax()] == pytest.approx(0.13 + 750 / speed, abs=0.03)
    assert slowness < 0.002
    assert worst(traces, expected) < (0.04 if abs(degrees) < 20 else 0.12)


@pytest.mark.parametrize("rock", [(2200.0, 1100.0, 2000.0), (3500.0, 2000.0, 2300.0)], ids=str)
def test_a_sea_floor_reflects_as_zoeppritz_says(rock):
    """From 12 to 60 degrees, beyond the critical angles."""
    grid, time = Grid((111, 61), (10.0, 10.0)), TimeAxis(0.004, 230)
    layered = uniform(grid, *np.where(grid.z < 345, np.c_[[1500, 0, 1000]], np.c_[list(rock)]))
    offsets = np.linspace(100, 800, 8)
    shot = Shot(0, 1, (150.0, 110.0), np.c_[150 + offsets, np.full(8, 120.0)])
    propagator = planned(layered, shot, time, tolerance=0.001)
    reflected = np.subtract(
        *(
            propagator.shot(propagator.prepare(model), shot).forward()
            for model in (layered, uniform(grid, 1500, 0, 1000))
        )
    )
    expected = exact.from_a_sea_floor(offsets, 460, time, WAVELET, (1500, 1000), rock)
    assert worst(reflected, expected) < 0.03


@pytest.mark.parametrize("case", ["soil on rock", "hills", "sea"])
def test_a_long_record_under_a_free_surface_decays(case):
    """A soft layer guides waves whose energy runs against their phase, which a plain PML feeds."""
    grid, time = Grid((40, 24), (10.0, 10.0)), TimeAxis(0.01, 2001)
    top = (1500, 0, 1000) if case == "sea" else (1600, 600, 1800)
    ground = 20 + 20 * np.sin(grid.x / 60) if case == "hills" else np.zeros(40)
    soft = (grid.z - ground[:, None] < 65)[None]
    values = np.where(soft, np.reshape(top, (3, 1, 1)), np.reshape((3600, 2000, 2400), (3, 1, 1)))
    model = uniform(grid, *values, surface=ground if case == "hills" else None)
    stations = np.c_[grid.x, ground + 30][[12, 2, 20, 37]]
    shot = Shot(
        0,
        1,
        tuple(stations[0]),
        stations[1:],
        *(("pressure",) * 2 if case == "sea" else ("force", "vz")),
    )
    sizes = np.abs(modelled(model, shot, time, free_surface=True, tolerance=0.2)).max(axis=0)
    peaks = sizes[:2000].reshape(5, -1).max(axis=1) / sizes.max()
    print(f" {peaks[-1]:.1e}")
    assert peaks[-1] < 1e-4


def test_water_under_a_sloping_surface_has_the_image_solution():
    dip, grid = np.radians(15), Grid((61, 40), (20.0, 20.0))
    along, down = np.array([np.cos(dip), np.sin(dip)]), np.array([-np.sin(dip), np.cos(dip)])
    receivers = np.outer([600, 700, 800], along) + 30 * down
    shot = Shot(0, 1, tuple(450 * along + 25 * down), receivers)
    level = Shot(0, 1, (450.0, 25.0), np.c_[[600, 700, 800], [30, 30, 30]])
    model = uniform(grid, 2000, 0, 1000, surface=grid.x * np.tan(dip))
    time = TimeAxis(0.004, 110)  # before the echoes of the model's ends
    expected = uniform_traces(level, time, WAVELET, 2000, 1000, free_surface=True)
    assert worst(modelled(model, shot, time, free_surface=True), expected) < 0.03
