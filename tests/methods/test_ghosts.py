"""Data with ghosts and no multiples are fitted only if the solver is told so."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc import engines
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods import METHODS
from tests.methods.jmi import earth
from tests.methods.waveform.earth import InMemory, run_cycle

STEP = replace(earth.START, rho=earth.START.rho * np.where(earth.Z > 250, 2, 1))
SURFACES = {"ghosts": True}, {"free_surface": True}, {}


@pytest.fixture(scope="module")
def data():
    propagator = engines.plan(STEP, earth.WAVELET, earth.SURVEY, SolverSettings(ghosts=True))
    shots = (propagator.shot(propagator.prepare(STEP), shot) for shot in earth.SURVEY.shots)
    return InMemory(earth.SURVEY, [shot.forward() for shot in shots])


def test_fwi_has_no_misfit_in_the_true_model(data):
    def misfit(surface):
        setting = earth.context(data, STEP, {"engine": "two-way"} | surface)
        return run_cycle(METHODS["fwi"], setting, iterations=0, min_offset=100)[0][0].misfit

    ghosts, *others = map(misfit, SURFACES)
    assert ghosts < 0.01 * min(others)


def test_jmi_finds_the_reflector_in_its_place(data):
    def image(surface):
        setting = earth.context(data, solver=surface)
        rows, outcome = run_cycle(
            METHODS["jmi"], setting, iterations=8, invert_vp=False, max_reflection_angle=45
        )
        return rows[-1].misfit, outcome.images["reflectivity"][12:29].mean(axis=0)

    (misfit, ghosted), (_, plain) = image({"ghosts": True}), image({})
    level = np.searchsorted(earth.GRID.z, 250)
    assert misfit < 0.02
    assert ghosted.argmax() == level
    assert ghosted[level] > 0.2 > plain[level]
