"""Toy shots and tasks. As a program, it tries a team on all its ranks and prints what it saw."""

import gc
import hashlib
import json
import os
import socket
import time
from dataclasses import dataclass, field

import numpy as np

from fwi_hpc.domain import Gather, InputError, Shot, Survey, TimeAxis
from fwi_hpc.parallel import Patch, ShotCache, Team, Versioned, lead


@dataclass(frozen=True)
class Toy:
    count: int

    @property
    def survey(self):
        shots = (Shot(i, 101 + i, (0.0, 0.0), np.zeros((2, 2))) for i in range(self.count))
        return Survey(tuple(shots), TimeAxis(0.1, 3))

    def read(self, index):
        return Gather(
            self.survey.shots[index], self.survey.time, np.full((2, 3), np.float32(index))
        )


def terms(gather, seed):
    """Sizes differ by many powers of ten, so that sums of floats would depend on their order."""
    index = gather.shot.index
    random = np.random.default_rng([seed, index])
    size = 10.0 ** random.uniform(-6, 6)
    found = {
        "misfit": size * random.random(),
        "gradient": Patch((size * random.normal(size=(3, 5))).astype(np.float32), index, 20),
        "large": Patch(size * random.normal(size=(40, 100)), 5 * index, 100),
        "spectrum": size * (random.normal(size=4) + 1j * random.normal(size=4)),
    }
    return found | ({"rare": np.ones(2)} if index == 1 else {})


def number(gather):
    return gather.shot.number


def failing(gather, index, error):
    if gather.shot.index == index:
        if error is None:
            return {"gradient": np.array([1.0, np.nan])}
        raise error
    return {"gradient": np.ones(2)}


@dataclass
class Remembering:
    cache: ShotCache = field(default_factory=ShotCache)

    def __call__(self, gather):
        self.cache[gather] = self.cache.get(gather, 0) + 1
        return self.cache[gather]


@dataclass
class Making:
    """Counts how often it had to make something of its argument."""

    cache: ShotCache = field(default_factory=ShotCache)
    made: list = field(default_factory=list)

    def one(self, gather, argument):
        return self.cache.made_from(
            gather, argument, lambda _: self.made.append(1) or len(self.made)
        )

    def other(self, gather, argument):
        return self.one(gather, argument)


def remembering(gather):
    return sum(isinstance(each, Remembering) for each in gc.get_objects())


def square(n):
    return n * n, os.getpid()


@dataclass
class Uneven:
    """Takes ten times as long in one process. Tells who ran it, and how many shots they hold."""

    slow: int
    cache: ShotCache = field(default_factory=ShotCache)

    def __call__(self, gather):
        self.cache[gather] = None
        time.sleep(0.1 if os.getpid() == self.slow else 0.01)
        return os.getpid(), len(self.cache)


def slow_in(gather, process):
    """`terms`, and how many shots that process computed."""
    time.sleep(0.25 if os.getpid() == process else 0.01)
    return terms(gather, 0) | {"by the slow one": os.getpid() == process}


def echo(gather, values):
    return values + gather.shot.index


def unpicklable(gather):
    return lambda: None


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)

    def __call__(self, gather):
        return {}


def outcome(call):
    try:
        call()
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return "no error"


def digest(sums):
    return hashlib.sha256(b"".join(sums[key].tobytes() for key in sorted(sums))).hexdigest()


def observe():
    team = Team(Toy(12))
    seen = {"size": team.size, "host": socket.gethostname()}
    for name, error in {
        "bug": KeyError("k"),
        "input": InputError("bad trace"),
        "nan": None,
    }.items():
        seen[name] = outcome(lambda error=error: team.sum(failing, 1, error))
    seen["unloadable"] = outcome(lambda: team.sum(Unloadable()))
    seen["unpicklable task"] = outcome(lambda: team.sum(lambda gather: {}))
    seen["unpicklable result"] = outcome(lambda: team.collect(unpicklable))
    values = np.arange(300_000.0).reshape(600, 500).T
    echoes = enumerate(team.collect(echo, values))
    seen["echoes"] = all(np.array_equal(each, values + index) for index, each in echoes)
    seen["sums"] = [digest(team.sum(terms, seed)) for seed in range(3)]
    seen["some"] = digest(team.sum(terms, 0, shots=[0, 6, 3]))
    seen["numbers"] = team.collect(number)
    seen["few"] = digest(Team(Toy(2)).sum(terms, 0))
    seen["after another team"] = digest(team.sum(terms, 0))
    seen["mapped"] = team.map(square, range(20))
    one_each, first = Team(Toy(team.size)), Remembering()
    one_each.collect(first)
    seen["shared"] = one_each.collect(Remembering(first.cache))
    del first
    seen["tasks alive"] = one_each.collect(remembering)
    task, first, equal = Making(), Versioned(1), Versioned(1)
    calls = (task.one, first), (task.other, first), (task.other, equal)
    seen["made"] = [one_each.collect(*call) for call in calls]
    if team.size > 1:
        for slow in (0, 1):
            sums = Team(Toy(12)).sum(slow_in, seen["mapped"][slow][1])
            seen[f"slow rank {slow}"] = sums.pop("by the slow one"), digest(sums)
        team, task = Team(Toy(12)), Uneven(os.getpid())
        for _ in range(8):
            last = team.collect(task)
        seen["slow rank holds"] = [held for pid, held in last if pid == os.getpid()]
    print(json.dumps(seen))


if __name__ == "__main__":
    lead(observe)
