"""The perfectly matched layer (PML), which stretches an axis by s = 1 + σ / iω.

With a = σ dt / 2, the trapezoidal rule turns the plain flux g along x into

    f = ((1 + az) g + m) / (1 + ax),        m ← m + 2 (az g − ax f).

So each flux in the PML has one number of memory. Columns at the sides have it in all their rows,
and the others only at their two ends, so a saved state is little more than the field.
"""

from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.simd import TOP, WIDTH, Lanes, aligned_zeros, inlined, load, store

#: Runs of rows: with no damping, in the top or bottom PML, and at the sides. They are NumPy's
#: integers, since numba would compile a function again for each plain one.
INTERIOR, PML_Z, PML_XZ = np.arange(3)


class Damping(NamedTuple):
    """Along one axis, at a cell and at the flux that is computed with it."""

    gain: Lanes
    """1 + a"""
    rate: Lanes
    """2 a"""
    leap: Lanes
    """2 / (1 + a)"""
    flux_rate: Lanes
    flux_inverse: Lanes
    """1 / (1 + a)"""


_TERMS = len(Damping._fields)


class PmlTables(NamedTuple):
    x: Array
    """A `Damping` for each column."""
    z: Array
    """A `Damping` for each register of rows, so that one pointer serves all its terms."""
    interior: tuple[int, int]
    """The rows between which no damping acts along z, in whole registers."""
    starts: Array
    """Where each column's memory begins; the last is its size."""


def tabulate(x: Array, z: Array, interior: tuple[int, int], rows: int) -> PmlTables:
    """From a at the cells and at the fluxes, as (2, column) and (2, row)."""
    across, down = (
        np.array([1 + cell, 2 * cell, 2 / (1 + cell), 2 * flux, 1 / (1 + flux)], np.float32)
        for cell, flux in (x, z)
    )
    table = aligned_zeros(down.size)
    table[:] = np.roll(down, -TOP, axis=1).reshape(_TERMS, -1, WIDTH).transpose(1, 0, 2).ravel()
    damped = np.where(across[1] + across[3] > 0, 0, interior[0] - interior[1]) + rows - TOP
    return PmlTables(across.T.copy(), table, interior, np.append(0, np.cumsum(2 * damped)))


@inlined
def of_column(pml: PmlTables, i: int) -> Damping:
    x = pml.x[np.uintp(i)]
    return Damping(x[0], x[1], x[2], x[3], x[4])


@inlined
def of_rows(pml: PmlTables, j: int) -> Damping:
    z, at = pml.z, _TERMS * (j - TOP)
    cell = load(z, at), load(z, at + WIDTH), load(z, at + 2 * WIDTH)
    return Damping(*cell, load(z, at + 3 * WIDTH), load(z, at + 4 * WIDTH))


@inlined
def is_damped(x: Damping) -> bool:
    return x.rate + x.flux_rate > 0


@inlined
def stretched_x(plain: Lanes, x: Damping, z: Damping, kind: int, memory: Array, at: int) -> Lanes:
    if kind == INTERIOR:
        return plain
    past = load(memory, at)
    flux, kept = z.gain * plain + past, z.rate * plain + past
    if kind == PML_XZ:
        flux *= x.flux_inverse
        kept -= x.flux_rate * flux
    store(memory, at, kept)
    return flux


@inlined
def stretched_z(plain: Lanes, x: Damping, z: Damping, kind: int, memory: Array, at: int) -> Lanes:
    if kind == INTERIOR:
        return plain
    past = load(memory, at + WIDTH)
    if kind == PML_XZ:
        flux, kept = x.gain * plain + past, x.rate * plain + past
    else:
        flux, kept = plain + past, past
    flux *= z.flux_inverse
    store(memory, at + WIDTH, kept - z.flux_rate * flux)
    return flux


@inlined
def leapfrog_terms(now: Lanes, before: Lanes, x: Damping, z: Damping, kind: int) -> Lanes:
    """(2 (1 − ax az) p − (1 − ax)(1 − az) p⁻) / ((1 + ax)(1 + az)), which is 2 p − p⁻ inside."""
    if kind == INTERIOR:
        return x.leap * now - before
    if kind == PML_Z:
        return z.leap * (now - before) + before
    corner = (np.float32(0.25) * x.rate) * z.rate * (now + before)
    return (np.float32(0.5) * x.leap) * z.leap * (now - before - corner) + before
