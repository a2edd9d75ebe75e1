"""A pass over large files, in pieces that the ranks share."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from fwi_hpc.domain import InputError
from fwi_hpc.parallel.team import spread

#: Bytes of a file that one rank reads at a time.
PIECE = 1 << 26

Stamp: TypeAlias = tuple[int, int, int, int]


def stamp(path: Path) -> Stamp | None:
    """The same on every host that shares the file. It differs for a copy, and after a write."""
    with suppress(OSError):
        stat = path.stat()
        return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino
    return None


@dataclass(frozen=True)
class Piece:
    path: Path
    read: Callable[[], Any]
    """Picklable. It never returns None."""


def read_pieces(pieces: Sequence[Piece]) -> list[Any]:
    """What each gives, as rank 0 would have read it.

    A rank whose host has a copy of its own leaves the piece to rank 0's host, since that copy may
    differ. So what is read later can be checked against what this found.
    """
    stamps = {path: stamp(path) for path in {piece.path for piece in pieces}}
    if sum(each[0] for each in stamps.values() if each) <= PIECE:
        return [piece.read() for piece in pieces]
    results: list[Any] = [None] * len(pieces)
    for nearby in (False, True):
        left = [n for n, result in enumerate(results) if result is None]
        jobs = [(pieces[n], stamps[pieces[n].path]) for n in left]
        for n, result in zip(left, spread(_read_if_same, jobs, nearby), strict=True):
            results[n] = result
    for piece, result in zip(pieces, results, strict=True):
        if result is None:
            raise InputError(f"{piece.path} changed while it was read. Wait until it is whole.")
    return results


def _read_if_same(job: tuple[Piece, Stamp | None]) -> Any:
    piece, expected = job
    return piece.read() if stamp(piece.path) == expected else None
