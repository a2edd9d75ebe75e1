"""Reading a model, and noticing that it lies on its side."""

import re
from pathlib import Path

import numpy as np
from segyio import TraceField

from fwi_hpc.domain import Array, Grid, InputError
from fwi_hpc.io.arrays import file_kind, read_array, split_dataset
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.headers import standard_word
from fwi_hpc.io.layout import find_layout
from fwi_hpc.io.scan import scaled
from fwi_hpc.io.seals import is_our_segy
from fwi_hpc.io.traces import TraceFile
from fwi_hpc.io.vocabulary import FOOT


def read_model(
    path: PathLike,
    shape: tuple[int, ...] | None = None,
    transpose: bool | None = None,
    name: str = "vp",
) -> Array:
    """The values as float64 (x, z). A raw float32 file needs `shape`.

    `transpose` says whether x runs fastest in the file. `name` is the key being read, and the
    dataset to look for in an HDF5 file.
    """
    file, _ = split_dataset(path)
    kind = "raw" if is_raw(file, shape) else file_kind(path)
    if kind == "text":
        raise InputError(
            f"{path}: this is text; give model.{name} as SEG-Y, SU, HDF5, .npy or raw float32"
        )
    if kind == "raw" and not is_raw(file, shape):
        need = f"not {shape[0]} × {shape[1]}; correct" if shape else "of unknown shape; set"
        raise InputError(
            f"{path}: neither SEG-Y, SU, HDF5 nor .npy, and as raw float32 it holds "
            f"{file.stat().st_size / 4:.12g} values, {need} model.shape = [nx, nz]"
        )
    values = read_array(path, kind, name)
    if shape and values.ndim == 1 and values.size == shape[0] * shape[1]:
        values = values.reshape(shape[::-1] if transpose else shape)
        if transpose is None:
            _check_not_scrambled(path, values)
    values = values if values.ndim == 2 else values.squeeze()
    if values.ndim != 2:
        raise InputError(f"{path}: its array has shape {values.shape}; a model is 2-D, (x, z)")
    values = np.ascontiguousarray(values.T) if transpose else values
    if shape and values.shape != tuple(shape):
        swapped = values.shape == tuple(shape)[::-1]
        raise InputError(
            f"{path}: it is {values.shape[0]} × {values.shape[1]}, but the model is {shape[0]} × "
            f"{shape[1]}; "
            + ("it is transposed, so check model.transpose" if swapped else "use one grid for all")
            + " and check model.shape"
        )
    if not (finite := np.isfinite(values)).all():
        trace, sample = np.argwhere(~finite)[0] + 1
        raise InputError(f"{path}: trace {trace}, sample {sample} is not finite; mend the model")
    return values


def is_raw(path: Path, shape: tuple[int, ...] | None) -> bool:
    """Whether its size is that of so many float32s, which leaves no room for a header."""
    return shape is not None and path.is_file() and path.stat().st_size == 4 * shape[0] * shape[1]


def is_result(path: Path) -> bool:
    """Whether it is the velocity that a run has written."""
    return bool(re.fullmatch(r"vp(_\d+)?\.sgy", path.name)) and is_our_segy(path)


def looks_transposed(vp: Array) -> bool:
    """Whether velocity grows along x as it should with depth, and hardly with depth."""
    along_x, along_z = vp.mean(axis=1), vp.mean(axis=0)
    if len(along_x) < 3 or along_x.std() <= max(2 * along_z.std(), 0.02 * along_x.mean()):
        return False
    return bool(np.corrcoef(along_x, np.arange(len(along_x)))[0, 1] > 0.5)


def stated_grid(path: PathLike) -> Grid | None:
    """The grid that a SEG-Y model's headers suggest: x in bytes 181-184, and dz in mm for dt."""
    stated = _stated(path)
    return stated[0] if stated else None


def stated_line(path: PathLike) -> tuple[tuple[float, float], tuple[float, float]] | None:
    """The first and last trace's coordinates, for a model that lies across the map."""
    stated = _stated(path)
    if stated is None or not np.ptp(stated[1].imag):
        return None
    first, last = stated[1][[0, -1]].round(4).tolist()
    return (first.real, first.imag), (last.real, last.imag)


def _stated(path: PathLike) -> tuple[Grid, Array] | None:
    """The grid, and each trace's x + iy in the file's unit. Where y varies, x counts from 0."""
    if file_kind(path) != "traces":
        return None
    layout = find_layout(Path(path))
    places = {
        "x": TraceField.CDP_X,
        "y": TraceField.CDP_Y,
        "scalar": TraceField.SourceGroupScalar,
        "top": TraceField.DelayRecordingTime,
        "top_scalar": TraceField.ScalarTraceHeader,
    }
    words = TraceFile(Path(path), layout).words({k: standard_word(b) for k, b in places.items()})
    unit = FOOT if layout.feet else 1.0
    points = scaled(words["x"], words["scalar"]) + 1j * scaled(words["y"], words["scalar"])
    x = unit * (np.abs(points - points[0]) if np.ptp(points.imag) else points.real)
    if layout.kind != "SEG-Y" or not layout.dt or len(x) < 2:
        return None
    dx = (x[-1] - x[0]) / (len(x) - 1)
    if dx == 0 or np.abs(np.diff(x) - dx).max() > 0.2 * abs(dx):
        return None
    top = scaled(words["top"], words["top_scalar"])[0] * unit
    # Coordinates on a map are rounded, which turns 25 m into 24.9999.
    if np.ptp(points.imag) and abs(round(dx, 2) - dx) * len(x) < 0.05 * dx:
        dx = round(dx, 2)
    spacing = round(float(dx), 4), round(layout.dt * 1e3 * unit, 4)
    return Grid((layout.count, layout.samples), spacing, (float(x[0]), float(top))), points


def _check_not_scrambled(path: PathLike, values: Array) -> None:
    """Flat values folded at the wrong length show as stripes, which the other length removes."""
    other = values.reshape(values.shape[::-1])
    if min(values.shape) < 2:
        return
    with np.errstate(invalid="ignore"):
        stripes, others = (np.abs(np.diff(a, axis=0)).mean() for a in (values, other))
    if others < 0.3 * stripes:
        raise InputError(
            f"{path}: read as {values.shape[0]} traces of {values.shape[1]} samples it is striped, "
            f"so it is transposed; set model.shape = {list(other.shape)} if depth runs fastest in "
            "the file, or model.transpose = true if x does (false keeps it as it is)"
        )
