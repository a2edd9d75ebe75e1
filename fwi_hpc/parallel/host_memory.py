"""One copy of a large array for all the ranks of a host, such as the medium of a cube.

The host's first rank writes it to a file in memory that has no name, so no kill leaves it behind.
The others map that through /proc, and get a page of their own only if they write to it.
"""

import mmap
import os
import weakref
from pathlib import Path
from typing import Any

#: Bytes from which an array is shared.
HUGE = 1 << 24


class Shared:
    """The others can map it for as long as the first rank's instance lives."""

    def __init__(self, path: str) -> None:
        self._path = path
        with Path(path).open("rb") as file:
            self.buffer = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)

    @classmethod
    def of(cls, data: Any) -> "Shared":
        number = os.memfd_create("fwi-hpc")
        try:
            with os.fdopen(number, "wb", closefd=False) as file:
                file.write(data)
            shared = cls(f"/proc/{os.getpid()}/fd/{number}")
        except BaseException:
            os.close(number)
            raise
        weakref.finalize(shared, os.close, number)
        return shared

    def __reduce__(self) -> tuple[Any, ...]:
        return Shared, (self._path,)


def realm() -> str | None:
    """Equal for the processes of a host that can share; ranks in a container each cannot."""
    try:
        Shared.of(b"!")
        spaces = (Path("/proc/self/ns", kind).readlink() for kind in ("pid", "user"))
        return " ".join(map(str, (os.getuid(), *spaces)))
    except (OSError, AttributeError):
        return None
