"""Finding and opening files so that a failure is one plain message."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO, TypeAlias

from fwi_hpc.domain import InputError
from fwi_hpc.io.run_files import owning_run

PathLike: TypeAlias = str | os.PathLike[str]

MOST_NAME_BYTES = 255


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or device"
            raise InputError(f"{path}: this is {kind}; give the name of a file")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


def user_path(path: PathLike) -> Path:
    """With ~ and ~user expanded. A name that merely begins with ~ stays as it is."""
    if "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is no file name; remove its zero byte")
    return Path(os.path.expanduser(path))  # noqa: PTH111, which raises for an unknown user


def relative_name(path: Path, folder: Path) -> str:
    """What a configuration in `folder` calls a file: an absolute path, unless it lies near."""
    relative = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
    return str(path.absolute()) if relative.startswith("../../../") else relative


def expand(patterns: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that paths and globs name, each once. A glob gives shot2 before shot10."""
    if isinstance(patterns, str | os.PathLike):
        patterns = [patterns]
    files: dict[str, Path] = {}
    for pattern in patterns:
        for path in _matches(user_path(pattern)):
            files.setdefault(os.path.realpath(path), path)
    return list(files.values())


def _matches(pattern: Path) -> list[Path]:
    # What exists is taken literally, so names may hold brackets.
    if os.path.lexists(pattern) or not glob.has_magic(str(pattern)):
        return [pattern]
    folder = next(parent for parent in pattern.parents if parent.is_dir())
    names = glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    found = [folder / name for name in sorted(names, key=_natural) if (folder / name).is_file()]
    # What the program wrote in a run, or moved out of its way, is no data.
    found = [path for path in found if not _is_left_over(path)] or found
    if not found:
        raise InputError(f"{pattern}: no file matches this pattern; check the path")
    return found


def would_match(pattern: Path, path: Path) -> bool:
    """Whether a path or a glob would find this file, if it were there."""
    wanted, parts = (Path(os.path.realpath(each)).parts for each in (pattern, path))
    return wanted == parts or (not os.path.lexists(pattern) and _fits(wanted, parts))


def _fits(pattern: Sequence[str], parts: Sequence[str]) -> bool:
    if not (pattern and parts):
        return not (pattern or parts)
    if pattern[0] == "**":
        return any(_fits(pattern[1:], parts[skipped:]) for skipped in range(len(parts) + 1))
    same = pattern[0] == parts[0] or fnmatchcase(parts[0], pattern[0])
    return same and _fits(pattern[1:], parts[1:])


def _is_left_over(path: Path) -> bool:
    return bool(re.search(r"\.old-\d+$", path.name) or owning_run(path))


def _natural(name: str) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
