"""Fig. 3 of Zhou et al. 2015: one source and one receiver over one reflector."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import ArrivalSeparator, Objective, Setup, ShotMisfit
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.methods.reflectors import InDepth, UnderReflectors
from fwi_hpc.processing.wavelets import ricker
from fwi_hpc.processing.windows import Separation
from tests.methods.waveform import earth

GRID = Grid((181, 81), (15.0, 15.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
SOURCE, RECEIVER, DEPTH = (750.0, 100.0), (1950.0, 100.0), 1000.0
MIDPOINT = (1350.0, DEPTH)


def path(a, b):
    """How much longer the way from a to b is through each cell."""
    return (
        np.hypot(X - a[0], Z - a[1]) + np.hypot(X - b[0], Z - b[1]) - np.hypot(*np.subtract(a, b))
    )


MIDDLE = (Z > 400) & (Z < 750)
ZONES = {
    "direct": (path(SOURCE, RECEIVER) < 15) & (abs(X - 1350) < 100) & (Z < 150),
    "left ear": (path(SOURCE, MIDPOINT) < 15) & MIDDLE,
    "right ear": (path(RECEIVER, MIDPOINT) < 15) & MIDDLE,
}
ISOCHRONE = (abs(path(SOURCE, RECEIVER) - (2 * np.hypot(600, 900) - 1200)) < 150) & (Z < 650)
ISOCHRONE &= (X < 600) | (X > 2100)


@pytest.fixture(scope="module")
def gradients():
    """The velocity is 1% too high, and the reflector is known."""
    smooth = Model(GRID, np.full(GRID.shape, 2020.0), np.full(GRID.shape, 2000.0))
    reflectivity = 0.2 * (Z > DEPTH)
    truth = Model(GRID, smooth.vp / 1.01, 1.01 * smooth.rho * np.exp(reflectivity))
    survey = Survey((Shot(0, 1, SOURCE, np.array([RECEIVER])),), TimeAxis(0.004, 400))
    wavelet = ricker(10, 0.15)
    setting = earth.context(earth.recorded(truth, survey, wavelet), smooth, wavelet=wavelet)
    joint = METHODS["jfwi"].settings(reflection_weight=10)
    setup, separator = (
        Setup.of(setting, joint, smooth),
        ArrivalSeparator(Separation(offsets=(0,), times=(1,)), smooth),
    )

    def gradient(terms, parameters):
        shots = ShotMisfit(setup, terms, separator, setup.medium)
        return Objective(setting, shots, parameters).evaluate(smooth.vp).gradient

    under = UnderReflectors(smooth, InDepth(smooth, reflectivity, setting.free))
    one_earth = tuple(replace(term, signs=(1,)) for term in joint.terms)
    reflective = Velocity(replace(smooth, rho=smooth.rho * np.exp(reflectivity)))
    return {
        "jfwi": gradient(joint.terms, under),
        "rwi": gradient(joint.terms[1:], under),
        "fwi with the reflector": gradient(one_earth, reflective),
        "fwi at fixed impedance": gradient(one_earth, Velocity(reflective.model, power=-1)),
    }


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("zone", ZONES)
def test_jfwi_lowers_the_velocity_along_both_ears_and_the_direct_path(gradients, zone):
    assert gradients["jfwi"][ZONES[zone]].mean() > 100 * rms(gradients["jfwi"][ISOCHRONE])


def test_rwi_has_only_the_ears(gradients):
    rwi, jfwi = gradients["rwi"], gradients["jfwi"]
    assert abs(rwi[ZONES["direct"]]).mean() < 0.05 * jfwi[ZONES["direct"]].mean()
    assert rwi[ZONES["left ear"]].mean() == pytest.approx(jfwi[ZONES["left ear"]].mean(), rel=0.05)


@pytest.mark.parametrize("other", ["fwi with the reflector", "fwi at fixed impedance"])
def test_the_migration_isochrone_cancels(gradients, other):
    assert rms(gradients["jfwi"][ISOCHRONE]) < 0.05 * rms(gradients[other][ISOCHRONE])
