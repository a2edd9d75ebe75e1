import numpy as np
import pytest

from fwi_hpc.parallel.balance import Dealer


def play(costs, speeds, calls, noise=0.0, dealer=None):
    """The efficiency of each call, and how many shots changed their rank before it."""
    random, shots = np.random.default_rng(0), np.arange(len(costs))
    dealer = dealer or Dealer(len(costs), len(speeds))
    efficiency, moves = [], []
    for _ in range(calls):
        before = dealer.owners.copy()
        ranks = dealer.deal(shots)
        seconds = costs / speeds[ranks]
        efficiency.append(costs.sum() / speeds.sum() / np.bincount(ranks, seconds).max())
        moves.append(int((ranks != before).sum()))
        jitter = 1 + noise * random.normal(size=len(costs))
        dealer.learn(shots, ranks, seconds * jitter * random.uniform(0.5, 2))
    return np.array(efficiency), np.array(moves)


@pytest.mark.parametrize("ranks", [2, 5, 100])
def test_uneven_shots_on_uneven_ranks_even_out(ranks):
    random = np.random.default_rng(ranks)
    costs, speeds = random.uniform(1, 4, 14 * ranks), np.linspace(1, 2.5, ranks)
    efficiency, moves = play(costs, speeds, 20, noise=0.03)
    assert efficiency[0] < 0.65
    assert efficiency[-5:].mean() > 0.93
    assert moves[-5:].mean() < 0.02 * len(costs)


def test_noise_does_not_move_shots():
    assert play(np.ones(28), np.ones(2), 100, noise=0.1)[1].sum() == 0


def test_a_rank_that_recovers_gets_its_share_back():
    dealer, costs = Dealer(8, 2), np.ones(8)
    play(costs, np.array([1, 0.01]), 10, dealer=dealer)
    assert (dealer.owners == 0).all()
    assert play(costs, np.ones(2), 60, dealer=dealer)[0][-1] == 1


def test_one_costly_shot_ends_up_with_a_rank_to_itself():
    efficiency, moves = play(np.array([3.0, 1, 1, 1, 1, 1, 1]), np.ones(3), 30, noise=0.02)
    assert efficiency[-10:].min() == 1
    assert moves[-10:].sum() == 0


def test_more_ranks_than_shots():
    assert play(np.ones(3), np.ones(7), 10, noise=0.03)[0].min() == pytest.approx(3 / 7)


def test_a_call_on_some_shots_is_spread_and_changes_no_owner():
    dealer = Dealer(12, 2)
    assert np.bincount(dealer.deal(np.arange(0, 12, 2))).tolist() == [3, 3]
    assert dealer.owners.tolist() == [0, 1] * 6


def test_shots_that_were_taken_over_stay_for_the_same_task_and_return_for_the_next():
    dealer, shots = Dealer(28, 2), np.arange(28)
    ranks = dealer.deal(shots)
    ranks[0] = 1
    dealer.learn(shots, ranks, np.ones(28))
    assert dealer.deal(shots, again=True).tolist() == ranks.tolist()
    assert np.bincount(dealer.deal(shots)).tolist() == [14, 14]
