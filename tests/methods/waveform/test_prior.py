"""IpWI, RWI and JFWI from reflectors that the user brings."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import InputError
from fwi_hpc.engines.oneway import reflectivity_of
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.prior import Prior
from tests.methods.waveform.earth import GRID, START, TRUTH, Z, context, run_cycle

SMOOTH = replace(TRUTH, rho=START.rho)
STEP = np.log(TRUTH.rho / START.rho)
IPWI, RWI = METHODS["ipwi"], METHODS["rwi"]


def begun(values=None, kind="relative-impedance"):
    prior = None if values is None else Prior(values, kind, SMOOTH)
    return context(start=SMOOTH, prior=prior, solver={"tolerance": 0.05})


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("relative-impedance", STEP),
        ("coefficient", reflectivity_of(TRUTH.impedance)),
        ("image", -1e-9 * STEP),
    ],
)
def test_given_reflectors_explain_the_reflections_before_any_iteration(kind, values):
    (given,), _ = run_cycle(IPWI, begun(values, kind), iterations=0)
    (none,), _ = run_cycle(IPWI, begun(), iterations=0)
    assert given.misfit < 0.15 * none.misfit


@pytest.mark.parametrize("reflectivity", ["depth", "pseudo-time"])
def test_every_cycle_can_hold_them_as_they_are(reflectivity):
    keys = {"iterations": 0, "impedance": {"iterations": 0}, "reflectivity": reflectivity}
    state = {}
    for _ in range(2):
        _, outcome = run_cycle(RWI, begun(STEP), state=state, **keys)
        np.testing.assert_allclose(outcome.images["relative_impedance"], STEP, atol=0.01)
        state = {"carry": outcome.carry}


def test_no_imaging_and_no_prior_is_refused():
    with pytest.raises(InputError, match="leaves no reflectors"):
        RWI.check(begun(), RWI.settings(impedance={"iterations": 0}))


def test_they_keep_their_vertical_time_in_a_later_stages_velocity():
    slow, fast = (replace(START, vp=np.full(GRID.shape, v)) for v in (2000.0, 2200.0))
    prior = Prior(0.1 * np.exp(-(((Z - 300) / 30) ** 2)), "relative-impedance", slow)
    depth = np.average(Z, weights=prior.relative_impedance(fast, 0.1))
    assert depth + 7.5 == pytest.approx(307.5 * 1.1, abs=1)
