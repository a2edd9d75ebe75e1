"""A migration by itself: a run whose only stage is `migrate`."""

from collections.abc import Iterable
from functools import partial
from os import PathLike
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config import load
from fwi_hpc.domain import InputError
from fwi_hpc.parallel import lead
from fwi_hpc.workflow.running import run_configured
from fwi_hpc.workflow.scheduler.progress import Watcher
from fwi_hpc.workflow.store.directory import RESULT
from fwi_hpc.workflow.store.status import STATUS, read_status

METHOD = "migrate"


def migrate(
    config_path: str | PathLike[str],
    out: str | PathLike[str],
    *,
    overrides: Iterable[str] = (),
    fresh: bool = False,
    time_limit: float | str | None = None,
    watcher: Watcher | None = None,
) -> dict[str, float]:
    """Migrates in the velocity of [model], and returns the `flatness` and the `velocity_ratio`.

    The settings are those of the file's last `migrate` stage, if it has one, and the other
    arguments are those of `run`.
    """
    path = io.user_path(out)

    def job() -> dict[str, float]:
        if not fresh:
            _refuse_inversion(path)
        configure = partial(load, config_path, overrides, only=METHOD)
        run_configured(configure, path, fresh, time_limit, watcher)
        return read_status(path)["cycles_done"][-1]["merits"]

    return lead(job)


def _refuse_inversion(path: Path) -> None:
    if (path / STATUS).exists():
        status = read_status(path)
        if status.get("method", METHOD) != METHOD or len(status.get("stages", ())) > 1:
            raise InputError(
                f"{path} holds an inversion. To migrate in its model, choose another --out and "
                f"add --set model.vp={path / RESULT}."
            )
