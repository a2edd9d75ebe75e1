"""Reading a model, and noticing that it lies on its side or on its head."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fwi_hpc.domain import Array, Grid, InputError
from fwi_hpc.io.arrays import FORMATS, Wanted, file_kind, read_stored
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.seals import is_our_segy
from fwi_hpc.io.sections import Section
from fwi_hpc.io.stored import Axis, Stored
from fwi_hpc.io.vocabulary import factor


class Storage(NamedTuple):
    """How the user says that a model lies in its file; see the keys of [model]."""

    shape: tuple[int, ...] | None = None
    transpose: bool | None = None
    flip: Literal["none", "x", "z", "both"] | None = None
    sample_format: str | None = None


def read_model(
    path: PathLike,
    shape: tuple[int, ...] | None = None,
    transpose: bool | None = None,
    name: str = "vp",
) -> Array:
    """The values as float64 (x, z), in SI units if the file states others. Flat ones need `shape`.

    `transpose` says whether x runs fastest in the file. `name` is the key being read, and the
    array or column to look for in a file with several.
    """
    return load_model(path, name, Storage(shape, transpose)).values


def load_model(path: PathLike, name: str, storage: Storage, unit: str | None = None) -> Stored:
    """Oriented as (x, z). Values whose unit the file states are put into `unit`, by default SI."""
    shape = storage.shape
    count = shape[0] * shape[1] if shape else None
    stored = read_stored(path, Wanted(name, count, storage.sample_format))
    kind = file_kind(path, count)
    stored = _oriented(kind, replace(stored, values=_folded(path, kind, stored, storage)), storage)
    values = np.ascontiguousarray(stored.values * _scale(path, name, stored.unit, unit))
    if shape and values.shape != tuple(shape):
        swapped = values.shape == tuple(shape)[::-1] and not stored.oriented
        raise InputError(
            f"{path}: it is {values.shape[0]} × {values.shape[1]}, but the model is {shape[0]} × "
            f"{shape[1]}; "
            + ("it is transposed, so check model.transpose" if swapped else "use one grid for all")
            + " and check model.shape"
        )
    if not (finite := np.isfinite(values)).all():
        trace, sample = np.argwhere(~finite)[0] + 1
        raise InputError(f"{path}: trace {trace}, sample {sample} is not finite; mend the model")
    return replace(stored, values=values)


def is_result(path: Path) -> bool:
    """Whether it is the velocity that a run has written."""
    return bool(re.fullmatch(r"vp(_\d+)?\.sgy", path.name)) and is_our_segy(path)


def looks_transposed(vp: Array) -> bool:
    """Whether velocity grows along x as it should with depth, and hardly with depth."""
    along_x, along_z = vp.mean(axis=1), vp.mean(axis=0)
    if len(along_x) < 3 or along_x.std() <= max(2 * along_z.std(), 0.02 * along_x.mean()):
        return False
    return bool(np.corrcoef(along_x, np.arange(len(along_x)))[0, 1] > 0.5)


def looks_upside_down(vp: Array) -> bool:
    """Whether velocity falls with depth, by a tenth or more from top to bottom."""
    along_z = vp.mean(axis=0)
    edge = max(len(along_z) // 20, 1)
    if len(along_z) < 3 or along_z[:edge].mean() < 1.1 * along_z[-edge:].mean():
        return False
    return bool(np.corrcoef(along_z, np.arange(len(along_z)))[0, 1] < -0.3)


def stated_grid(stored: Stored) -> Grid | None:
    """The grid, if the file states both steps."""
    x, z = stored.x, stored.z
    if not (x.step and z.step):
        return None
    return Grid(stored.values.shape, (x.step, z.step), (x.first or 0.0, z.first or 0.0))


def section_of(path: PathLike, count: int | None = None) -> Section | None:
    """The headers of a model in SEG-Y or SU."""
    return Section.of(Path(path)) if file_kind(path, count) == "traces" else None


def _folded(path: PathLike, kind: str, stored: Stored, storage: Storage) -> Array:
    """2-D, in the file's own order."""
    shape, values = storage.shape, stored.values
    # Text is often written so many numbers to a line.
    wrapped = kind == "text" and shape and set(values.shape) != set(shape) and not stored.x.step
    if values.squeeze().ndim > 1 and not (wrapped and values.size == np.prod(shape or 0)):
        if values.ndim > 2 and values.squeeze().ndim != 2:
            raise InputError(f"{path}: its array has shape {values.shape}; a model is 2-D, (x, z)")
        return values.squeeze()
    if shape and values.size == shape[0] * shape[1]:
        values = values.reshape(shape[::-1] if storage.transpose else shape)
        if storage.transpose is None:
            _check_not_scrambled(path, values)
        return values
    if kind == "traces":
        return values
    need = f"not {shape[0]} × {shape[1]}; correct" if shape else "of unknown shape; set"
    what = f"it is none of {FORMATS.rpartition(' or ')[0]}, and as raw floats " * (kind == "raw")
    raise InputError(f"{path}: {what}it holds {values.size} values, {need} model.shape = [nx, nz]")


def _oriented(kind: str, stored: Stored, storage: Storage) -> Stored:
    """A file's coordinates have the last word. Otherwise the keys have."""
    values, x, z = stored.values, stored.x, stored.z
    flip_x, flip_z = storage.flip in ("x", "both"), storage.flip in ("z", "both")
    if stored.oriented:
        if z.step and z.first is not None and z.first + max(z.step, 0) * (values.shape[1] - 1) <= 0:
            z = Axis(-z.step, 0.0 - z.first)  # elevations
        flip_x, flip_z = (x.step or 0) < 0, (z.step or 0) < 0
    elif storage.transpose:
        values = values.T
        if kind in ("traces", "rsf"):  # these state their own axes
            x, z = z, x
    if flip_x:
        values, x = values[::-1], x.reversed(len(values)) if (x.step or 0) < 0 else x
    if flip_z:
        values, z = values[:, ::-1], z.reversed(values.shape[1]) if (z.step or 0) < 0 else z
    return replace(stored, values=values, x=x, z=z)


def _scale(path: PathLike, name: str, stated: str, unit: str | None) -> float:
    si = {"vp": "m/s", "vs": "m/s", "rh": "kg/m3"}.get(name.removeprefix("true_")[:2])
    if not (stated and si):
        return 1.0
    scale = factor(stated, unit if unit and factor(unit, si) else si)
    if scale is None and unit is None:
        key = "vp_unit" if si == "m/s" else "rho_unit"
        raise InputError(f"{path}: its values are in '{stated}', which is unknown; set model.{key}")
    return scale or 1.0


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
