"""Madagascar's RSF, and SEPlib's files: a text of key=value that points to the numbers."""

import math
import os
import re
from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.files import opened
from fwi_hpc.io.raw import floats
from fwi_hpc.io.stored import Axis, Stored, check_size, tidy
from fwi_hpc.io.vocabulary import DEPTH, X, factor, folded, unit_named

# With in="stdin", the numbers follow these bytes in the same file.
_END_OF_HEADER = b"\x0c\x0c\x04"
_LONGEST_HEADER = 1 << 20
_ORDERS = {"native": "<", "xdr": ">"}
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}


def rsf_header(path: Path) -> dict[str, str] | None:
    """Each program appends to it, so the last value of a key holds. None for another file."""
    with opened(path) as file:
        text = file.read(_LONGEST_HEADER).partition(_END_OF_HEADER)[0]
    if b"\0" in text or b"n1=" not in text:
        return None
    pairs = re.findall(r"""(?<!\S)(\w+)=("[^"\n]*"|'[^'\n]*'|\S+)""", os.fsdecode(text))
    header = {key: value.strip("\"'") for key, value in pairs}
    return header if {"n1", "in"} <= header.keys() else None


def data_file(path: Path, header: dict[str, str]) -> Path:
    """Headers are often copied with their numbers, away from the folder that they name."""
    if header["in"] == "stdin":
        return path
    named = Path(header["in"])
    places = path.parent / named, path.parent / named.name, path.with_name(f"{path.name}@")
    if (found := next(filter(os.path.isfile, places), None)) is None:
        raise InputError(
            f"{path}: this Madagascar header has its numbers in {named}, which is not there; "
            "copy that file beside it"
        )
    return found


def read_rsf(path: Path) -> Stored:
    """Axis 1 runs fastest, and is depth or time unless the labels say otherwise."""
    header = rsf_header(path) or {}

    def number(key: str) -> float | None:
        try:
            return float(header[key]) if key in header else None
        except ValueError:
            raise InputError(f"{path}: {key}={header[key]} is not a number; correct it") from None

    def axis(index: int, si: str) -> Axis:
        scale = factor(unit_named(header.get(f"unit{index}", "")) or si, si)
        stated = (number(f"{letter}{index}") for letter in "do")
        return Axis(*(tidy(n * scale) if scale and n is not None else None for n in stated))

    counts = np.nan_to_num([number(f"n{index}") or 1 for index in range(9, 0, -1)]).clip(0, 1e18)
    shape = tuple(map(int, counts))
    shape = (*(length for length in shape[:-2] if length != 1), *shape[-2:])
    check_size(path, shape)
    values = _numbers(path, header, math.prod(shape)).reshape(shape)
    unit, label = unit_named(header.get("unit", "")), folded(header.get("label1", ""))
    if len(shape) == 3:  # Madagascar's own order is z, x, y
        if label in (*X, "lateral"):
            return Stored(
                values.T, axis(1, "m"), axis(3, "m"), unit=unit, oriented=True, y=axis(2, "m")
            )
        cube = values.swapaxes(0, 1)
        return Stored(cube, axis(2, "m"), axis(1, "m"), unit=unit, oriented=True, y=axis(3, "m"))
    if label in (*X, "lateral") and folded(header.get("label2", "")) in DEPTH:
        return Stored(values.T, axis(1, "m"), axis(2, "m"), unit=unit, oriented=True)
    return Stored(values, axis(2, "m"), axis(1, "m"), axis(1, "s"), unit, label in DEPTH)


def _numbers(path: Path, header: dict[str, str], count: int) -> Array:
    form, _, kind = header.get("data_format", "").partition("_")
    if form and (kind not in _TYPES or form not in (*_ORDERS, "ascii")):
        raise InputError(f"{path}: it holds {form}_{kind} values; save real numbers")
    with opened(data := data_file(path, header)) as file:
        content = file.read(_LONGEST_HEADER + 32 * count)
    content = content.partition(_END_OF_HEADER)[2] if data == path else content
    try:
        if form == "ascii":
            values = np.array(content.split(), float)
        else:
            values = (
                np.frombuffer(content, _ORDERS[form] + _TYPES[kind]) if form else floats(content)
            )
    except ValueError:
        values = np.empty(0)
    if values.size != count:
        raise InputError(
            f"{path}: this Madagascar header counts {count} values, which {data} does not hold; "
            "it is truncated or belongs to another, so copy both again"
        )
    return values
