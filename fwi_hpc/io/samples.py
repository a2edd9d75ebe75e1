"""The sample formats of SEG-Y."""

import numpy as np

from fwi_hpc.domain import Array

IBM, FIXED_POINT, IEEE = 1, 4, 5

#: Format code to its name, and to the kind and size of the number that stores a sample.
FORMATS = {
    IBM: ("ibm", "u", 4),
    2: ("int32", "i", 4),
    3: ("int16", "i", 2),
    FIXED_POINT: ("fixed-point", "u", 4),
    IEEE: ("ieee", "f", 4),
    6: ("float64", "f", 8),
    7: ("int24", "i", 3),
    8: ("int8", "i", 1),
    9: ("int64", "i", 8),
    10: ("uint32", "u", 4),
    11: ("uint16", "u", 2),
    12: ("uint64", "u", 8),
    15: ("uint24", "u", 3),
    16: ("uint8", "u", 1),
}

# What an IBM float's first byte multiplies its 24-bit fraction by.
_IBM_SCALE = np.outer([1, -1], 16.0 ** np.arange(-64, 64) / 2**24).ravel()


def width(code: int) -> int:
    return FORMATS[code][2]


def code_of(name: str | None) -> int | None:
    return next((code for code, row in FORMATS.items() if row[0] == name), None)


def is_integer(code: int) -> bool:
    return "int" in FORMATS[code][0].split("-")[0]


def decode(stored: Array, code: int, order: str) -> Array:
    """Rows of bytes as float32 samples. What float32 cannot hold becomes infinite."""
    _, kind, size = FORMATS[code]
    if size == 3:
        triples = stored.reshape(len(stored), -1, 3)[..., :: 1 if order == ">" else -1]
        high = triples[..., 0].view(f"{kind}1").astype(np.int32)
        values = high << 16 | triples[..., 1].astype(np.int32) << 8 | triples[..., 2]
    else:
        values = stored.view(f"{order}{kind}{size}")
    if code == IBM:
        values = from_ibm(values)
    elif code == FIXED_POINT:
        sign = np.where(values & 0x8000, -1.0, 1.0)
        values = np.ldexp(sign * (values & 0x7FFF), -(values >> 16 & 0xFF).astype(int))
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def from_ibm(words: Array) -> Array:
    """Exact for unnormalised numbers too, which segyio 1.9 gets wrong."""
    return (words & 0xFFFFFF) * _IBM_SCALE[words >> 24]


def is_mislabelled(stored: Array, code: int, order: str) -> bool:
    """Whether floats that the header calls IBM are IEEE, or the reverse.

    The wrong reading jumps wherever the exponent changes, so it is much the rougher. IEEE floats
    also look like unnormalised IBM floats one time in sixteen, which true ones seldom do.
    """
    if code not in (IBM, IEEE):
        return False
    words = stored.view(f"{order}u4")
    words = words[words << 1 != 0]
    distinct = len(np.unique(words))
    if distinct < 40:
        return False
    unnormalised = np.mean(words & 0xF00000 == 0)
    ibm, ieee = (_roughness(decode(stored, reading, order)) for reading in (IBM, IEEE))
    if code == IBM:
        return bool(unnormalised > 0.02 and ieee < 0.5 * ibm)
    # A few floats may all be normalised by chance.
    spread = len(np.unique(words >> 24 & 0x7F)) > 2
    return bool(unnormalised == 0 and (spread if distinct >= 500 else ibm < 0.7 * ieee))


def query_label(path: object, code: int, key: str) -> str:
    said, seen = ("ibm", "ieee")[:: 1 if code == IBM else -1]
    return (
        f"{path}: it is read as {said.upper()} floats, as its header says, but looks more like "
        f'{seen.upper()}; set {key} = "{seen}", or "{said}" to confirm'
    )


def _roughness(traces: Array) -> float:
    with np.errstate(all="ignore"):
        traces = traces.astype(float)
        return float(np.abs(np.diff(traces, 2)).sum() / np.abs(traces).sum())
