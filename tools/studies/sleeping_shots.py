"""Iterations whose shots only sleep, for scaling.py. Rank 0 prints what each cost beyond them.

`wall` is the elapsed time. With more ranks than cores it holds their waits for a core, which grow
with the ranks themselves. `chain` is the processor time along the longest chain of work and
letters, which is the elapsed time where each rank has a core. Every letter carries its sender's
clock for that.
"""

import json
import logging
import time
from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Shot, Survey, TimeAxis
from fwi_hpc.parallel import Team, lead
from fwi_hpc.parallel.balance import Dealer
from fwi_hpc.parallel.member import Report
from fwi_hpc.parallel.post import Post
from fwi_hpc.parallel.sharing import Ask, NoMore, SharedQueue
from fwi_hpc.parallel.sums import Sum

SHOTS_ON_A_RANK, SLEEP, ITERATIONS = 2, 0.05, 15
# About what JFWI sends in gas-cloud, as float32, and gets back as images.
ARRAYS, SHAPE = 7, (169, 112)


class Chain:
    """A rank's processor time, its sleep, and its waits for the senders of its letters."""

    offset, letters, shots, held, idle_since = 0.0, 0, 0, [], None

    @classmethod
    def now(cls):
        return time.thread_time() + cls.offset

    @classmethod
    def set(cls, seconds):
        cls.offset = seconds - time.thread_time()


def send(post, letters, send=Post.send):
    for rank, letter in letters.items():
        send(post, {rank: (Chain.now() if letter[0] else 0.0, letter)})  # a beat is of no call


def nap(post, awaited, waited, nap=Post.nap):
    """A nap is no work, unless a letter is on its way. Nor is the look that preceded it."""
    if post._incoming:
        return nap(post, awaited, waited)
    Chain.idle_since = Chain.idle_since or Chain.now()
    nap(post, awaited, waited)
    Chain.set(Chain.idle_since)


def collect(post, collect=Post.collect):
    """A rank that got its core late must not learn from the future, and so begin its shots late.

    So what comes before a call's shots are done is held back, with the time that it took to fetch.
    """
    before = Chain.now()
    if fetched := collect(post):
        took = (Chain.now() - before) / len(fetched)
        Chain.held += [(sent, took, source, letter) for source, (sent, letter) in fetched]
        Chain.set(before)
    held, Chain.held, letters = Chain.held, [], []
    for sent, took, source, (call, letter) in held:
        if isinstance(letter, Ask | NoMore | Report) and Chain.shots < call * SHOTS_ON_A_RANK:
            Chain.held.append((sent, took, source, (call, letter)))
            continue
        Chain.set(max(Chain.now(), sent) + took)
        Chain.idle_since, Chain.letters = None, Chain.letters + 1
        letters.append((source, (call, letter)))
    return letters


def add(total, terms, add=Sum.add):
    """Rounding a shot's images is part of that shot."""
    before = Chain.now()
    add(total, terms)
    Chain.set(before)


def learn(dealer, shots, ranks, seconds, learn=Dealer.learn):
    learn(dealer, shots, ranks, np.full(len(shots), SLEEP))


@dataclass(frozen=True)
class Unread:
    survey: Survey

    def read(self, index):
        raise NotImplementedError


def sleep(gather, medium):
    time.sleep(SLEEP)
    Chain.offset, Chain.shots, Chain.idle_since = Chain.offset + SLEEP, Chain.shots + 1, None
    return {"misfit": 1.0} | medium


def cost(team, medium):
    """The medians over the iterations."""
    rows = []
    for _ in range(3 + ITERATIONS):
        before = np.array([time.perf_counter(), Chain.now(), Chain.letters])
        team.sum(sleep, medium)
        rows.append([time.perf_counter(), Chain.now(), Chain.letters] - before)
    wall, chain, letters = np.median(rows[3:], axis=0)
    return wall - SHOTS_ON_A_RANK * SLEEP, chain - SHOTS_ON_A_RANK * SLEEP, letters


def measure():
    def survey(shots):
        each = (Shot(n, n + 1, (0.0, 0.0), np.zeros((1, 2))) for n in range(shots))
        return Unread(Survey(tuple(each), TimeAxis(1.0, 1)))

    team = Team(survey(SHOTS_ON_A_RANK * Team(survey(1)).size))
    medium = {str(name): np.ones(SHAPE, np.float32) for name in range(ARRAYS)}
    bare, (wall, chain, letters) = cost(team, {}), cost(team, medium)
    size = 3 * sum(each.nbytes for each in medium.values())  # the sums have 64 bits
    found = {"wall": wall, "chain": chain, "letters": letters, "bytes": size}
    print(json.dumps(found | {"bare wall": bare[0], "bare chain": bare[1]}))


if __name__ == "__main__":
    logging.disable()  # it is known that the ranks outnumber the cores
    Post.send, Post.nap, Post.collect, Sum.add = send, nap, collect, add
    # Shots are still dealt and asked for, but a wait for a core must not pass for a slow rank.
    Dealer.learn, SharedQueue._give = learn, lambda *_: None
    np.empty(1 << 21)  # once a wavefield has been freed, malloc keeps smaller arrays at hand
    lead(measure)
