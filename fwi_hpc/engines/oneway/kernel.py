"""One sweep down or up through all levels, and its adjoint.

A wavefield is (level, x, part, lane): the real and the imaginary part of one register of
frequencies. With s = 1 downwards and −1 upwards, a sweep is

    leaving = sponge (field[j] + s r[j] (field[j] − opposite[j]))
    field[j + s] = W leaving

where W is a short convolution along x, taken at the slowness of the cell that it writes.
"""

from typing import Any, NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd import simd
from fwi_hpc.engines.fd.simd import WIDTH, Lanes, inlined, load, store

#: Points of the convolution to either side of its centre.
REACH = 8

DOWN, UP = 1, -1

#: How many wavefields a sweep keeps on its tape: the change of the wave for a unit change of the
#: reflectivity and, after that, of the slowness.
NOTHING, REFLECTIVITY, BOTH = 0, 1, 2

_CELL = 2 * WIDTH
_TAP = 2 * _CELL  # a coefficient at one node of the table, and its rise to the next node
_NODE = (REACH + 1) * _TAP


class Layers(NamedTuple):
    """The earth under one shot. Layer j lies between the levels j and j + 1."""

    node: Array
    """(level, x) int32: the table's node below the layer's slowness."""
    fraction: Array
    """(level, x) float32: how far the slowness lies towards the next node."""
    reflectivity: Array
    """(level, x) float32."""
    sponge: Array
    """(x,) float32: the gain of one step, which is less than one at the sides."""


@inlined
def _get(array: Array, at: int) -> tuple[Lanes, Lanes]:
    return load(array, at), load(array, at + WIDTH)


@inlined
def _put(array: Array, at: int, real: Lanes, imag: Lanes) -> None:
    store(array, at, real)
    store(array, at + WIDTH, imag)


@inlined
def _add(array: Array, at: int, real: Lanes, imag: Lanes) -> None:
    _put(array, at, load(array, at) + real, load(array, at + WIDTH) + imag)


@inlined
def _convolve(table: Array, node: int, row: Array, centre: int) -> tuple[Any, Any, Any, Any]:
    """The row under the node's operator, and under the rise to the next node's operator."""
    pr, pi = _get(row, centre)
    wr, wi = _get(table, node)
    dr, di = _get(table, node + _CELL)
    # Eight separate sums, so that no multiply-add waits for the one before it.
    a, b, c, d = wr * pr, wi * pi, wr * pi, wi * pr
    e, f, g, h = dr * pr, di * pi, dr * pi, di * pr
    for tap in range(1, REACH + 1):
        left, right = _get(row, centre - tap * _CELL), _get(row, centre + tap * _CELL)
        pr, pi = left[0] + right[0], left[1] + right[1]
        wr, wi = _get(table, node + tap * _TAP)
        a, b, c, d = a + wr * pr, b + wi * pi, c + wr * pi, d + wi * pr
        dr, di = _get(table, node + tap * _TAP + _CELL)
        e, f, g, h = e + dr * pr, f + di * pi, g + dr * pi, h + di * pr
    return a - b, c + d, e - f, g + h


@inlined
def _scatter(
    table: Array, node: int, fraction: float, ar: Lanes, ai: Lanes, row: Array, centre: int
) -> None:
    """The adjoint of the convolution, for one of its outputs."""
    for tap in range(REACH + 1):
        wr, wi = _get(table, node + tap * _TAP)
        dr, di = _get(table, node + tap * _TAP + _CELL)
        wr, wi = wr + fraction * dr, wi + fraction * di
        real, imag = wr * ar + wi * ai, wr * ai - wi * ar
        _add(row, centre - tap * _CELL, real, imag)
        if tap:
            _add(row, centre + tap * _CELL, real, imag)


@simd.kernel
def sweep(
    table: Array,
    layers: Layers,
    direction: int,
    field: Array,
    opposite: Array,
    row: Array,
    tape: Array,
    taped: int,
) -> None:
    """Carries the field from its first level in that direction to its last. Arrays are flat."""
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    node, fraction, reflectivity, sponge = layers
    levels, columns = reflectivity.shape
    sign = np.float32(direction)
    for at in range(len(row)):
        row[at] = 0
    for step in range(levels - 1):
        level = step if direction == DOWN else levels - 1 - step
        layer = min(level, level + direction)
        here, there = level * columns * _CELL, (level + direction) * columns * _CELL
        for x in range(columns):
            at = here + x * _CELL
            pr, pi = _get(field, at)
            qr, qi = _get(opposite, at)
            cr, ci = (pr - qr) * sign, (pi - qi) * sign
            r, gain = reflectivity[level, x], sponge[x]
            _put(row, (REACH + x) * _CELL, (pr + r * cr) * gain, (pi + r * ci) * gain)
            if taped:
                _put(tape, at, cr, ci)
        for x in range(columns):
            pr, pi, dr, di = _convolve(table, node[layer, x] * _NODE, row, (REACH + x) * _CELL)
            share = fraction[layer, x]
            _put(field, there + x * _CELL, pr + share * dr, pi + share * di)
            if taped == BOTH:
                _put(tape, ((levels + layer) * columns + x) * _CELL, dr, di)
    simd.set_float_mode(mode)


@inlined
def _correlate(tape: Array, at: int, real: Lanes, imag: Lanes, sums: Array, lit: bool) -> None:
    """Adds to a cell's gradient and, where it counts as lit, to its illumination."""
    tr, ti = _get(tape, at)
    store(sums, at, load(sums, at) + tr * real + ti * imag)
    if lit:
        store(sums, at + WIDTH, load(sums, at + WIDTH) + tr * tr + ti * ti)


@simd.kernel
def adjoint_sweep(
    table: Array,
    layers: Layers,
    direction: int,
    field: Array,
    opposite: Array,
    row: Array,
    tape: Array,
    taped: int,
    sums: Array,
) -> None:
    """Completes the adjoint `field`, and replaces the adjoint `opposite` on the swept levels.

    `sums` is shaped like the tape. Its first parts gain the gradients, and its second parts the
    energy of the tape of an upward sweep.
    """
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    node, fraction, reflectivity, sponge = layers
    levels, columns = reflectivity.shape
    sign = np.float32(direction)
    lit = direction == UP
    for step in range(levels - 2, -1, -1):
        level = step if direction == DOWN else levels - 1 - step
        layer = min(level, level + direction)
        here, there = level * columns * _CELL, (level + direction) * columns * _CELL
        for at in range(len(row)):
            row[at] = 0
        for x in range(columns):
            ar, ai = _get(field, there + x * _CELL)
            centre = (REACH + x) * _CELL
            _scatter(table, node[layer, x] * _NODE, fraction[layer, x], ar, ai, row, centre)
            if taped == BOTH:
                _correlate(tape, ((levels + layer) * columns + x) * _CELL, ar, ai, sums, lit)
        for x in range(columns):
            at = here + x * _CELL
            br, bi = _get(row, (REACH + x) * _CELL)
            br, bi = br * sponge[x], bi * sponge[x]
            r = sign * reflectivity[level, x]
            _add(field, at, br + r * br, bi + r * bi)
            _put(opposite, at, br * -r, bi * -r)
            if taped:
                _correlate(tape, at, br, bi, sums, lit)
    simd.set_float_mode(mode)
