"""`fwi-hpc attenuation`."""

from pathlib import Path
from typing import Annotated

import typer

from fwi_hpc import config
from fwi_hpc.cli.options import ConfigFile, Overrides
from fwi_hpc.domain import InputError
from fwi_hpc.methods.base import CycleSettings


def attenuation(
    config_file: ConfigFile,
    q: Annotated[
        list[float] | None,
        typer.Option("--q", metavar="Q", help="A Q to try. Repeatable. Default: 20 to 200."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Compare in this band (Hz). Default: the wavelet's."),
    ] = None,
    min_offset: Annotated[
        float, typer.Option(min=0, metavar="M", help="Leave out nearer traces (m).")
    ] = 0,
    max_offset: Annotated[
        float | None, typer.Option(min=1e-9, metavar="M", help="Leave out farther traces (m).")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="PNG file for a figure.")] = None,
    overrides: Overrides = None,
) -> None:
    """Compare rms amplitude against offset for several Q, to choose model.q."""
    from fwi_hpc.workflow.attenuating import TRIALS, compare_q

    if band and not 0 <= band[0] < band[1] < float("inf"):
        raise InputError("--band is LOW HIGH in Hz, from 0 up and with LOW below HIGH.")
    settings = CycleSettings.model_construct(
        band=band, min_offset=min_offset, max_offset=max_offset
    )
    loaded = config.load(config_file, overrides or ())
    for line in compare_q(loaded, q or TRIALS, settings, out):
        print(line)
