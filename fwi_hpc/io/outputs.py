"""The one rule for a file that is in the way of an output.

An input or a run's file is never replaced. The same command's earlier output is, if it is
unchanged. Anything else is moved aside, with a warning.
"""

import itertools
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fwi_hpc.domain import InputError
from fwi_hpc.io import seals
from fwi_hpc.io.files import MOST_NAME_BYTES, PathLike, user_path
from fwi_hpc.io.run_files import owning_run

log = logging.getLogger("fwi_hpc")

#: The maker of a run's own files.
RUN = "run"


@dataclass(frozen=True)
class Output:
    """A path, with the command or function that writes it. It stands wherever a path does."""

    path: Path
    maker: str
    option: str = "the path"
    """What named it, for messages."""

    @classmethod
    def of(cls, path: PathLike, maker: str, option: str = "the path") -> "Output":
        return path if isinstance(path, Output) else cls(user_path(path), maker, option)

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__

    def check(self, inputs: Iterable[Path] = ()) -> "Output":
        """Refuses what cannot or must not be written. Ask first, so no work is done in vain."""
        path, option = self.path, self.option
        if max(map(len, map(os.fsencode, path.parts)), default=0) > MOST_NAME_BYTES:
            raise InputError(f"{option} is too long for a file's name. Choose a shorter one.")
        if any(self.is_at(each) for each in inputs):
            raise InputError(f"{option} would overwrite the input {path}. Choose another name.")
        if os.path.isdir(path):  # noqa: PTH112, as Path raises where it may not look
            raise InputError(f"{option} names the folder {path}. Name a file in it.")
        if _is_stream(path):
            raise InputError(f"{option} names {path}, which is a pipe or device. Name a file.")
        if self.maker != RUN and (run := owning_run(path)):
            raise InputError(
                f"{option} names {path}, which belongs to the run in {run}. Choose another name."
            )
        folder = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise InputError(f"{path} cannot be written in {folder}. Change {option}.")
        return self

    def is_at(self, other: Path) -> bool:
        with suppress(OSError):
            return self.path.samefile(other)
        return os.path.realpath(self.path) == os.path.realpath(other)

    def is_replaceable(self) -> bool:
        """Whether what lies here is this maker's own, as it was left. A link is the user's."""
        path = self.path
        if path.is_symlink() or not path.stat().st_mode & 0o200:
            return False
        found = seals.read_seal(path)
        if found is None:  # an earlier release's run has no seals
            return self.maker == RUN and seals.is_our_segy(path)
        return found == (self.maker, True)

    def is_unsealed(self) -> bool:
        """Whether an earlier release wrote it, so that nothing tells if it has changed."""
        return seals.is_our_segy(self.path) and seals.read_seal(self.path) is None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of `path` once it is whole and on disk.

    An `Output` is held to the rule. A plain path is for files that only the program keeps.
    """
    output = path.check() if isinstance(path, Output) else None
    path = Path(path)
    partial = path.parent / _fitted(".", path.name, ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        in_the_way = output and os.path.lexists(path) and not output.is_replaceable()
        if output:
            seals.seal(partial, output.maker, path)
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        if in_the_way:
            move_aside(path)
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); free space or write elsewhere"
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def move_aside(path: Path) -> Path:
    """To NAME.old-1, which no glob in a configuration finds."""
    names = (path.with_name(_fitted("", path.name, f".old-{n}")) for n in itertools.count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    path.rename(aside)
    log.warning(f"{path} was in the way, and has been moved to {aside}.")
    return aside


def _fitted(before: str, name: str, after: str) -> str:
    while len(os.fsencode(before + name + after)) > MOST_NAME_BYTES:
        name = name[:-1]
    return before + name + after


def _is_stream(path: Path) -> bool:
    """The links in /dev and /proc lead to a plain file when the shell has redirected a stream."""
    with suppress(OSError):
        system = os.path.realpath(path.parent).split("/")[1:3]
        is_handle = path.is_symlink() and (system == ["dev"] or system[0] == "proc")
        return is_handle or (path.exists() and not path.is_file())
    return False
