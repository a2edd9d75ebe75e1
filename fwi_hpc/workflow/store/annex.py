"""The large arrays of a 3-D run's checkpoints, in a file each.

A file is named by its contents and written straight from the array. So nothing is copied in memory,
and what two checkpoints have in common (the model, most of L-BFGS's pairs) is written once.
"""

import hashlib
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwi_hpc.domain import Array

#: Bytes from which an array goes here.
LARGE = 1 << 20


@dataclass(frozen=True)
class Annex:
    folder: Path

    def put(self, values: Array) -> dict[str, Any]:
        """Returns what `get` takes, as JSON."""
        data = np.ascontiguousarray(values)
        path = self.folder / _name(data)
        if not (path.is_file() and path.stat().st_size == data.nbytes):
            self.folder.mkdir(exist_ok=True)
            with (partial := path.with_suffix(".partial")).open("wb") as file:
                file.write(data.data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        return {"file": path.name, "dtype": data.dtype.str, "shape": data.shape}

    def get(self, entry: dict[str, Any]) -> Array | None:
        """None if its file is missing or damaged."""
        path = self.folder / Path(entry["file"]).name
        data = np.fromfile(path, entry["dtype"]) if path.is_file() else np.zeros(0)
        return data.reshape(entry["shape"]) if _name(data) == path.name else None

    def keep_only(self, names: Collection[str]) -> None:
        for pattern in "*.bin", "*.partial":
            for path in self.folder.glob(pattern):
                if path.name not in names:
                    path.unlink(missing_ok=True)

    def drop_damaged(self) -> None:
        """Or `put` would take them for written."""
        for path in self.folder.glob("*.bin"):
            if _name(np.fromfile(path, np.uint8)) != path.name:
                path.unlink()


def _name(data: Array) -> str:
    return f"{hashlib.sha1(data.data, usedforsecurity=False).hexdigest()}.bin"
