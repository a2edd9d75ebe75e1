"""The fast kernel against the plain one, and all that must leave its bits alone."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import Grid, InputError, Model, Shot, TimeAxis
from fwi_hpc.engines.acoustic3d import reference, wavefield
from fwi_hpc.engines.acoustic3d.aperture import Aperture
from fwi_hpc.engines.base import UnstableStep
from fwi_hpc.optimize import Infeasible
from tests.analytic import point_source_traces, relative_error
from tests.engines.acoustic3d.cube import (
    GRID,
    SHOT,
    TIME,
    WATER,
    WAVELET,
    planned,
    rough,
    traces,
    wholes,
)

ROCKY = rough("vp", "rho")
EVERYTHING = rough("vp", "rho", "epsilon", "delta", "q")


@pytest.mark.parametrize(("surface", "order"), [("absorbing", 8), ("free surface", 4)])
def test_the_kernel_computes_the_reference_step(surface, order):
    shot = replace(SHOT, source=(150.0, 4.0, 40.0))
    propagator = planned(ROCKY, surface, order=order, spacing=GRID.spacing, absorbing_cells=4)
    scheme, medium = propagator.scheme, propagator.prepare(ROCKY)
    aperture, intervals = Aperture.everywhere(scheme), range(scheme.stepping.snapshots // 2)
    field = replace(propagator.shot(medium, shot), aperture=aperture).source_field()
    field.advance(intervals)
    steps, source = len(intervals) * scheme.stepping.interval, scheme.stepping.source
    cell = tuple(
        round(axis.index(at)) for axis, at in zip(scheme.mesh.axes, shot.source, strict=True)
    )
    plain = reference.pressure_after(scheme, medium, cell, source[:steps] / np.abs(source).max())
    assert relative_error(aperture.cube(field.state, steps % 2), plain[aperture.window()]) < 2e-5


def results(model, **solver):
    propagator = planned(model, "free surface", **solver)
    stored = propagator.shot(propagator.prepare(model), SHOT).linearize(["vp", "rho", "epsilon"])
    first, second = (wholes(stored.adjoint(stored.traces)) for _ in range(2))
    np.testing.assert_equal(first, second)
    return first | {"traces": stored.traces}


@pytest.mark.parametrize("model", [ROCKY, EVERYTHING], ids=["isotropic", "VTI with Q"])
def test_tiles_threads_and_memory_change_no_bit(model, monkeypatch):
    expected = results(model)
    for levels, width, threads in (1, 5, 1), (3, 4, 2):
        monkeypatch.setattr(wavefield, "_tiling", lambda *_, tiling=(levels, width): tiling)
        np.testing.assert_equal(results(model, threads=threads), expected)


def test_snapshots_that_do_not_fit_are_computed_again():
    time = TimeAxis(TIME.dt, 200)
    whole = planned(ROCKY, "free surface", time=time)
    shot = whole.shot(whole.prepare(ROCKY), SHOT)
    room = int(4 * 0.55 * shot.snapshot_sizes.sum())
    assert len(replace(shot, memory=room).segments(1.0)) > 1
    np.testing.assert_equal(results(ROCKY, time=time, memory=room), results(ROCKY, time=time))
    with pytest.raises(InputError, match=r"raise solver\.memory"):
        replace(shot, memory=room / 20).segments(1.0)


def test_a_shot_updates_only_what_it_can_reach_however_large_the_model():
    def operator(cells):
        grid = Grid((cells, cells, 12), (50.0,) * 3, (400.0 - 25 * cells, 200.0 - 25 * cells, 0.0))
        model = Model(grid, np.full(grid.shape, 2000.0), np.full(grid.shape, 1000.0))
        propagator = planned(model, spacing=50, tolerance=0.5)
        return propagator.shot(propagator.prepare(model), SHOT)

    small, large = operator(64), operator(128)
    assert small.aperture.shape == large.aperture.shape
    assert small.aperture.cells().sum() == large.aperture.cells().sum()
    everywhere = replace(small, aperture=Aperture.everywhere(small.scheme))
    assert small.aperture.cells().sum() < everywhere.aperture.cells().sum() / 3
    assert relative_error(large.forward(), everywhere.forward()) < 2e-3


@pytest.mark.parametrize("model", [ROCKY, EVERYTHING], ids=["isotropic", "VTI with Q"])
def test_the_pml_stays_stable_long_after_the_waves_have_left(model):
    time = TimeAxis(0.016, 400)
    found = np.abs(traces(planned(model, "free surface", time=time), model))
    assert found[:, -100:].max() < 5e-4 * found.max()


def test_attenuation_follows_constant_q():
    q, reference_frequency = 30.0, 10.0
    lossy = replace(WATER, q=np.full(GRID.shape, q), q_frequency=reference_frequency)
    power = np.arctan(1 / q) / np.pi

    def velocity(frequency):
        return 2000 * np.cos(np.pi * power / 2) * (1j * frequency / reference_frequency) ** power

    exact = point_source_traces(SHOT, TIME, WAVELET, velocity, 1000)
    assert relative_error(traces(planned(lossy, tolerance=0.01), lossy), exact) < 0.015
    assert relative_error(point_source_traces(SHOT, TIME, WAVELET, 2000, 1000), exact) > 0.1


def test_vti_has_its_velocities_along_all_three_axes():
    grid, epsilon = Grid((21, 21, 21), (30.0,) * 3), 0.2
    ones = np.ones(grid.shape)
    model = Model(grid, 2000 * ones, 1000 * ones, epsilon * ones, 0.1 * ones)
    shot = Shot(0, 1, (30.0, 30.0, 30.0), 30 + 540 * np.eye(3))
    found = traces(planned(model, shots=(shot,), time=TimeAxis(0.002, 300)), model, shot)
    expected = 0.16 + 540 / (2000 * np.sqrt([1 + 2 * epsilon, 1 + 2 * epsilon, 1]))
    np.testing.assert_allclose(0.002 * found.argmax(axis=1), expected, atol=0.003)


def test_an_unstable_step_is_refused_and_a_stable_one_is_not():
    limit = 20 / (2000 * np.sqrt(3) * 1.2863)
    exact = {"spacing": 20, "correct_dispersion": False}
    with pytest.raises(UnstableStep):
        planned(WATER, time_step=1.01 * limit, **exact)
    propagator = planned(WATER, time_step=0.99 * limit, **exact)
    propagator.prepare(WATER)
    with pytest.raises(Infeasible):
        propagator.prepare(replace(WATER, vp=1.02 * WATER.vp))
