import functools

import numpy as np
import pytest

from fwi_hpc.engines.oneway import reflectivity_of
from fwi_hpc.methods.jmi import JMI
from fwi_hpc.methods.jmi.constraint import Constraint, PrintedConstraint, Sparsity
from fwi_hpc.methods.jmi.flattening import flattened
from fwi_hpc.methods.jmi.misfit import Misfit
from fwi_hpc.methods.jmi.setup import JmiSettings, examine, plan_for, reflections
from fwi_hpc.methods.jmi.stretching import Stretching
from fwi_hpc.processing.windows import Separation
from tests.methods.jmi.earth import GRID, START, TRUTH, WAVELET, X, Z, context
from tests.taylor import assert_taylor, smooth_noise

VP = START.vp + 80 * smooth_noise(GRID.shape, 3, 1)
IMAGE = 2 * reflectivity_of(TRUTH.vp) + 0.03 * smooth_noise(GRID.shape, 1, 2)
CONSTRAINT = Constraint(GRID, 0.25, 1, 45, 90)


@functools.cache
def misfit(free_surface):
    """On a resampled mesh, with three round trips and every window. One case has an F-K filter."""
    solver = {"free_surface": free_surface, "round_trips": 3, "engine": "two-way"}
    setting = context(solver=solver, separation=Separation(velocity=3500) if free_surface else None)
    settings = JmiSettings(band=(4, 14), max_offset=400, max_time=0.7, remove_direct_wave=True)
    plan = plan_for(setting, settings)
    task = reflections(setting, settings, plan, examine(setting, plan))
    return Misfit(setting.team, task, 6, (WAVELET,))


@pytest.mark.parametrize("free_surface", [False, True])
def test_reflectivity_gradient(free_surface):
    def function(image):
        found = misfit(free_surface)(VP, image)
        return found.misfit, found.by_reflectivity

    assert_taylor(function, IMAGE, 0.008 * smooth_noise(GRID.shape, 1))


@pytest.mark.parametrize("free_surface", [False, True])
def test_slowness_gradient(free_surface):
    def function(slowness):
        found = misfit(free_surface)(1 / slowness, IMAGE, by_slowness=True)
        return found.misfit, found.by_slowness

    assert_taylor(function, 1 / VP, 0.02 / VP * smooth_noise(GRID.shape, 3))


@pytest.mark.parametrize("max_depth", [np.inf, 250])
def test_gradient_in_pseudo_time(max_depth):
    free = (Z > 50) & (max_depth > Z)
    stretching, found = Stretching(1 / VP, IMAGE, free), misfit(False)(VP, IMAGE, by_slowness=True)
    gradient = stretching.gradient(found.by_slowness, found.by_reflectivity)

    def function(change):
        slowness, image = stretching(change)
        return misfit(False)(1 / slowness, image).misfit, gradient

    direction = 0.02 / VP * free * (1 + smooth_noise(GRID.shape, 3))
    assert_taylor(function, np.zeros(GRID.shape), direction, accuracy=0.01)


def test_the_objective_has_the_velocitys_gradient():
    function = JMI.objective(context(), JmiSettings(iterations=2), START)
    assert_taylor(function, VP, 30 * smooth_noise(GRID.shape, 3))


def test_sparsity_gradient():
    norm = Sparsity(0.3, 0.025)
    direction = 0.002 * np.sign(IMAGE)
    assert_taylor(lambda r: (norm.value(r), norm.stiffness(r) * r), IMAGE, direction)


def test_stretching_keeps_a_reflectors_vertical_time():
    image, slowness = np.exp(-(((Z - 300) / 25) ** 2)), np.full(GRID.shape, 1 / 2000)
    _, moved = Stretching(slowness, image, Z >= 0)(-0.04 * slowness)
    assert (moved * Z).sum() / moved.sum() == pytest.approx(300 / 0.96, abs=1)


@pytest.mark.parametrize("exponent", [1, 1.25])
def test_the_constraint_builds_the_step_that_a_reflector_shows(exponent):
    true, constraint = np.where(Z > 220, 2200.0, 2000.0), Constraint(GRID, 0.5, exponent, 45, 90)
    image, vp = reflectivity_of(true**exponent), np.full(GRID.shape, 2100.0)
    assert np.abs(constraint.change(true, image, Z >= 0, 1, False)).max() < 1e-6
    for _ in range(60):
        vp += constraint.change(vp, image, Z >= 0, 1, False)
    assert vp[:, 15] - vp[:, 14] == pytest.approx(200, rel=0.1)


def test_the_constraint_damps_a_zigzag_along_x():
    zigzag = 20 * (-1) ** np.arange(GRID.shape[0])[:, None] * (np.abs(Z - 220) < 20)
    change = CONSTRAINT.change(2000 + zigzag, np.zeros(GRID.shape), Z >= 0, 1, False)
    assert 0 < np.abs(zigzag + change).max() < 20
    assert np.sum(change * zigzag) < 0


def built(image, iteration=1):
    """The size of what the constraint makes of an image in a uniform velocity."""
    return np.linalg.norm(CONSTRAINT.change(START.vp, image, Z >= 0, iteration, False))


def test_the_constraint_builds_layers_but_no_stripes():
    layers = 0.01 * np.cos(2 * np.pi * Z / 450)
    assert built(layers * np.cos(2 * np.pi * X / 180)) < 0.2 * built(layers)


def test_only_the_constraints_long_waves_fade():
    long, short = (0.01 * np.cos(2 * np.pi * (Z + 15) / length) for length in (450, 90))
    assert built(long, 12) == built(long)
    assert built(long, 100) < 0.3 * built(long)
    assert built(short, 100) > 0.95 * built(short)


def test_flattening_takes_twice_its_weight_from_a_layer_and_keeps_the_sum():
    layer, free = 1.0 * ((Z > 200) & (Z < 250)), Z > 40  # three cells of 15 m
    found = flattened(layer + 5 * ~free, 0.9, GRID.spacing, free)
    assert found[layer > 0] == pytest.approx(1 - 2 * 0.9 / 45, abs=0.002)
    assert found[free].sum() == pytest.approx(layer.sum())
    assert np.all(found[~free] == 5)


def test_the_printed_constraint_is_that_of_the_papers_equations():
    constraint, everywhere = PrintedConstraint(GRID, 15, 1, 45, 90), np.ones(GRID.shape, bool)
    stepped = START.vp + 200 * (Z > 220)
    image = reflectivity_of(stepped)
    # With no step in the velocity, Λ is 0 and α is 1, so the jump is λ2 r dz less the low cut's.
    change = constraint.change(START.vp, image, everywhere)
    kept = 1 - 1 / np.sqrt(2 * np.pi) / 3
    assert change[:, 15] - change[:, 14] == pytest.approx(15 * image.max() * 15 * kept, rel=0.01)
    # Λ is fitted, so a step of any size explains the reflector.
    assert np.abs(constraint.change(START.vp + 20 * (Z > 220), image, everywhere)).max() < 1e-9
