"""A small survey over a reflector, held in memory."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from fwi_hpc import engines
from fwi_hpc.domain import Gather, Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods.base import Context
from fwi_hpc.parallel import Team
from fwi_hpc.processing.wavelets import ricker
from fwi_hpc.processing.windows import Separation

GRID = Grid((81, 46), (15.0, 15.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
WAVELET = ricker(7, 0.2)
START = Model(GRID, 1800 + 0.5 * Z, np.full(GRID.shape, 2000.0))
TRUTH = Model(
    GRID,
    START.vp - 110 * np.exp(-(((X - 600) / 280) ** 2) - ((Z - 230) / 130) ** 2),
    START.rho + 500 * (Z > 500),
)
LINE = Separation(offsets=(0, 1200), times=(0.4, 1.05))


@dataclass(frozen=True)
class InMemory:
    survey: Survey
    traces: list

    def read(self, index):
        return Gather(self.survey.shots[index], self.survey.time, self.traces[index])


def line_of(sources, receivers, time):
    points = np.c_[receivers, np.full(len(receivers), 33.0)]
    shots = (Shot(i, i + 1, (float(x), 27.0), points) for i, x in enumerate(sources))
    return Survey(tuple(shots), time)


def recorded(truth, survey, wavelet=WAVELET, free_surface=False):
    plan = engines.plan(truth, wavelet, survey, SolverSettings(free_surface=free_surface))
    medium = plan.prepare(truth)
    return InMemory(survey, [plan.shot(medium, shot).forward() for shot in survey.shots])


@functools.cache
def records(shots=2, free_surface=False):
    survey = line_of(np.linspace(133, 1071, shots), np.arange(7, 1200, 31), TimeAxis(0.004, 290))
    return recorded(TRUTH, survey, free_surface=free_surface)


def context(data=None, start=START, solver=None, **changes):
    solver = SolverSettings(**(solver or {}))
    data = data or records(free_surface=solver.free_surface)
    plain = Context(
        team=Team(data),
        survey=data.survey,
        wavelet=WAVELET,
        estimation=None,
        solver=solver,
        separation=LINE,
        start=start,
        free=np.broadcast_to(start.grid.z >= 60, start.grid.shape),
        vp_bounds=(1400.0, 2600.0),
    )
    return replace(plain, **changes)


def run_cycle(method, setting, model=None, state=None, **settings):
    """The iterations and the outcome."""
    chosen = method.settings(**settings)
    method.check(setting, chosen)
    cycle = method.cycle(setting, chosen, model or setting.start, {} if state is None else state)
    iterations = []
    while True:
        try:
            iterations.append(next(cycle))
        except StopIteration as end:
            return iterations, end.value


def error_ratio(vp, box=...):
    return np.linalg.norm((vp - TRUTH.vp)[box]) / np.linalg.norm((START.vp - TRUTH.vp)[box])
