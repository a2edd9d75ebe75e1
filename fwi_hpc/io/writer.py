"""Writes shots, models and wavelets as big-endian SEG-Y with IEEE floats.

Revision 1, which every program reads. What its fields cannot hold is in the text header.
"""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from segyio import BinField, TraceField

from fwi_hpc.domain import Array, Grid, ImageGathers, InputError, Survey, TimeAxis, Wavelet
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.layout import EXTENDED_INTERVAL, FILE_HEADER, TEXT_HEADER, TRACE_HEADER
from fwi_hpc.io.notes import CONTENTS
from fwi_hpc.io.outputs import Output, replacing
from fwi_hpc.io.placing import (
    Placed,
    Provenance,
    get,
    place_columns,
    place_cube,
    place_shots,
    put,
    steps,
)
from fwi_hpc.io.samples import IEEE
from fwi_hpc.io.scan import DEAD, SEISMIC
from fwi_hpc.io.seals import MARK
from fwi_hpc.io.shots import ShotFiles
from fwi_hpc.io.vocabulary import FOOT

#: Places in the file, and the samples of those traces.
Samples: TypeAlias = tuple[Array, Array]

_SHORT = 2**15  # other programs take fields of two bytes for signed
_VALUES_AT_ONCE = 1 << 22
_SPARE = 233, 237
_DATE = dict(zip(range(157, 166, 2), (9999, 366, 23, 59, 59), strict=True))


def write_shots(
    path: PathLike, survey: Survey, traces: Iterable[Array], like: ShotFiles | None = None
) -> None:
    """Writes one (receiver, time) array for each shot of the survey.

    With `like`, each trace stands where it does in those files and keeps its header. Their dead
    and auxiliary traces are written as dead ones, so that the two match trace for trace.
    """
    output = Output.of(path, "write_shots")
    if like is None:
        write_planned(output, survey, traces, Provenance())
    else:
        output.check(file.path for file in like.files)
        write_recorded(output, survey, traces, like, np.arange(len(like.origins)), in_place=True)


def write_planned(
    output: Output, survey: Survey, traces: Iterable[Array], given: Provenance
) -> None:
    """Shot after shot."""
    count = sum(len(shot.receivers) for shot in survey.shots)
    _write_shots(output, survey, traces, given, np.arange(count), None)


def write_recorded(
    output: Output,
    survey: Survey,
    traces: Iterable[Array],
    files: ShotFiles,
    ids: Array,
    in_place: bool = False,
) -> None:
    """For the traces `ids` of `files`. `in_place` keeps their order, and all others as dead."""
    places, headers = files.places()[ids], files.headers()
    given = Provenance(files.line, headers[places], False, files.datum, files.files[0].line_number)
    if in_place:
        _write_shots(output, survey, traces, given, places, headers)
    else:
        write_planned(output, survey, traces, given)


def write_model(path: PathLike, values: Array, grid: Grid) -> None:
    """One trace for each column. Depth stands in the place of time, a metre for a millisecond."""
    write_section(Output.of(path, "write_model"), values, grid, Provenance())


def write_section(output: Output, values: Array, grid: Grid, given: Provenance) -> None:
    """`write_model`, with the coordinates and numbers of an input."""
    if values.shape != grid.shape:
        raise ValueError(f"values of shape {values.shape} on a grid of shape {grid.shape}")
    if values.ndim == 3:
        return _write_cube(output, values, grid, given)
    placed = place_columns(grid, grid.x, given)
    put(placed.headers, TraceField.offset, 0)
    _make_one_line(placed, get(placed.headers, TraceField.CDP))
    text = [
        f"{CONTENTS['model']} IN DEPTH, SI UNITS, ONE TRACE FOR EACH X (BYTES 181-184)",
        f"DX {grid.spacing[0]:.15G} M, FIRST X {grid.origin[0]:.15G} M",
    ]
    _write_in_depth(output, text, grid, placed, values, given)


def _write_cube(output: Output, values: Array, grid: Grid, given: Provenance) -> None:
    placed, order = place_cube(grid, None, given)
    text = [
        f"{CONTENTS['model']} IN DEPTH, SI UNITS. INLINE 189-192, CROSSLINE 193-196",
        *map("D{0} {1:.15G} M, FIRST {0} {2:.15G} M".format, "XY", grid.spacing, grid.origin),
    ]
    _write_in_depth(output, text, grid, placed, values.reshape(len(order), -1), given, order)


def write_gathers(output: Output, gathers: ImageGathers, grid: Grid, given: Provenance) -> None:
    """Gather after gather, with a trace for each offset or time lag, and depth as in a model."""
    count, fold, _ = gathers.values.shape
    if gathers.y is None:
        placed = place_columns(grid, np.repeat(gathers.x, fold), given)
    else:
        cells = np.rint((np.c_[gathers.x, gathers.y] - grid.origin[:2]) / grid.spacing[:2]).astype(
            int
        )
        placed, _ = place_cube(grid, np.repeat(cells @ (grid.shape[1], 1), fold), given)
    step = np.diff(gathers.coordinates).min(initial=np.inf)
    units = {"MS": 1e-3, "US": 1e-6, "NS": 1e-9} if gathers.axis == "lag" else {}
    units = units or ({"FT": FOOT} if placed.unit == FOOT else {"M": 1.0, "MM": 1e-3, "UM": 1e-6})
    name = next((name for name, size in units.items() if step >= size), list(units)[-1])
    put(placed.headers, TraceField.CDP_TRACE, np.tile(np.arange(fold) + 1, count))
    put(placed.headers, TraceField.offset, np.tile(gathers.coordinates / units[name], count))
    _make_one_line(placed, get(placed.headers, TraceField.CDP), fold)
    text = [
        f"{CONTENTS['gathers']} IN DEPTH. CDP 21-24, X 181-184, ITS SCALAR 71-72",
        f"{'TIME LAG' if gathers.axis == 'lag' else 'OFFSET'} IN {name} 37-40",
    ]
    _write_in_depth(output, text, grid, placed, gathers.values.reshape(count * fold, -1), given)


def write_wavelets(path: PathLike, wavelets: Sequence[Wavelet]) -> None:
    """One trace for each wavelet. They share a time axis."""
    places, time = np.arange(len(wavelets)), wavelets[0].time
    placed = Placed(np.zeros((len(places), TRACE_HEADER), np.uint8), 1.0, [])
    put(placed.headers, TraceField.TraceNumber, places + 1)
    put(placed.headers, TraceField.TraceIdentificationCode, SEISMIC)
    _make_one_line(placed, places + 1)
    text = [f"{CONTENTS['wavelets']}; THE SHOT IS FIRED AT TIME ZERO", _time_note(time)]
    values = np.array([wavelet.samples for wavelet in wavelets])
    _write(Output.of(path, "write_wavelets"), text, time, placed, [(places, values)])


def _write_shots(
    output: Output,
    survey: Survey,
    traces: Iterable[Array],
    given: Provenance,
    places: Array,
    others: Array | None,
) -> None:
    """`others` are the headers of a longer file, whose further traces are written as dead."""
    placed = place_shots(survey, given)
    by_shot = np.split(places, np.cumsum([len(shot.receivers) for shot in survey.shots])[:-1])
    channels = (
        np.argsort(np.argsort(own)) + 1 if shot.channels is None else shot.channels
        for shot, own in zip(survey.shots, by_shot, strict=True)
    )
    put(placed.headers, TraceField.TraceNumber, np.concatenate(list(channels)))
    put(placed.headers, TraceField.TraceIdentificationCode, SEISMIC)
    dead = np.zeros(0, int)
    if others is not None:
        put(others, TraceField.TraceIdentificationCode, DEAD)
        others[places], dead = placed.headers, np.setdiff1d(np.arange(len(others)), places)
        placed = placed._replace(headers=others)
    _make_cube_of_shots(placed, len(survey.shots))

    def blocks() -> Iterable[Samples]:
        yield from zip(by_shot, traces, strict=True)
        yield from ((place, np.zeros((1, survey.time.samples))) for place in dead[:, None])

    text = [
        f"{CONTENTS['shots']} OF PRESSURE. DEPTH POSITIVE DOWN",
        "SHOT 9-12, CHANNEL 13-16, SOURCE X 73-76, RECEIVER X 81-84, SCALAR 71-72",
        "SOURCE DEPTH 49-52, RECEIVER ELEVATION 41-44, THEIR SCALAR 69-70",
        _time_note(survey.time),
    ]
    _write(output, text, survey.time, placed, blocks(), given.line_number)


def _write_in_depth(
    output: Output,
    text: list[str],
    grid: Grid,
    placed: Placed,
    values: Array,
    given: Provenance,
    rows: Array | None = None,
) -> None:
    """The traces are these `rows` of the values, or else all in their order."""
    (dz, top), second = (grid.spacing[-1], grid.origin[-1]), 1e3 * placed.unit
    put(placed.headers, TraceField.TraceIdentificationCode, SEISMIC)
    text = [*text, f"DZ {dz:.15G} M, FIRST Z {top:.15G} M"]
    depth = TimeAxis(dz / second, grid.shape[-1], top / second)
    parts = np.array_split(np.arange(len(values)), values.size // _VALUES_AT_ONCE + 1)
    blocks = ((places, values[places if rows is None else rows[places]]) for places in parts)
    _write(output, text, depth, placed, blocks, given.line_number)


def _time_note(time: TimeAxis) -> str:
    return f"DT {time.dt:.17G} S, FIRST T {time.start:.17G} S"


def _make_one_line(placed: Placed, numbers: Array, fold: int = 1) -> None:
    """segyio opens a file only as a cube, unless told otherwise; and one line is a cube."""
    headers, lines = placed.headers, (TraceField.INLINE_3D, TraceField.CROSSLINE_3D)
    inline, crossline = (get(headers, byte) for byte in lines)
    count = len(headers) // fold
    if sorted(len(np.unique(each)) for each in (inline, crossline)) == [1, count] and count > 1:
        return
    if crossline.any() or np.ptp(inline):
        for byte, values in zip(_SPARE, (inline, crossline), strict=True):
            put(headers, byte, values)
        placed.notes.append("THE INPUT'S INLINE AND CROSSLINE ARE IN BYTES 233-236 AND 237-240")
    if len(np.unique(numbers)) < count:
        numbers = np.repeat(np.arange(count) + 1, fold)
    put(headers, lines[0], 1 if np.ptp(inline) else inline[0] or 1)
    put(headers, lines[1], numbers)


def _make_cube_of_shots(placed: Placed, shots: int) -> None:
    """Shots are a cube to segyio only if all have the same offsets, as a streamer's have."""
    headers = placed.headers
    if len(headers) % shots or get(headers, TraceField.CROSSLINE_3D).any():
        return
    offsets = get(headers, TraceField.offset).reshape(shots, -1)
    if (offsets == offsets[0]).all() and len(np.unique(offsets[0])) == offsets.shape[1]:
        _make_one_line(placed, get(headers, TraceField.FieldRecord), offsets.shape[1])


def _factor(interval: float) -> float:
    """What brings an interval in µs into its field: by thousands, if that keeps three digits."""

    def fits(value: float, least: float) -> bool:
        return 1 <= round(value) < _SHORT and (value >= least or abs(value - round(value)) < 1e-6)

    if fits(interval, 10):
        return 1.0
    powers = (10.0**n for n in (3, -3, 6, -6, 9, -9, *range(-20, 20)))
    return next(power for power in powers if fits(interval * power, 500))


def _write(
    output: Output,
    text: list[str],
    time: TimeAxis,
    placed: Placed,
    blocks: Iterable[Samples],
    line_number: int = 0,
) -> None:
    if not (1e-18 < time.dt < 1e9 and np.isfinite(time.start)):
        raise InputError(f"{output}: SEG-Y cannot hold samples {time.dt:g} s or km apart")
    factor, headers = _factor(time.dt * 1e6), placed.headers
    text = [*text, *placed.notes]
    if factor != 1:
        text.append(f"TO FIT THEIR FIELDS, SAMPLE INTERVAL AND DELAY ARE MULTIPLIED BY {factor:G} ")
    time = replace(time, dt=time.dt * factor, start=time.start * factor)
    _put_time(output, headers, time)
    put(headers, TraceField.TRACE_SEQUENCE_LINE, np.arange(len(headers)) + 1)
    put(headers, TraceField.TraceWeightingFactor, 0)
    with replacing(output) as partial, partial.open("wb") as file:
        file.write(_file_header(text, time, placed.unit, line_number))
        for places, values in blocks:
            if values.shape != (len(places), time.samples):
                raise ValueError(f"{values.shape} samples for {len(places)} × {time.samples}")
            rows = np.empty((len(places), TRACE_HEADER + 4 * time.samples), np.uint8)
            rows[:, :TRACE_HEADER] = headers[places]
            rows[:, TRACE_HEADER:].view(">f4")[:] = values
            for first, stop in pairwise([0, *np.flatnonzero(np.diff(places) != 1) + 1, len(rows)]):
                file.seek(FILE_HEADER + int(places[first]) * rows.shape[1])
                file.write(rows[first:stop].data)


def _put_time(output: Output, headers: Array, time: TimeAxis) -> None:
    delay = time.start * 1e3
    times = next((n for n in (1, 10, 100, 1000, 10000) if abs(delay) / n < _SHORT - 1), None)
    if times is None:
        raise InputError(f"{output}: SEG-Y cannot hold a first sample at {delay:g} ms or m")
    parts = steps(np.array(delay), _SHORT)
    scalar = -parts if parts > 1 else times
    # The input's statics and mutes are in the unit of its own scalar.
    stale = np.maximum(np.abs(get(headers, TraceField.ScalarTraceHeader)), 1) != abs(scalar)
    headers[stale, TraceField.SourceUpholeTime - 1 : TraceField.TRACE_SAMPLE_COUNT - 1] = 0
    # obspy refuses a file for a date that cannot be.
    dates = np.array([get(headers, byte) for byte in _DATE]).T
    wrong = ((dates < 0) | (dates > list(_DATE.values()))).any(axis=1) | (dates[:, 1] == 0)
    headers[wrong, min(_DATE) - 1 : max(_DATE) + 1] = 0
    put(headers, TraceField.DelayRecordingTime, delay * parts / times)
    put(headers, TraceField.ScalarTraceHeader, scalar)
    put(headers, TraceField.TRACE_SAMPLE_COUNT, time.samples * (time.samples < 2**16))
    put(headers, TraceField.TRACE_SAMPLE_INTERVAL, time.dt * 1e6)


def _file_header(text: list[str], time: TimeAxis, unit: float, line_number: int) -> bytes:
    """Only a trace too long for revision 1 makes it revision 2."""
    wide, lines = time.samples >= 2**16, [MARK, *text]
    lines += [""] * (38 - len(lines))
    lines += ["SEG-Y_REV2.0" if wide else "SEG Y REV1", "END TEXTUAL HEADER"]
    cards = "".join(f"C{number:2} {line}".ljust(80)[:80] for number, line in enumerate(lines, 1))
    header = bytearray(cards.encode("cp037") + bytes(FILE_HEADER - TEXT_HEADER))
    fields: list[tuple[int, str, float]] = [
        (BinField.LineNumber, "i", line_number),
        (BinField.Interval, "H", round(time.dt * 1e6)),
        (BinField.Samples, "H", 0 if wide else time.samples),
        (BinField.Format, "H", IEEE),
        (BinField.MeasurementSystem, "H", {1.0: 1, FOOT: 2}.get(unit, 0)),
        (BinField.SEGYRevision, "B", 2 if wide else 1),
        (BinField.TraceFlag, "H", 1),
    ]
    if wide:
        fields += [
            (BinField.ExtSamples, "I", time.samples),
            (EXTENDED_INTERVAL, "d", time.dt * 1e6),
        ]
    for byte, kind, value in fields:
        struct.pack_into(">" + kind, header, byte - 1, value)
    return bytes(header)
