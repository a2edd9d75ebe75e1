"""One time step in one column of the grid, in one pass down it. `reference` has the equations.

Arrays are flat, `stride` cells a column. With m weights, a difference spans 2m cells, so the flux
that is computed at index i lies at i + m − ½, and the divergence at i needs the fluxes of indices
i − 2m + 1 to i. Fluxes are never stored for the whole grid. Those along z pass from register to
register. Those along x lie in a helix: each register of rows has its last 2m columns side by side,
and a new column overwrites the oldest of the rows beneath. So one pointer reaches them all.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numba import extending

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd import pml
from fwi_hpc.engines.fd.pml import INTERIOR, PML_XZ, PML_Z, Damping, PmlTables
from fwi_hpc.engines.fd.shifts import advances, delays
from fwi_hpc.engines.fd.simd import HALO, TOP, WIDTH, Lanes, inlined, load, store

#: How far a pass goes. Columns before the first updated one need only the flux along x.
FLUX_X, DIVERGENCES, PRESSURE = np.arange(3)

#: The weights of a staggered difference, innermost first, divided by the innermost.
Weights: TypeAlias = tuple[float, ...]
# Along z: the flux of the rows above, and the next rows' before any layer acts on it. Made a
# register ahead, that one is ready when it is wanted.
_Fluxes: TypeAlias = tuple[Lanes, Lanes]


class Cells(NamedTuple):
    """The medium as the kernel reads it."""

    kappa_dt2: Array
    """K dt², over the PML's (1 + ax)(1 + az)."""
    buoyancy_x: Array
    """(innermost weight / dx)² / rho, at the flux that is computed with the cell."""
    buoyancy_z: Array
    pml: PmlTables
    stride: int
    free_surface: bool


class Work(NamedTuple):
    """What a step writes."""

    field: Array
    memory: Array
    """The PML's."""
    helix: Array
    flux_z: Array
    """This and the next two are a column each, which a pass to DIVERGENCES fills."""
    divergence_x: Array
    divergence_z: Array


class Column(NamedTuple):
    """Where the kernel is."""

    i: int
    bottom: int
    """The first row that is not updated."""
    now: int
    """The column's place in the field array, at this step."""
    other: int
    """Its place at the last step, which the next one overwrites."""
    horizontal: int
    """The place of the stress that drives the flux along x: `now`, unless it is attenuated."""
    vertical: int
    """The same along z. In an isotropic medium both are the pressure."""
    span: int
    """From one component of the field to the next."""
    turn: int
    """Its place in the helix."""


@inlined
def difference(values: Array, at: int, step: int, c: Weights) -> Lanes:
    m = len(c)
    total = load(values, at + m * step) - load(values, at + (m - 1) * step)
    for k in range(1, m):
        total += c[k] * (load(values, at + (m + k) * step) - load(values, at + (m - 1 - k) * step))
    return total


@extending.register_jitable
def helix_size(columns: int, stride: int, m: int) -> int:
    return 2 * m * stride + columns * WIDTH


@inlined
def flux_x(work: Work, column: Column, j: int, back: int, c: Weights) -> Lanes:
    """The flux that was computed `back` columns ago."""
    return load(work.helix, column.turn + 2 * len(c) * j - back * WIDTH)


@inlined
def interior_rows(cells: Cells, column: Column) -> tuple[int, int]:
    top, bottom = cells.pml.interior
    return min(top, column.bottom), min(bottom, column.bottom)


@inlined
def step_column(work: Work, cells: Cells, column: Column, goal: int, c: Weights) -> None:
    """p⁺ = K dt² ∇·(b ∇p) + 2 p − p⁻, as far as the `goal`."""
    if pml.is_damped(pml.of_column(cells.pml, column.i)):
        fluxes = _halo(work, cells, column, PML_XZ, goal, c)
        _rows(work, cells, column, (HALO, column.bottom, 0), PML_XZ, fluxes, goal, c)
        return
    top, bottom = interior_rows(cells, column)
    fluxes = _halo(work, cells, column, PML_Z, goal, c)
    fluxes = _rows(work, cells, column, (HALO, top, 0), PML_Z, fluxes, goal, c)
    fluxes = _rows(work, cells, column, (top, bottom, 0), INTERIOR, fluxes, goal, c)
    _rows(work, cells, column, (bottom, column.bottom, bottom - top), PML_Z, fluxes, goal, c)


@inlined
def _plain_z(work: Work, cells: Cells, column: Column, j: int, c: Weights) -> Lanes:
    m, below = len(c), advances(work.field, column.vertical + j)
    total = below[m] - below[m - 1]
    for k in range(1, m):
        total += c[k] * (below[m + k] - below[m - 1 - k])
    return load(cells.buoyancy_z, column.i * cells.stride + j) * total


@inlined
def _halo(work: Work, cells: Cells, column: Column, kind: int, goal: int, c: Weights) -> _Fluxes:
    x, z = pml.of_column(cells.pml, column.i), pml.of_rows(cells.pml, TOP)
    plain, at = _plain_z(work, cells, column, TOP, c), cells.pml.starts[np.uintp(column.i)]
    above = pml.stretched_z(plain, x, z, kind, work.memory, at)
    if goal == DIVERGENCES:
        store(work.flux_z, TOP, above)
    return above, _plain_z(work, cells, column, HALO, c)


@inlined
def _rows(
    work: Work,
    cells: Cells,
    column: Column,
    rows: tuple[int, int, int],
    kind: int,
    fluxes: _Fluxes,
    goal: int,
    c: Weights,
) -> _Fluxes:
    """`rows` are the first, the end, and how many above them have no memory."""
    (first, end, skipped), (above, plain), m = rows, fluxes, len(c)
    x, cell = pml.of_column(cells.pml, column.i), column.i * cells.stride
    memory = cells.pml.starts[np.uintp(column.i)] - 2 * (TOP + skipped)
    for j in range(first, end, WIDTH):
        z, at = pml.of_rows(cells.pml, j), memory + 2 * j
        across = difference(work.field, column.horizontal + j, cells.stride, c)
        right = pml.stretched_x(
            load(cells.buoyancy_x, cell + j) * across, x, z, kind, work.memory, at
        )
        if goal != FLUX_X:
            below = pml.stretched_z(plain, x, z, kind, work.memory, at)
            down = delays(above, below)
            above, plain = below, _plain_z(work, cells, column, j + WIDTH, c)
            along_x = flux_x(work, column, j, m - 1, c) - flux_x(work, column, j, m, c)
            along_z = down[m - 1] - down[m]
            for k in range(1, m):
                ahead = right if k == m - 1 else flux_x(work, column, j, m - 1 - k, c)
                along_x += c[k] * (ahead - flux_x(work, column, j, m + k, c))
                along_z += c[k] * (down[m - 1 - k] - down[m + k])
            if goal == PRESSURE:
                accelerate(work.field, cells, column, 0, j, along_x + along_z, x, z, kind)
            else:
                store(work.flux_z, j, below)
                store(work.divergence_x, j, along_x)
                store(work.divergence_z, j, along_z)
        store(work.helix, column.turn + 2 * m * j, right)
    return above, plain


@inlined
def accelerate(
    field: Array,
    cells: Cells,
    column: Column,
    component: int,
    j: int,
    force: Lanes,
    x: Damping,
    z: Damping,
    kind: int,
) -> None:
    """Makes the next step of one component of the field."""
    at = component * column.span + j
    now, before = load(field, column.now + at), load(field, column.other + at)
    kappa_dt2 = load(cells.kappa_dt2, column.i * cells.stride + j)
    store(field, column.other + at, kappa_dt2 * force + pml.leapfrog_terms(now, before, x, z, kind))


@inlined
def divergence(work: Work, j: int) -> Lanes:
    return load(work.divergence_x, j) + load(work.divergence_z, j)


@inlined
def finish(work: Work, cells: Cells, column: Column) -> None:
    """From DIVERGENCES on to PRESSURE."""
    x = pml.of_column(cells.pml, column.i)
    for j in range(HALO, column.bottom, WIDTH):
        z = pml.of_rows(cells.pml, j)
        accelerate(work.field, cells, column, 0, j, divergence(work, j), x, z, PML_XZ)


@inlined
def mirror(field: Array, at: int, c: Weights) -> None:
    """A free surface: the pressure above it is the negative image of the pressure below."""
    for k in range(1, 2 * len(c)):
        field[np.uintp(at + HALO - k)] = -field[np.uintp(at + HALO + k)]
