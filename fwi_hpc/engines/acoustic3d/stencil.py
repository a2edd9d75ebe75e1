"""One time step in one line of registers. `reference` has the equations.

A register holds cells one below the other. In memory the registers follow each other along y, their
lines along z, and slices of lines along x. So the loops are long even in a shallow model, and all
that they need along y lies at fixed distances. Along z, neighbours come by shifting registers.

With m weights, a difference spans 2m cells. Along x and y, the flux that is computed at index i
lies at i + m − ½, and the divergence there needs the fluxes of indices i − 2m + 1 to i. So a step
reads the field only ahead of itself. The last 2m fluxes along x lie in a ring, that of slice i in
slot i mod 2m. They stay in their slots, and the weights turn instead.

A line takes four short loops, as the processor overlaps their turns where it cannot those of one
long loop. Each asks early for what it will read of the next slice.

In a VTI medium the field has a horizontal and a vertical stress, as in `acoustic2d.vti`. With
attenuation each is filtered in time, as in `acoustic2d.attenuation`.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.lanes import SIDE, neighbours, prefetch, reflections
from fwi_hpc.engines.fd.simd import WIDTH, Lanes, inlined, load, store

#: The weights of a staggered difference, innermost first, divided by the innermost.
Weights: TypeAlias = tuple[float, ...]

ZERO, _TWO = np.float32(0), np.float32(2)


class CubeCoefficients(NamedTuple):
    """The medium as the kernel reads it. A plane is one number for each cell."""

    acoustic: Array
    """Four registers for each of a plane's: K dt² over the PML's (1 + ax)(1 + ay)(1 + az); then
    (innermost weight / spacing)² / ρ for the flux along x, y and z that is computed with it."""
    anisotropy: Array
    """The planes d = √(1 + 2 delta) and n = 2 (epsilon − delta), or none."""
    solids: Array
    """The planes of a `Relaxation`, or none."""
    decays: Array
    plane: int
    """From one plane to the next."""
    slice: int
    """From one x to the next."""
    line: int
    """From a register to the one below it."""
    mirror: float
    """1 under a free surface, and else 0."""


class Absorber(NamedTuple):
    """The PML. Along each axis it has a and 1 / (1 + a), at the cell and then at its flux."""

    x: Array
    y: Array
    z: Array
    """Those four, a register of each in turn. Along x and y they are numbers."""
    calm: Array
    """For each line, the first y that is not damped, and the end of those."""
    starts: Array
    """Where each line's memory begins. A damped register has one for each of its fluxes."""


class Workspace(NamedTuple):
    """What a step writes."""

    field: Array
    """For each component: two time steps and, with attenuation, the stress and the solids."""
    memory: Array
    ring: Array
    flux_y: Array
    """This and the next two are a line each. It begins with the fluxes of the tile before."""
    horizontal: Array
    """This and the next are the two parts of the divergence."""
    vertical: Array
    flux_z: Array
    """The last four lines."""


class CubeLine(NamedTuple):
    """Where the kernel is. Places are those of the first register that is updated."""

    i: int
    level: int
    """Which line of the slice, from the top."""
    last: bool
    low: int
    """The first y."""
    length: int
    """In numbers."""
    cell: int
    """Its place in a plane."""
    now: int
    """In the field, at this step."""
    other: int
    """At the last step, which the next one overwrites."""
    h: int
    """The stress that drives the fluxes along x and y."""
    v: int
    """That along z. In an isotropic medium both are the pressure."""
    ring: int


@inlined
def difference(values: Array, at: int, step: int, c: Weights) -> Lanes:
    m = len(c)
    total = load(values, at + m * step) - load(values, at + (m - 1) * step)
    for n in range(1, m):
        total += c[n] * (load(values, at + (m + n) * step) - load(values, at + (m - 1 - n) * step))
    return total


@inlined
def difference_z(above: Lanes, here: Lanes, below: Lanes, ahead: int, c: Weights) -> Lanes:
    """At half a cell ahead (1) or behind (0)."""
    near, middle = neighbours(above, here, below), SIDE + ahead
    total = near[middle] - near[middle - 1]
    for n in range(1, len(c)):
        total += c[n] * (near[middle + n] - near[middle - 1 - n])
    return total


@inlined
def flux_line(line: CubeLine, down: int) -> int:
    """Where the fluxes along z of a line near this one lie."""
    return ((line.level + down) & 3) * line.length


@inlined
def _damped(pml: Absorber, cells: CubeCoefficients, line: CubeLine) -> tuple[int, int, int, int]:
    """The calm part of the line, its memory, and how much farther the next slice's lies."""
    lines = cells.slice // cells.line
    number = np.uintp(line.i * lines + line.level)
    first, end = pml.calm[number, 0], pml.calm[number, 1]
    skipped = min(max(line.low, first), end) - first
    start, following = pml.starts[number], pml.starts[number + np.uintp(lines)]
    at = start + 3 * WIDTH * (line.low - skipped)
    return WIDTH * (first - line.low), WIDTH * (end - line.low), at, following - start


@inlined
def _stretched(
    plain: Lanes, others: Lanes, own: Lanes, inverse: Lanes, memory: Array, at: int
) -> Lanes:
    """f = ((1 + o) g + m) / (1 + a), and m ← m + 2 (o g − a f), with o the other axes' a."""
    past, gained = load(memory, at), others * plain
    flux = (plain + past + gained) * inverse
    store(memory, at, past + _TWO * (gained - own * flux))
    return flux


@inlined
def _terms(table: Array, index: int) -> tuple[float, float, float, float]:
    at = np.uintp(4 * index)  # unsigned indices spare the test for negative ones
    return table[at], table[at + np.uintp(1)], table[at + np.uintp(2)], table[at + np.uintp(3)]


@inlined
def _across(pml: Absorber, line: CubeLine) -> tuple[Lanes, Lanes, Lanes]:
    """The line's part in `_leapfrog_terms`."""
    ax, inverse, _, _ = _terms(pml.x, line.i)
    az, gain = load(pml.z, 4 * WIDTH * line.level), load(pml.z, 4 * WIDTH * line.level + WIDTH)
    return ax * az, ax + az + ax * az, (_TWO * inverse) * gain


@inlined
def _leapfrog_terms(
    now: Lanes, before: Lanes, across: tuple[Lanes, Lanes, Lanes], ay: float, inverse: float
) -> Lanes:
    """2 p − p⁻, as the PML changes it."""
    corner = (across[0] + across[1] * ay) * (now + before)
    return (across[2] * inverse) * (now - before - corner) + before


@inlined
def fluxes_z(
    work: Workspace, cells: CubeCoefficients, pml: Absorber, line: CubeLine, c: Weights
) -> None:
    """The step of a line needs those of the next, so they are computed a line ahead."""
    field, (calm, end, at, further) = work.field, _damped(pml, cells, line)
    ax, z = _terms(pml.x, line.i)[0], 4 * WIDTH * line.level
    own, inverse = load(pml.z, z + 2 * WIDTH), load(pml.z, z + 3 * WIDTH)
    to, k = flux_line(line, 0), line.low
    for j in range(0, line.length, WIDTH):
        here, coefficient = load(field, line.v + j), 4 * (line.cell + j) + 3 * WIDTH
        if line.level:
            above = load(field, line.v - cells.line + j)
        else:
            above = -cells.mirror * reflections(here)[0]
        below = ZERO * here if line.last else load(field, line.v + cells.line + j)
        flux = load(cells.acoustic, coefficient) * difference_z(above, here, below, 1, c)
        prefetch(cells.acoustic, coefficient + 4 * cells.slice)
        if not calm <= j < end:
            flux = _stretched(flux, ax + _terms(pml.y, k)[0], own, inverse, work.memory, at)
            prefetch(work.memory, at + further)
            at += 3 * WIDTH
        store(work.flux_z, to + j, flux)
        k += 1


@inlined
def along_x(
    work: Workspace,
    cells: CubeCoefficients,
    pml: Absorber,
    line: CubeLine,
    c: Weights,
    turned: Weights,
) -> None:
    """Dx (b Dx h), into `horizontal`. The weight of the newest slot is zero in `turned`."""
    (calm, end, at, further), (_, _, own, inverse) = (
        _damped(pml, cells, line),
        _terms(pml.x, line.i),
    )
    az, k, slots = load(pml.z, 4 * WIDTH * line.level), line.low, 2 * len(c)
    for j in range(0, line.length, WIDTH):
        coefficient, ring = 4 * (line.cell + j) + WIDTH, line.ring + slots * j
        even, odd = turned[0] * load(work.ring, ring), turned[1] * load(work.ring, ring + WIDTH)
        for slot in range(2, slots, 2):
            even += turned[slot] * load(work.ring, ring + slot * WIDTH)
            odd += turned[slot + 1] * load(work.ring, ring + (slot + 1) * WIDTH)
        flux = load(cells.acoustic, coefficient) * difference(
            work.field, line.h + j, cells.slice, c
        )
        prefetch(cells.acoustic, coefficient + 4 * cells.slice)
        if not calm <= j < end:
            flux = _stretched(flux, _terms(pml.y, k)[0] + az, own, inverse, work.memory, at + WIDTH)
            prefetch(work.memory, at + further + WIDTH)
            at += 3 * WIDTH
        store(work.ring, ring + (line.i & (slots - 1)) * WIDTH, flux)
        store(work.horizontal, j, even + odd + c[-1] * flux)
        k += 1


@inlined
def fluxes_y(
    work: Workspace, cells: CubeCoefficients, pml: Absorber, line: CubeLine, c: Weights
) -> None:
    (calm, end, at, further), k = _damped(pml, cells, line), line.low
    others = _terms(pml.x, line.i)[0] + load(pml.z, 4 * WIDTH * line.level)
    for j in range(0, line.length, WIDTH):
        coefficient = 4 * (line.cell + j) + 2 * WIDTH
        flux = load(cells.acoustic, coefficient) * difference(work.field, line.h + j, WIDTH, c)
        prefetch(cells.acoustic, coefficient + 4 * cells.slice)
        prefetch(work.field, line.h + 2 * len(c) * cells.slice + j)
        if not calm <= j < end:
            _, _, own, inverse = _terms(pml.y, k)
            flux = _stretched(flux, others, own, inverse, work.memory, at + 2 * WIDTH)
            prefetch(work.memory, at + further + 2 * WIDTH)
            at += 3 * WIDTH
        store(work.flux_y, j + (2 * len(c) - 1) * WIDTH, flux)
        k += 1


@inlined
def step_line(
    work: Workspace, cells: CubeCoefficients, pml: Absorber, line: CubeLine, whole: bool, c: Weights
) -> None:
    """p⁺ = K dt² ∇·(b ∇p) + 2 p − p⁻, if `whole`. Otherwise it leaves the divergence."""
    field, (calm, end, _, _), across = work.field, _damped(pml, cells, line), _across(pml, line)
    up, level, down, k = flux_line(line, -1), flux_line(line, 0), flux_line(line, 1), line.low
    for j in range(0, line.length, WIDTH):
        horizontal = load(work.horizontal, j) + difference(work.flux_y, j, WIDTH, c)
        here, coefficient = load(work.flux_z, level + j), 4 * (line.cell + j)
        above = load(work.flux_z, up + j) if line.level else cells.mirror * reflections(here)[1]
        below = ZERO * here if line.last else load(work.flux_z, down + j)
        vertical = difference_z(above, here, below, 0, c)
        prefetch(cells.acoustic, coefficient + 4 * cells.slice)
        prefetch(field, line.other + cells.slice + j)
        if whole:
            now, before = load(field, line.now + j), load(field, line.other + j)
            if calm <= j < end:
                leap = _TWO * now - before
            else:
                ay, inverse, _, _ = _terms(pml.y, k)
                leap = _leapfrog_terms(now, before, across, ay, inverse)
            force = load(cells.acoustic, coefficient) * (horizontal + vertical)
            store(field, line.other + j, force + leap)
        else:
            store(work.horizontal, j, horizontal)
            store(work.vertical, j, vertical)
        k += 1


@inlined
def stiffened(
    cells: CubeCoefficients, cell: int, horizontal: Lanes, vertical: Lanes
) -> tuple[Lanes, Lanes]:
    """The horizontal and the vertical stress of two strains, over K."""
    if not cells.anisotropy.size:
        return horizontal + vertical, horizontal + vertical
    d, n = load(cells.anisotropy, cell), load(cells.anisotropy, cell + cells.plane)
    v = d * horizontal + vertical
    return d * v + n * horizontal, v


@inlined
def finish(
    work: Workspace,
    cells: CubeCoefficients,
    pml: Absorber,
    line: CubeLine,
    component: int,
    shift: int,
) -> None:
    """From the divergence to the next step of h, v or K times the horizontal strain."""
    field, across, k = work.field, _across(pml, line), line.low
    for j in range(0, line.length, WIDTH):
        horizontal, (ay, inverse, _, _) = load(work.horizontal, j), _terms(pml.y, k)
        h, v = stiffened(cells, line.cell + j, horizontal, load(work.vertical, j))
        force = h if component == 0 else v if component == 1 else horizontal
        now, before = load(field, line.now + shift + j), load(field, line.other + shift + j)
        leap = _leapfrog_terms(now, before, across, ay, inverse)
        store(
            field, line.other + shift + j, load(cells.acoustic, 4 * (line.cell + j)) * force + leap
        )
        k += 1


@inlined
def relax(field: Array, cells: CubeCoefficients, line: CubeLine, shift: int) -> None:
    """Makes the next step's stress, for the component that lies `shift` after the first."""
    for j in range(0, line.length, WIDTH):
        cell, at = line.cell + j, line.h + shift + j
        elastic = load(field, line.other + shift + j)
        stress = load(cells.solids, cell) * elastic
        for solid in range(len(cells.decays)):
            on = (solid + 1) * cells.plane
            memory = load(field, at + on)
            stress -= memory
            gained = load(cells.solids, cell + on) * elastic
            store(field, at + on, cells.decays[solid] * memory + gained)
        store(field, at, stress)
