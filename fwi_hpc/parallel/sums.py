"""Sums that are the same to the bit in any order and on any number of ranks.

An array is rounded to integers in a unit that depends on its own peak alone. Integer sums are
exact, so arrays that share a unit add up to the same bits wherever and whenever they are added.
Plain numbers are kept until the end and summed exactly.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fwi_hpc.domain import Array

# An array's peak becomes an integer of 35 to 44 bits, which leaves room for 2**19 shots.
_BITS = 44
_BIN_WIDTH = 10
_LEAST_EXPONENT = -960  # keeps the scale, 2**(_BITS - exponent), finite
_BLOCK = 1 << 14  # numbers that are rounded at a time, in the cache
_TILE = 16  # columns along x and y, of the parts in which a cube is held

#: An accumulator's key, and the exponent of its unit.
Bin: TypeAlias = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Patch:
    """Rows start..start+len(values) of an array with `length` rows that is zero elsewhere."""

    values: Array
    start: int
    length: int


@dataclass(frozen=True, eq=False)
class Block:
    """`scale` times the values, from the cell `start` on, in a cube that is zero elsewhere."""

    values: Array
    start: tuple[int, ...]
    shape: tuple[int, ...]
    scale: float = 1.0


#: A cube's integers by their tile's first x and y. Tiles that no shot has reached do not exist.
Tiles: TypeAlias = dict[tuple[int, int], Array]


class Form(NamedTuple):
    shape: tuple[int, ...]
    is_complex: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (2 if self.is_complex else 1)


@dataclass
class Packet:
    """A sum as it travels: of each accumulator, only the stretch that is not zero."""

    forms: dict[str, Form]
    numbers: dict[str, list[float]]
    stretches: dict[Bin, tuple[int, Array]]
    """Where each begins, and its integers."""
    cubes: dict[Bin, Tiles] = field(default_factory=dict)


class Sum:
    """A sum over some of the shots."""

    def __init__(self) -> None:
        self._forms: dict[str, Form] = {}
        self._numbers: defaultdict[str, list[float]] = defaultdict(list)
        self._accumulators: dict[Bin, Array] = {}
        self._used: dict[Bin, slice] = {}
        self._cubes: defaultdict[Bin, Tiles] = defaultdict(dict)

    def add(self, terms: Mapping[str, Any]) -> None:
        """Raises `FloatingPointError` for a term that is not finite."""
        for key, term in terms.items():
            if isinstance(term, Block):
                self._add_block(key, term)
            elif isinstance(term, Patch):
                shape = (term.length, *term.values.shape[1:])
                self._add_array(key, term.values, shape, term.start)
            elif np.ndim(term) or np.iscomplexobj(term):
                self._add_array(key, term, np.shape(term), 0)
            else:
                self._numbers[key].append(_finite(key, float(term)))

    def _add_array(self, key: str, values: Array, shape: tuple[int, ...], row: int) -> None:
        form = Form(shape, bool(np.iscomplexobj(values)))
        self._declare(key, form)
        flat = np.ravel(values)
        if flat.size == 0:
            return
        if form.is_complex:
            flat = flat.view(flat.real.dtype)
        start = row * (form.size // shape[0]) if row else 0
        if not 0 <= start <= form.size - flat.size:
            raise ValueError(f"the patch of {key!r} reaches outside its {shape[0]} rows")
        if (exponent := _exponent(key, flat)) is None:
            return
        own = self._stretch((key, exponent), start, flat.size)
        scale = math.ldexp(1.0, _BITS - exponent)
        for first in range(0, flat.size, _BLOCK):
            block = slice(first, first + _BLOCK)
            own[block] += np.multiply(flat[block], scale, dtype=np.float64).astype(np.int64)

    def _add_block(self, key: str, block: Block) -> None:
        self._declare(key, Form(block.shape, False))
        (x, y, z), (nx, ny, nz) = block.start, block.values.shape
        if min(block.start) < 0 or np.any(np.add(block.start, block.values.shape) > block.shape):
            raise ValueError(f"the block of {key!r} reaches outside its {block.shape} cells")
        if (exponent := _exponent(key, block.values, block.scale)) is None:
            return
        tiles, scale = self._cubes[key, exponent], math.ldexp(block.scale, _BITS - exponent)
        for i, k in itertools.product(
            *(range(a - a % _TILE, a + n, _TILE) for a, n in ((x, nx), (y, ny)))
        ):
            if (i, k) not in tiles:
                tiles[i, k] = np.zeros((_TILE, _TILE, block.shape[2]), np.int64)
            part = block.values[max(i - x, 0) : i + _TILE - x, max(k - y, 0) : k + _TILE - y]
            own = tiles[i, k][max(x - i, 0) :, max(y - k, 0) :, z : z + nz]
            own = own[: part.shape[0], : part.shape[1]]
            own += np.multiply(part, scale, dtype=np.float64).astype(np.int64)

    def pack(self) -> Packet:
        stretches = {
            bin: (used.start, self._accumulators[bin][used]) for bin, used in self._used.items()
        }
        return Packet(self._forms, dict(self._numbers), stretches, dict(self._cubes))

    def include(self, other: Packet) -> None:
        for key, form in other.forms.items():
            self._declare(key, form)
        for key, values in other.numbers.items():
            self._numbers[key] += values
        for bin, (start, integers) in other.stretches.items():
            own = self._stretch(bin, start, len(integers))
            own += integers
        for bin, tiles in other.cubes.items():
            for corner, integers in tiles.items():
                if (own := self._cubes[bin].setdefault(corner, integers)) is not integers:
                    own += integers

    def totals(self) -> dict[str, Any]:
        """In float64. The smallest unit of a key is added first. It uses up the cubes' tiles."""
        flat: dict[str, Array] = {}
        for key, exponent in sorted(self._accumulators):
            values = self._accumulators[key, exponent] * math.ldexp(1.0, exponent - _BITS)
            flat[key] = np.add(values, flat[key], out=values) if key in flat else values
        arrays = {
            key: (flat[key] if key in flat else np.zeros(form.size))
            .view(complex if form.is_complex else float)
            .reshape(form.shape)
            for key, form in sorted(self._forms.items())
        }
        for key, exponent in sorted(self._cubes):
            tiles = self._cubes.pop((key, exponent))
            for i, k in sorted(tiles):
                own = arrays[key][i : i + _TILE, k : k + _TILE]
                integers = tiles.pop((i, k))[: own.shape[0], : own.shape[1]]
                own += integers * math.ldexp(1.0, exponent - _BITS)
        numbers = sorted(self._numbers.items())
        return arrays | {key: np.float64(math.fsum(values)) for key, values in numbers}

    def _declare(self, key: str, form: Form) -> None:
        if self._forms.setdefault(key, form) != form:
            raise ValueError(f"shots disagree on {key!r}: {self._forms[key]} and {form}")

    def _stretch(self, bin: Bin, start: int, size: int) -> Array:
        if bin not in self._accumulators:
            self._accumulators[bin] = np.zeros(self._forms[bin[0]].size, np.int64)
        used = self._used.get(bin, slice(start, start))
        self._used[bin] = slice(min(used.start, start), max(used.stop, start + size))
        return self._accumulators[bin][start : start + size]


def _exponent(key: str, values: Array, scale: float = 1.0) -> int | None:
    """Of the unit in which they are counted; None if all are zero."""
    peak = max(
        _finite(key, scale * float(values.max())), -_finite(key, scale * float(values.min()))
    )
    if peak == 0:
        return None
    return max(_BIN_WIDTH * math.ceil(math.frexp(peak)[1] / _BIN_WIDTH), _LEAST_EXPONENT)


def _finite(key: str, value: float) -> float:
    if not math.isfinite(value):
        raise FloatingPointError(f"its {key} is not finite")
    return value
