"""Files of named arrays: HDF5, MATLAB, .npz and netCDF. Their smaller ones may state the grid."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fwi_hpc.domain import InputError
from fwi_hpc.io.stored import Axis, Stored, check_size, tidy
from fwi_hpc.io.vocabulary import AMPLITUDE, DEPTH, PROPERTIES, TIME, X, factor, folded, unit_named

#: By path within the file. An array's attribute is named as in `vp@units`.
Arrays: TypeAlias = Mapping[str, Any]

_Y = ("y", "cdp_y", "cmp_y", "y_coord", "y_position")
TITLES = {"hdf5": "HDF5", "matlab": "MATLAB", "npz": ".npz", "netcdf": "netCDF"}
_ALIASES = PROPERTIES | {
    "true_vp": ("true_vp", "vp_true", "true", *PROPERTIES["vp"]),
    "wavelet": ("wavelet", *AMPLITUDE),
}


def read_container(path: Path, kind: str, dataset: str | None, name: str) -> Stored:
    """The array called `dataset`, or else the one that is named for the key `name`."""
    with _opened(path, kind) as arrays:
        chosen = _choose(path, arrays, dataset, name)
        check_size(path, arrays[chosen].shape, arrays[chosen].dtype)
        return _described(np.array(arrays[chosen][...], float), arrays, chosen)


def properties_in(path: Path, kind: str) -> list[str]:
    """The keys of [model] for which it has an array."""
    with _opened(path, kind) as arrays:
        names = {_last(name) for name, array in arrays.items() if _dimensions(array) > 1}
    return [key for key, aliases in PROPERTIES.items() if names & set(map(folded, aliases))]


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[Arrays]:
    from scipy.io.matlab import MatReadError

    damage = OSError, RuntimeError, LookupError, ValueError, TypeError, EOFError
    try:
        if kind == "hdf5":
            import h5py

            with h5py.File(path, "r", locking=False) as file:  # locks fail on Lustre and GPFS
                yield _hdf5(file)
        else:
            yield {"matlab": _matlab, "npz": _npz, "netcdf": _netcdf}[kind](path)
    except (*damage, MatReadError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: a truncated or damaged {TITLES[kind]} file ({error}); copy it again"
        ) from None


def _hdf5(file: Any) -> Arrays:
    names: list[str] = []
    file.visit(names.append)
    arrays = {name: file[name] for name in names if getattr(file[name], "shape", None) is not None}
    for name in ("", *names):
        for key in (attributes := file[name or "/"].attrs):
            if not key.isupper():  # netCDF's own, which hold references
                arrays[f"{name}@{key}"] = np.asarray(attributes[key])
    return arrays


def _matlab(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    for _, shape, _ in whosmat(path, appendmat=False):
        check_size(path, tuple(max(length, 1) for length in shape))

    def flat(struct: dict[str, Any], within: str) -> Iterator[tuple[str, Any]]:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from flat(value, f"{within}{name}/")
            elif not (name.startswith("__") or isinstance(value, list)):
                yield within + name, np.asarray(value)

    return dict(flat(loadmat(path, appendmat=False, simplify_cells=True), ""))


def _npz(path: Path) -> Arrays:
    arrays = {}
    with np.load(path) as file:
        for name in file.files:
            with file.zip.open(f"{name}.npy") as member:
                is_first = np.lib.format.read_magic(member) == (1, 0)
                header = getattr(np.lib.format, f"read_array_header_{2 - is_first}_0")
                shape, _, dtype = header(member)
            check_size(path, tuple(max(length, 1) for length in shape))
            if not dtype.hasobject:
                arrays[name] = file[name]
    return arrays


def _netcdf(path: Path) -> Arrays:
    from scipy.io import netcdf_file

    arrays: dict[str, Any] = {}
    with netcdf_file(path, mmap=False, maskandscale=True) as file:
        for name, variable in file.variables.items():
            if variable.data.dtype.kind in "fiu":
                arrays[name] = np.ma.filled(np.ma.asarray(variable[...], float), np.nan)
                arrays[f"{name}@units"] = np.asarray(getattr(variable, "units", ""))
    return arrays


def _choose(path: Path, arrays: Arrays, dataset: str | None, key: str) -> str:
    names = [name for name, array in arrays.items() if "@" not in name and _dimensions(array)]
    if dataset:
        chosen = [name for name in names if name == dataset.strip("/")]
    else:
        aliases = _ALIASES.get(key, (key,))
        named = ([name for name in names if _last(name) == folded(each)] for each in aliases)
        others = {folded(alias) for group in PROPERTIES.values() for alias in group}
        axes = set(map(folded, (*X, *DEPTH, *TIME)))
        rest = [name for name in names if _last(name) not in others | axes]
        planes = [name for name in rest if _dimensions(arrays[name]) > 1]
        has_plane = any(_dimensions(arrays[name]) > 1 for name in names)
        chosen = next(filter(None, named), planes if has_plane else rest)
    if len(chosen) != 1:
        raise InputError(
            f"{path}: cannot tell which of its arrays ({', '.join(names[:10]) or 'none'}) is "
            f'meant as {key}; name one, as in "{path.name}:{(names or [key])[0]}"'
        )
    return chosen[0]


def _described(values: Any, arrays: Arrays, chosen: str) -> Stored:
    """Vectors of coordinates give the axes, and their order too; or else numbers such as dx."""

    def unit(name: str) -> str:
        found = (arrays[key] for key in (f"{name}@units", f"{name}@unit") if key in arrays)
        text = next((array.item() for array in found if array.size == 1), "")
        return unit_named(text.decode("latin-1") if isinstance(text, bytes) else str(text))

    def numbers(aliases: tuple[str, ...], sizes: tuple[int, ...], si: str = "m") -> Any:
        for alias in aliases:
            for name, array in arrays.items():
                owner, at, _ = name.partition("@")
                fits = array.dtype.kind in "fiu" and array.size in sizes and _dimensions(array) < 2
                if _last(name) == folded(alias) and fits and (not at or chosen.startswith(owner)):
                    return np.ravel(array[...]).astype(float) * (factor(unit(name), si) or 1)
        return None

    def axis(letter: str, vector: Any, index: int) -> Axis:
        if vector is not None:
            return Axis.through(vector)
        both = ("spacing", "d", "h", "dh"), ("origin", "o")
        own = (f"d{letter}",), (f"{letter}0", f"o{letter}")
        stated = []
        for names, shared in zip(own, both, strict=True):
            found = numbers(names, (1,))
            found = (
                numbers(shared, (1, max(len(shape), 2)))
                if found is None and letter != "t"
                else found
            )
            stated.append(None if found is None else tidy(found[index % len(found)]))
        return Axis(*stated)

    shape = values.squeeze().shape
    x, z = numbers(X, shape), numbers(DEPTH, shape)
    if len(shape) == 3:
        y = numbers(_Y, shape)
        order = _axis_order(shape, (x, y, z))
        cube, along_y = values.squeeze().transpose(order or (0, 1, 2)), axis("y", y, 1)
        axes = axis("x", x, 0), axis("z", z, -1)
        return Stored(cube, *axes, unit=unit(chosen), oriented=order is not None, y=along_y)
    lengths = tuple(len(vector) for vector in (x, z) if vector is not None)
    oriented = len(set(lengths)) == len(shape) == 2
    if oriented:
        values = values.squeeze() if lengths == shape else values.squeeze().T
    time = axis("t", numbers(TIME, shape, "s"), 0)
    return Stored(values, axis("x", x, 0), axis("z", z, -1), time, unit(chosen), oriented)


def _axis_order(shape: tuple[int, ...], vectors: tuple[Any, ...]) -> tuple[int, ...] | None:
    """The cube's axes that are x, y and z, if the lengths of their coordinates leave no doubt."""
    lengths = [len(vector) for vector in vectors if vector is not None]
    if len(set(lengths)) < 3:
        return None
    return tuple(map(shape.index, lengths))


def _last(name: str) -> str:
    return folded(name.replace("@", "/").rpartition("/")[2])


def _dimensions(array: Any) -> int:
    return sum(length > 1 for length in array.shape)
