"""Picks that are known for the whole survey: those of a land line, or a table with no traces."""

import logging
from pathlib import Path

import numpy as np

from fwi_hpc.config import Config
from fwi_hpc.config.data import draped
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import Array, InputError, Model, Records, Survey, Wavelet
from fwi_hpc.domain.units import shown
from fwi_hpc.engines.base import modelled_box
from fwi_hpc.io import ShotFiles
from fwi_hpc.io.picks import picked_survey
from fwi_hpc.parallel import Team
from fwi_hpc.processing.land_picking import LandPicks, early_period, pick_line
from fwi_hpc.processing.layout import Layout, trace_positions
from fwi_hpc.processing.onsets import FindOnsets
from fwi_hpc.processing.pick_checks import trigger_errors
from fwi_hpc.processing.pick_table import GivenArrivals, read_picks
from fwi_hpc.processing.preprocess import Preprocess, Preprocessed
from fwi_hpc.processing.reciprocity import Exchange
from fwi_hpc.processing.wavelets import ricker
from fwi_hpc.workflow.inputs.unrecorded import NoTraces

log = logging.getLogger(__name__)

# Smoothing is measured in wavelengths. With no wavelet, the usual pick lasts so many periods.
_PERIODS = 4.0
# Given picks are called mistimed from this share of the usual time.
_MISTIMED = 0.15


def open_picks(config: Config, model: Model) -> tuple[Preprocessed, Exchange | None]:
    """Gathers of zeros, in the geometry of [survey] or else of the table."""
    path, select = config.preprocess.first_arrivals, config.preprocess.select
    assert isinstance(path, Path)
    for stage in config.stages:
        if not stage.cycles[0].fits_picks:
            raise InputError(
                f"stage {stage.name} ({stage.method}) needs traces, but {path.name} holds only "
                "picks. Add [data] with the shots' files, or keep only tomography."
            )
    if config.survey:
        survey, line = config.survey.survey(model), config.data.map_line if config.data else None
        whole = read_picks(path, survey, Layout.whole(survey), line, config.data, False)
        times = np.concatenate(whole.picked)
        errors = np.concatenate(whole.errors) if whole.errors else None
    else:
        found = picked_survey(path, config.data)
        survey, line, times, errors = found.survey, found.line, found.times, found.errors
        for warning in found.findings.warnings.values():
            log.warning(warning)
        if model.surface is not None and not found.has_heights:
            shots = (draped(shot, model.grid.x, model.surface) for shot in survey.shots)
            survey = Survey(tuple(shots), survey.time)
    layout = select.layout(survey, modelled_box(model.grid, surface_reflects=False))
    warn_of_triggers(layout.survey, times[np.concatenate(layout.ids)])
    # Times are reciprocal whatever the sensors are.
    alike = layout.survey.of_kinds(source_kind="pressure", sensor="pressure")
    exchange = Exchange.choose(alike, config.reciprocity)
    gathers = layout.then(exchange) if exchange else layout
    given = GivenArrivals.of(times, errors, gathers)
    files = NoTraces(len(times), survey.time, line)
    return Preprocessed(files, gathers, Preprocess(), given=given, selected=layout), exchange


def is_land(config: Config, files: ShotFiles) -> bool:
    by_keys = config.model.surface is not None or config.source.kind == "force"
    return by_keys or files.files[0].layout.kind == "SEG-2"


def land_picks(shots: Records, corrected: bool = False) -> LandPicks:
    """Reads every shot, on all the ranks. If `corrected`, the caller mends the triggers."""
    period = early_period(shots)
    picks = pick_line(shots.survey, Team(shots).collect(FindOnsets(period)), period)
    sound = np.isfinite(picks.times)
    errors = (
        f", with errors of about {shown(np.median(picks.errors[sound]), 's', 2)}"
        if sound.any()
        else ""
    )
    log.info(f"Picked {sound.sum()} of {len(sound)} first arrivals{errors}; the rest are doubtful.")
    remedy = "data.corrections mends that" if corrected else "their picks allow for that"
    _name_triggers(picks.mistimed, remedy, advise=not corrected)
    for number, x in picks.misplaced.items():
        log.warning(
            f"shot {number} seems to have been fired at x = {x:g} m, which is not where the "
            "geometry has it, and is not picked. Correct its position or its station."
        )
    return picks


def picked_arrivals(files: ShotFiles, layout: Layout, settings: Preprocess) -> GivenArrivals:
    """For the shots of `layout`, after the steps that help a picker."""
    steps = Preprocess(whiten=settings.whiten, butterworth=settings.butterworth)
    picks, ids = land_picks(Preprocessed(files, layout, steps)), Layout.whole(layout.survey).ids
    times, picked, errors = (
        tuple(each[n] for n in ids) for each in (picks.everywhere, picks.times, picks.errors)
    )
    return GivenArrivals(times, picked, errors, picks.period)


def warn_of_triggers(survey: Survey, times: Array) -> None:
    """For given picks: a time, or NaN, for each trace."""
    sources, receivers = trace_positions(survey)
    if sources.shape[1] != 2 or not np.isfinite(times).any():
        return
    counts = [len(shot.receivers) for shot in survey.shots]
    gathers = np.repeat(np.arange(len(counts)), counts)
    late = trigger_errors(sources, receivers, times, gathers, _MISTIMED * np.nanmedian(times))
    mistimed = {survey.shots[n].number: float(late[n]) for n in np.flatnonzero(late)}
    _name_triggers(mistimed, 'correct their picks, or set pick_delay = "gather"', advise=False)


def _name_triggers(mistimed: dict[int, float], remedy: str, advise: bool) -> None:
    if not mistimed:
        return
    ordered = sorted(mistimed.items())
    named = ", ".join(
        f"shot {number} {shown(abs(late), 's')} {'early' if late > 0 else 'late'}"
        for number, late in ordered
    )
    shifts = spelled([[number, float(f"{-late:.3g}")] for number, late in ordered])
    advice = f" For the traces too, add {shifts} to data.corrections." * advise
    log.warning(f"some shots were not triggered on time: {named}; {remedy}.{advice}")


def nominal_wavelet(picks: GivenArrivals) -> Wavelet:
    return ricker(_PERIODS / np.nanmedian(np.concatenate(picks.picked)), 0.0)
