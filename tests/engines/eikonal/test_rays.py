from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from fwi_hpc.domain import Grid, Model, Shot
from fwi_hpc.engines.eikonal import travel_times
from fwi_hpc.engines.eikonal.rays import trace

GRID = Grid((90, 50), (20.0, 15.0), (-100.0, 0.0))
SOURCES = [(613.0, 7.0), (600.0, 0.0), (600.0, 22.0), (-100.0, 735.0)]
RECEIVERS = np.array([[605.0, 9], [600, 0], [300, 12], [1333, 0], [1400, 410], [1500, 735]])


def smooth_noise(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), 4)
    return noise / np.abs(noise).max()


@pytest.fixture(params=["isotropic", "vti"])
def model(request):
    vp = 1800 + 1.5 * GRID.z + 400 * smooth_noise(0)
    if request.param == "isotropic":
        return Model(GRID, vp, vp)
    return Model(GRID, vp, vp, 0.2 + 0.1 * smooth_noise(3), 0.1 * smooth_noise(4))


@pytest.mark.parametrize("source", SOURCES)
def test_stopping_at_the_last_receiver_changes_no_time(model, source):
    everywhere = travel_times(GRID, model.vp, source, model.epsilon, model.delta)
    rays = trace(model, Shot(0, 0, source, RECEIVERS[:3]))
    np.testing.assert_allclose(rays.times, everywhere.at(RECEIVERS[:3]), 1e-14)
    assert rays.columns.stop < 60


@pytest.mark.parametrize("source", SOURCES)
def test_adjoint_passes_the_dot_test(model, source):
    rays, rng = trace(model, Shot(0, 0, source, RECEIVERS)), np.random.default_rng(1)
    slowness, times = rng.normal(size=model.vp[rays.columns].shape), rng.normal(size=6)
    assert rays.forward(slowness) @ times == pytest.approx(
        np.sum(slowness * rays.adjoint(times)), rel=1e-11
    )


@pytest.mark.parametrize("source", SOURCES)
def test_derivative_passes_the_taylor_test(model, source):
    shot, change = Shot(0, 0, source, RECEIVERS), smooth_noise(2) / model.vp
    rays = trace(model, shot)
    slope = rays.forward(change[rays.columns])
    errors = [
        np.linalg.norm(
            trace(replace(model, vp=1 / (1 / model.vp + step * change)), shot).times
            - (rays.times + step * slope)
        )
        for step in (1e-4, 1e-5, 1e-6)
    ]
    assert np.log10(errors[:-1]) - np.log10(errors[1:]) == pytest.approx(2, abs=0.1)


def test_slowness_along_the_rays_adds_up_to_the_times(model):
    rays = trace(model, Shot(0, 0, SOURCES[0], RECEIVERS))
    np.testing.assert_allclose(rays.forward(1 / model.vp[rays.columns]), rays.times, 1e-11)
