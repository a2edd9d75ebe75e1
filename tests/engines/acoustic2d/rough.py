"""A small, rough earth with a shot near its corner."""

import numpy as np

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker
from tests.taylor import smooth_noise

GRID = Grid((70, 45), (12.0, 10.0), origin=(100.0, 0.0))
MODEL = Model(
    GRID,
    2000 + GRID.z + 300 * smooth_noise(GRID.shape, 2, seed=1),
    2000 + 500 * smooth_noise(GRID.shape, 1, seed=2),
)
SHOT = Shot(0, 1, (151.0, 23.0), np.c_[np.linspace(100, 928, 17), np.linspace(4, 440, 17)])
SURVEY = Survey((SHOT,), TimeAxis(0.004, 200))
WAVELET = ricker(12, 0.1)


def plan(**solver):
    return engines.plan(MODEL, WAVELET, SURVEY, SolverSettings(**solver))


def operator(**solver):
    chosen = plan(**solver)
    return chosen.shot(chosen.prepare(MODEL), SHOT)


def wholes(images):
    return {name: whole(patch) for name, patch in images.items()}


def whole(patch):
    result = np.zeros((patch.length, *patch.values.shape[1:]))
    result[patch.start : patch.start + len(patch.values)] = patch.values
    return result
