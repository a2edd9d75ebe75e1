"""Arrays of numbers in any file, which is known by its content."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import InputError
from fwi_hpc.io import containers, raw, rsf
from fwi_hpc.io.files import PathLike, opened
from fwi_hpc.io.layout import UnknownFormatError, find_layout
from fwi_hpc.io.sections import read_section
from fwi_hpc.io.stored import Stored, check_size
from fwi_hpc.io.text import is_text
from fwi_hpc.io.text_grids import read_text_grid

FORMATS = "SEG-Y, SU, HDF5, MATLAB, netCDF, RSF, .npy, .npz, text, Fortran records or raw floats"

# What a file begins with. MATLAB 7.3 is HDF5 behind a header of its own.
_MARKS = {
    rb"\x93NUMPY": "npy",
    rb"(.{512})?\x89HDF\r\n\x1a\n": "hdf5",
    rb"MATLAB.{120}(IM|MI)": "matlab",
    rb"PK\x03\x04.{26,300}?\.npy": "npz",
    rb"CDF[\x01\x02]": "netcdf",
}
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    rb"\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed; unpack it",
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1].{2}(JFIF|Exif)|GIF8[79]a|II\*\0|MM\0\*|%PDF-": (
        "a picture; save the numbers themselves"
    ),
    rb"\xd0\xcf\x11\xe0\xa1\xb1": "a spreadsheet; save it as CSV",
    rb"\x80[\x04\x05]\x95.{4}\0{4}": "a Python pickle; save the array with numpy.save",
    rb"(\x55\x3a\x01\0|\x3a\x55\0\x01)": "SEG-2, which holds shots; name it in data.files",
}


class Wanted(NamedTuple):
    """What the reader is after."""

    name: str = "vp"
    """The key, by which an array or a column is chosen among several."""
    size: int | None = None
    """How many values are expected."""
    sample_format: str | None = None
    """Overrules the label of SEG-Y's samples."""


def split_dataset(path: PathLike) -> tuple[Path, str | None]:
    """`model.h5:/start/vp` names one of a file's arrays."""
    file, colon, dataset = str(path).rpartition(":")
    if colon and not os.path.lexists(path) and Path(file).is_file():
        return Path(file), dataset
    return Path(path), None


def files_behind(path: PathLike) -> list[Path]:
    """The file, and the one with its numbers if it is only a header."""
    files = [split_dataset(path)[0]]
    with suppress(InputError):
        if header := rsf.rsf_header(files[0]):
            files.append(rsf.data_file(files[0], header))
    return files


def file_kind(path: PathLike, count: int | None = None) -> str:
    """A kind in `_MARKS`, or "rsf", "fortran", "traces" (SEG-Y or SU), "text" or "raw".

    Raw floats have no mark, and may pass for anything. The expected `count` tells them by size.
    """
    path, _ = split_dataset(path)
    with opened(path) as file:
        head, size = file.read(3600), file.seek(0, os.SEEK_END)
    if kind := _marked(head, _MARKS):
        return kind
    if rsf.rsf_header(path):
        return "rsf"
    if raw.is_plainly_raw(head) or (count and size == 4 * count and not _is_numeral(head)):
        return "raw"
    if what := _marked(head, _FOREIGN):
        raise UnknownFormatError(f"{path}: this file is {what}")
    if raw.fortran_records(path):
        return "fortran"
    try:
        layout = find_layout(path)
    except InputError as error:
        if size and is_text(path):
            return "text"
        if isinstance(error, UnknownFormatError) or size == 8 * (count or -1):
            return "raw"
        raise
    return "raw" if size == 8 * (count or -1) != 8 * layout.count * layout.samples else "traces"


def read_stored(path: PathLike, wanted: Wanted) -> Stored:
    """The file's numbers as float64, with what it says of them."""
    (file, dataset), kind = split_dataset(path), file_kind(path, wanted.size)
    if kind in containers.TITLES:
        stored = containers.read_container(file, kind, dataset, wanted.name)
    elif kind == "fortran":
        stored = Stored(raw.read_fortran(file, dataset, wanted.size))
    elif dataset:
        raise InputError(f"{file}: it holds no named arrays; remove ':{dataset}'")
    elif kind == "traces":
        stored = read_section(file, wanted.name, wanted.sample_format)
    elif kind == "text":
        stored = read_text_grid(file, wanted.name)
    elif kind == "rsf":
        stored = rsf.read_rsf(file)
    else:
        stored = _npy(file) if kind == "npy" else Stored(raw.read_raw(file, wanted.size))
    with np.errstate(invalid="ignore"):
        return replace(stored, values=np.array(stored.values, float, order="C"))


def _marked(head: bytes, marks: dict[bytes, str]) -> str | None:
    return next((kind for mark, kind in marks.items() if re.match(mark, head, re.DOTALL)), None)


def _is_numeral(head: bytes) -> bool:
    return bool(re.fullmatch(rb"[-+.,;\deE\s]*", head))


def _npy(path: Path) -> Stored:
    try:
        values = np.load(path, mmap_mode="r")
    except (ValueError, OSError, OverflowError, EOFError) as error:
        raise InputError(
            f"{path}: a truncated or damaged .npy file ({error}); save it again"
        ) from None
    check_size(path, values.shape, values.dtype)
    return Stored(values)
