"""Where the ranks of a job are, and which of them talk to each other."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_MOST_NAMED = 4


@dataclass(frozen=True)
class Seat:
    host: str
    memory: int
    """Bytes for all the ranks of the host."""
    cores: frozenset[int]
    """Those that the rank may run on."""
    realm: str | None = None
    """See `host_memory.realm`."""


class Roster:
    """Orders go down a binomial tree and reports come up it, over log₂(ranks) hops at most.

    The first ranks of the hosts form the top of the tree, so each crosses the network once.
    """

    def __init__(self, seats: Sequence[Seat]) -> None:
        self.seats, self.size = seats, len(seats)
        self.hosts: dict[str, list[int]] = defaultdict(list)
        for rank, seat in enumerate(seats):
            self.hosts[seat.host].append(rank)
        self.parents: dict[int, int] = {}
        self.children: list[list[int]] = [[] for _ in seats]
        """Those with the longest way ahead come first."""
        for group in ([ranks[0] for ranks in self.hosts.values()], *self.hosts.values()):
            for place in range(len(group) - 1, 0, -1):
                self.parents[group[place]] = parent = group[place & (place - 1)]
                self.children[parent].append(group[place])

    def branch(self, rank: int) -> list[int]:
        """The rank and all those below it."""
        return [rank, *(below for child in self.children[rank] for below in self.branch(child))]

    def sharers(self, rank: int) -> list[int]:
        """Its children on its own host, if all the ranks there can share memory."""
        ranks = self.hosts[self.seats[rank].host]
        realms = {self.seats[each].realm for each in ranks}
        able = len(realms) == 1 and None not in realms
        return [child for child in self.children[rank] if able and child in ranks]

    def givers(self, rank: int) -> list[int]:
        """Whom it asks for shots, in turn. The first is far away, since a whole host may lag."""
        return [(rank + stride) % self.size for stride in self._strides]

    def takers(self, rank: int) -> list[int]:
        """Who may ask it for shots."""
        return [(rank - stride) % self.size for stride in self._strides]

    @functools.cached_property
    def _strides(self) -> list[int]:
        strides = dict.fromkeys((self.size // 2, self.size // 3 + 1, self.size - 1))
        return [stride for stride in strides if 0 < stride < self.size]

    @functools.cached_property
    def memory(self) -> int:
        """Bytes that every rank has to itself."""
        return min(seat.memory // len(self.hosts[seat.host]) for seat in self.seats)

    @functools.cached_property
    def cores(self) -> int:
        """How many every rank has to itself, and one at the least."""
        shares = (
            len(own) // sum(count for other, count in bindings.items() if other & own)
            for bindings in self._bindings.values()
            for own in bindings
        )
        return max(min(shares), 1)

    def crowding(self) -> str | None:
        """A sentence on the worst place, if any ranks outnumber the cores that they may use."""
        places = [
            (sum(count for other, count in bindings.items() if other <= cores), len(cores), host)
            for host, bindings in self._bindings.items()
            for cores in {*bindings, frozenset().union(*bindings)}
        ]
        crowded = [(ranks, cores, host) for ranks, cores, host in places if ranks > cores]
        if not crowded:
            return None
        ranks, cores, host = max(crowded, key=lambda place: place[0] / place[1])
        others = len({host for _, _, host in crowded}) - 1
        return f"{ranks} ranks share {cores} core(s) on {host}" + (
            f", and ranks outnumber their cores on {others} more host(s)" if others else ""
        )

    def named(self, ranks: Iterable[int]) -> str:
        """As in "rank 4 on node2" or "ranks 4, 5 on node2 and rank 6 on node3"."""
        by_host = defaultdict(list)
        for rank in sorted(ranks):
            by_host[self.seats[rank].host].append(str(rank))
        names = [
            f"rank{'s' * (len(own) > 1)} {', '.join(_few(own))} on {host}"
            for host, own in by_host.items()
        ]
        return " and ".join(_few(names, "more hosts"))

    @functools.cached_property
    def _bindings(self) -> dict[str, Counter[frozenset[int]]]:
        """For each host, how many ranks are bound to each set of cores."""
        return {
            host: Counter(self.seats[rank].cores for rank in ranks)
            for host, ranks in self.hosts.items()
        }


def _few(names: list[str], rest: str = "more") -> list[str]:
    more = len(names) - _MOST_NAMED
    return [*names[:_MOST_NAMED], f"{more} {rest}"] if more > 1 else names
