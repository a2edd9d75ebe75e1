"""Reading a model, and noticing that it lies on its side or on its head."""

import math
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
    flip: Literal["none", "x", "y", "z", "both"] | None = None
    sample_format: str | None = None


def read_model(
    path: PathLike,
    shape: tuple[int, ...] | None = None,
    transpose: bool | None = None,
    name: str = "vp",
) -> Array:
    """The values as float64 (x, z) or (x, y, z), in SI units if the file states others.

    Flat ones need `shape`. `transpose` says whether x runs fastest in the file. `name` is the key
    being read, and the array or column to look for in a file with several.
    """
    return load_model(path, name, Storage(shape, transpose)).values


def load_model(path: PathLike, name: str, storage: Storage, unit: str | None = None) -> Stored:
    """With depth last. Values whose unit the file states are put into `unit`, by default SI."""
    shape = storage.shape
    count = math.prod(shape) if shape else None
    stored = read_stored(path, Wanted(name, count, storage.sample_format))
    kind = file_kind(path, count)
    stored = replace(stored, values=_folded(path, kind, stored, storage))
    if stored.values.ndim == 3:
        stored = _oriented_cube(path, kind, stored, storage)
    elif storage.flip == "y":
        raise InputError(f'{path}: it has the axes x and z, so model.flip cannot be "y"')
    else:
        stored = _oriented(kind, stored, storage)
    values = np.ascontiguousarray(stored.values)
    values *= _scale(path, name, stored.unit, unit)
    if shape and values.shape != tuple(shape):
        swapped = values.shape == tuple(shape)[::-1] and not stored.oriented
        raise InputError(
            f"{path}: it is {_size(values.shape)}, but the model is {_size(shape)}; "
            + ("it is transposed, so check model.transpose" if swapped else "use one grid for all")
            + " and check model.shape"
        )
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"{path}: {first_cell(~finite)[0]} is not finite; mend the model")
    return replace(stored, values=values)


def first_cell(chosen: Array) -> tuple[str, tuple[int, ...]]:
    """The first that is true, in words and as an index."""
    index = tuple(map(int, np.unravel_index(chosen.argmax(), chosen.shape)))
    words = (
        "trace {}, sample {}" if len(index) == 2 else "column {} along x and {} along y, sample {}"
    )
    return words.format(*(n + 1 for n in index)), index


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def is_result(path: Path) -> bool:
    """Whether it is the velocity that a run has written."""
    return bool(re.fullmatch(r"vp(_\d+)?\.sgy", path.name)) and is_our_segy(path)


def looks_transposed(vp: Array) -> bool:
    """Whether velocity grows along x as it should with depth, and hardly with depth."""
    vp = vp.mean(axis=1) if vp.ndim == 3 else vp
    along_x, along_z = vp.mean(axis=1), vp.mean(axis=0)
    if len(along_x) < 3 or along_x.std() <= max(2 * along_z.std(), 0.02 * along_x.mean()):
        return False
    return bool(np.corrcoef(along_x, np.arange(len(along_x)))[0, 1] > 0.5)


def looks_upside_down(vp: Array) -> bool:
    """Whether velocity falls with depth, by a tenth or more from top to bottom."""
    along_z = vp.reshape(-1, vp.shape[-1]).mean(axis=0)
    edge = max(len(along_z) // 20, 1)
    if len(along_z) < 3 or along_z[:edge].mean() < 1.1 * along_z[-edge:].mean():
        return False
    return bool(np.corrcoef(along_z, np.arange(len(along_z)))[0, 1] < -0.3)


def stated_grid(stored: Stored) -> Grid | None:
    """The grid, if the file states all steps."""
    steps = tuple(axis.step or 0.0 for axis in stored.axes)
    if not all(steps):
        return None
    return Grid(stored.values.shape, steps, tuple(axis.first or 0.0 for axis in stored.axes))


def section_of(path: PathLike, count: int | None = None) -> Section | None:
    """The headers of a model in SEG-Y or SU."""
    return Section.of(Path(path)) if file_kind(path, count) == "traces" else None


def _folded(path: PathLike, kind: str, stored: Stored, storage: Storage) -> Array:
    """With two or three axes, in the file's own order."""
    shape, values = storage.shape, stored.values
    # Text is often written so many numbers to a line.
    wrapped = kind == "text" and shape and set(values.shape) != set(shape) and not stored.x.step
    if values.squeeze().ndim > 1 and not (wrapped and values.size == np.prod(shape or 0)):
        if values.squeeze().ndim > 3:
            raise InputError(
                f"{path}: its array has shape {values.shape}; a model is (x, z) or (x, y, z)"
            )
        if (
            kind == "traces"
            and shape
            and len(shape) > values.ndim
            and values.size == np.prod(shape)
        ):
            raise InputError(
                f"{path}: bytes 189 and 193 of its trace headers hold no inlines and crosslines, "
                "so nothing tells the order of its traces; number them, or save it as .npy"
            )
        return values.squeeze()
    if shape and values.size == math.prod(shape):
        values = values.reshape(shape[::-1] if storage.transpose else shape)
        if storage.transpose is None:
            _check_not_scrambled(path, values)
        return values
    if kind == "traces":
        return values
    need = f"not {_size(shape)}; correct" if shape else "of unknown shape; set"
    what = f"it is none of {FORMATS.rpartition(' or ')[0]}, and as raw floats " * (kind == "raw")
    raise InputError(
        f"{path}: {what}it holds {values.size} values, {need} model.shape = [nx, nz] or "
        "[nx, ny, nz]"
    )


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


def _oriented_cube(path: PathLike, kind: str, stored: Stored, storage: Storage) -> Stored:
    """As `_oriented`. With `transpose`, the file holds (z, y, x)."""
    values, axes = stored.values, list(stored.axes)
    flips = [storage.flip in names for names in (("x", "both"), ("y",), ("z", "both"))]
    if kind == "traces" and (storage.transpose or any(flips[:2])):
        raise InputError(
            f"{path}: its inlines and crosslines tell x from y, so leave model.transpose and "
            "model.flip out"
        )
    if stored.oriented:
        z = axes[2]
        if z.step and z.first is not None and z.first + max(z.step, 0) * (values.shape[2] - 1) <= 0:
            axes[2] = Axis(-z.step, 0.0 - z.first)  # elevations
        flips = [(axis.step or 0) < 0 for axis in axes]
    elif storage.transpose:
        values = values.T
    for number in np.flatnonzero(flips).tolist():
        values = np.flip(values, number)
        if (axes[number].step or 0) < 0:
            axes[number] = axes[number].reversed(values.shape[number])
    return replace(stored, values=values, x=axes[0], y=axes[1], z=axes[2])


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
        stripes, others = (np.abs(np.diff(a, axis=-2)).mean() for a in (values, other))
    if others < 0.3 * stripes:
        raise InputError(
            f"{path}: read as {_size(values.shape[:-1])} traces of {values.shape[-1]} samples it "
            "is striped, "
            f"so it is transposed; set model.shape = {list(other.shape)} if depth runs fastest in "
            "the file, or model.transpose = true if x does (false keeps it as it is)"
        )
