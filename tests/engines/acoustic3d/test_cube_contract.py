"""The contract of `tests/engines/test_contract.py`, for the row that has three dimensions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import InputError, Shot, Survey
from fwi_hpc.engines import TWO_WAY_3D as ROW
from fwi_hpc.engines.accuracy import Fineness
from fwi_hpc.engines.settings import SolverSettings
from tests.analytic import point_source_traces, relative_error
from tests.engines.acoustic2d import rough as line
from tests.engines.acoustic3d.cube import (
    GRID,
    PROPERTIES,
    ROCK,
    SHOT,
    SURFACES,
    TIME,
    WATER,
    WAVELET,
    noise,
    planned,
    rough,
    traces,
    wholes,
)
from tests.taylor import assert_taylor

surfaces = pytest.mark.parametrize("surface", ROW.surfaces)
EVERYTHING = rough(*ROW.properties)


def test_these_tests_know_all_that_the_row_lists():
    assert set(ROW.properties) == set(PROPERTIES) and set(ROW.surfaces) == set(SURFACES)
    assert (ROW.sources, ROW.sensors) == (("pressure",),) * 2


@surfaces
def test_traces_match_the_analytic_solution(surface):
    found = traces(planned(WATER, surface, tolerance=0.01), WATER)
    exact = point_source_traces(SHOT, TIME, WAVELET, 2000, 1000, surface != "absorbing")
    assert relative_error(found, exact, axis=1).max() < 0.015


@surfaces
def test_a_density_step_reflects_as_images_of_the_source(surface):
    """At one velocity, the reflection coefficient is the same for every angle."""
    depth, coefficient, (x, y, z) = 170.0, 0.5, SHOT.source
    layered = replace(WATER, rho=np.where(GRID.z > depth, 3 * WATER.rho, WATER.rho))
    propagator = planned(layered, surface, spacing=(25, 27, 20), tolerance=0.01)
    found = traces(propagator, layered) - traces(propagator, WATER)

    def bounces(count):
        own, ghosted = (
            point_source_traces(
                replace(SHOT, source=(x, y, 2 * count * depth + side)),
                *(TIME, WAVELET, 2000, 1000, surface != "absorbing"),
            )
            for side in (-z, z)
        )
        return -((-coefficient) ** count) * (own - ghosted * (surface != "absorbing"))

    multiples = bounces(2) + bounces(3) if surface == "free surface" else 0
    assert relative_error(found, bounces(1) + multiples) < 0.04


@surfaces
def test_source_and_receiver_can_change_places(surface):
    ends = np.array([[153.0, 11.0, 37.0], [511.0, 290.0, 63.0]])
    shots = tuple(Shot(0, 1, tuple(a), b[None]) for a, b in (ends, ends[::-1]))
    propagator = planned(EVERYTHING, surface, shots, spacing=GRID.spacing)
    assert relative_error(*(traces(propagator, EVERYTHING, shot) for shot in shots)) < 1e-4


@pytest.mark.parametrize("name", ROW.properties)
def test_every_property_changes_the_traces(name):
    more = getattr(EVERYTHING, name) + 5 * PROPERTIES[name][1] * ROCK
    propagator = planned(replace(EVERYTHING, epsilon=EVERYTHING.epsilon + 0.05 * ROCK))
    changed = traces(propagator, replace(EVERYTHING, **{name: more}))
    assert relative_error(changed, traces(propagator, EVERYTHING)) > 1e-3


@pytest.mark.parametrize(
    ("surface", "unknown", "model"),
    [
        *(("free surface", unknown, EVERYTHING) for unknown in ROW.unknowns),
        ("ghosts", "vp", rough("vp", "rho")),
        ("absorbing", "rho", rough("vp", "rho")),
    ],
)
def test_the_jacobian_passes_the_dot_and_taylor_tests(surface, unknown, model):
    """The change reaches the model's edges, and so goes on through the PML."""
    propagator = planned(model, surface, unknowns=[unknown])
    where = GRID.z > (-1 if unknown == "rho" else 230 if unknown == "epsilon" else 150)
    step = PROPERTIES[unknown][1] * where * (0.5 + noise(2, 5))
    medium = propagator.prepare(model)
    shot = propagator.shot(medium, SHOT)
    born = shot.born(propagator.jvp(medium, {unknown: step}))
    residuals = np.roll(born, 1, axis=1) * np.linspace(1, 2, len(born))[:, None]
    back = propagator.vjp(medium, wholes(shot.linearize([unknown]).adjoint(residuals)))[unknown]
    assert np.sum(back * step) == pytest.approx(np.sum(born * residuals), rel=1e-3)

    observed = shot.forward() - 2 * born

    def misfit(values):
        medium = propagator.prepare(replace(model, **{unknown: values}))
        wavefield = propagator.shot(medium, SHOT).linearize([unknown])
        residuals = wavefield.traces - observed
        wanted = values is getattr(model, unknown)
        gradient = wanted and propagator.vjp(medium, wholes(wavefield.adjoint(residuals)))[unknown]
        return 0.5 * np.square(residuals, dtype=float).sum(), gradient

    assert_taylor(misfit, getattr(model, unknown), step)


def test_a_copy_on_another_rank_gives_the_same_bits():
    propagator = planned(EVERYTHING, "ghosts")
    medium = propagator.prepare(EVERYTHING)
    expected = propagator.shot(medium, SHOT).forward()
    propagator, medium = pickle.loads(pickle.dumps((propagator, medium)))
    assert (expected.dtype, expected.shape) == (np.float32, (len(SHOT.receivers), TIME.samples))
    assert medium.model is None
    np.testing.assert_array_equal(propagator.shot(medium, SHOT).forward(), expected)


def test_all_that_the_row_does_not_list_is_refused():
    cases = [
        ("2 dimensions", {"shots": (line.SHOT,)}),
        ("a force source", {"shots": (replace(SHOT, source_kind="force"),)}),
        ("vz sensors", {"shots": (replace(SHOT, sensor="vz"),)}),
        ("invert for q", {"unknowns": ["q"]}),
        ("model.surface", {"model": replace(WATER, surface=np.ones(GRID.shape[:2]))}),
    ]
    for words, change in cases:
        with pytest.raises(InputError, match=f"the 3-D two-way engine cannot.*{words}"):
            planned(**{"model": WATER} | change)
    with pytest.raises(InputError, match=r"solver\.spacing has three entries"):
        line.plan(spacing=(10, 10, 10))
    with pytest.raises(InputError, match="2 dimensions"):
        ROW.propagator(line.MODEL, WAVELET, Survey((SHOT,), TIME), SolverSettings())


@pytest.mark.parametrize("surface", ["absorbing", "free surface"])
def test_graded_rows_model_the_same_waves_and_pass_the_dot_test(surface):
    model, unknowns = rough("vp", "rho"), frozenset(["vp", "rho"])
    solver = SolverSettings(**SURFACES[surface], order=8, tolerance=0.05)
    graded = ROW.plan(
        model, WAVELET, Survey((SHOT,), TIME), solver, unknowns, 2500, 1e9, Fineness(1, 2)
    )
    assert np.ptp(graded.scheme.mesh.axes[2].widths()) > 5
    medium = graded.prepare(model)
    shot, own = graded.shot(medium, SHOT), planned(model, surface, spacing=GRID.spacing)
    assert relative_error(shot.forward(), traces(own, model)) < 0.05

    step = {name: PROPERTIES[name][1] * ROCK * (0.5 + noise(2, 5)) for name in unknowns}
    born = shot.born(graded.jvp(medium, step))
    back = graded.vjp(medium, wholes(shot.linearize(unknowns).adjoint(born)))
    assert sum(np.sum(back[n] * step[n]) for n in step) == pytest.approx(np.sum(born**2), rel=2e-3)
    moved = replace(model, **{name: getattr(model, name) + step[name] / 4 for name in step})
    assert relative_error(4 * (traces(graded, moved) - shot.forward()), born) < 0.03
