"""All that the next iteration needs, and its form as an HDF5 file.

The file has the attributes `format` and `crc32`, a dataset `index` that holds JSON, and a dataset
for each array, named by its place in the tree. It is built and parsed in memory. HDF5 thus never
meets the file system, whose locks may fail and whose lack of space it does not survive. The large
arrays of a 3-D run lie in the `annex` instead, and the index names their files.
"""

import io
import json
import zlib
from dataclasses import dataclass, field, fields
from typing import Any

import h5py
import numpy as np

from fwi_hpc.domain import Array, Model, State
from fwi_hpc.io.run_files import ANNEX
from fwi_hpc.workflow.store.annex import LARGE, Annex
from fwi_hpc.workflow.store.history import HistoryRow
from fwi_hpc.workflow.store.trees import Shelf, built
from fwi_hpc.workflow.store.upgrades import upgraded

#: Raise this only when a file can no longer be read by the releases before.
FORMAT = 1


class DamagedError(Exception):
    """The bytes are not those that were written."""


class NewerFormatError(Exception):
    """A later release wrote the file. The arguments are its format and that release."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The moment after an iteration. One that ends a cycle still lies in that cycle."""

    recipe: dict[str, Any]
    """The settings and input files that the work came from."""
    stage: int = 0
    cycle: int = 0
    """Both are counted from 0."""
    model: dict[str, Any] = field(default_factory=dict)
    """The arrays of the model that this cycle began with."""
    state: State = field(default_factory=dict)
    """The method's own."""
    history: tuple[HistoryRow, ...] = ()
    cycles: tuple[dict[str, Any], ...] = ()
    """What came of each cycle before this one."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Where the time has gone, over all starts."""
    finished: bool = False


def arrays_of(model: Model) -> dict[str, Array]:
    """The form in which a model is stored. Its grid comes from the configuration."""
    values = {each.name: getattr(model, each.name) for each in fields(model)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def encode(checkpoint: Checkpoint, release: str, annex: Annex | None = None) -> memoryview:
    arrays: dict[str, Array] = {}
    tree = dict(vars(checkpoint))
    rows = [vars(row) for row in tree.pop("history")]
    recipe = tree.pop("recipe")  # plain JSON already, and long
    index = {"recipe": recipe, "history": rows, "tree": Shelf(arrays).split(tree, "")}
    if annex and any(np.ndim(values) == 3 for values in checkpoint.model.values()):
        large = [name for name, values in arrays.items() if values.nbytes >= LARGE]
        index["annex"] = {name: annex.put(arrays.pop(name)) for name in large}
    arrays["/index"] = np.frombuffer(json.dumps(index).encode(), np.uint8)
    image = io.BytesIO()
    # From version 1.10 on, HDF5 checksums its own structures; `crc32` covers the contents.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = FORMAT
        file.attrs["release"] = np.bytes_(release)
        file.attrs["crc32"] = _checksum(arrays)
        for name, values in arrays.items():
            file[name] = values
    return image.getbuffer()


def decode(image: bytes, annex: Annex | None = None) -> Checkpoint:
    index, arrays = _opened(image)
    for name, entry in index.get("annex", {}).items():
        values = annex.get(entry) if annex else None
        if values is None:
            raise DamagedError(f"its array {ANNEX}/{entry['file']} is missing or changed")
        arrays[name] = values
    index["recipe"] = upgraded(index["recipe"])
    index["history"] = tuple(built(HistoryRow, row) for row in index["history"])
    return built(Checkpoint, index | Shelf(arrays).joined(index["tree"]))


def annexed(image: bytes) -> set[str]:
    """The files of the annex that it needs."""
    try:
        return {entry["file"] for entry in _opened(image)[0].get("annex", {}).values()}
    except DamagedError:
        return set()


def _opened(image: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays: dict[str, Array] = {}

    def keep(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[f"/{name}"] = np.asarray(item[()])

    try:
        with h5py.File(io.BytesIO(image), "r") as file:
            if file.attrs["format"] > FORMAT:
                release = np.asarray(file.attrs.get("release", "?")).astype(str)
                raise NewerFormatError(int(file.attrs["format"]), release)
            file.visititems(keep)
            checksum = file.attrs["crc32"]
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise DamagedError("it is not a whole checkpoint file") from error
    if checksum != _checksum(arrays):
        raise DamagedError("its checksum is wrong")
    return json.loads(arrays["/index"].tobytes()), arrays


def _checksum(arrays: dict[str, Array]) -> int:
    checksum = 0
    for name in sorted(arrays):
        checksum = zlib.crc32(np.ascontiguousarray(arrays[name]).data, checksum)
    return checksum
