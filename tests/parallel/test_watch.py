"""How long rank 0 waits, by a clock that the test turns. tests/jobs silences real ranks."""

import itertools
from unittest import mock

import pytest

from fwi_hpc.domain import InputError
from fwi_hpc.parallel import Stopped, watch
from fwi_hpc.parallel.roster import Roster, Seat
from fwi_hpc.parallel.watch import Answer, LeadersWatch, Patience


def waited(monkeypatch, shots=(), earlier=(), answers=lambda second: {}, patience=100):
    """The seconds until it gives up, and why. `answers` are those to a roll call at some time."""
    clock = mock.Mock(return_value=0.0)
    monkeypatch.setattr(watch, "time", mock.Mock(monotonic=clock))
    post, seats = mock.Mock(), [Seat(f"n{n}", 0, frozenset()) for n in range(4)]
    leader = LeadersWatch(Roster(seats), post, Patience(patience))
    for call in earlier, shots:
        leader.begin_call()
        for seconds in call:
            leader.note_shot(seconds)
    leader.begin_wait(on_shots=True)
    for second in itertools.count():
        clock.return_value = second
        try:
            leader.look([2])
        except Stopped as stop:
            return second, str(stop)
        for rank, answer in answers(second).items() if post.send.called else ():
            leader.takes(rank, answer, ())
        post.reset_mock()


@pytest.mark.parametrize(
    ("shots", "earlier", "limit"),
    [([1], [], 100), ([1, 30], [], 600), ([], [1], 1000), ([0.01], [400], 800)],
)
def test_the_limit_lies_far_beyond_any_shots_time(monkeypatch, shots, earlier, limit):
    assert waited(monkeypatch, shots, earlier)[0] == limit + 1


def test_it_waits_for_as_long_as_shots_end_anywhere_and_names_who_does_not_answer(monkeypatch):
    def answers(second):
        return {1: Answer(min(second, 500), 1, [0]), 2: Answer(0, 0, [3])}

    seconds, why = waited(monkeypatch, [1], answers=answers)
    assert 600 < seconds < 610
    assert why.endswith("silence from rank 3 on n3.")


@pytest.mark.parametrize("patience", [100, 101, 102])
def test_a_rank_that_has_only_just_been_asked_is_not_named(monkeypatch, patience):
    answers = {1: Answer(0, 0, [0]), 2: Answer(0, 0, [3])}
    _, why = waited(monkeypatch, [1], answers=lambda _: answers, patience=patience)
    assert why.endswith("silence from rank 3 on n3.")


def test_if_all_answer_it_names_the_rank_whose_letter_is_missing(monkeypatch):
    answers = {1: Answer(0, 0, [0]), 2: Answer(0, 0, [3]), 3: Answer(0, 0, [2])}
    assert waited(monkeypatch, [1], answers=lambda _: answers)[1].endswith("from rank 3 on n3.")


@pytest.mark.parametrize("text", ["10 min", "0", "-5", "nan"])
def test_a_patience_that_is_no_time_is_refused(text):
    with pytest.raises(InputError, match="FWI_HPC_PATIENCE cannot be"):
        Patience.given(text)
