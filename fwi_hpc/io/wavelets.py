"""Reading a source wavelet."""

import logging
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError, TimeAxis, Wavelet
from fwi_hpc.io.arrays import Wanted, file_kind, read_stored
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.headers import Headers, Reading
from fwi_hpc.io.layout import MAX_SAMPLES, find_layout
from fwi_hpc.io.samples import code_of, query_label
from fwi_hpc.io.scan import Findings, scan
from fwi_hpc.io.stored import Axis
from fwi_hpc.io.table import read_table
from fwi_hpc.io.text import SHORT_TEXT
from fwi_hpc.io.traces import TraceFile
from fwi_hpc.io.vocabulary import AMPLITUDE, SAMPLE, TIME

log = logging.getLogger("fwi_hpc")

_FEWEST_SAMPLES = 8
# A longer sample interval than this is taken for milliseconds that were not labelled.
_LONGEST_DT = 0.09


def read_wavelet(
    path: PathLike,
    dt: float | None = None,
    trace: int | None = None,
    sample_format: str | None = None,
) -> Wavelet:
    """From a table, or any kind of file that holds a model.

    `dt` overrides the file's sample interval, and `sample_format` SEG-Y's label of its samples.
    `trace` (from 1) chooses among several.
    """
    kind = file_kind(path)
    if kind == "traces":
        samples, stated, start = _from_traces(Path(path), trace, sample_format)
    elif kind == "text":
        samples, stated, start = _from_text(path)
    else:
        samples, stated, start = _from_array(path, trace)
    if dt is None and np.isnan(stated):
        raise InputError(f"{path}: it states no single sample interval; set source.dt, in seconds")
    if dt is None and stated > _LONGEST_DT and kind != "traces" and not _says_seconds(path, kind):
        raise InputError(
            f"{path}: its samples are {stated:g} s apart, so its times look like milliseconds; "
            "head their column 'time (ms)', or set source.dt, in seconds"
        )
    if not (finite := np.isfinite(samples)).all():
        raise InputError(f"{path}: sample {finite.argmin() + 1} is not finite; mend the wavelet")
    if not 2 <= len(samples) <= MAX_SAMPLES or not samples.any():
        raise InputError(
            f"{path}: a wavelet needs 2 to {MAX_SAMPLES} samples that are not all zero; "
            "check the file"
        )
    if dt and kind != "traces" and not np.isnan(stated):
        start *= dt / stated
    return Wavelet(TimeAxis(dt or stated, len(samples), start), samples.astype(float))


def _choose(path: PathLike, count: int, trace: int | None) -> int:
    if (trace is None and count > 1) or not 1 <= (trace or 1) <= count:
        raise InputError(f"{path}: it holds {count} traces; set source.trace, from 1 to {count}")
    return (trace or 1) - 1


def times_and_samples(values: Array) -> tuple[Array, Array] | None:
    """If it has two rows or columns, and the first grows evenly as only times do."""
    pair = values if len(values) == 2 else values.T
    if len(pair) == 2 and pair.shape[1] > 2 and (Axis.through(pair[0]).step or 0) > 0:
        return pair[0], pair[1]
    return None


def _says_seconds(path: PathLike, kind: str) -> bool:
    return kind == "text" and bool(read_table(path, SHORT_TEXT).unit_of(*TIME))


def _from_traces(path: Path, trace: int | None, form: str | None) -> tuple[Array, float, float]:
    file, findings = TraceFile(path, find_layout(path, code_of(form))), Findings()
    row = _choose(path, file.layout.count, trace)
    # A signature is rightly marked as an auxiliary trace.
    columns = scan(file, Reading(headers=Headers(trace_id=0), sample_format=form), findings)
    if len(columns["trace"]) < file.layout.count:
        raise InputError(findings.warnings["empty"])
    if fault := columns["fault"][row]:
        raise InputError(fault.cause)
    if "format" in findings.warnings:
        log.warning(query_label(path, file.layout.code, "source.sample_format"))
    samples = file.read(np.array([row]))[0] * columns["gain"][row]
    return samples, float(columns["dt"][row]), float(columns["start"][row])


def _from_array(path: PathLike, trace: int | None) -> tuple[Array, float, float]:
    stored = read_stored(path, Wanted("wavelet"))
    rows, time = np.atleast_2d(stored.values.squeeze()), stored.time
    if rows.ndim > 2:
        raise InputError(f"{path}: its array has shape {rows.shape}; a wavelet is 1-D")
    if trace is None and (pair := times_and_samples(rows)):
        rows, time = pair[1][None], Axis.through(pair[0])
    elif rows.shape[1] < _FEWEST_SAMPLES < len(rows):  # a column for each, as MATLAB has them
        rows = rows.T
    step = time.step if time.step and time.step > 0 else np.nan
    return rows[_choose(path, len(rows), trace)], step, time.first or 0.0


def _from_text(path: PathLike) -> tuple[Array, float, float]:
    """A column of amplitudes, or times and amplitudes at any spacing."""
    table = read_table(path, SHORT_TEXT)
    if table.width == 1:
        return table.at(0, "amplitude"), np.nan, 0.0
    if table.has(*SAMPLE) and not table.has(*TIME):
        return table.pair(SAMPLE, AMPLITUDE, (None, None))[1], np.nan, 0.0
    times, samples = table.pair(TIME, AMPLITUDE, units=("s", None))
    steps = np.diff(times)
    if not len(steps) or steps.min() <= 0:
        line = table.lines[steps.argmin() + 1 if len(steps) else 0]
        raise InputError(f"{path}, line {line}: times must grow from row to row; sort the rows")
    span = times[-1] - times[0]
    regular = np.linspace(times[0], times[-1], len(times))
    # Printed times are rounded, which does not make them irregular.
    if np.abs(times - regular).max() > 0.1 * span / len(steps):
        from scipy.interpolate import CubicSpline

        count = min(round(span / steps.min()), 8 * len(steps)) + 1
        regular = np.linspace(times[0], times[-1], count)
        samples = CubicSpline(times, samples)(regular)
    return samples, float(span / (len(regular) - 1)), float(times[0])
