"""The sums over time lag, on stored snapshots.

A register of cells has its history copied into a short row that stays in the first cache, and
all its sums are taken there. Each sum runs in one order however the snapshots are cut into
blocks, so the memory that a rank has does not change a bit of the result.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd import simd
from fwi_hpc.engines.fd.simd import WIDTH, aligned_zeros, inlined, load, store

#: A block of snapshots between the two that adjoin it. One that does not exist is empty.
Blocks: TypeAlias = tuple[Array, Array, Array]

# Sums that are taken side by side, since each must wait for its own last term.
_ABREAST = 4


class Placement(NamedTuple):
    """Where the columns of a (column, lag, row) cube lie in a snapshot."""

    first: int
    pitch: int
    frame: int
    """The size of one snapshot."""


def convolve(cube: Array, blocks: Blocks, stride: int, place: Placement, out: Array) -> None:
    """out(t) += Σ cube(lag) blocks(t − lag), for lags `stride` snapshots apart around zero."""
    _convolve(cube.ravel(), cube.shape, blocks, stride, place, out, _row(cube, stride, place, out))


def correlate(cube: Array, blocks: Blocks, stride: int, place: Placement, other: Array) -> None:
    """cube(lag) += Σ other(t) blocks(t − lag), from the last t to the first."""
    rows = _row(cube, stride, place, other), aligned_zeros(len(other) // place.frame * WIDTH)
    _correlate(cube.ravel(), cube.shape, blocks, stride, place, other, *rows)


def _row(cube: Array, stride: int, place: Placement, block: Array) -> Array:
    samples = len(block) // place.frame + (cube.shape[1] - 1) * abs(stride) + _ABREAST
    return aligned_zeros(samples * WIDTH)


@inlined
def _gather(blocks: Blocks, at: int, frame: int, margin: int, row: Array) -> None:
    """The history of the cells at `at`, through the block and `margin` snapshots to each side."""
    before, own, after = blocks
    past, count = before.size // frame, own.size // frame
    for t in range(min(margin, past)):
        store(row, (margin - 1 - t) * WIDTH, load(before, (past - 1 - t) * frame + at))
    for t in range(count):
        store(row, (margin + t) * WIDTH, load(own, t * frame + at))
    for t in range(min(margin, after.size // frame)):
        store(row, (margin + count + t) * WIDTH, load(after, t * frame + at))


@simd.kernel
def _convolve(
    cube: Array,
    shape: tuple[int, int, int],
    blocks: Blocks,
    stride: int,
    place: Placement,
    out: Array,
    row: Array,
) -> None:
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    columns, lags, depth = shape
    frame, half = place.frame, lags // 2
    count, margin = out.size // frame, half * abs(stride)
    for i in range(columns):
        for j in range(0, depth, WIDTH):
            cell, weights = place.first + i * place.pitch + j, i * lags * depth + j
            _gather(blocks, cell, frame, margin, row)
            for t in range(0, count, _ABREAST):
                a = b = c = d = load(cube, weights) * np.float32(0)
                for lag in range(lags):
                    weight = load(cube, weights + lag * depth)
                    at = (margin + t - (lag - half) * stride) * WIDTH
                    a += weight * load(row, at)
                    b += weight * load(row, at + WIDTH)
                    c += weight * load(row, at + 2 * WIDTH)
                    d += weight * load(row, at + 3 * WIDTH)
                for k in range(min(_ABREAST, count - t)):
                    to = (t + k) * frame + cell
                    store(out, to, load(out, to) + a)
                    a, b, c = b, c, d
    simd.set_float_mode(mode)


@simd.kernel
def _correlate(
    cube: Array,
    shape: tuple[int, int, int],
    blocks: Blocks,
    stride: int,
    place: Placement,
    other: Array,
    row: Array,
    other_row: Array,
) -> None:
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    columns, lags, depth = shape
    frame, half = place.frame, lags // 2
    count, margin = other.size // frame, half * abs(stride)
    for i in range(columns):
        for j in range(0, depth, WIDTH):
            cell, sums = place.first + i * place.pitch + j, i * lags * depth + j
            _gather(blocks, cell, frame, margin, row)
            _gather((other, other, other), cell, frame, 0, other_row)
            for lag in range(0, lags, _ABREAST):
                # Beyond the last lag, that one is summed again.
                l1, l2, l3 = min(lag + 1, lags - 1), min(lag + 2, lags - 1), min(lag + 3, lags - 1)
                a, b = load(cube, sums + lag * depth), load(cube, sums + l1 * depth)
                c, d = load(cube, sums + l2 * depth), load(cube, sums + l3 * depth)
                for t in range(count - 1, -1, -1):
                    weight, at = load(other_row, t * WIDTH), margin + t + half * stride
                    a += weight * load(row, (at - lag * stride) * WIDTH)
                    b += weight * load(row, (at - l1 * stride) * WIDTH)
                    c += weight * load(row, (at - l2 * stride) * WIDTH)
                    d += weight * load(row, (at - l3 * stride) * WIDTH)
                store(cube, sums + lag * depth, a)
                store(cube, sums + l1 * depth, b)
                store(cube, sums + l2 * depth, c)
                store(cube, sums + l3 * depth, d)
    simd.set_float_mode(mode)
