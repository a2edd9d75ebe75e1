"""The imaging condition, and whatever else the kernel does in a line at a snapshot.

With p the source's field, λ the adjoint field and f(λ) its flux, the images are

    ∂C / ∂ln K = Σₜ p (∇·f(λ) + the adjoint source)        ∂C / ∂ln b = −Σₜ ∇p · f(λ)

and a VTI medium has two more, by its d and n. They are planes like the medium's.

A snapshot has 16 bits for each number. It covers the box that is being updated and the cells ahead
that its differences reach, for one component after another.
"""

from typing import NamedTuple

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d.stencil import (
    ZERO,
    CubeCoefficients,
    CubeLine,
    Weights,
    Workspace,
    difference_z,
    flux_line,
    stiffened,
)
from fwi_hpc.engines.fd.lanes import load_short, prefetch, reflections, store_short
from fwi_hpc.engines.fd.simd import WIDTH, Lanes, inlined, load, store

NOTHING, KEEP, CORRELATE, SCATTER, RADIATE, ILLUMINATE = range(6)


class Volumes(NamedTuple):
    """Images, or changes of the medium. Those that are not wanted are empty."""

    modulus: Array
    buoyancy: Array
    """Three planes."""
    anisotropy: Array
    """Two planes."""
    secondary: Array
    """For Born modelling, the sources of h and of v."""


class Snapshot(NamedTuple):
    """A line's place in one, and the distances within it."""

    values: Array
    at: int
    slice: int
    line: int
    component: int


@inlined
def accumulate(target: Array, at: int, value: Lanes) -> None:
    store(target, at, load(target, at) + value)


@inlined
def _slope(kept: Array, at: int, step: int, c: Weights) -> Lanes:
    m = len(c)
    total = load_short(kept, at + m * step) - load_short(kept, at + (m - 1) * step)
    for n in range(1, m):
        ahead, behind = at + (m + n) * step, at + (m - 1 - n) * step
        total += c[n] * (load_short(kept, ahead) - load_short(kept, behind))
    return total


@inlined
def keep(field: Array, source: int, kept: Array, at: int, length: int) -> None:
    for j in range(0, length, WIDTH):
        store_short(kept, at + j, load(field, source + j))


@inlined
def correlate(
    work: Workspace,
    cells: CubeCoefficients,
    line: CubeLine,
    kept: Snapshot,
    images: Volumes,
    c: Weights,
) -> None:
    """Adds one step to the gradient: kept stresses meet this field's divergence and fluxes."""
    values, slots, plane = kept.values, 2 * len(c), cells.plane
    to_vertical = kept.component if cells.anisotropy.size else 0
    newest, flux_z = line.ring + (line.i & (slots - 1)) * WIDTH, flux_line(line, 0)
    for j in range(0, line.length, WIDTH):
        cell, at = line.cell + j, kept.at + j
        horizontal, vertical = load(work.horizontal, j), load(work.vertical, j)
        v = load_short(values, at + to_vertical)
        accumulate(images.modulus, cell, load_short(values, at) * horizontal + v * vertical)
        prefetch(images.modulus, cell + cells.slice)
        prefetch(values, at + (slots if images.buoyancy.size else 1) * kept.slice)
        if images.buoyancy.size:
            up, down = at + to_vertical - kept.line, at + to_vertical + kept.line
            above = load_short(values, up) if line.level else -cells.mirror * reflections(v)[0]
            below = ZERO * v if line.last else load_short(values, down)
            along = (
                _slope(values, at, kept.slice, c) * load(work.ring, newest + slots * j),
                _slope(values, at, WIDTH, c) * load(work.flux_y, j + (slots - 1) * WIDTH),
                difference_z(above, v, below, 1, c) * load(work.flux_z, flux_z + j),
            )
            for axis in range(3):
                to = cell + axis * plane
                store(images.buoyancy, to, load(images.buoyancy, to) - along[axis])
                prefetch(images.buoyancy, to + cells.slice)
        if images.anisotropy.size:
            strain = load_short(values, at + 2 * kept.component)
            stress = stiffened(cells, cell, horizontal, vertical)[1]
            accumulate(images.anisotropy, cell, strain * stress + v * horizontal)
            accumulate(images.anisotropy, cell + plane, strain * horizontal)


@inlined
def _changed_flux(
    work: Workspace, cells: CubeCoefficients, line: CubeLine, j: int, down: int, change: Array
) -> Lanes:
    cell = 2 * cells.plane + line.cell + down * cells.line + j
    return load(work.flux_z, flux_line(line, down) + j) * load(change, cell)


@inlined
def scatter(
    work: Workspace, cells: CubeCoefficients, line: CubeLine, change: Volumes, c: Weights
) -> None:
    """The transpose of `correlate`: the sources that a change of the medium makes of this field."""
    m, plane, buoyancy = len(c), cells.plane, change.buoyancy
    for j in range(0, line.length, WIDTH):
        cell, horizontal, vertical = line.cell + j, load(work.horizontal, j), load(work.vertical, j)
        across, down = (
            load(change.modulus, cell) * horizontal,
            load(change.modulus, cell) * vertical,
        )
        if buoyancy.size:
            here = _changed_flux(work, cells, line, j, 0, buoyancy)
            above, below = cells.mirror * reflections(here)[1], ZERO * here
            if line.level:
                above = _changed_flux(work, cells, line, j, -1, buoyancy)
            if not line.last:
                below = _changed_flux(work, cells, line, j, 1, buoyancy)
            down += difference_z(above, here, below, 0, c)
        for back in range(2 * m if buoyancy.size else 0):
            # Before the box the fluxes are zero, whatever lies there of the change.
            x = load(work.ring, line.ring + 2 * m * j + ((line.i - back) & (2 * m - 1)) * WIDTH)
            y = load(work.flux_y, j + (2 * m - 1 - back) * WIDTH)
            x *= load(buoyancy, cell - min(back, line.i) * cells.slice)
            y *= load(buoyancy, cell + plane - back * WIDTH)
            across += (c[m - 1 - back] if back < m else -c[back - m]) * (x + y)
        h, v = stiffened(cells, cell, across, down)
        if change.anisotropy.size:
            wider = load(change.anisotropy, cell)
            h += wider * stiffened(cells, cell, horizontal + horizontal, vertical)[1]
            h += load(change.anisotropy, cell + plane) * horizontal
            v += wider * horizontal
        store(change.secondary, cell, h)
        store(change.secondary, cell + plane, v)


@inlined
def radiate(
    field: Array, to: int, cells: CubeCoefficients, line: CubeLine, sources: Array, at: int
) -> None:
    """Fires what `scatter` left, in every cell."""
    for j in range(0, line.length, WIDTH):
        accumulate(field, to + j, load(cells.acoustic, 4 * (line.cell + j)) * load(sources, at + j))


@inlined
def illuminate(field: Array, line: CubeLine, energy: Array) -> None:
    for j in range(0, line.length, WIDTH):
        pressure = load(field, line.v + j)
        accumulate(energy, line.cell + j, pressure * pressure)
