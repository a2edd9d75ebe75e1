"""`fwi-hpc init`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from fwi_hpc.domain import InputError


def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Shots, models, a wavelet, a geometry table."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="CONFIG", help="Where to write it; - prints it.")
    ] = Path("config.toml"),
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Replace an existing file; an edited one is kept as NAME.old-1."
        ),
    ] = False,
) -> None:
    """Write a commented configuration, filled in from your files."""
    from fwi_hpc import io
    from fwi_hpc.workflow.drafting import draft

    paths = io.expand(files or [])
    if str(out) == "-":
        print(draft(paths, Path()), end="")
        return
    output = io.Output.of(out, "init", "--out")
    if os.path.lexists(output) and not force:
        raise InputError(f"{out} exists already; choose another --out, or replace it with --force")
    text = draft(paths, output.check(paths).path.parent)
    with io.replacing(output) as aside:
        aside.write_text(text, encoding="utf-8", errors="replace")
    print(f"Wrote {out}. Read it through, then run: fwi-hpc check {shlex.quote(str(out))}")
