import math

import pytest

from fwi_hpc.parallel.roster import Roster, Seat


def roster(*bindings, hosts=1):
    """Each host has a rank for each set of cores."""
    seats = [Seat(f"n{n}", 1200, frozenset(own)) for n in range(hosts) for own in bindings]
    return Roster(seats)


@pytest.mark.parametrize(("hosts", "each"), [(1, 1), (1, 7), (3, 2), (32, 32), (21, 48)])
def test_the_tree_reaches_every_rank_in_few_hops_and_every_host_once(hosts, each):
    ranks = roster(*[{core} for core in range(each)], hosts=hosts)
    assert sorted(ranks.branch(0)) == list(range(hosts * each))

    def hops(rank):
        return rank and 1 + hops(ranks.parents[rank])

    most = math.ceil(math.log2(hosts)) + math.ceil(math.log2(each))
    assert max(map(hops, range(ranks.size))) <= most
    assert max(map(len, ranks.children)) <= most
    links = [(ranks.seats[a].host, ranks.seats[b].host) for a, b in ranks.parents.items()]
    assert sum(a != b for a, b in links) == hosts - 1


@pytest.mark.parametrize("size", [1, 2, 3, 4, 9, 100])
def test_givers_and_takers_know_each_other(size):
    ranks = roster({0}, hosts=size)
    asked = [(rank, giver) for rank in range(size) for giver in ranks.givers(rank)]
    asking = [(taker, rank) for rank in range(size) for taker in ranks.takers(rank)]
    assert sorted(asked) == sorted(set(asking))
    assert all(rank != giver for rank, giver in asked)
    assert size * (size > 1) <= len(asked) <= 3 * size


@pytest.mark.parametrize(
    ("bindings", "crowding", "cores"),
    [
        ([{0}, {1}], None, 1),
        ([{0, 1, 2, 3}] * 2, None, 2),
        ([{0, 1}, {2, 3}], None, 2),
        ([{0}, {0}, {1, 2, 3}], "2 ranks share 1 core(s) on n0", 1),
        ([{0, 1}] * 3, "3 ranks share 2 core(s) on n0", 1),
        ([{0, 1}, {1, 2}, {0, 2}, {0}], "4 ranks share 3 core(s) on n0", 1),
    ],
)
def test_ranks_that_outnumber_their_cores_are_found(bindings, crowding, cores):
    ranks = roster(*bindings)
    assert (ranks.crowding(), ranks.cores) == (crowding, cores)
    assert ranks.memory == 1200 // len(bindings)


def test_a_thousand_ranks_are_named_in_a_line():
    ranks = roster(*[{0}] * 10, hosts=100)
    assert ranks.named([11, 3, 12]) == "rank 3 on n0 and ranks 11, 12 on n1"
    assert ranks.named(range(1000)).endswith("33, 6 more on n3 and 96 more hosts")
    assert ranks.crowding().endswith("on 99 more host(s)")
