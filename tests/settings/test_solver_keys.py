"""Every key of [solver] has a check that it does what it says, and fails if the key is dropped.

A check gets a function from keys to the problem that a configuration file with them opens.
"""

import threading
from unittest import mock

import numpy as np
import pytest

from fwi_hpc import config
from fwi_hpc.engines.acoustic2d import kernel
from fwi_hpc.engines.helmholtz import pardiso
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.objective import Setup
from fwi_hpc.methods.simulation import simulate
from fwi_hpc.parallel import Team
from fwi_hpc.workflow.inputs.problem import open_problem
from tests.analytic import relative_error, uniform_traces

UNIFORM = ["model.vp=2000", "model.shape=[48, 26]", "preprocess.select.shots=[1]"]
STEP = "model.vp=[[0, 2000], [237, 2000], [238, 2800], [625, 2800]]"
FWI = METHODS["fwi"]
CHECKS = {}


def check(function):
    CHECKS[function.__name__] = function


def traces(problem):
    context = problem.context
    return simulate(context.team, context.survey, context.start, context.wavelet, context.solver)[0]


def error(problem, ghost=False):
    """In uniform water, away from the source."""
    survey, wavelet = problem.context.survey, problem.context.wavelet
    exact = uniform_traces(survey.shots[0], survey.time, wavelet, 2000, 2000, ghost)
    return relative_error(traces(problem)[6:], exact[6:])


def scheme(problem):
    return Setup.of(problem.context, FWI.settings(), problem.context.start).propagator.scheme


def gradient(problem):
    context = problem.context
    return FWI.objective(context, FWI.settings(), context.start)(context.start.vp)[1]


def multiple(problem):
    """The step's first surface multiple at the source, over its primary."""
    size, times = np.abs(traces(problem)[1]), problem.context.survey.time.times
    return size[abs(times - 0.68) < 0.05].max() / size[abs(times - 0.45) < 0.05].max()


@check
def engine(opened):
    """The one-way engine has no direct wave."""
    assert traces(opened(engine="two-way")).any() and not traces(opened(engine="one-way")).any()


@check
def free_surface(opened):
    assert error(opened(free_surface=True), ghost=True) < 0.02
    assert multiple(opened(STEP, free_surface=True)) > 0.08


@check
def ghosts(opened):
    assert error(opened(ghosts=True), ghost=True) < 0.02
    assert multiple(opened(STEP, ghosts=True)) < 0.03


@check
def order(opened):
    assert error(opened(order=4, spacing=40)) > 3 * error(opened(order=8, spacing=40))


@check
def spacing(opened):
    mesh = scheme(opened(spacing=[19, 13])).mesh
    assert (mesh.x.spacing, mesh.z.spacing) == (19, 13)


@check
def time_step(opened):
    assert scheme(opened(time_step=0.0017)).stepping.dt == 0.0017


@check
def tolerance(opened):
    assert 0.01 < error(opened(tolerance=0.2)) < 0.2
    assert error(opened(tolerance=0.003)) < 0.003


@check
def correct_dispersion(opened):
    textbook, fitted = (
        error(opened(correct_dispersion=each, spacing=30)) for each in (False, True)
    )
    assert textbook > 5 * fitted


@check
def absorbing_cells(opened):
    mesh = scheme(opened(absorbing_cells=23)).mesh
    assert {pml.cells for axis in (mesh.x, mesh.z) for pml in (axis.before, axis.after)} == {23}


@check
def memory(opened):
    """With less, the source's field is computed again in parts."""
    with mock.patch.object(kernel, "advance", wraps=kernel.advance) as advance:
        ample, calls = gradient(opened(spacing=12)), advance.call_count
        assert np.array_equal(gradient(opened(spacing=12, memory="1.2 MB")), ample)
        assert advance.call_count > 2 * calls


@check
def threads(opened):
    advance, seen = kernel.advance, set()

    def watched(*args):
        seen.add(threading.get_ident())
        advance(*args)

    with mock.patch.object(Team, "cores", 2), mock.patch.object(kernel, "advance", watched):
        traces(opened(threads=2))
    assert len(seen) == 2


@check
def reciprocity(opened):
    assert len(opened(reciprocity=True).context.survey.shots) == 23
    one_receiver = "preprocess.select={receiver_x = [30, 50]}"
    assert len(opened(one_receiver).context.survey.shots) == 1
    assert len(opened(one_receiver, reciprocity=False).context.survey.shots) == 5


@check
def factorization(opened):
    """It asks for the library, which need not be installed here."""
    context = opened(factorization="pardiso").context
    with mock.patch.object(pardiso, "library") as library:
        FWI.check(context, FWI.settings(engine="frequency", frequencies=(6,)))
    assert library.called


@check
def round_trips(opened):
    """The surface's first multiple takes a second trip."""
    keys = {"engine": "one-way", "free_surface": True}
    one, two = (multiple(opened(STEP, round_trips=n, **keys)) for n in (1, 2))
    assert one < 0.03 and two > 0.08


@pytest.mark.parametrize("key", SolverSettings.model_fields)
def test_the_key_does_what_it_says_and_its_check_notices_when_it_does_not(key, case):
    def opener(dropped):
        def opened(*overrides, **keys):
            solver = (f"solver.{k}={str(v).lower()}" for k, v in keys.items() if k != dropped)
            return open_problem(config.load(case.config, [*UNIFORM, *overrides, *solver]))

        return opened

    CHECKS[key](opener(None))
    with pytest.raises(AssertionError):
        CHECKS[key](opener(key))
