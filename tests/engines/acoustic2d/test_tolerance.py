"""`solver.tolerance` holds where the slowest velocity alone would choose too coarse a grid."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.domain.model import gardner_density
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods.base import CycleSettings
from fwi_hpc.methods.objective import Setup
from fwi_hpc.processing.wavelets import band_limited, ricker
from tests.analytic import relative_error
from tests.engines.acoustic2d import random_models
from tests.engines.acoustic2d.rough import wholes
from tests.methods.waveform import earth
from tests.taylor import smooth_noise

WAVELET, RECORD = ricker(4, 0.375), TimeAxis(0.008, 290)
STREAMER = Shot(0, 1, (200.0, 5.0), np.c_[np.arange(500, 2400, 50.0), np.full(38, 10.0)])
NODE = Shot(0, 1, (200.0, 71.0), np.c_[[700.0, 1300.0, 2000.0], np.full(3, 5.0)])


def shelf(depth=70, vti=False, spacing=10.0):
    grid = Grid((int(2400 / spacing) + 1, int(700 / spacing) + 1), (spacing, spacing))
    rock = np.broadcast_to(grid.z >= depth, grid.shape)
    vp = np.where(rock, 1700 + 0.6 * grid.z, 1500)
    model = Model(grid, vp, np.where(rock, gardner_density(vp), 1000))
    return replace(model, epsilon=0.2 * rock, delta=0.05 * rock) if vti else model


def planned(model, shots=(STREAMER,), wavelet=WAVELET, options=None, **solver):
    settings = SolverSettings(**{"free_surface": True} | solver)
    return engines.plan(model, wavelet, Survey(tuple(shots), RECORD), settings, **options or {})


def traces(plan, model, shot=STREAMER):
    return plan.shot(plan.prepare(model), shot).forward()


def test_random_models_are_within_twice_the_tolerance_or_draw_a_warning(caplog):
    within, warned = [], []
    for seed in range(20):
        caplog.clear()
        tolerance = (0.01, 0.05, 0.1)[(seed + seed // 3) % 3]
        within.append(random_models.error(seed, tolerance) <= 2 * tolerance)
        warned.append("is not reached" in caplog.text)
    assert np.mean(within) >= 0.95 and np.all(np.logical_or(within, warned))
    assert np.mean(warned) < 0.3


@pytest.mark.parametrize(
    ("depth", "vti", "band", "tolerance"),
    [
        (70, False, None, 0.01),
        (70, True, None, 0.01),
        (70, True, None, 0.05),
        (80, False, (0, 3), 0.1),
        (120, False, (0, 3), 0.05),
    ],
)
def test_shallow_water_under_a_free_surface(depth, vti, band, tolerance):
    model, wavelet = shelf(depth, vti), band_limited(WAVELET, band)
    plans = [
        planned(model, wavelet=wavelet, **keys)
        for keys in (
            {"spacing": 10},
            {"tolerance": tolerance},
            {"tolerance": tolerance, "options": {"measured": False}},
        )
    ]
    fitted = STREAMER.offsets >= 4.5 * plans[1].spacing[0]  # see the next test
    own, chosen, first = (traces(plan, model)[fitted] for plan in plans)
    print(f"{relative_error(chosen, own):.1%}; on the first cells {relative_error(first, own):.0%}")
    assert relative_error(chosen, own) < 2 * tolerance
    assert relative_error(chosen, own) < relative_error(first, own) / 2


def test_a_misfit_takes_only_traces_that_keep_the_tolerance():
    """In a low band, the source's near field reaches a streamer's first, loudest receivers."""
    model, survey = shelf(120), Survey((STREAMER,), RECORD)
    solver = {"free_surface": True, "tolerance": 0.05}
    context = earth.context(earth.InMemory(survey, []), model, solver, wavelet=WAVELET)
    setup = Setup.of(context, CycleSettings(band=(0, 3)), model)
    own = engines.plan(
        model, setup.wavelet, replace(survey, time=setup.time), SolverSettings(**solver, spacing=10)
    )
    fitted, ours, right = (
        setup.resolved(STREAMER),
        traces(setup.propagator, model),
        traces(own, model),
    )
    assert fitted.mean() > 0.7 and relative_error(ours[fitted], right[fitted]) < 0.1


def test_thin_rows_at_the_floor_cost_a_fraction_of_the_models_own_grid():
    graded, own = (
        planned(shelf(), **keys).scheme for keys in ({"tolerance": 0.03}, {"spacing": 10})
    )
    z = graded.mesh.z
    assert z.widths()[round(float(z.index(np.array(70.0))))] < 0.5 * z.widths()[z.end]
    ours, theirs = (
        each.mesh.x.end * each.mesh.z.end * each.stepping.steps for each in (graded, own)
    )
    assert ours < theirs / 8


def test_air_over_rock():
    grid = Grid((161, 61), (5.0, 5.0))
    air = np.broadcast_to(grid.z < 100, grid.shape)
    model = Model(grid, np.where(air, 340, 2000.0), np.where(air, 1.2, 2000.0))
    shot = Shot(0, 1, (100.0, 150.0), np.c_[[300.0, 500.0, 750.0], np.full(3, 150.0)])
    survey = Survey((shot,), TimeAxis(0.008, 120))
    own, chosen = (
        traces(engines.plan(model, WAVELET, survey, SolverSettings(spacing=each)), model, shot)
        for each in (5, None)
    )
    assert relative_error(chosen, own, axis=1).max() < 0.05


def test_it_logs_the_error_and_says_when_the_models_own_grid_is_too_coarse(caplog):
    caplog.set_level(logging.INFO, "fwi_hpc")
    planned(shelf(), tolerance=0.05)
    assert "Measured an error of" in caplog.text and "not reached" not in caplog.text
    assert planned(shelf(spacing=25.0)).spacing[-1] == 25
    assert "the model's own cells of 25 m are too coarse" in caplog.text


def test_a_given_step_that_only_the_first_cells_allow_gives_way(caplog):
    step = planned(shelf(), options={"measured": False}).scheme.stepping.dt
    assert planned(shelf(), time_step=step).scheme.stepping.dt < step
    assert "take their own step" in caplog.text


def test_thin_rows_bound_the_velocity_by_depth_and_are_stable_up_to_that():
    model = shelf()
    plan = planned(model, options={"vp_max": 5000.0})
    limit = np.minimum(plan.vp_limit, 5000)
    assert limit.min() < 4000 and limit[-1] == 5000 and np.all(limit >= 1.39 * model.vp)
    fastest = replace(model, vp=np.broadcast_to(limit, model.grid.shape).copy())
    assert np.isfinite(traces(plan, fastest)).all()


@pytest.mark.parametrize("top", ["free_surface", "ghosts", "absorbing"])
def test_graded_rows_give_the_traces_of_uniform_ones(top):
    model = shelf()
    solver = {"free_surface": top == "free_surface", "ghosts": top == "ghosts"}
    graded, own = planned(model, tolerance=0.005, **solver), planned(model, spacing=10, **solver)
    rows = graded.scheme.mesh.z
    if rows.grading:
        indices = np.linspace(0, rows.size - 1, 41)
        np.testing.assert_allclose(rows.index(rows.position(indices)), indices, atol=1e-6)
    assert relative_error(traces(graded, model), traces(own, model)) < 0.015


@pytest.mark.parametrize("unknown", ["vp", "rho", "epsilon"])
def test_on_graded_rows_born_is_the_derivative_and_the_gradient_its_adjoint(unknown):
    model = shelf(vti=unknown == "epsilon")
    plan = planned(model, tolerance=0.05, options={"unknowns": [unknown]})
    assert np.ptp(plan.scheme.mesh.z.widths()) > 10
    size = {"vp": 5, "rho": 10, "epsilon": 0.004}[unknown]
    step = size * smooth_noise(model.grid.shape, 3, seed=5) * (model.grid.z >= 70)
    medium = plan.prepare(model)
    shot = plan.shot(medium, STREAMER)
    born = shot.born(plan.jvp(medium, {unknown: step}))
    up, down = (
        traces(plan, replace(model, **{unknown: getattr(model, unknown) + sign * step}))
        for sign in (1, -1)
    )
    assert relative_error(born, (up - down) / 2) < 0.02
    gradient = plan.vjp(medium, wholes(shot.linearize([unknown]).adjoint(born)))[unknown]
    assert np.sum(gradient * step) == pytest.approx(np.sum(born.astype(float) ** 2), rel=2e-3)


def test_a_node_on_a_vti_sea_floor_and_its_guns_can_change_places():
    model, node = shelf(vti=True), np.array([NODE.source])
    guns = [Shot(n, n + 1, tuple(gun), node) for n, gun in enumerate(NODE.receivers)]
    there, back = (planned(model, shots, spacing=(40, 14)) for shots in ([NODE], guns))
    swapped = np.vstack([traces(back, model, gun) for gun in guns])
    assert relative_error(swapped, traces(there, model, NODE)) < 1e-3


def test_a_node_on_a_vti_sea_floor_sends_no_shear_wave():
    """At 1100 m offset it would come after the P waves, which are no slower than the water."""
    model = shelf(vti=True)
    plan = planned(model, [NODE], tolerance=0.05)
    late = RECORD.times > 0.375 + 1100 / 850

    def shear(plan):
        trace = np.abs(traces(plan, model, NODE)[1])
        return trace[late].max() / trace.max()

    ours, bare = shear(plan), shear(replace(plan, in_the_sea=None))
    print(f"shear {ours:.1%}, and {bare:.0%} with no elliptic layer")
    assert ours < 0.03 and bare > 3 * ours
