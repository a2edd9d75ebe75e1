"""Which command wrote a file, and whether it has changed since.

A seal is that command's name and a checksum. SEG-Y carries it in a line of its text header, so it
travels with every copy. A table or a picture has no room for one: there it is an extended
attribute or, on a file system without those, a hidden file beside it.
"""

import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

#: The first line of the text header.
MARK = "WRITTEN BY FWI-HPC"
_CARD, _SEAL_CARD = 80, 38
_ATTRIBUTE = "user.fwi-hpc"


class Seal(NamedTuple):
    maker: str
    unchanged: bool


def is_our_segy(path: Path) -> bool:
    """Whether any release wrote it, whatever has been done to it since."""
    with suppress(OSError), path.open("rb") as file:
        return MARK.encode("cp037") in file.read(_CARD)
    return False


def seal(path: Path, maker: str, name: Path) -> None:
    """Seals the file at `path`, which is about to be renamed to `name`."""
    inside = is_our_segy(path)
    with path.open("r+b") as file:
        text = f"MADE BY {maker.upper()}, CRC32 {_checksum(file, inside):08X}"
        if inside:
            file.seek(_CARD * (_SEAL_CARD - 1))
            file.write(f"C{_SEAL_CARD} {text}".ljust(_CARD).encode("cp037"))
            return
    try:
        os.setxattr(path, _ATTRIBUTE, text.encode())
    except (OSError, AttributeError):
        with suppress(OSError):  # without a seal the file is only moved aside next time
            _beside(name).write_text(text)


def read_seal(path: Path) -> Seal | None:
    with suppress(OSError), path.open("rb") as file:
        if inside := is_our_segy(path):
            file.seek(_CARD * (_SEAL_CARD - 1))
            text = file.read(_CARD).decode("cp037")
        else:
            try:
                text = os.getxattr(path, _ATTRIBUTE).decode("latin-1")
            except (OSError, AttributeError):
                text = _beside(path).read_text("latin-1")
        if found := re.search(r"MADE BY (\w+), CRC32 ([0-9A-F]{8})", text):
            return Seal(found[1].lower(), int(found[2], 16) == _checksum(file, inside))
    return None


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.fwi-hpc")


def _checksum(file: BinaryIO, without_card: bool) -> int:
    file.seek(0)
    total = zlib.crc32(file.read(_CARD * (_SEAL_CARD - 1)))
    file.seek(_CARD * without_card, os.SEEK_CUR)
    while block := file.read(1 << 20):
        total = zlib.crc32(block, total)
    return total
