"""Short filters along one axis of an (x, z) array, with weights that vary from place to place."""

from functools import cached_property

import numba
import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array


class Banded:
    """A sparse matrix. Its products are twice as fast as SciPy's, and rank 0 makes many."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = sparse.csr_array(matrix)

    @classmethod
    def of(cls, near: Array, weights: Array, length: int) -> "Banded":
        """Row i weighs the samples `near[i]`. Beyond their ends, the first and last go on."""
        rows = np.repeat(np.arange(len(near)), near.shape[1])
        columns = np.clip(near, 0, length - 1).ravel()
        values = np.broadcast_to(weights, near.shape).ravel()
        used = values != 0
        entries = values[used], (rows[used], columns[used])
        return cls(sparse.coo_array(entries, (len(near), length)))

    @cached_property
    def T(self) -> "Banded":
        return Banded(self._matrix.T)

    def __matmul__(self, first: "Banded") -> "Banded":
        return Banded(self._matrix @ first._matrix)

    def along_x(self, values: Array, onto: Array | None = None) -> Array:
        """The product is added to `onto`, in place, if that is given."""
        matrix = self._matrix
        if len(values) != matrix.shape[1]:
            raise ValueError(f"a matrix of shape {matrix.shape} was given {len(values)} rows")
        values = np.ascontiguousarray(values, float)
        result = np.zeros((matrix.shape[0], values.shape[1])) if onto is None else onto
        _add_product(matrix.indptr, matrix.indices, matrix.data, values, result)
        return result

    def along(self, axis: int, cube: Array) -> Array:
        """Along any axis of an (x, y, z) array, in its own precision and with no copy of it."""
        matrix = self._matrix.astype(cube.dtype)
        shape = [*cube.shape[:axis], matrix.shape[0], *cube.shape[axis + 1 :]]
        if axis == 0:
            return (matrix @ cube.reshape(len(cube), -1)).reshape(shape)
        if axis == 2:
            return (cube.reshape(-1, cube.shape[2]) @ matrix.toarray().T).reshape(shape)
        result = np.empty(shape, cube.dtype)
        for plane, values in zip(result, cube, strict=True):
            plane[:] = matrix @ values
        return result

    def along_z(self, values: Array) -> Array:
        return np.ascontiguousarray(self.along_x(values.T).T)


@numba.njit(cache=True, fastmath={"contract"})
def _add_product(starts: Array, near: Array, weights: Array, values: Array, result: Array) -> None:
    """Four rows at a time, which saves most loads and stores of the result."""
    for i in range(len(result)):
        rest = starts[i + 1] - (starts[i + 1] - starts[i]) % 4
        for k in range(starts[i], rest, 4):
            p, q, r, s = near[k], near[k + 1], near[k + 2], near[k + 3]
            a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for j in range(values.shape[1]):
                result[i, j] += (
                    a * values[p, j] + b * values[q, j] + c * values[r, j] + d * values[s, j]
                )
        for k in range(rest, starts[i + 1]):
            p, a = near[k], weights[k]
            for j in range(values.shape[1]):
                result[i, j] += a * values[p, j]
