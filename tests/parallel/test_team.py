import functools
import json
import pickle
import re
import sys
import weakref

import numpy as np
import pytest

from fwi_hpc.parallel import Team
from tests.launching import launch, mpich, open_mpi
from tests.parallel.shots import Remembering, Toy, digest, number, terms

on_ranks = pytest.mark.parametrize(("launcher", "ranks"), [(mpich, 2), (mpich, 3), (open_mpi, 4)])


@functools.cache
def seen(launcher, ranks):
    done = launch([*launcher(ranks), sys.executable, "-m", "tests.parallel.shots"])
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@on_ranks
def test_sums_are_those_of_one_process_to_the_bit(launcher, ranks):
    team, there = Team(Toy(12)), seen(launcher, ranks)
    assert there["size"] == ranks
    assert there["sums"] == [digest(team.sum(terms, seed)) for seed in range(3)]
    assert there["some"] == digest(team.sum(terms, 0, shots=[0, 3, 6]))
    assert there["few"] == digest(Team(Toy(2)).sum(terms, 0))
    assert there["after another team"] == there["sums"][0]
    assert there["numbers"] == list(range(101, 113))


@on_ranks
def test_failures_on_other_ranks_reach_rank_0(launcher, ranks):
    there = seen(launcher, ranks)
    where = f"rank 1 on {there['host']}"
    assert there["bug"] == f"ShotError: Shot 102 failed on {where}: KeyError: 'k'"
    assert there["input"] == "InputError: bad trace"
    assert there["nan"] == f"NonFiniteError: Shot 102 failed on {where}: its gradient is not finite"
    assert re.match(r"ShotError: Shot 1\d\d failed on rank [1-9].*ValueError", there["unloadable"])
    assert "pickle" in there["unpicklable task"]
    assert there["unpicklable result"].startswith("ShotError: Packing the results failed on rank")


@on_ranks
def test_large_arrays_travel_both_ways(launcher, ranks):
    assert seen(launcher, ranks)["echoes"]


@on_ranks
@pytest.mark.parametrize("slow", [0, 1])
def test_shots_are_taken_from_a_slow_rank_within_one_call_and_no_bit_changes(launcher, ranks, slow):
    computed, bits = seen(launcher, ranks)[f"slow rank {slow}"]
    assert computed <= 2 < 12 / ranks
    assert bits == digest(Team(Toy(12)).sum(terms, 0))


@on_ranks
def test_a_slow_rank_gives_shots_away_and_forgets_them(launcher, ranks):
    held = seen(launcher, ranks)["slow rank holds"]
    assert len(held) < 12 / ranks
    assert max(held, default=0) <= len(held) + 2  # the last two that left may come back


@on_ranks
def test_tasks_share_their_cache_on_every_rank_and_go_when_rank_0_drops_them(launcher, ranks):
    there = seen(launcher, ranks)
    assert there["shared"] == [2] * ranks
    assert there["tasks alive"] == [0] * ranks


@on_ranks
def test_items_are_mapped_on_all_ranks(launcher, ranks):
    squares, processes = zip(*seen(launcher, ranks)["mapped"], strict=True)
    assert squares == tuple(n * n for n in range(20))
    assert len(set(processes)) == ranks


def test_a_task_keeps_its_cache_between_calls_but_travels_without_it():
    team, task = Team(Toy(3)), Remembering()
    empty = pickle.dumps(task)
    team.collect(task)
    assert team.collect(task) == [2, 2, 2]
    assert pickle.dumps(task) == empty


def test_samples_are_read_when_they_are_used_and_not_kept():
    reads = []

    class Watched(Toy):
        def read(self, index):
            gather = super().read(index)
            reads.append(weakref.ref(gather.traces))
            return gather

    team = Team(Watched(3))
    team.collect(number)
    assert not reads
    assert team.collect(lambda gather: gather.traces.max() + gather.traces.min()) == [0, 2, 4]
    assert [each() is None for each in reads] == [True] * 3


def test_many_tasks_do_not_get_mixed_up():
    team = Team(Toy(2))
    tasks = [lambda gather, k=k: k for k in range(7)]
    for k in np.random.default_rng(0).integers(7, size=60):
        assert team.collect(tasks[k]) == [k, k]


def test_shots_can_be_chosen():
    team = Team(Toy(5))
    assert team.collect(number, shots=[1, 4]) == [102, 105]
    assert team.sum(terms, 0, shots=[]) == {}
    for shots in ([1, 1], [5], [-1]):
        with pytest.raises(ValueError, match="distinct indices below 5"):
            team.collect(number, shots=shots)


def test_mpi_is_left_alone_without_a_launcher():
    code = (
        "from fwi_hpc.parallel import lead; import sys; print(lead(int), 'mpi4py' in sys.modules)"
    )
    assert launch([sys.executable, "-c", code]).stdout == "0 False\n"


@on_ranks
def test_a_tasks_methods_share_it_and_know_an_argument_again(launcher, ranks):
    assert seen(launcher, ranks)["made"] == [[1] * ranks, [1] * ranks, [2] * ranks]
