"""Synthetic shots from a configuration."""

import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.config import Config, load
from fwi_hpc.io.placing import Provenance
from fwi_hpc.io.writer import write_planned, write_recorded
from fwi_hpc.methods import simulation
from fwi_hpc.parallel import Team, lead
from fwi_hpc.processing.reciprocity import Exchange
from fwi_hpc.workflow.inputs.problem import fitted
from fwi_hpc.workflow.inputs.records import planned_survey
from fwi_hpc.workflow.inputs.unrecorded import Silence
from fwi_hpc.workflow.scales import warn_of_units
from fwi_hpc.workflow.scheduler.limits import spoken
from fwi_hpc.workflow.scheduler.progress import Watcher
from fwi_hpc.workflow.store.destination import destination

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10.0


def simulate(
    config_path: str | PathLike[str],
    out: str | PathLike[str],
    *,
    overrides: Iterable[str] = (),
    watcher: Watcher | None = None,
) -> Path:
    """Writes synthetic shots to `out`, in the geometry of [survey] or else of [data].

    `overrides` are the `key=value` of `--set`. Under an MPI launcher every rank must call it.
    """
    return lead(lambda: _simulate(load(config_path, overrides), io.user_path(out), watcher))


def _simulate(config: Config, out: Path, watcher: Watcher | None) -> Path:
    began = time.monotonic()
    output, model = destination(out, "simulate", config), config.model.model()
    layout, template = planned_survey(config, model)
    survey = layout.survey
    wavelet = config.source.wavelet(template)
    warn_of_units(config, model, survey, wavelet)

    exchange = Exchange.choose(survey, config.reciprocity)
    shot = exchange.survey if exchange else survey
    team = Team(Silence(shot))
    team.on_progress = _Pace(watcher).note
    traces = simulation.simulate(team, shot, model, wavelet, fitted(config.solver, team))
    for one, values in zip(shot.shots, traces, strict=True):
        if not np.isfinite(values).all():
            raise FloatingPointError(f"The traces of shot {one.number} are not finite")
    traces = exchange.restore(traces) if exchange else traces
    if template:
        write_recorded(output, survey, traces, template, np.concatenate(layout.ids), in_place=True)
    else:
        line, frame = config.data.map_line if config.data else None, config.model.frame(model.grid)
        if frame and line:
            frame = replace(frame, **vars(line))
        write_planned(output, survey, traces, Provenance(frame or line))
    log.info(
        f"Wrote {len(survey.shots)} shot(s) to {out} in {spoken(time.monotonic() - began)} "
        f"on {team.size} rank(s)."
    )
    return out


class _Pace:
    """The first shot is not timed, since it may have compiled the kernels."""

    def __init__(self, watcher: Watcher | None) -> None:
        self._watcher = watcher
        self._last_line = time.monotonic()
        self._first: tuple[float, float] | None = None

    def note(self, share: float) -> None:
        now = time.monotonic()
        if share and self._first is None:
            self._first = now, share
        began, before = self._first or (now, share)
        left = (now - began) * (1 - share) / (share - before) if share > before else None
        if self._watcher:
            self._watcher("simulating", share, left)
        elif left and now - self._last_line > _SECONDS_BETWEEN_LINES:
            log.info(f"Simulated {share:.0%} of the shots, about {spoken(left)} left")
            self._last_line = now
