"""What ends a wait for a rank that is frozen, cut off or stuck.

Rank 0 watches all the others by calling the roll. They watch it through a pulse, which each rank
sends to its children in the tree. Only time in which the watcher itself runs counts as silence,
so a job that was suspended as a whole just goes on.
"""

import faulthandler
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NoReturn

from fwi_hpc.domain import InputError
from fwi_hpc.parallel import stopping
from fwi_hpc.parallel.post import Post
from fwi_hpc.parallel.roster import Roster
from fwi_hpc.parallel.stopping import Stopped

log = logging.getLogger(__name__)

VARIABLE = "FWI_HPC_PATIENCE"
_SHOTS_OF_SILENCE = 20
_UNKNOWN_WORK = 10  # times the patience, before any shot has shown how long it takes
_NOTICE_SHARE = 0.1  # of a silence that is too long, after which the log names who is awaited
_ABORT_SECONDS = 10.0
_LONGEST_STEP = 1.0  # s between two looks; after a longer one the watcher was itself suspended


@dataclass(frozen=True)
class Patience:
    seconds: float = 600.0
    """The least silence after which a rank is given up."""

    @classmethod
    def given(cls, text: str | None) -> "Patience":
        with suppress(ValueError):
            if (seconds := float(text or cls.seconds)) >= 1:
                return cls(seconds)
        raise InputError(f"{VARIABLE} cannot be {text!r}. Give seconds, 1 at the least, or inf.")

    @property
    def grace(self) -> float:
        """Seconds that ranks get to obey a request to stop."""
        return min(10.0, self.seconds / 2)


class Beat:
    """From a rank to its children: it is alive."""


class RollCall:
    """From rank 0. A rank answers while it waits, and between its shots."""


@dataclass(frozen=True)
class Answer:
    shots: int
    """How many it has computed since the job began."""
    longest: float
    """Its longest shot in the call at hand (s)."""
    awaited: Collection[int]


class Stopwatch:
    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._seconds, self._read_at = 0.0, time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._read_at, _LONGEST_STEP)
        self._read_at = now
        return self._seconds


class Watch:
    """What both sides have. The world tells it of every letter, shot and wait."""

    def __init__(self, rank: int, roster: Roster, post: Post, patience: Patience) -> None:
        self._rank, self._roster, self._post, self._patience = rank, roster, post, patience
        self._silence = Stopwatch()
        self._shots, self._longest, self._longest_before = 0, 0.0, 0.0
        self.stopping = False
        """Whether another rank has been asked to stop."""

    def begin_call(self) -> None:
        self._longest, self._longest_before = 0.0, max(self._longest, self._longest_before)

    def note_shot(self, seconds: float) -> None:
        self._shots, self._longest = self._shots + 1, max(self._longest, seconds)

    def takes(self, source: int, letter: object, awaited: Collection[int]) -> bool:
        """Whether the letter was for the watch alone."""
        raise NotImplementedError

    def begin_wait(self, on_shots: bool) -> None:
        """`on_shots` tells that the others may be at work for a time that is not known yet."""

    def look(self, awaited: Collection[int]) -> None:
        """Is called all through a wait."""
        raise NotImplementedError

    @contextmanager
    def beating(self) -> Iterator[None]:
        """The pulse has a thread of its own, so it goes on through shots and serial work."""
        over, children = threading.Event(), self._roster.children[self._rank]

        def beat() -> None:
            while not over.wait(self._patience.grace / 4):
                with suppress(self._post.Error):  # the rank's own next letter will meet it
                    self._post.keep_moving()
                    if not stopping.is_ignored():
                        listening = set(children) - self._post.undelivered()
                        self._post.send(dict.fromkeys(listening, (0, Beat())))

        heart = threading.Thread(target=beat, name="pulse", daemon=True)
        heart.start()
        try:
            yield
        finally:
            over.set()
            heart.join()

    @property
    def _hurried(self) -> bool:
        return self.stopping or stopping.reason() is not None


class LeadersWatch(Watch):
    """Gives up when no rank has finished a shot for far longer than a shot takes."""

    def __init__(self, roster: Roster, post: Post, patience: Patience) -> None:
        super().__init__(0, roster, post, patience)
        self._answers: dict[int, Answer] = {}
        self._unanswered: dict[int, float] = {}
        """Since when each rank has owed an answer."""
        self._since_stop: Stopwatch | None = None
        self._on_shots = self._noticed = False
        self._called_at = 0.0
        self.on_silence: Callable[[str], None] = lambda news: None

    def takes(self, source: int, letter: object, awaited: Collection[int]) -> bool:
        if not isinstance(letter, Answer):
            self._note_progress()
            return False
        before = self._answers.get(source)
        if letter.shots > (before.shots if before else 0):
            self._note_progress()
        self._answers[source], self._longest = letter, max(self._longest, letter.longest)
        self._unanswered.pop(source, None)
        return True

    def begin_wait(self, on_shots: bool) -> None:
        self._on_shots = on_shots
        self._note_progress()

    def look(self, awaited: Collection[int]) -> None:
        silence, limit = self._silence.read(), self._limit()
        notice = max(_NOTICE_SHARE * limit, self._patience.grace)
        if silence > self._called_at + notice / 4:
            self._called_at = silence
            self._call_roll()
        if silence > notice and not self._noticed:
            self._noticed = True
            news = f"Waiting for {self._missing(awaited)}; no shot has ended for {silence:.0f} s."
            log.warning(f"{news} The limit is {limit:.0f} s, which {VARIABLE} can raise.")
            self.on_silence(news)
        if self._hurried and self._since_stop is None:
            self._since_stop = Stopwatch()
            self._call_roll()
        if self._since_stop and self._since_stop.read() > self._patience.grace:
            log.warning(f"No answer from {self._missing(awaited)}, so all ranks will be aborted.")
            raise Stopped(stopping.reason() or "a signal to another rank")
        if silence > limit:
            raise Stopped(f"{silence:.0f} s of silence from {self._missing(awaited)}")

    def _limit(self) -> float:
        """The shots that have ended may be quick ones, with few traces, so earlier calls count."""
        is_unknown = self._on_shots and not self._longest
        least = self._patience.seconds * (_UNKNOWN_WORK if is_unknown else 1)
        return max(least, _SHOTS_OF_SILENCE * self._longest, 2 * self._longest_before)

    def _note_progress(self) -> None:
        self._silence.restart()
        self._called_at, self._noticed = 0.0, False

    def _call_roll(self) -> None:
        asked = set(range(1, self._roster.size)) - set(self._unanswered)
        self._unanswered |= dict.fromkeys(asked, time.monotonic())
        self._post.send(dict.fromkeys(asked, (0, RollCall())))

    def _missing(self, awaited: Collection[int]) -> str:
        """Those that do not answer. If all do, a link between two of them is cut."""
        ends = set(awaited)
        for _ in range(self._roster.size.bit_length()):
            ends = {far for rank in ends for far in self._awaited_by(rank) or [rank]}
        overdue = time.monotonic() - self._patience.grace / 2  # the roll may just have been called
        silent = {rank for rank, since in self._unanswered.items() if since < overdue}
        return self._roster.named(silent or ends)

    def _awaited_by(self, rank: int) -> set[int]:
        answer = self._answers.get(rank)
        return set(answer.awaited if answer else ()) - {self._roster.parents.get(rank)}


class FollowersWatch(Watch):
    """Aborts the job when its parent's pulse has stopped, later than rank 0 would."""

    def __init__(self, rank: int, roster: Roster, post: Post, patience: Patience) -> None:
        super().__init__(rank, roster, post, patience)
        self._parent = roster.parents[rank]
        self._heard = self._noticed = False

    def takes(self, source: int, letter: object, awaited: Collection[int]) -> bool:
        if source == self._parent:
            self._silence.restart()
            self._heard, self._noticed = True, False
        if isinstance(letter, RollCall):
            self._post.send({0: (0, Answer(self._shots, self._longest, tuple(awaited)))})
        return isinstance(letter, Beat | RollCall)

    def look(self, awaited: Collection[int]) -> None:
        if not self._heard:  # a program's rank 0 may have other things to do before it leads
            return
        silence, patience = self._silence.read(), self._patience
        if silence > (2 * patience.grace if self._hurried else 2 * patience.seconds):
            self._say(f"{self._news(silence)} All ranks are aborted; any checkpoint stands.")
            abort(self._post, stopping.EXIT_CODE)
        if silence > max(_NOTICE_SHARE * patience.seconds, patience.grace) and not self._noticed:
            self._noticed = True
            self._say(f"Warning: {self._news(silence)}")

    def _news(self, silence: float) -> str:
        me, parent = (self._roster.named([rank]) for rank in (self._rank, self._parent))
        return f"No sign of life from {parent} has reached {me} for {silence:.0f} s."

    def _say(self, news: str) -> None:
        with suppress(OSError):
            print(news, file=sys.stderr, flush=True)


def abort(post: Post, code: int) -> NoReturn:
    """Ends all ranks. MPI may wait for those that it cannot reach, so this one ends regardless."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    time.sleep(0.2)  # a launcher drops the output that it has not passed on yet
    faulthandler.dump_traceback_later(_ABORT_SECONDS, exit=True)  # it needs no interpreter lock
    post.abort(code)
    os._exit(code)  # MPICH returns once it has told the launcher
