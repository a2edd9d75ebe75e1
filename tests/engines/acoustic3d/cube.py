"""A small, rough cube under water, with a shot near its corner."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.parallel.sums import Sum
from fwi_hpc.processing.wavelets import ricker, trimmed

SURFACES = {"absorbing": {}, "free surface": {"free_surface": True}, "ghosts": {"ghosts": True}}
GRID = Grid((21, 15, 19), (25.0, 27.0, 20.0), (100.0, -50.0, 0.0))
WAVELET, TIME = trimmed(ricker(8, 0.16)), TimeAxis(0.008, 75)
WATER = Model(GRID, np.full(GRID.shape, 2000.0), np.full(GRID.shape, 1000.0))
RECEIVERS = np.linspace((310, 80, 31), (590, 320, 58), 7)
SHOT = Shot(0, 1, (153.0, 11.0, 37.0), RECEIVERS)
ROCK = GRID.z > 130


def noise(sigma, seed):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), sigma)
    return values / np.abs(values).max()


#: For each property: its values under the water, and a small change of it.
PROPERTIES = {
    "vp": (2200 + 150 * noise(2, 1), 15.0),
    "rho": (1500 + 300 * noise(1, 2), 30.0),
    "epsilon": (0.15 + 0.03 * noise(2, 3), 0.01),
    "delta": (0.05, 0.01),
    "q": (40.0, 2.0),
}
IN_WATER = {"vp": WATER.vp, "rho": WATER.rho, "q": 1e6}


def rough(*names):
    rock = {name: np.where(ROCK, PROPERTIES[name][0], IN_WATER.get(name, 0)) for name in names}
    return replace(WATER, **{n: np.broadcast_to(v, GRID.shape).copy() for n, v in rock.items()})


def planned(model, surface="absorbing", shots=(SHOT,), time=TIME, unknowns=(), **solver):
    settings = SolverSettings(**SURFACES[surface] | {"order": 8, "tolerance": 0.1} | solver)
    return engines.plan(
        model,
        WAVELET,
        Survey(shots, time),
        settings,
        unknowns=unknowns,
        vp_max=2500,
        measured=False,
    )


def traces(propagator, model, shot=SHOT):
    return propagator.shot(propagator.prepare(model), shot).forward()


def wholes(images):
    summed = Sum()
    summed.add(images)
    return summed.totals()
