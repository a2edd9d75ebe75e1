"""Writes shots, models and wavelets as big-endian SEG-Y with IEEE floats."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from segyio import BinField, TraceField

from fwi_hpc.domain import Array, Grid, ImageGathers, InputError, Survey, TimeAxis, Wavelet
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.headers import standard_word
from fwi_hpc.io.layout import EXTENDED_INTERVAL, FILE_HEADER, TEXT_HEADER, TRACE_HEADER
from fwi_hpc.io.outputs import Output, replacing
from fwi_hpc.io.samples import IEEE
from fwi_hpc.io.scan import DEAD, SEISMIC
from fwi_hpc.io.seals import MARK
from fwi_hpc.io.shots import ShotFiles

#: Places in the file, header values by byte, and samples, for some traces.
Block: TypeAlias = tuple[Array, dict[int, Array | float], Array]


def write_shots(
    path: PathLike, survey: Survey, traces: Iterable[Array], like: ShotFiles | None = None
) -> None:
    """Writes one (receiver, time) array for each shot of the survey.

    With `like`, each trace stands where it does in those files, and their dead and auxiliary
    traces are written as dead ones, so that the two match trace for trace.
    """
    ends = np.cumsum([len(shot.receivers) for shot in survey.shots])
    total = like.total if like else int(ends[-1])
    places = like.places() if like else np.split(np.arange(total), ends[:-1])
    points = np.vstack([np.vstack([shot.source, shot.receivers]) for shot in survey.shots])
    per_x, per_z = _steps(points[:, 0], 2**31, 100), _steps(points[:, 1], 2**31, 100)

    def blocks() -> Iterator[Block]:
        for shot, where, values in zip(survey.shots, places, traces, strict=True):
            x, z = shot.receivers.T
            header: dict[int, Array | float] = {
                TraceField.FieldRecord: shot.number,
                TraceField.TraceNumber: np.argsort(np.argsort(where)) + 1,
                TraceField.offset: x - shot.source[0],
                TraceField.ReceiverGroupElevation: -z * per_z,
                TraceField.SourceDepth: max(shot.source[1], 0) * per_z,
                TraceField.SourceSurfaceElevation: max(-shot.source[1], 0) * per_z,
                TraceField.ElevationScalar: _scalar(per_z),
                TraceField.SourceGroupScalar: _scalar(per_x),
                TraceField.SourceX: shot.source[0] * per_x,
                TraceField.GroupX: x * per_x,
                TraceField.CoordinateUnits: 1,
            }
            yield where, header, values
        for place in np.setdiff1d(np.arange(total), np.concatenate(places)):
            dead: dict[int, Array | float] = {TraceField.TraceIdentificationCode: DEAD}
            yield np.array([place]), dead, np.zeros((1, survey.time.samples))

    text = [
        "SHOT RECORDS OF PRESSURE. LENGTHS IN METRES, DEPTH POSITIVE DOWN",
        "SHOT 9-12, SOURCE X 73-76, RECEIVER X 81-84, THEIR SCALAR 71-72",
        "SOURCE DEPTH 49-52, RECEIVER ELEVATION 41-44, THEIR SCALAR 69-70",
    ]
    output = Output.of(path, "write_shots").check(
        file.path for file in (like.files if like else ())
    )
    _write(output, text, survey.time, blocks())


def write_model(path: PathLike, values: Array, grid: Grid) -> None:
    """One trace for each x. Depth stands in the place of time, a metre for a millisecond."""
    if values.shape != grid.shape:
        raise ValueError(f"values of shape {values.shape} on a grid of shape {grid.shape}")
    per_x = _steps(grid.x, 2**31)
    places = np.arange(grid.shape[0])
    header: dict[int, Array | float] = {
        TraceField.CDP: places + 1,
        TraceField.SourceGroupScalar: _scalar(per_x),
        TraceField.CDP_X: grid.x * per_x,
        TraceField.CoordinateUnits: 1,
    }
    text = [
        "MODEL OR IMAGE IN DEPTH, SI UNITS, ONE TRACE FOR EACH X (BYTES 181-184)",
        f"DX {grid.spacing[0]:.10g} M, FIRST X {grid.origin[0]:.10g} M",
        f"DZ {grid.spacing[1]:.10g} M, FIRST Z {grid.origin[1]:.10g} M",
    ]
    depth = TimeAxis(grid.spacing[1] / 1e3, grid.shape[1], grid.origin[1] / 1e3)
    _write(Output.of(path, "write_model"), text, depth, [(places, header, values)])


def write_gathers(path: PathLike, gathers: ImageGathers, grid: Grid) -> None:
    """Gather after gather, with a trace for each offset or time lag, and depth as in a model."""
    count, fold, _ = gathers.values.shape
    per_x, by_lag = _steps(gathers.x, 2**31), gathers.axis == "lag"
    header: dict[int, Array | float] = {
        TraceField.CDP: np.repeat(np.rint((gathers.x - grid.x[0]) / grid.spacing[0]) + 1, fold),
        TraceField.CDP_TRACE: np.tile(np.arange(fold) + 1, count),
        TraceField.offset: np.tile(gathers.coordinates * (1e3 if by_lag else 1), count),
        TraceField.SourceGroupScalar: _scalar(per_x),
        TraceField.CDP_X: np.repeat(gathers.x * per_x, fold),
        TraceField.CoordinateUnits: 1,
    }
    text = [
        "IMAGE GATHERS IN DEPTH. CDP 21-24, X 181-184, ITS SCALAR 71-72",
        f"{'TIME LAG IN MS' if by_lag else 'OFFSET IN M'} 37-40",
        f"DZ {grid.spacing[1]:.10g} M, FIRST Z {grid.origin[1]:.10g} M",
    ]
    depth = TimeAxis(grid.spacing[1] / 1e3, grid.shape[1], grid.origin[1] / 1e3)
    traces = gathers.values.reshape(count * fold, -1)
    _write(
        Output.of(path, "write_gathers"), text, depth, [(np.arange(len(traces)), header, traces)]
    )


def write_wavelets(path: PathLike, wavelets: Sequence[Wavelet]) -> None:
    """One trace for each wavelet. They share a time axis."""
    places = np.arange(len(wavelets))
    values = np.array([wavelet.samples for wavelet in wavelets])
    block: Block = (places, {TraceField.TraceNumber: places + 1}, values)
    text = ["SOURCE WAVELETS; THE SHOT IS FIRED AT TIME ZERO"]
    _write(Output.of(path, "write_wavelets"), text, wavelets[0].time, [block])


def _steps(values: Array, limit: int, least: int = 1) -> int:
    """Stored steps in a unit: the fewest that are exact or, failing that, the most that fit."""
    fitting = [n for n in (1, 10, 100, 1000, 10000) if np.abs(values).max() * n < limit - 1] or [1]
    exact = (n for n in fitting if np.abs(values * n - np.rint(values * n)).max() < 1e-6)
    return next((n for n in exact if n >= least), fitting[-1])


def _scalar(steps: int) -> int:
    return -steps if steps > 1 else 1


def _write(path: PathLike, text: list[str], time: TimeAxis, blocks: Iterable[Block]) -> None:
    delay = time.start * 1e3
    if abs(delay) >= 2**15:
        raise InputError(f"{path}: SEG-Y cannot hold a first sample at {delay:g} ms or m")
    per_ms = _steps(np.array(delay), 2**15)
    interval, length = _short(time.dt * 1e6), _short(time.samples)
    common: dict[int, Array | float] = {
        TraceField.TraceIdentificationCode: SEISMIC,
        TraceField.DelayRecordingTime: delay * per_ms,
        TraceField.ScalarTraceHeader: _scalar(per_ms),
        TraceField.TRACE_SAMPLE_COUNT: length,
        TraceField.TRACE_SAMPLE_INTERVAL: interval,
    }
    with replacing(path) as aside, aside.open("wb") as file:
        file.write(_file_header(text, time))
        for places, header, values in blocks:
            if values.shape != (len(places), time.samples):
                raise ValueError(f"{values.shape} samples for {len(places)} × {time.samples}")
            rows = np.zeros((len(places), TRACE_HEADER + 4 * time.samples), np.uint8)
            rows[:, TRACE_HEADER:].view(">f4")[:] = values
            for byte, value in {
                TraceField.TRACE_SEQUENCE_LINE: places + 1,
                **common,
                **header,
            }.items():
                standard_word(byte).write(rows, np.rint(value))
            for first, stop in pairwise([0, *np.flatnonzero(np.diff(places) != 1) + 1, len(rows)]):
                file.seek(FILE_HEADER + int(places[first]) * rows.shape[1])
                file.write(rows[first:stop].data)


def _short(value: float) -> int:
    """What a field of two bytes holds of the value; zero says that it does not fit."""
    return round(value) if round(value) < 2**16 else 0


def _file_header(text: list[str], time: TimeAxis) -> bytes:
    """Revision 1, unless the time axis needs the wider fields of revision 2."""
    interval = time.dt * 1e6
    wide = abs(interval - _short(interval)) > 1e-6 or not _short(time.samples)
    lines = [MARK, *text]
    lines += [""] * (38 - len(lines)) + [
        "SEG-Y_REV2.0" if wide else "SEG Y REV1",
        "END TEXTUAL HEADER",
    ]
    cards = "".join(f"C{number:2} {line}".ljust(80)[:80] for number, line in enumerate(lines, 1))
    header = bytearray(cards.encode("cp037") + bytes(FILE_HEADER - TEXT_HEADER))
    fields: list[tuple[int, str, float]] = [
        (BinField.Interval, "H", _short(interval)),
        (BinField.Samples, "H", _short(time.samples)),
        (BinField.Format, "H", IEEE),
        (BinField.MeasurementSystem, "H", 1),
        (BinField.SEGYRevision, "B", 2 if wide else 1),
        (BinField.TraceFlag, "H", 1),
    ]
    if wide:
        fields += [(BinField.ExtSamples, "I", time.samples), (EXTENDED_INTERVAL, "d", interval)]
    for byte, kind, value in fields:
        struct.pack_into(">" + kind, header, byte - 1, value)
    return bytes(header)
