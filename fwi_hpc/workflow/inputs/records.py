"""The way of the data from `[data]` to the methods: selected, exchanged and processed."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from fwi_hpc.config import Config
from fwi_hpc.config.source import SourceSettings
from fwi_hpc.domain import Array, InputError, Model, Records, Survey, Wavelet
from fwi_hpc.engines.base import modelled_box
from fwi_hpc.io import ShotFiles
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.parallel import Team
from fwi_hpc.processing.editing import Edits, Measure, find_edits
from fwi_hpc.processing.layout import Layout, trace_positions
from fwi_hpc.processing.noise import measure_spectra, signal_band
from fwi_hpc.processing.pick_table import read_picks
from fwi_hpc.processing.picking import clear_picks, onset, pick
from fwi_hpc.processing.preprocess import Arrivals, Preprocess, Preprocessed
from fwi_hpc.processing.reciprocity import Exchange
from fwi_hpc.processing.wavelets import peak_time
from fwi_hpc.workflow.inputs.picks import (
    is_land,
    nominal_wavelet,
    open_picks,
    picked_arrivals,
    warn_of_triggers,
)
from fwi_hpc.workflow.inputs.scanning import SharedScanner
from fwi_hpc.workflow.inputs.unrecorded import ModelledArrivals

log = logging.getLogger(__name__)

_SAMPLED = 12


def planned_survey(config: Config, model: Model) -> tuple[Layout, ShotFiles | None]:
    """The traces to model: of [survey], or else of [data] with the files that lend them.

    Beside [data], `select` says what is inverted. It then acts only if some cannot be modelled.
    """
    select, template = config.preprocess.select, None
    if config.survey is not None:
        survey = config.survey.survey(model)
    elif config.picks_alone:
        picked = open_picks(replace(config, stages=()), model)[0].selected
        assert picked is not None
        return Layout.whole(picked.survey.of_kinds(source_kind=config.source.kind)), None
    elif config.data is not None:
        template = config.data.open(True, SharedScanner(), select.wants, _frame(config, model))
        survey = template.survey
    else:
        raise InputError(f"{config.path.name} gives no geometry. Add a [survey] or a [data] table.")
    survey = survey.of_kinds(source_kind=config.source.kind)
    box, whole = _box(config, model, survey), Layout.whole(survey)
    if config.data is not None:
        points = np.vstack(trace_positions(survey))
        if ((points >= box[0]) & (points <= box[1])).all():
            return whole, template
        select = select.model_copy(update={"shot_step": 1, "receiver_step": 1})
    return select.layout(survey, box, template.numbers if template else ()), template


def source_of(config: Config) -> SourceSettings:
    """Stages that fit picks need no wavelet. If none is known, the report estimates its own."""
    source = config.source
    unknown = config.preprocess.whiten or not (source.ricker or source.file)
    if unknown and config.stages and all(_fit_picks(config)):
        return source.model_copy(update={"estimate": True})
    return source


def open_inputs(
    config: Config, model: Model, scanner: SharedScanner | None = None
) -> tuple[Preprocessed, Wavelet]:
    """The gathers that an inversion fits, and the wavelet that goes with them."""
    source = source_of(config)
    if config.preprocess.whiten and not source.estimation:
        raise InputError(
            "`preprocess.whiten` changes the wavelet in the data, so the given one no longer fits. "
            "Set `source.estimate = true`, or leave the whitening out."
        )
    records, _ = open_records(config, model, scanner)
    if config.picks_alone and records.given:
        return records, _given_wavelet(config) or nominal_wavelet(records.given)
    return records, _given_wavelet(config) or source.wavelet(records)


def open_records(
    config: Config, model: Model | None, scanner: SharedScanner | None = None
) -> tuple[Preprocessed, Exchange | None]:
    """The processed gathers, and the exchange that made them if they are receiver gathers.

    The starting model is loaded here if it is needed and not passed.
    """
    if config.picks_alone:
        return open_picks(config, model or config.model.model())
    if config.data is None:
        raise InputError(f'{config.path.name} names no data. Add [data] with files = "shots.sgy".')
    settings, select = config.preprocess, config.preprocess.select
    # Traces of zeros are kept for the editing, which names their channels.
    files = config.data.open(
        settings.edit, scanner or SharedScanner(), select.wants, _frame(config, model)
    )
    if len(files.survey.shots[0].source) == 3:
        _refuse_steps_of_lines(settings)
    files = files.fired_by(config.source.kind)
    files = files.without_padding() if model else files  # `preprocess` keeps the time axis
    model = model or (config.model.model() if select.inside_model else None)
    box = _box(config, model, files.survey) if model else None
    layout = select.layout(files.survey, box, files.numbers)
    settings.time_axis(files.survey.time)
    edits, selected, gains = None, layout, None
    if settings.edit or settings.balance:
        edits = measure_edits(Preprocessed(files, layout, Preprocess()))
    if edits and settings.balance:
        log.info(f"The shots' strength varies by {edits.unevenness:.0%} rms, and is balanced.")
        gains = np.ones(len(files.origins), np.float32)
        for ids, strength in zip(layout.ids, edits.strengths, strict=True):
            gains[ids] = 1 / strength
    if edits and settings.edit:
        log.info(
            f"Trace editing leaves out {np.mean(edits.faults > 0):.1%} of the traces: {edits}."
        )
        layout = layout.then(edits.layout(layout.survey))
    given, fit_picks = None, _fit_picks(config)
    wanted = settings.first_arrivals == "pick" or (
        settings.first_arrivals is None and (settings.mute or any(fit_picks))
    )
    if wanted and is_land(config, files):
        given = picked_arrivals(files, layout, settings)
    exchange = Exchange.choose(layout.survey, config.reciprocity)
    if exchange:
        shots, layout = len(layout.survey.shots), layout.then(exchange)
        given = given and given.regathered(exchange)
        log.info(f"Reciprocity: {len(layout.ids)} receivers act as sources for {shots} shots.")

    wavelet = _given_wavelet(config)
    arrivals: Arrivals | None = None
    if isinstance(settings.first_arrivals, Path):
        # Only waveforms need a time on every trace.
        filled = bool(settings.mute or not fit_picks or not all(fit_picks))
        path, line = settings.first_arrivals, files.line
        given = read_picks(path, files.survey, layout, line, config.data, filled)
        if is_land(config, files) and not exchange:
            warn_of_triggers(layout.survey, np.concatenate(given.picked))
    elif settings.first_arrivals == "model":
        model = model or config.model.model()
        arrivals = ModelledArrivals(model, onset(wavelet) if wavelet else 0.0)
    elif settings.first_arrivals or settings.mute:
        arrivals = pick
    delay = peak_time(wavelet) if wavelet else 0.0
    picker = clear_picks if any(fit_picks) else None
    more = arrivals, delay, picker, given, selected, edits, gains
    return Preprocessed(files, layout, settings, *more), exchange


def measure_edits(records: Records) -> Edits:
    """Reads every shot, on all the ranks, in the band where there is signal."""
    band = signal_band(records, measure_spectra(records))
    edits = find_edits(records.survey, Team(records).collect(Measure(band)))
    if edits.faults.all():
        raise InputError(
            f"`preprocess.edit` leaves no traces, as it finds {edits}. Check the data."
        )
    return edits


def sampled_edits(records: Preprocessed) -> Edits:
    """What editing would find in a few neighbouring shots, on this rank alone."""
    layout = records.selected or records.layout
    first = max(len(layout.ids) - _SAMPLED, 0) // 2
    shots = layout.survey.shots[first : first + _SAMPLED]
    survey = replace(layout.survey, shots=tuple(replace(s, index=n) for n, s in enumerate(shots)))
    some = Preprocessed(records.files, Layout(survey, layout.ids[first:][:_SAMPLED]), Preprocess())
    measure = Measure(signal_band(some, measure_spectra(some)))
    return find_edits(survey, [measure(some.read(shot.index)) for shot in survey.shots])


def _frame(config: Config, model: Model | None) -> MapFrame | Literal[False] | None:
    """What `index_shots` takes as `areal`. Preprocessing goes on without a model."""
    if model is None:
        try:
            model = config.model.model()
        except InputError:
            return None
    return config.model.frame(model.grid) or False


def _refuse_steps_of_lines(settings: Preprocess) -> None:
    if settings.to_2d:
        raise InputError(
            "`preprocess.to_2d` is for 2-D modelling, but the survey is 3-D; leave it out"
        )
    if isinstance(settings.first_arrivals, Path):
        raise InputError(
            "`preprocess.first_arrivals`: a table of picks is read in 2-D only; in 3-D, set it to "
            '"pick" or "model"'
        )


def _box(config: Config, model: Model, survey: Survey) -> Array:
    reflects = config.solver.surface != "absorbing" and model.surface is None
    return modelled_box(model.grid, reflects, survey.shots[0].sensor != "pressure")


def _fit_picks(config: Config) -> list[bool]:
    """For each stage, whether it fits picked times instead of waveforms."""
    return [stage.cycles[0].fits_picks for stage in config.stages]


def _given_wavelet(config: Config) -> Wavelet | None:
    """As it is in the processed data."""
    source, butterworth = config.source, config.preprocess.butterworth
    if source.ricker is None and source.file is None:
        return None
    return butterworth.apply_to_wavelet(source.wavelet()) if butterworth else source.wavelet()
