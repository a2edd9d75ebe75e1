"""Seeded models that a rule by the slowest velocity gets wrong, and the error of a plan in them."""

import functools
from dataclasses import replace

import numpy as np

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.domain.model import gardner_density
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker, trimmed
from tests.analytic import relative_error

GRID = Grid((226, 64), (8.0, 8.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
WAVELET, RECORD = trimmed(ricker(5, 0.25)), TimeAxis(0.008, 190)


def drawn(seed):
    """A model, a survey of three shots, and whether the top is a free surface."""
    random = np.random.default_rng(seed)
    uniform, marine = random.uniform, seed % 4 != 3
    dip = uniform(-0.02, 0.02) * random.integers(2) * (X - 900)
    floor = (uniform(45, 250) if marine else uniform(30, 70)) + dip
    vp = uniform(1600, 2300) + uniform(0.2, 1.2) * Z
    if random.random() < 0.5:  # a hard layer, or a slow one
        below = Z - floor - uniform(0, 150)
        vp *= np.where((below > 0) & (below < uniform(16, 60)), random.choice([0.8, 1.7]), 1)
    rock = floor <= Z
    cover = (1500, 1000) if marine else (uniform(900, 1300), 1600)
    model = Model(GRID, np.where(rock, vp, cover[0]), np.where(rock, gardner_density(vp), cover[1]))
    if seed % 3 == 1:
        delta = uniform(0, 0.08)
        model = replace(model, delta=delta * rock, epsilon=(delta + uniform(0, 0.12)) * rock)
    if seed % 5 == 2:
        model = replace(model, q=np.where(rock, uniform(30, 150), 1e4 if marine else 25))
    x = np.linspace(20, 1780, 45)
    on_the_floor = marine and random.random() < 0.4
    z = np.interp(x, GRID.x, floor[:, 0]) if on_the_floor else np.full(len(x), uniform(6, 11))
    depth = uniform(5, 10)
    shots = (
        Shot(n, n + 1, (at, depth), np.c_[x, z]) for n, at in enumerate((150.0, 520.0, 1610.0))
    )
    return model, Survey(tuple(shots), RECORD), bool(random.integers(2))


def _traces(seed, measured=True, **solver):
    """Of the middle shot, which planning does not try, from half a wavelength on."""
    model, survey, free_surface = drawn(seed)
    settings, shot = SolverSettings(free_surface=free_surface, **solver), survey.shots[1]
    plan = engines.plan(model, WAVELET, survey, settings, measured=measured)
    return plan.shot(plan.prepare(model), shot).forward()[shot.offsets > 150]


@functools.cache
def _on_its_own_grid(seed):
    return _traces(seed, spacing=8, order=8)


def error(seed, tolerance, measured=True):
    return relative_error(_traces(seed, measured, tolerance=tolerance), _on_its_own_grid(seed))
