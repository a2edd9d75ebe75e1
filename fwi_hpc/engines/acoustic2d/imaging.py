"""The imaging condition, and whatever else the kernel does in a column at a snapshot.

With p the source's field, λ the adjoint field and f(λ) its flux, the images are

    ∂C / ∂ln K = Σₜ p (∇·f(λ) + the adjoint source)        ∂C / ∂ln b = −Σₜ ∇p · f(λ)

and `vti` has two more. They are arrays like the medium's; those that are not wanted are empty.

A snapshot covers the rectangle that is being updated, and a margin for its own differences.
A field of several components divides the room for its snapshots into as many equal parts.
"""

from typing import NamedTuple

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d import stencil
from fwi_hpc.engines.acoustic2d.stencil import Cells, Column, Weights, Work, difference, flux_x
from fwi_hpc.engines.fd.simd import HALO, WIDTH, Lanes, inlined, load, store

NOTHING, KEEP, CORRELATE, SCATTER, RADIATE, ILLUMINATE, RELAY = range(7)


class Images(NamedTuple):
    modulus: Array
    buoyancy_x: Array
    buoyancy_z: Array
    nmo: Array
    anellipticity: Array


@inlined
def accumulate(target: Array, at: int, value: object) -> None:
    store(target, at, load(target, at) + value)


@inlined
def keep(field: Array, source: int, snapshots: Array, at: int, pitch: int) -> None:
    """The registers at the two ends hold the halo, and those between lie on cache lines."""
    for j in 0, pitch - WIDTH:
        store(snapshots, at + j, load(field, source + j))
    for j in range(HALO, pitch - HALO, WIDTH):
        store(snapshots, at + j, load(field, source + j))


@inlined
def correlate(
    work: Work, cells: Cells, column: Column, kept: Array, at: int, images: Images, c: Weights
) -> None:
    """Adds one step to the gradient: a kept pressure meets this field's fluxes."""
    cell = column.i * cells.stride
    for j in range(HALO, column.bottom, WIDTH):
        accumulate(images.modulus, cell + j, load(kept, at + j) * stencil.divergence(work, j))
        correlate_fluxes(work, cells, column, j, kept, at, at, images, c)


@inlined
def correlate_fluxes(
    work: Work,
    cells: Cells,
    column: Column,
    j: int,
    kept: Array,
    horizontal: int,
    vertical: int,
    images: Images,
    c: Weights,
) -> None:
    """For one register of rows. In its caller's loop, both wait for the memory at once."""
    cell, shift, pitch = column.i * cells.stride + j, len(c) - 1, column.bottom + HALO
    if images.buoyancy_x.size:
        along_x = difference(kept, horizontal + j - shift * pitch, pitch, c)
        along_z = difference(kept, vertical + j - shift, 1, c)
        along_x *= flux_x(work, column, j, shift, c)
        along_z *= load(work.flux_z, j - shift)
        store(images.buoyancy_x, cell, load(images.buoyancy_x, cell) - along_x)
        store(images.buoyancy_z, cell, load(images.buoyancy_z, cell) - along_z)


@inlined
def changed_fluxes(
    work: Work, cells: Cells, column: Column, j: int, k: int, change: Images, c: Weights
) -> tuple[float, Lanes, Lanes]:
    """The divergence's weight k + ½ cells on, and what a change of density adds to the fluxes."""
    m, cell = len(c), column.i * cells.stride + j
    along_x = flux_x(work, column, j, m - 1 - k, c)
    along_z = load(work.flux_z, j + k - m + 1)
    return (
        c[k] if k >= 0 else -c[-1 - k],
        along_x * load(change.buoyancy_x, cell + k * cells.stride),
        along_z * load(change.buoyancy_z, cell + k),
    )


@inlined
def scatter(
    work: Work, cells: Cells, column: Column, out: Array, at: int, change: Images, c: Weights
) -> None:
    """The transpose of `correlate`: the sources that a change of the medium makes of this field."""
    m, cell = len(c), column.i * cells.stride
    for j in range(HALO, column.bottom, WIDTH):
        total = load(change.modulus, cell + j) * stencil.divergence(work, j)
        for k in range(-m, m if change.buoyancy_x.size else -m):
            weight, along_x, along_z = changed_fluxes(work, cells, column, j, k, change, c)
            total += weight * (along_x + along_z)
        store(out, at + j, total)


@inlined
def radiate(field: Array, to: int, cells: Cells, column: Column, sources: Array, at: int) -> None:
    """Fires a snapshot as a source in every cell."""
    for j in range(HALO, column.bottom, WIDTH):
        kappa_dt2 = load(cells.kappa_dt2, column.i * cells.stride + j)
        accumulate(field, to + j, kappa_dt2 * load(sources, at + j))


@inlined
def relay(
    field: Array, shift: int, cells: Cells, column: Column, kept: Array, at: int, gain: Array
) -> None:
    """Fires a snapshot, and puts in its place the pressure plus `gain` times that source.

    The component lies `shift` after the first.
    """
    radiate(field, column.other + shift, cells, column, kept, at)
    for j in range(HALO, column.bottom, WIDTH):
        own = load(gain, column.i * cells.stride + j) * load(kept, at + j)
        store(kept, at + j, load(field, column.horizontal + shift + j) + own)


@inlined
def illuminate(field: Array, cells: Cells, column: Column, energy: Array) -> None:
    for j in range(HALO, column.bottom, WIDTH):
        pressure = load(field, column.vertical + j)
        accumulate(energy, column.i * cells.stride + j, pressure * pressure)
