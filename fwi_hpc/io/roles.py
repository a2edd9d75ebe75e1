"""Guesses from a file's content what it is for. Only `init` and `inspect` guess."""

from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.io.arrays import file_kind, read_array
from fwi_hpc.io.geometry_table import position_columns
from fwi_hpc.io.headers import Headers
from fwi_hpc.io.layout import find_layout
from fwi_hpc.io.table import read_table
from fwi_hpc.io.traces import TraceFile

Role: TypeAlias = Literal["shots", "model", "wavelet", "profile", "geometry"]


def role_of(path: Path) -> Role:
    """A "profile" is a table of velocity against depth."""
    kind = file_kind(path)
    if kind == "text":
        table = read_table(path)
        if position_columns(table):
            return "geometry"
        last = table.at(table.width - 1, "velocity")
        return "profile" if table.width > 1 and last.min() > 0 else "wavelet"
    if kind != "traces":
        values = read_array(path, kind, "vp").squeeze()
        return "model" if values.ndim > 1 or values.min() >= 0 else "wavelet"
    file = TraceFile(path, find_layout(path))
    _, first = next(file.scan(Headers().words()))
    if first["receiver_x"].any() and (first["receiver_x"] != first["source_x"]).any():
        return "shots"
    if file.layout.count == 1:
        return "wavelet"
    samples = file.read(np.arange(len(first["peak"])))
    return "model" if samples.min() >= 0 and samples.any() else "shots"


def likely_shape(flat: Array) -> tuple[int, int] | None:
    """The (x, z) shape in which neighbouring traces are most alike, if one stands out."""
    lengths = [n for n in range(8, min(len(flat) // 8, 20_000) + 1) if len(flat) % n == 0]
    if not lengths:
        return None
    part = flat[:1_000_000]
    steps = [np.abs(part[n:] - part[:-n]).mean() for n in lengths]
    best = int(np.argmin(steps))
    return (len(flat) // lengths[best], lengths[best]) if steps[best] < 0.2 * part.std() else None
