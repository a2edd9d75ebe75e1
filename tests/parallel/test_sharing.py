"""When a rank gives shots away. test_team.py has it happen between real ranks."""

from unittest import mock

import numpy as np
import pytest

from fwi_hpc.parallel.roster import Roster, Seat
from fwi_hpc.parallel.sharing import Ask, Gift, NoMore, SharedQueue
from fwi_hpc.parallel.world import World


class OneOfTwo(World):
    def __init__(self, *letters):
        self.roster = Roster([Seat("here", 0, frozenset())] * 2)
        self.letters, self.sent = letters, []

    def received(self, kind):
        return [(1, letter) for letter in self.letters if isinstance(letter, kind)]

    def send(self, ranks, letter):
        self.sent.append(letter)


def answer(waiting, *letters, done=(100.0,), slowest=100.0):
    """What a rank sends whose shots have taken `done` seconds."""
    world, holdings = OneOfTwo(*letters), mock.Mock(entries=dict.fromkeys)
    queue = SharedQueue(range(waiting), world, np.array([9, 9]), holdings, slowest)
    queue.seconds += done
    queue.exchange()
    return [list(x.entries) if isinstance(x, Gift) else type(x) for x in world.sent]


@pytest.mark.parametrize(
    ("waiting", "ask", "sent"),
    [
        (6, Ask(0, 100), [[5, 4, 3]]),
        (6, Ask(200, 100), [[5, 4]]),
        (6, Ask(0, 250), [[5]]),
        (6, Ask(0, None), [[5]]),
        (2, Ask(95, 100), []),
        (2, Ask(0, 100), [[1], NoMore, Ask]),
        (1, Ask(0, 10), [[0], NoMore, Ask]),
    ],
)
def test_the_last_shots_go_for_as_long_as_they_end_sooner_elsewhere(waiting, ask, sent):
    assert answer(waiting, ask) == sent


def test_a_quick_call_that_lives_on_kept_work_keeps_its_shots():
    assert answer(6, Ask(0, 1), done=[1.0], slowest=1.0) == [[5, 4, 3]]
    assert answer(6, Ask(0, 1), done=[1.0], slowest=20.0) == []


def test_a_rank_asks_only_once_it_can_tell_when_it_will_be_free():
    assert answer(1, done=[]) == [NoMore]
    assert answer(0, done=[]) == answer(1) == [NoMore, Ask]
    assert answer(1, NoMore()) == [NoMore]
