"""A small lens over a reflector, and shots over it from either engine."""

import functools
from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines import ENGINES
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker
from tests.methods.waveform import earth

GRID = Grid((41, 30), (30.0, 15.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
WAVELET = ricker(12, 0.12)
START = Model(GRID, np.full(GRID.shape, 2000.0), np.full(GRID.shape, 1000.0))
LENS = np.abs(Z - 220) < 60 * (1 - ((X - 600) / 400) ** 2)
TRUTH = replace(START, vp=2000.0 + 250 * LENS + 200 * (Z > 370))

# A spread that moves with the source, with no position on the grid.
SURVEY = Survey(
    tuple(
        Shot(
            i, i + 1, (x, 11.0), np.c_[np.clip(x + np.arange(-437, 440, 31), 1, 1199), [14.0] * 29]
        )
        for i, x in enumerate(np.linspace(143, 1061, 6).tolist())
    ),
    TimeAxis(0.008, 95),
)


@functools.cache
def records(engine="one-way", wavelet=WAVELET, free_surface=False):
    plan = ENGINES[engine].propagator(
        TRUTH, wavelet, SURVEY, SolverSettings(free_surface=free_surface)
    )
    medium = plan.prepare(TRUTH)
    return earth.InMemory(SURVEY, [plan.shot(medium, shot).forward() for shot in SURVEY.shots])


def scaled(data, factors):
    gains = np.broadcast_to(factors, len(data.traces)).astype(np.float32)
    return replace(
        data, traces=[gain * each for gain, each in zip(gains, data.traces, strict=True)]
    )


def context(data=None, start=START, solver=None, **changes):
    changes = {"wavelet": WAVELET, "separation": None} | changes
    solver = {"round_trips": 2, "engine": "one-way"} | (solver or {})
    return earth.context(data or records(), start, solver, **changes)


def c_error(vp):
    """Relative to the start's."""
    return np.abs(vp - TRUTH.vp).sum() / np.abs(START.vp - TRUTH.vp).sum()
