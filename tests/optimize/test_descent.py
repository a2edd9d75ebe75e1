import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from fwi_hpc.optimize import OPTIMIZERS, Evaluation, Infeasible, Minimization, Smoother, minimize

START = np.array([-1.2, 1.0, -0.5, 0.8])
every_optimizer = pytest.mark.parametrize("optimizer", OPTIMIZERS)


def rosenbrock(scale=1.0, **options):
    def evaluate(x):
        value = scale * optimize.rosen(x)
        return Evaluation(value, scale * optimize.rosen_der(x), {"all": value})

    def hessian(x, v):
        return scale * optimize.rosen_hess_prod(x, v)

    return Minimization(evaluate=evaluate, hessian=hessian, **{"first_step": 0.1} | options)


def deblurring(shape=(24, 16), **options):
    """A damped linear inverse problem, whose answer ranges over about ±2."""
    blur = Smoother(shape, (1.0, 1.0))
    data = blur(2 * np.sin(np.arange(shape[0]) / 3)[:, None] * np.cos(np.arange(shape[1]) / 2))

    def evaluate(x):
        residual = blur(x) - data
        return Evaluation(0.5 * (residual**2 + 0.01 * x**2).sum(), blur(residual) + 0.01 * x)

    def hessian(x, v):
        return blur(blur(v)) + 0.01 * v

    return Minimization(evaluate=evaluate, hessian=hessian, **{"first_step": 0.5} | options)


def watched(problem):
    trials = []

    def evaluate(x):
        trials.append(x.copy())
        return problem.evaluate(x)

    return replace(problem, evaluate=evaluate), trials


def solve(problem, x0=START, **options):
    state = {}
    return list(minimize(problem, x0, state, **options)), state


def leaves(tree):
    for value in tree.values():
        yield from leaves(value) if isinstance(value, dict) else [value]


@every_optimizer
def test_finds_the_minimum_of_rosenbrock(optimizer):
    steps, state = solve(rosenbrock(), np.array([-1.2, 1.0]), iterations=100, optimizer=optimizer)
    assert state["x"] == pytest.approx(1, abs=1e-5)
    assert [step.number for step in steps] == list(range(len(steps)))
    assert (np.diff([step.value for step in steps]) < 0).all()
    assert all(step.terms == {"all": step.value} for step in steps)


def test_lbfgs_spends_about_one_evaluation_and_one_preconditioning_an_iteration():
    calls = []
    problem, trials = watched(deblurring(precondition=lambda g: calls.append(1) or g))
    steps, _ = solve(problem, np.zeros((24, 16)), iterations=20)
    assert len(steps) == 21
    assert len(trials) <= 24
    assert len(calls) == 20


def test_lbfgs_steps_by_the_textbook_update_of_the_preconditioner():
    metric = np.eye(4) + 0.5 * np.ones((4, 4))
    problem, trials = watched(rosenbrock(precondition=lambda g: metric @ g, first_step=0.5))
    run = minimize(problem, START, {}, iterations=13)
    xs = [next(run).x for _ in range(13)]
    trials.clear()
    next(run)
    gs = [optimize.rosen_der(x) for x in xs]
    pairs = list(zip(np.diff(xs, axis=0), np.diff(gs, axis=0), strict=True))[-8:]
    s, y = pairs[-1]
    inverse = metric * (s @ y) / (y @ metric @ y)
    for s, y in pairs:
        across = np.eye(4) - np.outer(s, y) / (s @ y)
        inverse = across @ inverse @ across.T + np.outer(s, s) / (s @ y)
    assert trials[0] - xs[-1] == pytest.approx(-inverse @ gs[-1], rel=1e-3)


@every_optimizer
@pytest.mark.parametrize("stop", [0, 1, 9])
def test_resumes_to_the_bit_without_repeating_anything(optimizer, stop):
    options = {"bounds": (-1.2, 1.1)}
    problem, expected = watched(rosenbrock(**options))
    whole, _ = solve(problem, iterations=11, optimizer=optimizer)
    problem, trials = watched(rosenbrock(**options))
    first, state = solve(problem, iterations=stop, optimizer=optimizer)
    rest = list(minimize(problem, START, copy.deepcopy(state), iterations=11, optimizer=optimizer))
    assert [step.number for step in first + rest] == list(range(12))
    assert np.array_equal([step.x for step in first + rest], [step.x for step in whole])
    assert np.array_equal(trials, expected)


@every_optimizer
def test_never_writes_to_what_a_checkpoint_may_be_reading(optimizer):
    state, saved = {}, []
    for _ in minimize(rosenbrock(), START, state, iterations=12, optimizer=optimizer):
        saved.append((dict(state), copy.deepcopy(state)))
    for shallow, deep in saved:
        for now, then in zip(leaves(shallow), leaves(deep), strict=True):
            assert isinstance(now, np.ndarray | float | int | str)
            assert np.array_equal(now, then)


@every_optimizer
@pytest.mark.parametrize("scale", [2.0**-130, 2.0**130])
def test_units_of_the_data_and_the_preconditioner_do_not_matter(optimizer, scale):
    _, plain = solve(rosenbrock(), iterations=15, optimizer=optimizer)
    problem = rosenbrock(scale, precondition=lambda g: g * scale)
    _, scaled = solve(problem, iterations=15, optimizer=optimizer)
    assert np.array_equal(scaled["x"], plain["x"])


@pytest.mark.parametrize("optimizer", ["lbfgs", "cg"])
def test_the_first_trial_changes_the_model_by_the_first_step(optimizer):
    problem, trials = watched(rosenbrock(first_step=0.03))
    solve(problem, iterations=1, optimizer=optimizer)
    assert np.abs(trials[1] - START).max() == pytest.approx(0.03)


@every_optimizer
def test_reaches_the_bounded_minimum_with_a_preconditioner_that_mixes_cells(optimizer):
    shape = (24, 16)
    smooth = Smoother(shape, (1.5, 1.5))
    upper = np.linspace(0.3, 1.5, 16) * np.ones(shape)
    plain = deblurring(bounds=(-0.7, upper), precondition=lambda g: smooth(g) + 0.1 * g)
    problem, trials = watched(plain)
    steps, _ = solve(problem, np.zeros(shape), iterations=120, optimizer=optimizer)

    def flat(x):
        result = plain.evaluate(x.reshape(shape))
        return result.value, result.gradient.ravel()

    bounds = optimize.Bounds(-0.7, upper.ravel())
    best = optimize.minimize(flat, np.zeros(upper.size), jac=True, bounds=bounds, tol=1e-14)
    assert np.mean(best.x == -0.7) > 0.1
    assert steps[-1].value == pytest.approx(best.fun, rel=1e-5)
    assert all((x >= -0.7).all() and (x <= upper).all() for x in trials)


@every_optimizer
def test_fixed_cells_stay_even_outside_the_bounds(optimizer):
    free = np.array([0.0, 1, 1, 1])
    problem = rosenbrock(bounds=(-1, 2), precondition=lambda g: free * g)
    steps, state = solve(problem, iterations=10, optimizer=optimizer)
    assert state["x"][0] == START[0]
    assert steps[-1].value < 0.2 * steps[0].value


@every_optimizer
@pytest.mark.parametrize("declines", [True, False])
def test_steps_back_from_trials_that_are_declined_or_blow_up(optimizer, declines):
    def evaluate(x):
        if np.abs(x).max() < 1.5:
            return rosenbrock().evaluate(x)
        if declines:
            raise Infeasible
        return Evaluation(np.nan, x * np.nan)

    problem = replace(rosenbrock(first_step=50), evaluate=evaluate)
    _, state = solve(problem, np.array([-1.2, 1.0]), iterations=100, optimizer=optimizer)
    assert state["x"] == pytest.approx(1, abs=1e-4)


@every_optimizer
def test_a_failed_search_restarts_once_and_then_ends_with_the_best_model(optimizer):
    steps, state = solve(rosenbrock(), iterations=4, optimizer=optimizer)
    problem, trials = watched(replace(rosenbrock(), evaluate=lambda x: Evaluation(1e4, x)))
    assert not list(minimize(problem, START, state, iterations=9, optimizer=optimizer))
    assert "line search" in state["ended"]
    assert np.array_equal(state["x"], steps[-1].x)
    last, gradient = trials[-1] - state["x"], state["gradient"]
    assert last / np.linalg.norm(last) == pytest.approx(
        -gradient / np.linalg.norm(gradient), abs=1e-2
    )
    spent = len(trials)
    assert spent <= 12
    assert not list(minimize(problem, START, state, iterations=99, optimizer=optimizer))
    assert len(trials) == spent


@every_optimizer
@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (replace(rosenbrock(), evaluate=lambda x: Evaluation(0.0, 0 * x)), "misfit is zero"),
        (replace(rosenbrock(), evaluate=lambda x: Evaluation(1.0, 0 * x)), "gradient is zero"),
        (rosenbrock(precondition=np.zeros_like), "gradient is zero"),
        (rosenbrock(bounds=(START, START)), "gradient is zero"),
    ],
)
def test_ends_quietly_with_nothing_to_do(optimizer, problem, reason):
    with np.errstate(all="raise"):
        steps, state = solve(problem, iterations=5, optimizer=optimizer)
    assert len(steps) == 1
    assert reason in state["ended"]


def test_refuses_a_start_or_a_preconditioner_that_is_not_finite():
    with pytest.raises(FloatingPointError, match="start"):
        solve(rosenbrock(np.nan), iterations=1)
    with pytest.raises(FloatingPointError, match="preconditioned"):
        solve(rosenbrock(precondition=lambda g: g * np.nan), iterations=1)


def test_stopping_rules():
    def run(**rule):
        steps, state = solve(deblurring(), np.zeros((24, 16)), iterations=50, **rule)
        return np.array([s.value for s in steps]), np.array([s.x for s in steps]), state["ended"]

    values, _, ended = run(target=0.05)
    assert values[-1] <= 0.05 * values[0] < values[-2]
    assert "target" in ended
    values, _, ended = run(min_decrease=1e-3)
    assert list(-np.diff(values)[-4:] / values[-5:-1] < 1e-3) == [False, True, True, True]
    assert "lowered the misfit" in ended
    _, xs, ended = run(min_change=0.01)
    assert list(np.abs(np.diff(xs, axis=0)).max(axis=(1, 2))[-4:] < 0.01) == [False] + 3 * [True]
    assert "changed the model" in ended
