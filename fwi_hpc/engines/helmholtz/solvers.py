"""Sparse direct solvers, in single precision, for unknowns that are already in a good order."""

from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeAlias

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fwi_hpc.domain import Array
from fwi_hpc.engines.helmholtz.lanes import Sweep, no_denormals
from fwi_hpc.engines.helmholtz.pardiso import PardisoFactors

#: Turns a block of right-hand sides into the solutions, in place.
Solve: TypeAlias = Callable[[Array], None]

# A row is exchanged if its pivot is smaller than this share of the largest in its column.
_PIVOTING = 0.01
# Columns that SuperLU takes at a time. Its own choice is a quarter slower on these matrices.
_PANEL = 4


class Factors(Protocol):
    def solver(self, support: Array) -> Solve:
        """For right-hand sides that are zero outside these rows, given as a mask."""


class SuperLUFactors:
    """SciPy's SuperLU factorises (Li 2005). It would solve for one shot at a time, so we do that.

    It is given the transpose, and the columns of its L and U are then the rows that a sweep needs.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        places = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        with no_denormals():
            factors = splu(
                sparse.csc_matrix((matrix.data.astype(np.complex64), *places), matrix.shape),
                permc_spec="NATURAL",
                diag_pivot_thresh=_PIVOTING,
                relax=_PANEL,
                panel_size=_PANEL,
                options={"SymmetricMode": True, "Equil": False},
            )
        # Each unknown of the factors is kept in the row where it belongs in the solution.
        self._rows = np.argsort(factors.perm_r).astype(np.int32)
        self._fed_by = np.argsort(factors.perm_c)
        self._first, second = factors.U, factors.L
        del factors
        everything = np.ones(len(self._rows), bool)
        arrays = second.indptr, second.indices, second.data, self._rows
        self._backward = Sweep(*_substitution(*arrays, everything, True))

    def solver(self, support: Array) -> Solve:
        first, fed = self._first, support[self._fed_by]
        moved = np.flatnonzero(self._fed_by != self._rows)
        arrays = first.indptr, first.indices, first.data, self._rows
        return partial(self._solve, Sweep(*_substitution(*arrays, fed, False)), moved)

    def _solve(self, forward: Sweep, moved: Array, block: Array) -> None:
        block[self._rows[moved]] = block[self._fed_by[moved]]
        self._backward(forward(block, block), block)


@numba.njit(cache=True, error_model="numpy")
def _substitution(
    starts: Array, columns: Array, values: Array, rows: Array, live: Array, backward: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """A triangle's `Sweep`, without the unknowns that stay zero. It adds the others to `live`.

    For sources and receivers along the surface, that leaves little of the forward substitution.
    """
    size = len(rows)
    kept_starts, targets = np.zeros(size + 1, np.int64), np.empty(size, np.int32)
    kept_columns, kept_values = np.empty(len(values), np.int32), np.empty(len(values), np.complex64)
    scales, count, entries = np.empty(size, np.complex64), 0, 0
    for step in range(size):
        row = size - 1 - step if backward else step
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if column == row:
                scales[count] = 1 / values[entry]
            elif live[column]:
                kept_columns[entries], kept_values[entries] = rows[column], values[entry]
                entries += 1
        if live[row] or entries > kept_starts[count]:
            live[row], targets[count], kept_starts[count + 1] = True, rows[row], entries
            count += 1
    kept = kept_columns[:entries], kept_values[:entries]
    return kept_starts[: count + 1], kept[0], kept[1], targets[:count], scales[:count]


SOLVERS: dict[str, Callable[[sparse.csr_array], Factors]] = {
    "superlu": SuperLUFactors,
    "pardiso": PardisoFactors,
}
