"""The time loop, skewed so that a column takes several steps while it is in the cache.

A sweep crosses the grid once from left to right and makes a few steps, each trailing the one
before by the stencil's reach. Threads take the sweeps in turn and trail each other in the same
way, so every cell sees the same arithmetic for any number of them.

The field has one component in an isotropic medium and two or three in a VTI medium. Each holds
planes of the mesh's size: two time steps and, with attenuation, the stress and each solid's memory.
The loop is compiled apart where `anisotropy` or `solids` is None: a run pays only for what it uses.
"""

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d import attenuation, imaging, stencil, vti
from fwi_hpc.engines.acoustic2d.attenuation import SOLIDS, Relaxation
from fwi_hpc.engines.acoustic2d.imaging import CORRELATE, KEEP, NOTHING, SCATTER, Images
from fwi_hpc.engines.acoustic2d.stencil import Cells, Column, Weights, Work
from fwi_hpc.engines.acoustic2d.vti import Anisotropy
from fwi_hpc.engines.fd import simd, taps
from fwi_hpc.engines.fd.shifts import opaque
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.engines.fd.taps import Taps

#: A row of the kernel's schedule. Columns `left` to `right` and rows down to `bottom` are updated.
#: At the step `marked`, if it is one of the sweep's, the snapshot at `place` is acted on.
SWEEP = np.dtype(
    [(name, np.int64) for name in ("step", "steps", "left", "right", "bottom", "marked", "place")]
)

# Columns that one step covers before the next takes over.
CHUNK = 16
FINISHED = 1 << 62


@simd.kernel
def advance(
    sweeps: Array,
    cells: Cells,
    anisotropy: Anisotropy | None,
    solids: Relaxation | None,
    c: Weights,
    work: Work,
    sources: Taps,
    receivers: Taps,
    action: int,
    kept: Array,
    images: Images,
    progress: Array,
    thread: int,
    threads: int,
) -> None:
    """Runs this thread's share of the sweeps. `progress[n + 1]` is sweep n's column."""
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    m, stride, field = len(c), cells.stride, work.field
    columns = len(cells.pml.x)
    lossy, size = solids is not None, columns * stride
    span = size * (3 + SOLIDS if lossy else 2)
    components, to_vertical = 1, 0
    if anisotropy is not None:
        components, to_vertical = 2 + anisotropy.strained, span
    part = kept.size // components
    lag = 2 * m - 1
    for n in range(thread, len(sweeps), threads):
        sweep = sweeps[n]
        left, right, bottom = sweep.left, sweep.right, sweep.bottom
        pitch, trail = bottom + HALO, (sweep.steps - 1) * lag
        for front in range(left - lag, right + trail, CHUNK):
            simd.wait_for(progress, n, front + CHUNK + lag)
            for level in range(sweep.steps):
                step, start = sweep.step + level, front - level * lag
                now, helix = (step & 1) * size, level * stencil.helix_size(columns, stride, m)
                stress, next_stress = (2 * size, 2 * size) if lossy else (now, size - now)
                act, stop = action if step == sweep.marked else NOTHING, min(start + CHUNK, right)
                if max(start, left) < stop:
                    heard = range(max(start, left), stop)
                    if anisotropy is None:
                        taps.record(field, (stress,), stride, receivers, heard, step)
                    else:
                        planes = stress + span * (anisotropy.share_x[0] == 0), stress + span
                        taps.record(field, planes, stride, receivers, heard, step)
                for counted in range(max(start, left - lag), stop):
                    i = opaque(counted)
                    cell, at = i * stride, sweep.place + (i - left + m) * pitch
                    h, v, turn = stress + cell, stress + to_vertical + cell, helix + i * simd.WIDTH
                    column = Column(i, bottom, now + cell, size - now + cell, h, v, span, turn)
                    if act == KEEP:
                        for k in range(components):
                            ahead = h + k * span + m * stride
                            imaging.keep(field, ahead, kept, at + k * part + m * pitch, pitch)
                    if i < left:
                        stencil.step_column(work, cells, column, stencil.FLUX_X, c)
                        continue
                    if anisotropy is None:
                        _isotropic(work, cells, column, c, sources, step, act, kept, at, images)
                    else:
                        _vti(
                            work, cells, anisotropy, column, c, sources, step, act, kept, at, images
                        )
                    if solids is not None:
                        for k in range(components):
                            attenuation.relax(field, cells, solids, column, k * span)
                    if cells.free_surface:
                        stencil.mirror(field, next_stress + to_vertical + cell, c)
            simd.publish(progress, n + 1, front + CHUNK - trail)
        simd.wait_for(progress, n, FINISHED)
        simd.publish(progress, n + 1, FINISHED)
    simd.set_float_mode(mode)


@simd.inlined
def _isotropic(
    work: Work,
    cells: Cells,
    column: Column,
    c: Weights,
    sources: Taps,
    step: int,
    act: int,
    kept: Array,
    at: int,
    images: Images,
) -> None:
    field, cell, here = work.field, column.i * cells.stride, (column.i, column.bottom, step)
    if act in (CORRELATE, SCATTER):
        stencil.step_column(work, cells, column, stencil.DIVERGENCES, c)
        stencil.finish(work, cells, column)
    else:
        stencil.step_column(work, cells, column, stencil.PRESSURE, c)
    taps.inject(field, column.other, cells.kappa_dt2, cell, sources, here)
    if act == CORRELATE:
        imaging.correlate(work, cells, column, kept, at, images, c)
        taps.inject(images.modulus, cell, kept, at, sources, here)
    elif act == SCATTER:
        imaging.scatter(work, cells, column, kept, at, images, c)
        taps.inject(kept, at, images.modulus, cell, sources, here)
    elif act == imaging.RADIATE:
        imaging.radiate(field, column.other, cells, column, kept, at)
    elif act == imaging.RELAY:
        imaging.relay(field, 0, cells, column, kept, at, images.modulus)
    elif act == imaging.ILLUMINATE:
        imaging.illuminate(field, cells, column, images.modulus)


@simd.inlined
def _vti(
    work: Work,
    cells: Cells,
    anisotropy: Anisotropy,
    column: Column,
    c: Weights,
    sources: Taps,
    step: int,
    act: int,
    kept: Array,
    at: int,
    images: Images,
) -> None:
    here = column.i, column.bottom, step
    stencil.step_column(work, cells, column, stencil.DIVERGENCES, c)
    taps.inject(work.divergence_x, 0, anisotropy.share_x, 0, sources, here)
    taps.inject(work.divergence_z, 0, anisotropy.share_z, 0, sources, here)
    vti.update(work, cells, anisotropy, column)
    if act == CORRELATE:
        vti.correlate(work, cells, anisotropy, column, kept, at, images, c)
    elif act == SCATTER:
        vti.scatter(work, cells, anisotropy, column, kept, at, images, c)
    elif act in (imaging.RADIATE, imaging.RELAY):
        components = 2 + anisotropy.strained
        for k in range(components):
            shift, source = k * column.span, at + k * (kept.size // components)
            if act == imaging.RADIATE:
                imaging.radiate(work.field, column.other + shift, cells, column, kept, source)
            else:
                imaging.relay(work.field, shift, cells, column, kept, source, images.modulus)
    elif act == imaging.ILLUMINATE:
        imaging.illuminate(work.field, cells, column, images.modulus)
