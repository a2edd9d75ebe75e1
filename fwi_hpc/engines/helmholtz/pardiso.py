"""Intel MKL's PARDISO (Schenk and Gärtner 2004), from the extra `pardiso`."""

import ctypes
import weakref
from collections.abc import Callable
from functools import cache, partial
from importlib import metadata
from typing import Any

import numba
import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, InputError
from fwi_hpc.engines.fd.simd import aligned_zeros
from fwi_hpc.engines.helmholtz.lanes import BATCH, no_denormals

_FACTORIZE, _SOLVE, _RELEASE = 12, 33, -1
_COMPLEX_WITH_SYMMETRIC_PATTERN, _SEQUENTIAL, _NO_MEMORY = 3, 1, -2
# By their place in iparm: no defaults, our own order, perturbed pivots below 1e-7, single
# precision, and indices from zero.
_OPTIONS = {0: 1, 4: 1, 9: 7, 27: 1, 34: 1}


@cache
def library() -> ctypes.CDLL:
    """Raises `InputError` if it is not installed."""
    try:
        path = next(f for f in metadata.files("mkl") or () if f.name.startswith("libmkl_rt.so"))
        mkl = ctypes.CDLL(str(path.locate()))
    except (metadata.PackageNotFoundError, StopIteration, OSError):
        raise InputError(
            'solver.factorization = "pardiso" needs Intel\'s MKL on Linux and x86-64; install '
            "the extra `fwi-hpc[pardiso]`, or leave the key out"
        ) from None
    mkl.MKL_Set_Threading_Layer(_SEQUENTIAL)  # threads would change the last bits
    return mkl


class PardisoFactors:
    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix = matrix.astype(np.complex64)
        matrix.sort_indices()
        options, self._size = np.zeros(64, np.int32), matrix.shape[0]
        options[list(_OPTIONS)] = list(_OPTIONS.values())
        arrays = matrix.data, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        order = np.arange(self._size, dtype=np.int32)
        self._call = partial(_call, np.zeros(64, np.int64), *arrays, order, options)
        weakref.finalize(self, self._call, _RELEASE)
        self._call(_FACTORIZE)

    def solver(self, support: Array) -> Callable[[Array], None]:
        return self._solve

    def _solve(self, block: Array) -> None:
        """Always a whole batch at one alignment, since MKL's rounding depends on both."""
        sources, solutions = (aligned_zeros(block.size).reshape(BATCH, -1, 2) for _ in range(2))
        _exchange(block, sources, False)
        self._call(_SOLVE, sources, solutions)
        _exchange(block, solutions, True)


def _call(
    handle: Array,
    values: Array,
    starts: Array,
    columns: Array,
    order: Array,
    options: Array,
    phase: int,
    sources: Array | None = None,
    solutions: Array | None = None,
) -> None:
    error = np.zeros(1, np.int32)
    kind = 1, 1, _COMPLEX_WITH_SYMMETRIC_PATTERN, phase, len(order)
    arguments = handle, *kind, values, starts, columns, order, BATCH, options, 0, sources, solutions
    with no_denormals():
        library().pardiso(*map(_pointer, arguments), _pointer(error))
    if error[0] == _NO_MEMORY:
        raise MemoryError("PARDISO has no room for its factors")
    if error[0]:
        raise RuntimeError(f"PARDISO failed with the error {error[0]}")


def _pointer(argument: Array | int | None) -> Any:
    if isinstance(argument, int):
        return ctypes.byref(ctypes.c_int32(argument))
    return None if argument is None else ctypes.c_void_p(argument.ctypes.data)


@numba.njit(cache=True)
def _exchange(block: Array, vectors: Array, back: bool) -> None:
    """Copies a block to (lane, row, part), or back, a cache line of each at a time."""
    for first in range(0, len(block), 8):
        for lane in range(BATCH):
            for row in range(first, min(first + 8, len(block))):
                for part in range(2):
                    if back:
                        block[row, part, lane] = vectors[lane, row, part]
                    else:
                        vectors[lane, row, part] = block[row, part, lane]
