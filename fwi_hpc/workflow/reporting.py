"""Writing a run's report again."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config import load
from fwi_hpc.config.schema import folded
from fwi_hpc.domain import InputError
from fwi_hpc.workflow.appraisal.reading import read_start
from fwi_hpc.workflow.appraisal.reporter import draw, wells_of
from fwi_hpc.workflow.store import archive
from fwi_hpc.workflow.store.directory import CONFIG


def report(
    directory: str | PathLike[str],
    config: str | PathLike[str] | None = None,
    *,
    overrides: Iterable[str] = (),
) -> Path:
    """Writes report.html of a run, finished or not, and returns its path.

    The wells of `config` take the place of those that the run was given.
    """
    path, overrides = io.user_path(directory), list(overrides)
    for assignment in overrides:
        if folded(assignment.partition("=")[0]) != "report.wells":
            raise InputError(
                f"--set {assignment}: only report.wells can change here, since the run has "
                "modelled the rest. Other keys of [report] act on the stages that it finishes next."
            )
    if config is not None or overrides:
        start = read_start(path)
        wells = wells_of(load(config or path / CONFIG, overrides), start.grid)
        archive.save(archive.start_file(path), replace(start, wells=wells))
    return draw(path, {}, {}, map)
