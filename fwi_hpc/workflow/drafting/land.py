"""The configuration of a land line: its scales come from its stations and its first arrivals."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwi_hpc import io
from fwi_hpc.config.model.building import is_gridded
from fwi_hpc.config.model.ground import line_through
from fwi_hpc.domain import Array, InputError, Survey
from fwi_hpc.domain.units import decimals, shown, shown_span
from fwi_hpc.io.picks import picked_survey
from fwi_hpc.io.scan import Findings
from fwi_hpc.io.shots import from_index
from fwi_hpc.processing.layout import Layout, trace_positions
from fwi_hpc.processing.pick_checks import Intercept
from fwi_hpc.processing.pick_table import read_picks
from fwi_hpc.processing.preprocess import Preprocess, Preprocessed
from fwi_hpc.workflow.drafting.data import named_files
from fwi_hpc.workflow.drafting.layers import fitted_layers
from fwi_hpc.workflow.drafting.lines import hint, key, note, rounded
from fwi_hpc.workflow.drafting.model import model_table
from fwi_hpc.workflow.inputs.picks import land_picks, warn_of_triggers

log = logging.getLogger(__name__)

_TABLES = ("geometry", "source_stations", "receiver_stations", "topography", "corrections")
# Cells between two stations, along x and in depth. The soil changes fastest downwards.
_ACROSS, _DOWN = 2, 5
# Rays seldom dive below this share of the longest offset.
_DEPTH = 1 / 3
# A small survey can afford finer cells: up to so many, times its shots. None gets more in all.
_AFFORDABLE, _MOST_CELLS = 70_000, 250_000
_LEAST_PICKS = 5


@dataclass(frozen=True, eq=False)
class PickedLine:
    survey: Survey
    times: Array
    """For each trace, its pick or NaN."""
    data: list[str]
    """The lines of [data]."""


def land_tables(
    shots: list[Path], files: dict[str, Path], reading: io.Reading, folder: Path
) -> list[list[str]]:
    """`reading` has what the user set."""
    found = {name: files[name] for name in _TABLES if name in files and not getattr(reading, name)}
    reading, picks = reading.model_copy(update=found), files.get("picks")
    keys = [key(name, io.relative_name(path, folder)) for name, path in found.items()]
    line = _recorded(shots, picks, reading, folder) if shots else _picked(files["picks"], reading)
    known = np.isfinite(line.times)
    sources, receivers = (points[known] for points in trace_positions(line.survey))
    distances = np.hypot(*(sources - receivers).T)
    if np.count_nonzero(distances) < _LEAST_PICKS:
        raise InputError(
            f"{picks or shots[0]}: only {known.sum()} first arrivals are found, which is too few "
            "for a model. Check the geometry, as `fwi-hpc inspect` shows it, or give picks."
        )
    intercept = Intercept.of(sources, receivers, line.times[known])
    if delay := intercept.delay() if intercept else 0.0:
        log.warning(f"The nearest picks show a delay of {shown(delay, 's')}, which is allowed for")
    model = _model(line.survey, distances, line.times[known] - delay, files, folder)

    arrivals = (
        key("first_arrivals", io.relative_name(picks, folder))
        if picks
        else key("first_arrivals", "pick", "`fwi-hpc preprocess --picks` writes them, to edit")
    )
    stage = [
        *note(
            f"{known.sum()} first arrivals at offsets of {shown_span(distances, 'm', 3)}. "
            "They are fitted with the smoothest model that their errors allow."
        ),
        "[[stage]]",
        key("method", "tomography"),
        key("cycles", 1),
        key("iterations", 20, "at most; it ends when the model has settled"),
        key("pick_delay", rounded(delay, 3), "s, as the nearest picks show it"),
        hint("pick_error", rounded(0.02 * np.nanmedian(line.times), 1), "s; more is smoother"),
    ]
    data = ["[data]", *line.data[:1], *keys, *line.data[1:]] if line.data or keys else []
    source = ["[source]", key("kind", "force", 'a hammer; "pressure" for a charge in a hole')]
    tables = model, data, source * bool(shots), ["[preprocess]", arrivals], stage
    return [table for table in tables if table]


def _picked(path: Path, reading: io.Reading) -> PickedLine:
    found = picked_survey(path, reading)
    warn_of_triggers(found.survey, found.times)
    return PickedLine(found.survey, found.times, _doubts(found.findings))


def _recorded(
    shots: list[Path], table: Path | None, reading: io.Reading, folder: Path
) -> PickedLine:
    sensor = "vz" if reading.sensor == "pressure" else reading.sensor
    plain = {"sensor": sensor, "elevations": reading.elevations or "up", "skip_bad_traces": True}
    index = io.index_shots(shots, reading.model_copy(update=plain))
    files = from_index(index)
    survey, whole = files.survey, Layout.whole(files.survey)
    lines = [
        key("files", named_files(shots, folder)),
        key("sensor", sensor, 'A GUESS: vertical geophones; or "vx", or "pressure"'),
    ]
    if index.files[0].layout.kind != "SEG-2" and trace_positions(survey)[1][:, 1].min() < 0:
        lines.append(key("elevations", "up", "the headers hold heights, and z is minus those"))
    if "bad" in index.findings.warnings:
        lines.append(key("skip_bad_traces", True, "see below"))
    if table:
        given = read_picks(table, survey, whole, files.line, reading, every_gather=False)
        times = np.concatenate(given.picked)
        warn_of_triggers(survey, times)
        return PickedLine(survey, times, lines + _doubts(index.findings))

    picks = land_picks(Preprocessed(files, whole, Preprocess()), corrected=not reading.corrections)
    numbers = {shot.number for shot in survey.shots}
    if picks.mistimed and not reading.corrections and numbers <= index.numbers:
        shifts = [[number, rounded(-late, 3)] for number, late in sorted(picks.mistimed.items())]
        lines.append(key("corrections", shifts, "[shot, s]: these were not triggered on time"))
    for number, x in picks.misplaced.items():
        lines += note(f"Check: shot {number} seems to have been fired at x = {x:g} m.")
    return PickedLine(survey, picks.times, lines + _doubts(index.findings))


def _doubts(findings: Findings) -> list[str]:
    lines = []
    if findings.line:
        lines.append(key("line", findings.line, "fitted to the map; x = 0 at its first end"))
        del findings.warnings["line"]
    for doubt in findings.warnings.values():
        log.warning(doubt)
        lines += note(f"Check: {doubt.partition(': ')[2] or doubt}.")
    return lines


def _model(
    survey: Survey, distances: Array, times: Array, files: dict[str, Path], folder: Path
) -> list[str]:
    stations = np.unique(np.vstack(trace_positions(survey)), axis=0)
    x, ground = line_through(survey)
    reach, buried = distances.max(), (stations[:, 1] - np.interp(stations[:, 0], x, ground)).max()
    in_wells = buried > reach / 4
    surface = [] if in_wells else [key("surface", "survey", "the ground, through the stations")]
    if is_gridded(files.get("vp")):
        return [*model_table(files, folder, None, 0.0)[0], *surface]

    bottom = stations[:, 1].max() + (reach / 10 if in_wells else _DEPTH * reach)
    extent = np.array([np.ptp(x), bottom - ground.min()])
    steps = np.hypot(*np.diff(np.unique(trace_positions(survey)[1], axis=0), axis=0).T)
    interval = min(np.median(steps) if len(steps) else np.inf, reach / 10)
    spacing = interval / np.array([_DOWN if in_wells else _ACROSS, _DOWN])
    wanted = np.clip(np.prod(extent / spacing), _AFFORDABLE / len(survey.shots), _MOST_CELLS)
    spacing *= max(np.sqrt(np.prod(extent / spacing) / wanted), 0.5)
    spacing = np.array([rounded(step) for step in spacing])

    places = max(decimals(spacing.min(), 3), 0)
    first = np.array([x[0] - 2 * spacing[0], ground.min() - 2 * spacing[1] * in_wells])
    first = np.floor(first * 10**places + 1e-6) / 10**places + 0.0
    shape = np.ceil(([x[-1] + 2 * spacing[0], bottom] - first) / spacing).astype(int) + 1
    if in_wells:
        knots = np.array([[0.0, np.median(distances / times)]])
    else:
        knots = fitted_layers(distances, times, _DEPTH * reach)
    pairs = [[rounded(depth, 3), rounded(vp, 3)] for depth, vp in knots.tolist()]
    vp: Any = io.relative_name(files["vp"], folder) if "vp" in files else pairs
    bounds = [rounded(0.4 * knots[:, 1].min()), rounded(min(2 * pairs[-1][1], pairs[-1][1] + 2500))]
    return [
        "[model]",
        *note("Pairs of depth below the ground and velocity, fitted to the first arrivals:")
        * (vp is pairs and not in_wells),
        key("vp", pairs[0][1] if in_wells and vp is pairs else vp),
        *surface,
        key("shape", shape.tolist(), "[nx, nz]"),
        key("spacing", spacing.tolist(), f"m; the stations are {shown(interval, 'm', 2)} apart"),
        key("origin", first.tolist(), "[x, z] of the first sample; z is minus the elevation"),
        (key if vp is pairs else hint)("vp_bounds", bounds, "m/s"),
        *[
            key("true_vp", io.relative_name(path, folder))
            for path in [files.get("true_vp")]
            if path
        ],
    ]
