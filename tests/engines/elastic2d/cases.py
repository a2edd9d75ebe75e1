"""Small models, and the traces of the elastic engine in them."""

from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.elastic2d import ELASTIC
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker
from tests.taylor import smooth_noise

WAVELET = ricker(10, 0.13)
GRID, TIME = Grid((60, 36), (12.0, 10.0), origin=(100.0, 0.0)), TimeAxis(0.004, 190)


def uniform(grid, vp, vs, rho, **more):
    vp, vs, rho = (np.broadcast_to(each, grid.shape).astype(float) for each in (vp, vs, rho))
    return Model(grid, vp, rho, vs=vs, **more)


def planned(model, shot, time=TIME, wavelet=WAVELET, measured=False, vp_max=0.0, **solver):
    survey, settings = Survey((shot,), time), SolverSettings(**solver)
    return ELASTIC.propagator(model, wavelet, survey, settings, measured=measured, vp_max=vp_max)


def modelled(model, shot, *args, **solver):
    propagator = planned(model, shot, *args, **solver)
    return propagator.shot(propagator.prepare(model), shot).forward()


def rock():
    vp = 2300 + GRID.z + 250 * smooth_noise(GRID.shape, 2, seed=1)
    vs = vp / (1.9 + 0.2 * smooth_noise(GRID.shape, 2, seed=3))
    return uniform(GRID, vp, vs, 2100 + 300 * smooth_noise(GRID.shape, 1, seed=2))


def sea():
    """A dipping floor, with a node on it and hydrophones above."""
    model, water = rock(), GRID.z < 60 + 0.05 * GRID.x[:, None]
    layers = zip((1500, 0, 1000), (model.vp, model.vs, model.rho), strict=True)
    receivers = np.c_[np.linspace(100, 808, 13), np.linspace(8, 130, 13)]
    shot = Shot(0, 1, (203.0, 66.0), receivers)
    return uniform(GRID, *(np.where(water, *pair) for pair in layers)), shot


def hills():
    """A hammer and geophones on rolling ground."""
    ground = 40 + 30 * np.sin(GRID.x / 70)
    stations = np.c_[GRID.x, ground][2::5]
    shot = Shot(0, 1, tuple(stations[2]), stations[3:], "force", "vz")
    return replace(rock(), surface=ground), shot
