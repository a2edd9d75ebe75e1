"""One time step in one column of an acoustic VTI medium, from the divergences of `stencil`.

The field has a horizontal and a vertical stress, h and v. The flux along x comes from h and the
flux along z from v, and the two halves of their divergence drive the stresses through

    K [[d² + n, d], [d, 1]],    d = √(1 + 2 delta),    n = 2 (epsilon − delta),

which is symmetric (Duveneck et al. 2008). Applied by its factors, rounding cannot make it
indefinite. Sources feed both halves alike, and receivers read (h + v) / 2. In the sea and on its
floor both deal in v alone, which is the water's pressure on either side of the floor.
"""

from typing import NamedTuple

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d import imaging, stencil
from fwi_hpc.engines.acoustic2d.imaging import Images, accumulate
from fwi_hpc.engines.acoustic2d.stencil import Cells, Column, Weights, Work
from fwi_hpc.engines.fd import pml
from fwi_hpc.engines.fd.pml import INTERIOR, PML_XZ
from fwi_hpc.engines.fd.simd import HALO, WIDTH, Lanes, inlined, load, store


class Anisotropy(NamedTuple):
    nmo: Array
    """d, the NMO velocity over the vertical one."""
    anellipticity: Array
    """n"""
    share_x: Array
    """A column of the share that h has in a source or a receiver: ½, or 0 for hydrophones."""
    share_z: Array
    strained: bool
    """Whether a third component follows h and v: K times the horizontal strain, which the
    stresses do not tell where the medium is elliptic."""


@inlined
def stiffened(
    anisotropy: Anisotropy, cell: int, along_x: Lanes, along_z: Lanes
) -> tuple[Lanes, Lanes]:
    """The horizontal and the vertical stress of two strains, over K."""
    vertical = load(anisotropy.nmo, cell) * along_x + along_z
    return load(anisotropy.nmo, cell) * vertical + load(
        anisotropy.anellipticity, cell
    ) * along_x, vertical


@inlined
def update(work: Work, cells: Cells, anisotropy: Anisotropy, column: Column) -> None:
    top, bottom = stencil.interior_rows(cells, column)
    if pml.is_damped(pml.of_column(cells.pml, column.i)):
        bottom = top
    _update_rows(work, cells, anisotropy, column, range(HALO, top, WIDTH), PML_XZ)
    _update_rows(work, cells, anisotropy, column, range(top, bottom, WIDTH), INTERIOR)
    _update_rows(work, cells, anisotropy, column, range(bottom, column.bottom, WIDTH), PML_XZ)


@inlined
def _update_rows(
    work: Work, cells: Cells, anisotropy: Anisotropy, column: Column, rows: range, kind: int
) -> None:
    cell, x = column.i * cells.stride, pml.of_column(cells.pml, column.i)
    for j in rows:
        z, along_x = pml.of_rows(cells.pml, j), load(work.divergence_x, j)
        h, v = stiffened(anisotropy, cell + j, along_x, load(work.divergence_z, j))
        stencil.accelerate(work.field, cells, column, 0, j, h, x, z, kind)
        stencil.accelerate(work.field, cells, column, 1, j, v, x, z, kind)
        if anisotropy.strained:
            stencil.accelerate(work.field, cells, column, 2, j, along_x, x, z, kind)


@inlined
def correlate(
    work: Work,
    cells: Cells,
    anisotropy: Anisotropy,
    column: Column,
    kept: Array,
    at: int,
    images: Images,
    c: Weights,
) -> None:
    """Adds one step to the gradient: kept stresses meet this field's divergences."""
    cell, x, z = column.i * cells.stride, work.divergence_x, work.divergence_z
    part = kept.size // (3 if images.nmo.size else 2)
    for j in range(HALO, column.bottom, WIDTH):
        h, v = load(kept, at + j), load(kept, at + part + j)
        accumulate(images.modulus, cell + j, h * load(x, j) + v * load(z, j))
        imaging.correlate_fluxes(work, cells, column, j, kept, at, at + part, images, c)
    for j in range(HALO, column.bottom if images.nmo.size else 0, WIDTH):
        v, stretch = load(kept, at + part + j), load(kept, at + 2 * part + j)
        along_x = load(x, j)
        vertical = stiffened(anisotropy, cell + j, along_x, load(z, j))[1]
        accumulate(images.nmo, cell + j, stretch * vertical + v * along_x)
        accumulate(images.anellipticity, cell + j, stretch * along_x)


@inlined
def scatter(
    work: Work,
    cells: Cells,
    anisotropy: Anisotropy,
    column: Column,
    out: Array,
    at: int,
    change: Images,
    c: Weights,
) -> None:
    """The transpose of `correlate`, as sources of h and of v."""
    m, cell, x, z = len(c), column.i * cells.stride, work.divergence_x, work.divergence_z
    for j in range(HALO, column.bottom, WIDTH):
        along_x, along_z = load(x, j), load(z, j)
        stiffer = load(change.modulus, cell + j)
        extra_x, extra_z = stiffer * along_x, stiffer * along_z
        for k in range(-m, m if change.buoyancy_x.size else -m):
            weight, flux_x, flux_z = imaging.changed_fluxes(work, cells, column, j, k, change, c)
            extra_x += weight * flux_x
            extra_z += weight * flux_z
        h, v = stiffened(anisotropy, cell + j, extra_x, extra_z)
        if change.nmo.size:
            wider = load(change.nmo, cell + j)
            h += wider * (stiffened(anisotropy, cell + j, along_x + along_x, along_z)[1])
            h += load(change.anellipticity, cell + j) * along_x
            v += wider * along_x
        store(out, at + j, h)
        store(out, at + out.size // 2 + j, v)
