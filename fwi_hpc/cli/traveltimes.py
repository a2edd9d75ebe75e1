"""`fwi-hpc traveltimes`."""

from pathlib import Path
from typing import Annotated

import typer

from fwi_hpc import config
from fwi_hpc.cli.options import ConfigFile, Overrides


def traveltimes(
    config_file: ConfigFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="CSV file for the times.")],
    horizon: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEPTH|FILE",
            help="Add the reflection from this depth in m, or from a table of x and depth. "
            "Repeatable.",
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the modelled times of first arrivals and reflections, for every trace."""
    from fwi_hpc.workflow.traveltimes import write_times

    write_times(config.load(config_file, overrides or ()), out, horizon or [])
