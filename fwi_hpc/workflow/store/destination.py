"""Where a command may write, given what its configuration reads."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config import Config
from fwi_hpc.domain import InputError
from fwi_hpc.io.files import PathLike, would_match


def destination(
    out: PathLike, command: str, config: Config, option: str = "--out", more: Iterable[Path] = ()
) -> io.Output:
    """Refuses what the configuration reads now, or would read once it is written.

    `more` are further inputs. Only `simulate` may write the data, and only from a [survey].
    """
    output = io.Output.of(out, command, option)
    output.check([config.path, *config.input_files(data=False), *more])
    if config.data is None:
        return output
    output.check(config.data.tables)
    for pattern in config.data.patterns:
        found: list[Path] = []
        with suppress(InputError):
            found = [path for path in io.expand(pattern) if os.path.lexists(path)]
        if not (would_match(pattern, output.path) or any(map(output.is_at, found))):
            continue
        if command == "simulate" and config.survey and all(map(_is_synthetic, found)):
            continue
        output.check(found)
        raise InputError(
            f"{option} names {output}, which data.files would then read as recorded shots. "
            "Choose another name or folder."
        )
    return output


def _is_synthetic(path: Path) -> bool:
    output = io.Output(path, "simulate")
    return output.is_replaceable() or output.is_unsealed()
