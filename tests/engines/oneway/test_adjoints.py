"""Every linear operator of the one-way engine passes the dot test."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines import oneway
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker

GRID = Grid((40, 14), (12.0, 25.0))
SHOT = Shot(0, 1, (201.0, 7.0), np.c_[np.linspace(3, 460, 17), np.linspace(5, 11, 17)])
TIME = TimeAxis(0.004, 200)


def noise(shape, seed, dtype=complex):
    parts = np.random.default_rng(seed).standard_normal((2, *shape))
    return (parts[0] + 1j * parts[1]).astype(np.complex64) if dtype is complex else parts[0]


@functools.cache
def rough(free_surface):
    """A mesh that differs from the model's grid along both axes."""
    vp = 2200 + 100 * noise(GRID.shape, 0, float)
    model = Model(GRID, vp, 2000 + 300 * noise(GRID.shape, 1, float))
    solver = SolverSettings(free_surface=free_surface, round_trips=3, spacing=(19, 13))
    survey = Survey((SHOT,), TIME)
    plan = oneway.plan(model, ricker(15, 0.1), survey, solver, accuracy=oneway.INVERSION)
    return plan, plan.prepare(model), plan.spread(SHOT)


def assert_adjoint(forward, adjoint, x, dtype=complex):
    image = forward(x)
    y = noise(image.shape, 9, dtype)
    mismatch = np.vdot(image, y).real - np.vdot(x, adjoint(y)).real
    assert abs(mismatch) < 1e-6 * np.linalg.norm(image) * np.linalg.norm(y)


@pytest.mark.parametrize("free_surface", [False, True])
def test_round_trips(free_surface):
    plan, medium, spread = rough(free_surface)
    trips = plan.round_trips_in(medium, spread)
    assert_adjoint(trips.forward, lambda y: trips.adjoint(y)[0], noise(spread.impulse.shape, 2))


def test_receivers_on_a_slanted_cable():
    spread = rough(True)[2]
    assert_adjoint(spread.receivers, spread.receivers.adjoint, noise(spread.impulse.shape, 3))


def test_synthesis():
    frequencies = rough(False)[0].frequencies
    synthesis = frequencies.synthesis(TIME)
    assert_adjoint(synthesis, synthesis.adjoint, noise((len(frequencies.hertz), 5), 4), float)


def test_mesh():
    mesh, values = rough(False)[0].mesh, noise(GRID.shape, 5, float)
    assert_adjoint(mesh.layers, mesh.layers_adjoint, values, float)
    assert_adjoint(mesh.levels, mesh.levels_adjoint, values, float)


def test_gradients_do_not_depend_on_the_memory():
    plan, medium, spread = rough(True)

    def gradients(memory):
        source = plan.frequencies.of_wavelet(plan.wavelet)
        response = replace(plan, memory=memory).respond(medium, spread, source, oneway.BOTH)
        return response.sensitivity(response.spectra).gradient

    ample = gradients(np.inf)
    assert ample.any()
    for memory in 0, 3e6:
        np.testing.assert_array_equal(gradients(memory), ample)
