"""The time loop, in tiles that take several steps while they are in the cache.

A sweep makes a few steps in a box of cells. It is cut along y into tiles, and each tile is crossed
once along x. Every step trails the one before by the stencil's reach, along both axes. The last
fluxes along y are handed from a tile to the next, so nothing is computed twice.

Threads take the tiles in turn, each just behind the last. So every cell sees the same arithmetic,
whatever the tiles and the threads.
"""

from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d import imaging, stencil
from fwi_hpc.engines.acoustic3d.imaging import NOTHING, Snapshot, Volumes
from fwi_hpc.engines.acoustic3d.stencil import (
    Absorber,
    CubeCoefficients,
    CubeLine,
    Weights,
    Workspace,
)
from fwi_hpc.engines.fd import simd
from fwi_hpc.engines.fd.simd import WIDTH, inlined, load, store, total

BOX = "left", "right", "near", "far", "bottom"
#: A row of the kernel's schedule: `steps` from `step` on, whose signals begin at `sample`. Its
#: first step updates y from `low` to `high`, within the box. At the step `marked`, if that is one
#: of these, the snapshot at `place` is acted on.
TILE = np.dtype(
    [(n, np.int64) for n in ("step", "steps", "sample", "low", "high", *BOX, "marked", "place")]
)
FINISHED = 1 << 62
_HALF = np.float32(0.5)


class RegisterTaps(NamedTuple):
    """Sources or receivers, as the registers that they touch."""

    first: Array
    """Register n has the taps first[n] to first[n + 1]."""
    taps: Array
    """For each: its place in a plane, the place of its weights, and which signal is its own."""
    weights: Array
    signals: Array
    """(step, signal)"""


@simd.kernel
def advance(
    tiles: Array,
    cells: CubeCoefficients,
    pml: Absorber,
    components: int,
    c: Weights,
    turns: tuple[Weights, ...],
    work: Workspace,
    handed: Array,
    sources: RegisterTaps,
    receivers: RegisterTaps,
    action: int,
    kept: Array,
    volumes: Volumes,
    progress: Array,
    thread: int,
    threads: int,
) -> None:
    """Runs this thread's share of the tiles. `progress[n + 1]` is how far tile n has come."""
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    field, plane, lag = work.field, cells.plane, 2 * len(c) - 1
    lossy, span = cells.solids.size > 0, field.size // components
    for n in range(thread, len(tiles), threads):
        tile = tiles[n]
        left, right, near, far, lines = (
            tile.left,
            tile.right,
            tile.near,
            tile.far,
            tile.bottom // WIDTH,
        )
        pitch, ring = (far - near + lag) * WIDTH, (lag + 1) * WIDTH * (tile.high - tile.low)
        size = (right - left + lag) * lines * pitch
        for turn in range((right - left + (tile.steps - 1) * lag) * tile.steps):
            front, trail = left + turn // tile.steps, turn % tile.steps
            simd.publish(progress, n + 1, front)
            simd.wait_for(progress, n, FINISHED if tile.low == near else front + 1)
            i, low, high = front - trail * lag, tile.low - trail * lag, tile.high - trail * lag
            low, high = max(low, near), min(high, far)
            if not (left <= i < right and low < high):
                continue
            step, sample, length = tile.step + trail, tile.sample + trail, (high - low) * WIDTH
            act, now = action if step == tile.marked else NOTHING, (step & 1) * plane
            stress, turned = 2 * plane if lossy else now, turns[i & lag]
            whole = components == 1 and act != imaging.CORRELATE and act != imaging.SCATTER
            if i == left:
                work.ring[trail * lines * ring : (trail + 1) * lines * ring] = 0

            for level in range(-1, lines):
                cell = i * cells.slice + level * cells.line + low * WIDTH
                h, v = stress + cell, stress + cell + (span if components > 1 else 0)
                if level + 1 < lines:
                    below = cell + cells.line, 0, 0, 0, v + cells.line, 0
                    ahead = CubeLine(i, level + 1, level + 2 == lines, low, length, *below)
                    stencil.fluxes_z(work, cells, pml, ahead, c)
                if level < 0:
                    continue
                places = cell, now + cell, plane - now + cell, h, v, (trail * lines + level) * ring
                line = CubeLine(i, level, level + 1 == lines, low, length, *places)
                at = tile.place + ((i - left) * lines + level) * pitch + (low - near) * WIDTH
                hand = ((i * tile.steps + trail) * lines + level) * lag * WIDTH

                _record(field, line, receivers, sample)
                if low == near:
                    work.flux_y[: lag * WIDTH] = 0
                else:
                    _copy(handed, hand, work.flux_y, 0, lag)
                stencil.fluxes_y(work, cells, pml, line, c)
                stencil.along_x(work, cells, pml, line, c, turned)
                stencil.step_line(work, cells, pml, line, whole, c)
                if high < far:
                    _copy(work.flux_y, length, handed, hand, lag)
                _inject(work, cells, line, whole, sources, sample)
                if act == imaging.CORRELATE:
                    snapshot = Snapshot(kept, at, lines * pitch, pitch, size)
                    imaging.correlate(work, cells, line, snapshot, volumes, c)
                elif act == imaging.SCATTER:
                    imaging.scatter(work, cells, line, volumes, c)
                elif act == imaging.ILLUMINATE:
                    imaging.illuminate(field, line, volumes.modulus)
                for part in range(components):
                    if act == imaging.KEEP:
                        # The last cells also keep those ahead, which no step of this box updates.
                        more = length + (lag * WIDTH if high == far else 0)
                        for on in range(0, 2 * lag if i + lag >= right else 1, lag):
                            to = at + part * size + on * lines * pitch
                            imaging.keep(field, h + part * span + on * cells.slice, kept, to, more)
                    if not whole:
                        stencil.finish(work, cells, pml, line, part, part * span)
                    if act == imaging.RADIATE:
                        to, born = line.other + part * span, cell + part * plane
                        imaging.radiate(field, to, cells, line, volumes.secondary, born)
                    if lossy:
                        stencil.relax(field, cells, line, part * span)
        simd.publish(progress, n + 1, FINISHED)
    simd.set_float_mode(mode)


@inlined
def _copy(source: Array, at: int, target: Array, to: int, registers: int) -> None:
    for j in range(0, registers * WIDTH, WIDTH):
        store(target, to + j, load(source, at + j))


@inlined
def _of_line(taps: RegisterTaps, line: CubeLine) -> range:
    first, end = np.uintp(line.cell // WIDTH), np.uintp((line.cell + line.length) // WIDTH)
    return range(np.uintp(taps.first[first]), np.uintp(taps.first[end]))


@inlined
def _record(field: Array, line: CubeLine, taps: RegisterTaps, sample: int) -> None:
    """Receivers read the mean of the two stresses."""
    for tap in _of_line(taps, line):
        j, signal = taps.taps[tap, 0] - line.cell, np.uintp(taps.taps[tap, 2])
        both = load(field, line.h + j) + load(field, line.v + j)
        heard = total(both * load(taps.weights, taps.taps[tap, 1]))
        taps.signals[np.uintp(sample), signal] += _HALF * heard


@inlined
def _inject(
    work: Workspace,
    cells: CubeCoefficients,
    line: CubeLine,
    whole: bool,
    taps: RegisterTaps,
    sample: int,
) -> None:
    """Into the next step if that is `whole`, and else into both parts of the divergence."""
    for tap in _of_line(taps, line):
        j, signal = taps.taps[tap, 0] - line.cell, np.uintp(taps.taps[tap, 2])
        force = taps.signals[np.uintp(sample), signal] * load(taps.weights, taps.taps[tap, 1])
        if whole:
            kappa_dt2 = load(cells.acoustic, 4 * (line.cell + j))
            imaging.accumulate(work.field, line.other + j, kappa_dt2 * force)
        else:
            imaging.accumulate(work.horizontal, j, _HALF * force)
            imaging.accumulate(work.vertical, j, _HALF * force)
