"""SHA-256 of input files. A large file's is that of its pieces' digests, so ranks can share it."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fwi_hpc.io.files import opened
from fwi_hpc.parallel import files

_BLOCK = 1 << 20


def digests(paths: Sequence[Path], piece: int | None) -> list[str]:
    """`piece` is in bytes. With None, every file is hashed whole, as the first release did."""
    pieces = [_pieces(path, piece) for path in paths]
    found = files.read_pieces([each for own in pieces for each in own])[::-1]
    by_file = [[found.pop() for _ in own] for own in pieces]
    return [
        own[0].hex() if len(own) == 1 else hashlib.sha256(b"".join(own)).hexdigest()
        for own in by_file
    ]


def _pieces(path: Path, piece: int | None) -> list[files.Piece]:
    size = max(path.stat().st_size, 1)
    step = piece or size
    return [files.Piece(path, partial(_digest, path, at, step)) for at in range(0, size, step)]


def _digest(path: Path, start: int, size: int) -> bytes:
    digest = hashlib.sha256()
    with opened(path) as file:
        file.seek(start)
        while size and (block := file.read(min(size, _BLOCK))):
            digest.update(block)
            size -= len(block)
    return digest.digest()
