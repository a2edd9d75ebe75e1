"""`fwi-hpc preprocess`."""

from pathlib import Path
from typing import Annotated

import typer

from fwi_hpc import config
from fwi_hpc.cli.options import ConfigFile, Overrides
from fwi_hpc.domain import InputError
from fwi_hpc.domain.units import shown
from fwi_hpc.workflow import preprocessing


def preprocess(
    config_file: ConfigFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="SEG-Y file for the processed shots.")
    ] = None,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="CSV file for the first arrivals.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the data as [preprocess] leaves them, or their first arrivals."""
    if out is None and picks is None:
        raise InputError("there is nothing to write. Give --out FILE, --picks FILE or both.")
    survey = preprocessing.preprocess(config.load(config_file, overrides or ()), out, picks)
    traces = sum(len(shot.receivers) for shot in survey.shots)
    if out:
        print(
            f"Wrote {out}: {len(survey.shots)} shots, {traces} traces, "
            f"{survey.time.samples} samples of {shown(survey.time.dt, 's', 6)}."
        )
    if picks:
        print(f"Wrote {picks}: {traces} first arrivals.")
