"""Nested dissection of a rectangle of nodes (George 1973), and what its factors will cost."""

from functools import cache, lru_cache

import numpy as np

from fwi_hpc.domain import Array


@lru_cache(maxsize=256)
def numbered(columns: int, rows: int) -> Array:
    """The order of elimination: both halves, and then the line of nodes between them."""
    if columns < rows:
        return numbered(rows, columns).T
    if columns <= 2 or not rows:
        return np.arange(columns * rows, dtype=np.int32).reshape(columns, rows)
    left, right = numbered(columns // 2, rows), numbered((columns - 1) // 2, rows)
    line = np.arange((columns - 1) * rows, columns * rows, dtype=np.int32)
    return np.vstack([left, line, right + left.size])


@cache
def fill(columns: int, rows: int, sides: tuple[int, ...] = (0, 0, 0, 0)) -> tuple[float, float]:
    """The entries of L and U for nine points a node, and the multiplications that make them.

    `sides` tells which of the left, right, top and bottom have nodes that are eliminated later.
    """
    left, right, top, bottom = sides
    if columns < rows:
        return fill(rows, columns, (top, bottom, left, right))
    if not rows:
        return 0.0, 0.0
    around = (left + right) * rows + (top + bottom) * (columns + left + right)
    own = rows if columns > 2 else rows * columns
    entries, products = own * (own + 2.0 * around), ((own + around) ** 3 - around**3) / 3
    if columns <= 2:
        return entries, products
    first = fill(columns // 2, rows, (left, 1, top, bottom))
    second = fill((columns - 1) // 2, rows, (1, right, top, bottom))
    return entries + first[0] + second[0], products + first[1] + second[1]
