"""Complex sparse algebra on `BATCH` vectors at once, one in each lane of the registers.

A block is float32 (row, 2, BATCH): each row's real parts, and then its imaginary ones. A matrix's
entry is thus read once for all the shots of a batch, and no shot's bits depend on the others.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd import simd
from fwi_hpc.engines.fd.simd import WIDTH, aligned_zeros, kernel, load, store, total

BATCH = 32
_ROW = 2 * BATCH


def block(rows: int) -> Array:
    """Of zeros."""
    return aligned_zeros(rows * _ROW).reshape(rows, 2, BATCH)


def packed(values: Array) -> Array:
    """The block of complex (row, lane) values."""
    result = block(len(values))
    result[:, 0, : values.shape[1]], result[:, 1, : values.shape[1]] = values.real, values.imag
    return result


def unpacked(values: Array) -> Array:
    result = np.empty((len(values), BATCH), np.complex64)
    result.real, result.imag = values[:, 0], values[:, 1]
    return result


class Sweep(NamedTuple):
    """For k in order:  out[targets[k]] ← (out[targets[k]] − Σ row k × x) × scales[k]

    With `out` as x, that is a triangular solve.
    """

    starts: Array
    columns: Array
    values: Array
    targets: Array
    scales: Array

    @classmethod
    def of(cls, matrix: sparse.sparray) -> Self:
        """It adds the product with this matrix."""
        rows = sparse.csr_array(matrix)
        targets = np.flatnonzero(np.diff(rows.indptr)).astype(np.int32)
        return cls(
            np.append(rows.indptr[targets], rows.nnz).astype(np.int64),
            rows.indices.astype(np.int32),
            np.negative(rows.data, dtype=np.complex64),
            targets,
            np.ones(len(targets), np.complex64),
        )

    def __call__(self, x: Array, out: Array) -> Array:
        assert x.flags.c_contiguous and out.flags.c_contiguous
        with no_denormals():
            _sweep(*self, x.reshape(-1), out.reshape(-1))
        return out


def correlated(a: Array, b: Array, pairs: Array) -> Array:
    """Σ over the lanes of a[i] b[j] + a[j] b[i], for each row (i, j) of `pairs`."""
    sums = np.empty((len(pairs), 2), np.float32)
    with no_denormals():
        _correlate(a.reshape(-1), b.reshape(-1), pairs, sums)
    return sums.view(np.complex64)[:, 0].astype(complex)


@contextmanager
def no_denormals() -> Iterator[None]:
    """Damped fields fade to numbers on which a processor is a hundred times as slow."""
    usual = _exchange_mode(simd.FLUSH_DENORMALS, -1)
    try:
        yield
    finally:
        _exchange_mode(usual, 0)


@kernel
def _exchange_mode(bits: int, kept: int) -> int:
    usual = simd.float_mode()
    simd.set_float_mode(usual & kept | bits)
    return usual


@kernel
def _sweep(
    starts: Array,
    columns: Array,
    values: Array,
    targets: Array,
    scales: Array,
    x: Array,
    out: Array,
) -> None:
    """Eight sums are under way at a time, which hides the latency of each."""
    zero = np.float32(0)
    for k in range(len(targets)):
        for lane in range(0, BATCH, 2 * WIDTH):
            at = _ROW * np.intp(targets[k]) + lane
            re0, re1 = load(out, at), load(out, at + WIDTH)
            im0, im1 = load(out, at + BATCH), load(out, at + BATCH + WIDTH)
            more_re0 = more_re1 = less_im0 = less_im1 = zero * re0
            for entry in range(np.uintp(starts[k]), np.uintp(starts[k + 1])):
                a, b = values[entry].real, values[entry].imag
                j = _ROW * np.intp(columns[entry]) + lane
                x0, x1 = load(x, j), load(x, j + WIDTH)
                y0, y1 = load(x, j + BATCH), load(x, j + BATCH + WIDTH)
                re0, re1, im0, im1 = re0 - a * x0, re1 - a * x1, im0 - a * y0, im1 - a * y1
                more_re0, more_re1 = more_re0 + b * y0, more_re1 + b * y1
                less_im0, less_im1 = less_im0 + b * x0, less_im1 + b * x1
            re0, re1, im0, im1 = re0 + more_re0, re1 + more_re1, im0 - less_im0, im1 - less_im1
            a, b = scales[k].real, scales[k].imag
            store(out, at, a * re0 - b * im0)
            store(out, at + WIDTH, a * re1 - b * im1)
            store(out, at + BATCH, a * im0 + b * re0)
            store(out, at + BATCH + WIDTH, a * im1 + b * re1)


@kernel
def _correlate(a: Array, b: Array, pairs: Array, sums: Array) -> None:
    for k in range(len(pairs)):
        first, second = _ROW * np.intp(pairs[k, 0]), _ROW * np.intp(pairs[k, 1])
        real = imaginary = np.float32(0) * load(a, first)
        for i, j in (first, second), (second, first):
            for lane in range(0, BATCH, WIDTH):
                p, q = load(a, i + lane), load(a, i + lane + BATCH)
                r, s = load(b, j + lane), load(b, j + lane + BATCH)
                real, imaginary = real + (p * r - q * s), imaginary + (p * s + q * r)
        sums[k, 0], sums[k, 1] = total(real), total(imaginary)
