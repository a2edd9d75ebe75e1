"""A table of travel times in the model of a configuration."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.config import Config
from fwi_hpc.config.curves import reflector_depths
from fwi_hpc.engines.base import check_positions
from fwi_hpc.parallel import Team
from fwi_hpc.processing.pick_table import write_picks
from fwi_hpc.workflow.inputs.records import planned_survey
from fwi_hpc.workflow.inputs.unrecorded import Silence
from fwi_hpc.workflow.store.destination import destination
from fwi_hpc.workflow.tasks import ShotTimes

log = logging.getLogger(__name__)


def write_times(config: Config, out: Path, horizons: Sequence[str]) -> None:
    """A row for each trace of [survey], or else of [data]. A horizon is a depth or a table."""
    given = [_depth_or_file(text) for text in horizons]
    tables = [horizon for horizon in given if isinstance(horizon, Path)]
    output = destination(out, "traveltimes", config, more=tables)
    model = config.model.model()
    survey = planned_survey(config, model)[0].survey
    check_positions(model.grid, survey, free_surface=False, ground=model.surface)

    depths = [reflector_depths(horizon, f"--horizon {horizon}", model.grid) for horizon in given]
    by_shot = Team(Silence(survey)).collect(ShotTimes(model, depths))
    times = np.vstack(by_shot)
    for text, column in zip(horizons, times.T[1:], strict=True):
        if missing := np.isnan(column).sum():
            log.warning(
                f"--horizon {text}: {missing} of {len(column)} traces get no time, since it passes "
                "above their source or receiver."
            )
    write_picks(output, survey, by_shot, [f"reflection_{n + 1}" for n in range(len(horizons))])
    log.info(f"Wrote {out}: the times of {len(times)} traces.")


def _depth_or_file(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return io.user_path(text)
