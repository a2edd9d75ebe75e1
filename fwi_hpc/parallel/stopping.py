"""Requests to stop: signals and deadlines.

A request raises `Stopped` at once inside `interruptible`. Elsewhere, and inside `deferred`, it
only leaves a note that `check` finds, so no checkpoint and no message is ever cut short.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

#: Of a process that was stopped and can be resumed (EX_TEMPFAIL).
EXIT_CODE = 75

_REASONS = {
    signal.SIGTERM: "SIGTERM",
    signal.SIGUSR1: "SIGUSR1",
    signal.SIGINT: "Ctrl-C",
}


class Stopped(BaseException):
    """Work was asked to stop. Like `KeyboardInterrupt`, it passes through `except Exception`.

    The arguments are the reason and, optionally, a sentence on what was kept.
    """

    def __str__(self) -> str:
        return " ".join((f"Stopped by {self.args[0]}.", *self.args[1:]))


@dataclass
class _Request:
    reason: str | None = None
    deadline: tuple[float, str] | None = None
    interruptible: bool = False
    listening: bool = False


_request = _Request()


@contextmanager
def listening() -> Iterator[None]:
    """Takes over the signals, where this thread may, and gives them back afterwards."""
    if _request.listening:
        yield
        return
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, _note) for number in (*_REASONS, signal.SIGALRM)}
        signal.pthread_sigmask(signal.SIG_UNBLOCK, previous)  # the command holds early ones back
    _request.listening = bool(previous)
    try:
        yield
    finally:
        set_deadline(None)
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _request.listening, _request.reason = False, None


def set_deadline(limit: tuple[float, str] | None) -> None:
    """Asks for a stop after so many seconds, and gives the reason."""
    armed = _request.deadline is not None
    _request.deadline = limit and (time.monotonic() + limit[0], limit[1])
    if _request.listening and (limit or armed):
        signal.setitimer(signal.ITIMER_REAL, max(limit[0], 1e-3) if limit else 0)


def time_left() -> tuple[float, str] | None:
    """The deadline, in the form that `set_deadline` takes."""
    deadline = _request.deadline
    return deadline and (deadline[0] - time.monotonic(), deadline[1])


def reason() -> str | None:
    """Why this process is to stop, if it is."""
    left = time_left()
    return _request.reason or (left[1] if left and left[0] <= 0 else None)


def check() -> None:
    if why := reason():
        _request.reason = why
        raise Stopped(why)


def is_ignored() -> bool:
    """For other threads: whether work goes on that a request should have interrupted."""
    return _request.interruptible and reason() is not None


@contextmanager
def interruptible() -> Iterator[None]:
    """Work that may be dropped at any moment."""
    outer, _request.interruptible = _request.interruptible, True
    try:
        check()
        yield
    except Exception:
        check()  # an interrupted import or library may have turned `Stopped` into its own error
        raise
    finally:
        _request.interruptible = outer


@contextmanager
def deferred() -> Iterator[None]:
    """Work that must not be cut short."""
    outer, _request.interruptible = _request.interruptible, False
    try:
        yield
    finally:
        _request.interruptible = outer


def _note(number: int, _frame: object) -> None:
    if _request.reason is not None:
        return  # launchers repeat signals, which must not break into the winding up
    deadline = _request.deadline[1] if _request.deadline else "SIGALRM"
    _request.reason = _REASONS.get(signal.Signals(number), deadline)
    if _request.interruptible:
        raise Stopped(_request.reason)
