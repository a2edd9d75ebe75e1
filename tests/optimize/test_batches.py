import numpy as np
import pytest

from fwi_hpc.optimize import OPTIMIZERS, Batches, Evaluation, Minimization, deal, minimize

RANDOM = np.random.default_rng(3)
#: Twelve terms of a least-squares fit whose unknowns differ thirtyfold in their effect.
MATRICES = RANDOM.normal(size=(12, 10, 6)) * np.geomspace(1, 30, 6)
ANSWER, NOISE = RANDOM.normal(size=6), RANDOM.normal(size=(12, 10))


def problem(terms, noise=0.0, calls=None):
    matrix, scale = MATRICES[terms].reshape(-1, 6), 12 / max(len(terms), 1)
    data = matrix @ ANSWER + noise * NOISE[terms].ravel()

    def evaluate(x):
        if calls is not None:
            calls.append(len(terms))
        residual = matrix @ x - data
        return Evaluation(scale * residual @ residual / 2, scale * matrix.T @ residual)

    def hessian(x, v):
        return scale * matrix.T @ (matrix @ v)

    return Minimization(evaluate=evaluate, hessian=hessian, first_step=0.5)


def steps(state, dealt=None, held=2, noise=0.0, calls=None, **options):
    parts = [problem(terms, noise, calls) for terms in dealt or deal(12, 3, [0])]
    whole = problem(range(12), noise, calls)
    return minimize(whole, np.zeros(6), state, batches=Batches(parts, held), **options)


@pytest.mark.parametrize(("terms", "size"), [(28, 7), (29, 7), (5, 1), (5, 9), (100, 33)])
def test_batches_hold_each_term_once_and_leave_no_wide_gap(terms, size):
    dealt = deal(terms, size, [1, 2])
    assert sorted(np.concatenate(dealt)) == list(range(terms))
    assert len(dealt) == -(-terms // size) and max(map(len, dealt)) <= size
    assert all(np.diff(batch).max(initial=0) < 2 * len(dealt) for batch in dealt)


def test_the_seed_chooses_the_batches():
    first, again, other = (np.concatenate(deal(28, 7, [0, cycle])) for cycle in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_lbfgs_keeps_its_curvature_from_batch_to_batch(monkeypatch):
    calls = []
    *_, last = steps({}, calls=calls, iterations=30)
    monkeypatch.setattr("fwi_hpc.optimize.descent.for_another_batch", lambda *_: {})
    *_, forgetful = steps({}, iterations=30)
    assert np.abs(last.x - ANSWER).max() < 0.2 * np.abs(forgetful.x - ANSWER).max()
    assert set(calls) == {3} and sum(calls) < 0.5 * 12 * 30


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_restart_after_any_update_changes_no_bit(optimizer):
    options, state, saved = {"iterations": 9, "optimizer": optimizer, "noise": 0.1}, {}, []
    for _ in steps(state, **options):
        saved.append(dict(state))
    assert state["values"][-1] < 0.2 * state["values"][0]
    for resumed in saved:
        list(steps(resumed, **options))
        assert np.array_equal(resumed["x"], state["x"])


def test_it_ends_when_the_batches_only_fit_their_own_noise():
    state = {}
    list(steps(state, noise=3.0, iterations=200, min_decrease=0.005))
    assert "a round of all batches" in state["ended"] and 8 < len(state["values"]) < 60


def test_an_empty_batch_passes_its_turn_on_and_only_empty_ones_end_it():
    *_, last = steps({}, [[], range(6), range(6, 12)], iterations=40, target=1e-9)
    assert np.abs(last.x - ANSWER).max() < 1e-2
    state = {}
    assert len(list(steps(state, [[], []], iterations=5))) == 1
    assert state["ended"] == "the gradient is zero"
