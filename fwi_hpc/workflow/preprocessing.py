"""Writing out the processed data and their first arrivals."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.config import Config
from fwi_hpc.domain import Array, InputError, Survey
from fwi_hpc.io.writer import write_recorded
from fwi_hpc.parallel import Team
from fwi_hpc.processing.pick_table import write_picks
from fwi_hpc.workflow.inputs.records import open_records
from fwi_hpc.workflow.store.destination import destination
from fwi_hpc.workflow.tasks import contents


def preprocess(config: Config, out: Path | None, picks: Path | None) -> tuple[Survey, int]:
    """Writes the traces to `out` and the first arrivals to `picks`, both as shot gathers.

    Returns the survey, and how many of its traces have a first arrival.
    """
    if out and config.picks_alone:
        raise InputError(f"{config.path.name} names no shots for --out. Add [data] with files.")
    shots = out and destination(out, "preprocess", config)
    table = picks and destination(picks, "picks", config, "--picks")
    if shots and table and shots.is_at(table.path):
        raise InputError(f"{out} is named twice. Give --out and --picks a file each.")
    if picks and config.preprocess.first_arrivals is None:
        picking = config.preprocess.model_copy(update={"first_arrivals": "pick"})
        config = replace(config, preprocess=picking)
    records, exchange = open_records(config, None)
    results = Team(records).collect(contents, out is not None)
    survey = replace(exchange.original, time=records.survey.time) if exchange else records.survey

    def by_shot(part: int) -> list[Array]:
        gathers = [result[part] for result in results]
        return exchange.restore(gathers) if exchange else gathers

    if shots:
        assert isinstance(records.files, io.ShotFiles)
        ids = exchange.restore(records.layout.ids) if exchange else records.layout.ids
        write_recorded(shots, survey, by_shot(0), records.files, np.concatenate(ids))
    if not table:
        return survey, 0
    given, times, more = records.given, by_shot(1), list[str]()
    if given and (given.automatic or given.errors or table.path.suffix.lower() == ".sgt"):
        times = list(given.picked)
        if given.errors:
            times = [np.column_stack(pair) for pair in zip(times, given.errors, strict=True)]
            more = ["error"]
        times = exchange.restore(times) if exchange else times
    write_picks(table, survey, times, more)
    return survey, int(np.isfinite(np.column_stack([np.concatenate(times)])[:, 0]).sum())
