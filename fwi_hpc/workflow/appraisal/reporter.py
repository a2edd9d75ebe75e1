"""Keeps what the report needs while a run goes on. Nothing here may fail the run."""

import json
import logging
import platform
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from fwi_hpc.config import Config, Stage
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import Array, Grid, InputError, Survey, Wavelet
from fwi_hpc.io.run_files import FIGURES, REPORT
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import CycleSettings, Iteration, Outcome
from fwi_hpc.parallel import stopping
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.report.contents import (
    Diagnosis,
    Frame,
    Resolution,
    Results,
    Run,
    Schedule,
    Start,
    Well,
)
from fwi_hpc.report.page import Kept, Spread, write_report
from fwi_hpc.report.verdict import judge
from fwi_hpc.workflow.appraisal.diagnosis import diagnose
from fwi_hpc.workflow.appraisal.fits import Appraisal, for_other_engine
from fwi_hpc.workflow.appraisal.reading import read_run
from fwi_hpc.workflow.inputs.problem import Problem
from fwi_hpc.workflow.store import archive
from fwi_hpc.workflow.store.checkpoint import arrays_of
from fwi_hpc.workflow.store.status import VERDICT

log = logging.getLogger(__name__)

_PACKAGES = ("fwi-hpc", "numpy", "scipy", "numba", "mpi4py", "h5py", "segyio", "matplotlib")
# The model of an unfinished cycle is saved this often (s), and when the run stops.
_LATEST_EVERY = 10.0
# The sigma, in wavelengths, of a Gaussian that halves detail of half a wavelength.
_RESOLVED = 0.094
_SHOTS_MAPPED, _RECEIVERS_MAPPED = 40, 20_000


class Reporter:
    def __init__(self, problem: Problem, directory: Path) -> None:
        self._config, self._context, self._directory = problem.config, problem.context, directory
        self._problem = problem
        self._diagnosis: Diagnosis | None = None
        self._latest: Frame | None = None
        self._saved_at = -np.inf
        self._drawn: Kept = {}

    def examine(self, resumed: bool) -> None:
        """Makes the checks of `check`, unless an earlier start has. It writes nothing."""
        if not (resumed and archive.load(archive.diagnosis_file(self._directory))):
            with _guarded("The data could not be checked"):
                self._diagnosis = diagnose(self._problem)

    def begin(self) -> None:
        config, context = self._config, self._context
        grid = context.start.grid
        with _guarded("The report will lack the checks of the data"):
            (self._directory / VERDICT).unlink(missing_ok=True)
            if self._diagnosis:
                archive.save(archive.diagnosis_file(self._directory), self._diagnosis)
        with _guarded("The report will lack its starting point"):
            start = Start(
                grid,
                context.start.vp,
                context.free,
                context.vp_bounds,
                sources=np.array([shot.source for shot in context.survey.shots]),
                stages=[_schedule(stage, context.wavelet) for stage in config.stages],
                wells=wells_of(config, grid),
                versions=_versions(),
                true_vp=config.model.load_true(grid),
                surface=context.start.surface,
                receivers=_some_receivers(context.survey) if len(grid.shape) == 3 else None,
                vs=context.start.vs,
            )
            archive.save(archive.start_file(self._directory), start)

    def follow(self, stage: Stage, cycle: int, iteration: Iteration) -> None:
        """Keeps the newest model, for the report of an unfinished run."""
        if iteration.number:
            self._latest = Frame(stage.name, cycle, iteration.vp, int(iteration.number))
            if time.monotonic() - self._saved_at > _LATEST_EVERY:
                self.save_latest()

    def save_latest(self) -> None:
        if self._latest:
            self._saved_at = time.monotonic()
            with suppress(OSError):  # a full disk is for the checkpoint to report
                archive.save(archive.latest_file(self._directory), self._latest)

    def appraise(self, index: int, outcome: Outcome) -> None:
        """Keeps a finished stage's results, and how its first and last model fit the data."""
        stage = self._config.stages[index]
        results = Results(
            len(stage.cycles),
            arrays_of(outcome.model),
            outcome.images,
            outcome.gathers,
            list(outcome.wavelets),
            picks=outcome.picks,
        )
        models_waves = not outcome.picks and (METHODS[stage.method].inverts or index == 0)
        if self._config.report.enabled and models_waves:
            log.info(f"Modelling the fit of stage {stage.name} for the report.")
            with _guarded(f"The report cannot show the fit of stage {stage.name}") as failures:
                results = self._with_fits(results, index, outcome)
            results = replace(results, failure=failures[0] if failures else None)
        with _guarded(f"The report will lack the results of stage {stage.name}"):
            archive.save(archive.stage_file(self._directory, index), results)

    def write(self, news: dict[str, Any]) -> None:
        """`news` holds the keys of status.json that the file does not have yet."""
        if self._config.report.enabled:
            with _guarded("The report could not be written"):
                path = draw(self._directory, news, self._drawn, self._context.team.map)
                log.info(f"The report is {path}.")
        else:
            with _guarded("The run could not be judged"):
                _keep_verdict(self._directory, read_run(self._directory, news))

    def _with_fits(self, results: Results, index: int, outcome: Outcome) -> Results:
        context, stage, report = self._context, self._config.stages[index], self._config.report
        method, settings, last = METHODS[stage.method], stage.cycles[-1], outcome.model
        band, horizons = report.band or settings.modelled_band, report.reflectors(last.grid)
        two_way = for_other_engine(context) if method.traces else context
        appraisal = Appraisal(two_way, settings, band, report.max_shots, last, horizons)

        before = None
        earlier = archive.load(archive.stage_file(self._directory, index - 1)) if index else None
        if method.inverts and (earlier or index == 0):
            first = replace(context.start, **earlier.model) if earlier else context.start
            pairs = method.traces and method.traces(context, settings, first, {})
            before = appraisal.fit(first, pairs)
        pairs = method.traces and method.traces(context, settings, last, outcome.carry)
        after = appraisal.fit(outcome.reflective, pairs)
        if after.skipped_share is not None:
            log.info(f"After {stage.name}, {after.skipped_share:.1%} of the traces skip a cycle.")
        own = outcome.illumination
        illumination = appraisal.illumination(last) if own is None else own
        illumination = np.where(last.air, np.nan, illumination / illumination.max())
        return replace(results, before=before, after=after, illumination=illumination)


def draw(directory: Path, news: dict[str, Any], drawn: Kept, spread: Spread) -> Path:
    """Writes report.html. `drawn` keeps figures from one call to the next."""
    run = read_run(directory, news)
    write_report(run, directory / REPORT, directory / FIGURES, drawn, spread)
    _keep_verdict(directory, run)
    return directory / REPORT


def _keep_verdict(directory: Path, run: Run) -> None:
    """For `status`."""
    verdict = judge(run)
    facts = {"verdict": verdict.word, "reasons": verdict.reasons, "advice": verdict.advice}
    archive.save_text(directory / VERDICT, json.dumps(facts))


def wells_of(config: Config, grid: Grid) -> list[Well]:
    return [
        Well(well.name or well.file.stem, well.x, well.load(grid), well.smoothing, well.y)
        for well in config.report.wells
    ]


@contextmanager
def _guarded(loss: str) -> Iterator[list[str]]:
    """Turns an error into a warning, and puts it in the list."""
    failures: list[str] = []
    try:
        with stopping.interruptible():
            yield failures
    except Exception as error:
        failures.append(str(error) or type(error).__name__)
        log.warning(f"{loss}: {failures[0]}")
        if not isinstance(error, InputError | OSError):
            log.debug(traceback.format_exc())


def _some_receivers(survey: Survey) -> Array:
    shots = (survey.shots[index] for index in sample_shots(survey, _SHOTS_MAPPED))
    receivers = np.unique(np.vstack([shot.receivers for shot in shots]), axis=0)
    return receivers[:: len(receivers) // _RECEIVERS_MAPPED + 1]


def _schedule(stage: Stage, wavelet: Wavelet) -> Schedule:
    cycles = [settings.model_dump(mode="json", by_alias=True) for settings in stage.cycles]
    varied = [key for key in cycles[0] if any(each[key] != cycles[0][key] for each in cycles)]
    changes = [{key: spelled(_rounded(each[key])) for key in varied} for each in cycles]
    resolution = _resolution(stage.cycles[-1], wavelet)
    return Schedule(stage.name, stage.method, METHODS[stage.method].inverts, changes, resolution)


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _resolution(settings: CycleSettings, wavelet: Wavelet) -> Resolution:
    """Half the band's shortest wavelength, or the smoothing of the updates if that is wider."""

    def in_depth(key: str) -> float | None:
        sigma = getattr(settings, key, None)
        return None if sigma is None else float(np.ravel(sigma)[-1])

    wavelet = wavelets.band_limited(wavelet, settings.modelled_band)
    seconds = _RESOLVED / wavelets.highest_frequency(wavelet, energy_above=0.01)
    if (metres := in_depth("smoothing")) is not None:
        return Resolution(metres, seconds)
    smoothing = (in_depth("smoothing_wavelengths") or 0) / wavelets.mean_frequency(wavelet)
    return Resolution(0.0, max(seconds, smoothing))


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    system = f"{platform.system()} {platform.machine()}"
    return versions | {"Python": platform.python_version(), "system": system}
