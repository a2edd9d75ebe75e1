"""One time step in a strip of rows, one register high, and the imaging condition.

Arrays are flat (strip, column, component, lane), with a strip of zeros at either end. So the
neighbours along x lie at fixed distances, and a pass along a strip stays in the first cache.
`stresses` makes the fluxes, the derivatives of the strain energy by ∂x ux, ∂z uz, ∂z ux and ∂x uz.
`displacements` takes their divergence. `reference` has the same step in NumPy.

The PML stretches each axis by s = 1 + σ / iω. In the form that keeps the operator symmetric, the
energy's terms in ∂x² gain sz / sx, those in ∂z² gain sx / sz, and the masses sx sz. By the
trapezoidal rule, with g = 1 + σ dt / 2, the ratio sz / sx turns e into f with one number of memory:

    f = (gz e + m) / gx,        m ← 2 (f − e) − m.

A sponge in the PML of one axis multiplies the other axis's g, in the masses alone.

With u the source's field and λ the adjoint one, the images are

    ∂C / ∂stiffness = −Σₜ ε(u) ε(λ),        ∂C / ∂ln mass = −Σₜ u · (the force on λ).
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.elastic2d.differences import ON_HALVES, ON_WHOLES, TO_HALVES, TO_WHOLES
from fwi_hpc.engines.fd.lanes import SIDE, neighbours
from fwi_hpc.engines.fd.simd import WIDTH, Lanes, inlined, load, store

#: How a run of columns is computed. The general way adds the free surface, sources, slopes, Q and
#: the actions. They are NumPy's integers, since numba would compile again for each plain one.
PLAIN, DAMPED, GENERAL = np.arange(3)
#: What happens at a snapshot. Those from CORRELATE on take the general way.
NOTHING, KEEP, CORRELATE, SCATTER, RADIATE, ILLUMINATE = range(6)

#: The numbers in a cell of arrays with two, four and six components.
PAIR, QUAD, SLOT = 2 * WIDTH, 4 * WIDTH, 6 * WIDTH
#: Where each flux lies in its slot. The last two are the first and the fourth, times the tilt.
XX, ZZ, XZ, ZX, TILTED_XX, TILTED_ZX = range(0, SLOT, WIDTH)
#: Terms of the tables by column and by row: four at the whole nodes, four at the half, and one.
GAIN, INVERSE, SPONGE, TILT, HALF = range(5)
ASPECT, TERMS = 8, 9
#: Add it to a difference along z for minus its transpose.
TRANSPOSED = 4
BAND = 2 * SIDE + 1
SOLIDS = 3

Weights: TypeAlias = tuple[float, ...]
Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
_TWO, _ONE = np.float32(2), np.float32(1)


class Coefficients2D(NamedTuple):
    """The medium and the mesh as the kernel reads them."""

    stiffness: Array
    """c11 − c13² / c33, c13 / c33, c33 and c55. In this form no rounding can give a fluid a
    stiffness against shear, whose slow waves would grow in the PML."""
    buoyancy: Array
    """dt² / (mass gx gz)"""
    solids: Array
    """The gain and the weights of `attenuation`, at both kinds of stress. Empty without Q."""
    decays: Array
    by_column: Array
    by_row: Array
    bands: Array
    """(kind of cell, difference, neighbour, lane)"""
    band_of: Array
    """Where each cell's begin."""
    means: Array
    damped: Array
    """Whether each strip reaches into the PML."""
    interior: tuple[int, int]
    """The columns between the PMLs."""
    irregular: Array
    """Whether each strip feels a free surface or a sea floor."""
    columns: int
    sloped: bool


class Buffers(NamedTuple):
    """What a step writes."""

    field: Array
    """u at two steps."""
    memory: Array
    """The PML's."""
    relaxation: Array
    fluxes: Array
    """Three strips of a few columns in turn, and one of zeros."""
    carried: Array
    """The last columns' fluxes, for each step of a sweep."""
    sources: Array
    """This field's in a run of columns."""
    kept_sources: Array
    """The same for the snapshot's field."""
    stiffness_image: Array
    mass_image: Array


class Strip(NamedTuple):
    values: Array
    start: int
    """Where its column 0 is, or would be."""


#: A strip between the one above and the one below.
Strips: TypeAlias = tuple[Strip, Strip, Strip]


class ColumnRun(NamedTuple):
    """Columns of one strip that are computed in the same way."""

    strip: int
    first: int
    stop: int
    damped: bool
    action: int


@inlined
def _at(strip: Strip, at: int) -> Lanes:
    return load(strip.values, strip.start + at)


@inlined
def _add(values: Array, at: int, more: Lanes) -> None:
    store(values, at, load(values, at) + more)


@inlined
def _across(strip: Strip, at: int, step: int, c: Weights) -> Lanes:
    """The difference along x, half a column before `at`."""
    total = _at(strip, at) - _at(strip, at - step)
    for k in range(1, len(c)):
        total += c[k] * (_at(strip, at + k * step) - _at(strip, at - (k + 1) * step))
    return total


@inlined
def _mean(strip: Strip, at: int, step: int, means: Array, c: Weights) -> Lanes:
    """The value half a column before `at`."""
    total = means[0] * (_at(strip, at) + _at(strip, at - step))
    for k in range(1, len(c)):
        total += means[k] * (_at(strip, at + k * step) + _at(strip, at - (k + 1) * step))
    return total


@inlined
def _banded(v: tuple[Lanes, ...], bands: Strip, difference: int) -> Lanes:
    w, at = bands.values, bands.start + difference * BAND * WIDTH
    even = load(w, at) * v[0] + load(w, at + 2 * WIDTH) * v[2] + load(w, at + 4 * WIDTH) * v[4]
    even = even + load(w, at + 6 * WIDTH) * v[6] + load(w, at + 8 * WIDTH) * v[8]
    odd = load(w, at + WIDTH) * v[1] + load(w, at + 3 * WIDTH) * v[3]
    return even + (odd + load(w, at + 5 * WIDTH) * v[5] + load(w, at + 7 * WIDTH) * v[7])


@inlined
def _down(strips: Strips, at: int, bands: Strip, difference: int, kind: int, c: Weights) -> Lanes:
    """A staggered difference along z."""
    v = neighbours(_at(strips[0], at), _at(strips[1], at), _at(strips[2], at))
    if kind == GENERAL:
        return _banded(v, bands, difference)
    after = SIDE + (difference in (TO_HALVES, TO_WHOLES + TRANSPOSED))
    total = v[after] - v[after - 1]
    for k in range(1, len(c)):
        total += c[k] * (v[after + k] - v[after - 1 - k])
    return total


@inlined
def _slanting(
    strips: Strips, at: int, step: int, means: Array, bands: Strip, difference: int, c: Weights
) -> Lanes:
    """A centred difference along z, half a column before `at`."""
    above, below = _mean(strips[0], at, step, means, c), _mean(strips[2], at, step, means, c)
    return _banded(
        neighbours(above, _mean(strips[1], at, step, means, c), below), bands, difference
    )


@inlined
def _of_column(column: Strip, term: int) -> float:
    return column.values[np.uintp(column.start + term)]


@inlined
def _tabled(column: Strip, row: Strip, of_column: int, of_row: int) -> Lanes:
    return _of_column(column, of_column) * _at(row, of_row * WIDTH)


@inlined
def _gradient(
    u: Strips, i: int, bands: Strip, tilts: tuple[Lanes, Lanes], means: Array, kind: int, c: Weights
) -> Four:
    """∂x ux, ∂z uz, ∂z ux and ∂x uz. There are `means` only under sloping ground."""
    x, z = i * PAIR, i * PAIR + WIDTH
    xx, zx = _across(u[1], x, PAIR, c), _across(u[1], z + PAIR, PAIR, c)
    if kind == GENERAL and means.size:
        xx -= tilts[0] * _slanting(u, x, PAIR, means, bands, np.intp(ON_WHOLES), c)
        zx -= tilts[1] * _slanting(u, z + PAIR, PAIR, means, bands, np.intp(ON_HALVES), c)
    zz = _down(u, z, bands, np.intp(TO_WHOLES), kind, c)
    return xx, zz, _down(u, x, bands, np.intp(TO_HALVES), kind, c), zx


@inlined
def _relaxed(strain: Lanes, memory: Strip, solids: Strip, decays: Array) -> Lanes:
    result = _at(solids, np.intp(0)) * strain
    for k in range(SOLIDS):
        past = _at(memory, k * WIDTH)
        result -= past
        gained = _at(solids, (k + 1) * WIDTH) * strain
        store(memory.values, memory.start + k * WIDTH, decays[k] * past + gained)
    return result


@inlined
def _stretched(strain: Lanes, gain: Lanes, inverse: Lanes, memory: Array, at: int) -> Lanes:
    past = load(memory, at)
    result = inverse * (gain * strain + past)
    store(memory, at, _TWO * (result - strain) - past)
    return result


@inlined
def _gains(column: Strip, row: Strip, half: int) -> tuple[float, float, Lanes, Lanes]:
    """gx, 1 / gx, gz and 1 / gz."""
    gx, over_gx = _of_column(column, half + GAIN), _of_column(column, half + INVERSE)
    return gx, over_gx, _at(row, (half + GAIN) * WIDTH), _at(row, (half + INVERSE) * WIDTH)


@inlined
def _decays(column: Strip, row: Strip, half_x: int, half_z: int) -> tuple[Lanes, Lanes]:
    """(2 − g) / g for both factors of a mass."""
    x = _tabled(column, row, half_x + INVERSE, half_z + SPONGE)
    z = _tabled(column, row, half_x + SPONGE, half_z + INVERSE)
    return _TWO * x - _ONE, _TWO * z - _ONE


@inlined
def _fluxes(stiffness: Array, at: int, plain: tuple[Lanes, Lanes], stretched: Four) -> Four:
    """For c11, c13, c33 and c55."""
    coupling, shear = load(stiffness, at + WIDTH), load(stiffness, at + 3 * WIDTH)
    return (
        load(stiffness, at) * stretched[0] + coupling * plain[1],
        load(stiffness, at + 2 * WIDTH) * stretched[1] + coupling * plain[0],
        shear * stretched[2],
        shear * stretched[3],
    )


@inlined
def _put(strip: Strip, at: int, values: Four) -> None:
    to, at = strip.values, strip.start + at
    store(to, at, values[0])
    store(to, at + WIDTH, values[1])
    store(to, at + 2 * WIDTH, values[2])
    store(to, at + 3 * WIDTH, values[3])


@inlined
def stresses(
    cells: Coefficients2D,
    work: Buffers,
    run: ColumnRun,
    u: Strips,
    out: Strip,
    kept: Strips,
    kind: int,
    c: Weights,
) -> None:
    """`kept` is the snapshot: a displacement, or for Born modelling a slot of sources a cell."""
    row = Strip(cells.by_row, (run.strip + 1) * TERMS * WIDTH)
    general, whole, half = kind == GENERAL, np.intp(0), np.intp(HALF)
    for i in range(run.first, run.stop):
        cell, column = (run.strip + 1) * cells.columns + i, Strip(cells.by_column, i * TERMS)
        bands = Strip(cells.bands, cells.band_of[np.uintp(cell)])
        tilt = _tabled(column, row, whole + TILT, whole + TILT)
        tilt_half = _tabled(column, row, half + TILT, half + TILT)
        aspect = _at(row, np.intp(ASPECT * WIDTH))
        if general:
            aspect = _tabled(column, row, np.intp(ASPECT), np.intp(ASPECT))
        xx, zz, xz, zx = _gradient(u, i, bands, (tilt, tilt_half), cells.means, kind, c)
        source = (i - run.first) * PAIR
        if general:
            xx -= load(work.sources, source)
            zz -= load(work.sources, source + WIDTH)
        if general and cells.solids.size:
            past, size, decays = work.relaxation, SOLIDS * WIDTH, cells.decays
            normal = Strip(cells.solids, 2 * cell * QUAD)
            shear = Strip(cells.solids, (2 * cell + 1) * QUAD)
            xx = _relaxed(xx, Strip(past, 4 * cell * size), normal, decays)
            zz = _relaxed(zz, Strip(past, (4 * cell + 1) * size), normal, decays)
            xz = _relaxed(xz, Strip(past, (4 * cell + 2) * size), shear, decays)
            zx = _relaxed(zx, Strip(past, (4 * cell + 3) * size), shear, decays)

        at, along_x, down, across = cell * QUAD, xx, xz, zx
        ratio = load(cells.stiffness, at + WIDTH)
        swelling = vertical = zz + ratio * xx
        if kind == DAMPED or (general and run.damped):
            gx, over_gx, gz, over_gz = _gains(column, row, whole)
            along_x = _stretched(xx, gz, over_gx, work.memory, at + XX)
            swelling = zz + ratio * along_x
            vertical = _stretched(swelling, gx, over_gz, work.memory, at + ZZ)
            gx, over_gx, gz, over_gz = _gains(column, row, half)
            down = _stretched(xz, gx, over_gz, work.memory, at + XZ)
            across = _stretched(zx, gz, over_gx, work.memory, at + ZX)
        along_z, down, across = (
            vertical - ratio * xx,
            down + aspect * zx,
            aspect * (xz + aspect * across),
        )
        c33, c55 = load(cells.stiffness, at + 2 * WIDTH), load(cells.stiffness, at + 3 * WIDTH)
        fxx = load(cells.stiffness, at) * along_x + ratio * (c33 * swelling)
        fzz, fxz, fzx = c33 * vertical, c55 * down, c55 * across

        if general and run.action == CORRELATE:
            uxx, uzz, uxz, uzx = _gradient(kept, i, bands, (tilt, tilt_half), cells.means, kind, c)
            uxx -= load(work.kept_sources, source)
            uzz -= load(work.kept_sources, source + WIDTH)
            _add(work.stiffness_image, at, uxx * along_x)
            _add(work.stiffness_image, at + WIDTH, uxx * zz + uzz * xx)
            _add(work.stiffness_image, at + 2 * WIDTH, uzz * along_z)
            _add(work.stiffness_image, at + 3 * WIDTH, uxz * down + uzx * across)
        elif general and run.action == SCATTER:
            strains = along_x, along_z, down, across
            _put(kept[1], i * SLOT, _fluxes(work.stiffness_image, at, (xx, zz), strains))
        elif general and run.action == RADIATE:
            fxx, fzz = fxx + _at(kept[1], i * SLOT + XX), fzz + _at(kept[1], i * SLOT + ZZ)
            fxz, fzx = fxz + _at(kept[1], i * SLOT + XZ), fzx + _at(kept[1], i * SLOT + ZX)
        elif general and run.action == ILLUMINATE:
            _add(work.mass_image, cell * PAIR, fxx * fxx)
            _add(work.mass_image, cell * PAIR + WIDTH, fzz * fzz)
        _put(out, i * SLOT, (fxx, fzz, fxz, fzx))
        if general and cells.sloped:
            store(out.values, out.start + i * SLOT + TILTED_XX, tilt * fxx)
            store(out.values, out.start + i * SLOT + TILTED_ZX, tilt_half * fzx)


@inlined
def _leap(
    u: Strip, other: Strip, at: int, push: Lanes, decays: tuple[Lanes, Lanes], damped: bool
) -> None:
    """With the decays d, the masses' sx sz give u⁺ = (dx + dz) u − dx dz u⁻ + the push."""
    now, before = _at(u, at), _at(other, at)
    if damped:
        dx, dz = decays
        coasting = dx * (now - dz * before) + dz * now
    else:
        coasting = _TWO * now - before
    store(other.values, other.start + at, coasting + push)


@inlined
def displacements(
    cells: Coefficients2D,
    work: Buffers,
    run: ColumnRun,
    fluxes: Strips,
    u: tuple[Strip, Strip],
    kept: Strip,
    kind: int,
    c: Weights,
) -> None:
    """`u` is this step's, and the last step's, which the next overwrites."""
    row = Strip(cells.by_row, (run.strip + 1) * TERMS * WIDTH)
    general, whole, half = kind == GENERAL, np.intp(0), np.intp(HALF)
    damped, back = kind == DAMPED or (general and run.damped), np.intp(TRANSPOSED)
    for i in range(run.first, run.stop):
        cell, slot = (run.strip + 1) * cells.columns + i, i * SLOT
        at, bands = cell * PAIR, Strip(cells.bands, cells.band_of[np.uintp(cell)])
        x = _across(fluxes[1], slot + SLOT + XX, np.intp(SLOT), c)
        x += _down(fluxes, slot + XZ, bands, back + TO_HALVES, kind, c)
        z = _across(fluxes[1], slot + ZX, np.intp(SLOT), c)
        z += _down(fluxes, slot + ZZ, bands, back + TO_WHOLES, kind, c)
        if general and cells.sloped:
            step, means = np.intp(SLOT), cells.means
            x -= _slanting(fluxes, slot + SLOT + TILTED_XX, step, means, bands, back + ON_WHOLES, c)
            z -= _slanting(fluxes, slot + TILTED_ZX, step, means, bands, back + ON_HALVES, c)
        if general:
            x += load(work.sources, (i - run.first) * PAIR)
            z += load(work.sources, (i - run.first) * PAIR + WIDTH)

        if general and run.action == CORRELATE and work.mass_image.size:
            _add(work.mass_image, at, x * _at(kept, i * PAIR))
            _add(work.mass_image, at + WIDTH, z * _at(kept, i * PAIR + WIDTH))
        elif general and run.action == SCATTER:
            store(kept.values, kept.start + slot + QUAD, x * load(work.mass_image, at))
            store(
                kept.values, kept.start + slot + QUAD + WIDTH, z * load(work.mass_image, at + WIDTH)
            )
        elif general and run.action == RADIATE:
            x, z = x - _at(kept, slot + QUAD), z - _at(kept, slot + QUAD + WIDTH)

        column = Strip(cells.by_column, i * TERMS)
        x, z = x * load(cells.buoyancy, at), z * load(cells.buoyancy, at + WIDTH)
        _leap(u[0], u[1], i * PAIR, x, _decays(column, row, half, whole), damped)
        _leap(u[0], u[1], i * PAIR + WIDTH, z, _decays(column, row, whole, half), damped)
