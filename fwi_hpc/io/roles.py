"""Guesses from a file's content what it is for. Only `init` and `inspect` guess."""

from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.arrays import Wanted, file_kind, read_stored
from fwi_hpc.io.containers import TITLES
from fwi_hpc.io.geometry_table import position_columns
from fwi_hpc.io.headers import Headers
from fwi_hpc.io.layout import UnknownFormatError, find_layout
from fwi_hpc.io.sections import Section
from fwi_hpc.io.seg2 import is_seg2
from fwi_hpc.io.sgt import is_sgt
from fwi_hpc.io.table import read_table
from fwi_hpc.io.text_grids import holds_grid
from fwi_hpc.io.traces import TraceFile
from fwi_hpc.io.vocabulary import AMPLITUDE, DEPTH, PICK, SAMPLE, TIME, VELOCITY, is_known
from fwi_hpc.io.wavelets import times_and_samples
from fwi_hpc.io.wells import is_sonic_log

Role: TypeAlias = Literal["shots", "model", "wavelet", "profile", "geometry", "picks", "other"]


def role_of(path: Path) -> Role:
    """A "profile" is velocity against depth. Each role needs evidence; the rest is "other"."""
    if path.is_file() and is_seg2(path):
        return "shots"
    if path.is_file() and is_sgt(path):
        return "picks"
    try:
        kind = file_kind(path)
    except UnknownFormatError:
        return "other"
    if kind == "traces":
        return _of_traces(TraceFile(path, find_layout(path)))
    with suppress(InputError):
        if kind == "text" and (role := _of_text(path)):
            return role
    # Among several arrays, each name may find another.
    for name in ("vp", "rho", "epsilon", "delta", "q", "wavelet") if kind in TITLES else ("vp",):
        with suppress(InputError):
            return _of_array(read_stored(path, Wanted(name)).values.squeeze())
    return "other"


def likely_shape(flat: Array) -> tuple[int, int] | None:
    """The (x, z) shape in which neighbouring traces are most alike, if one stands out."""
    lengths = [n for n in range(8, min(len(flat) // 8, 20_000) + 1) if len(flat) % n == 0]
    if not lengths:
        return None
    part = flat[:1_000_000]
    steps = [np.abs(part[n:] - part[:-n]).mean() for n in lengths]
    best = int(np.argmin(steps))
    return (len(flat) // lengths[best], lengths[best]) if steps[best] < 0.2 * part.std() else None


def _of_traces(file: TraceFile) -> Role:
    written: dict[str, Role] = {"model": "model", "wavelets": "wavelet", "gathers": "other"}
    if role := written.get(file.layout.notes.contents):
        return role
    _, first = next(file.scan(Headers().words()))
    placed = first["receiver_x"].any() and (first["receiver_x"] != first["source_x"]).any()
    if file.layout.count == 1 and not placed:
        return "wavelet" if _is_pulse(file.read(np.arange(1))[0]) else "other"
    if file.layout.lengths is not None or (placed and first["source_x"].any()):
        return "shots"
    samples = file.read(np.arange(len(first["peak"])))
    if samples.min() > 0 or (not placed and samples.min() == 0 and samples.any()):
        return "model"
    # Delta may be negative. Shots with no positions have no even CDPs either.
    with suppress(InputError):
        section = Section.of(file.path) if not placed and np.abs(samples).max() < 1 else None
        if section and (section.bins or section.axes()[0].step):
            return "model"
    return "shots"


def _of_text(path: Path) -> Role | None:
    """None leaves it to the numbers."""
    if is_sonic_log(path):
        return "profile"
    table = read_table(path)
    if position_columns(table):
        return "picks" if table.has(*PICK) else "geometry"
    if holds_grid(table):
        return None
    if table.has(*DEPTH) and table.has(*VELOCITY):
        return "profile"
    if table.has(*AMPLITUDE) and table.has(*TIME, *SAMPLE):
        return "wavelet"
    if table.width > 2:
        return "other"
    last = table.at(1, "velocity")
    if _is_pulse(last):
        return "wavelet"
    strange = [name for name in table.names if name not in (*DEPTH, *VELOCITY)]
    return "profile" if last.min() > 0 and not any(map(is_known, strange)) else "other"


def _of_array(values: Array) -> Role:
    if not np.isfinite(values).all() or values.ndim not in (1, 2, 3):
        return "other"
    if values.ndim == 2 and (pair := times_and_samples(values)):
        return "wavelet" if _is_pulse(pair[1]) else "other"
    if values.ndim == 1 and _is_pulse(values):
        return "wavelet"
    # Thomsen's parameters may be zero or below.
    ordinary = values.min() > (-0.5 if values.ndim > 1 else -1e-30) and 0 < values.max() < 1e6
    return "model" if ordinary else "other"


def _is_pulse(values: Array) -> bool:
    """It changes sign or dies away, and most of its energy comes at once."""
    values = values.astype(float)
    peak = np.abs(values).max()
    if not 0 < peak < 1e20:
        return False
    if not (values.min() < 0 < values.max() or np.abs(values[[0, -1]]).max() < 0.05 * peak):
        return False
    energy = np.cumsum((values / peak) ** 2)
    first, last = np.searchsorted(energy, np.array([0.1, 0.9]) * energy[-1])
    return bool(len(values) < 64 or last - first < 0.6 * len(values))
