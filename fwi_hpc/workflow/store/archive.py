"""What the report is drawn from, kept under appraisal/ as .npz files with a JSON index."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fwi_hpc.domain import Array, Grid, ImageGathers, TimeAxis, Wavelet
from fwi_hpc.io.run_files import APPRAISAL
from fwi_hpc.io.wells import WellLog
from fwi_hpc.processing.editing import Edits
from fwi_hpc.processing.noise import Spectra
from fwi_hpc.processing.pick_table import PickFit
from fwi_hpc.report.contents import (
    Concern,
    Diagnosis,
    Example,
    Fit,
    Frame,
    Resolution,
    Results,
    Schedule,
    Start,
    Well,
)
from fwi_hpc.workflow.store.trees import Shelf

#: These names, and those of the classes' fields, are in users' files. A new field needs a default.
KINDS: dict[str, type] = {
    "concern": Concern,
    "diagnosis": Diagnosis,
    "edits": Edits,
    "example": Example,
    "fit": Fit,
    "frame": Frame,
    "grid": Grid,
    "image_gathers": ImageGathers,
    "pick_fit": PickFit,
    "resolution": Resolution,
    "results": Results,
    "schedule": Schedule,
    "spectra": Spectra,
    "start": Start,
    "time_axis": TimeAxis,
    "wavelet": Wavelet,
    "well": Well,
    "well_log": WellLog,
}


def start_file(directory: Path) -> Path:
    return directory / APPRAISAL / "start.npz"


def diagnosis_file(directory: Path) -> Path:
    return directory / APPRAISAL / "diagnosis.npz"


def latest_file(directory: Path) -> Path:
    return directory / APPRAISAL / "latest.npz"


def stage_file(directory: Path, index: int) -> Path:
    return directory / APPRAISAL / f"stage-{index + 1}.npz"


def save(path: Path, record: Any) -> None:
    shelf = Shelf(kinds=KINDS)
    index = json.dumps(shelf.split(record, "record")).encode()
    arrays: dict[str, Any] = {name: _narrowed(values) for name, values in shelf.arrays.items()}
    with _replacing(path) as file:
        np.savez(file, index=np.frombuffer(index, np.uint8), **arrays)


def save_text(path: Path, text: str) -> None:
    with _replacing(path) as file:
        file.write(text.encode())


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """At once, for readers. A run and `fwi-hpc report` may both be writing."""
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(path: Path) -> Any:
    """The record, or None if its file is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = {name: _widened(values) for name, values in stored.items()}
        return Shelf(arrays, KINDS).joined(json.loads(arrays["index"].tobytes()))
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        return None


def _narrowed(values: Array) -> Array:
    """Pictures need no more than single precision."""
    return values.astype(np.float32) if values.dtype == float and values.ndim > 1 else values


def _widened(values: Array) -> Array:
    return values.astype(float) if values.dtype == np.float32 else values
