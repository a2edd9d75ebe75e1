"""The time loop, skewed as `acoustic2d.kernel` is, so that columns take several steps in the cache.

A sweep crosses the mesh in chunks of columns, and each of its steps trails the one before by 2m
columns, for m weights. Within a chunk, a step goes down the strips. The displacements follow the
stresses by one strip and m columns, so fluxes never leave the first cache, but for the last 2m
columns of each strip, which are carried over to the next chunk.
"""

from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.elastic2d import stencil
from fwi_hpc.engines.elastic2d.stencil import (
    CORRELATE,
    DAMPED,
    GENERAL,
    KEEP,
    NOTHING,
    PAIR,
    PLAIN,
    QUAD,
    RADIATE,
    SCATTER,
    SLOT,
    Buffers,
    Coefficients2D,
    ColumnRun,
    Strip,
    Strips,
    Weights,
)
from fwi_hpc.engines.fd import simd
from fwi_hpc.engines.fd.simd import WIDTH, inlined, load, store

#: A row of the schedule. Columns `left` to `right` of the first `strips` are updated. At the step
#: `marked`, if it is one of the sweep's, the snapshot that begins at the cell `place` is acted on.
SWEEP = np.dtype(
    [(name, np.int64) for name in ("step", "steps", "left", "right", "strips", "marked", "place")]
)
FINISHED = 1 << 62


class StripTaps(NamedTuple):
    """Sources or receivers, sorted by strip and column. Each weighs two components of a cell."""

    first: Array
    """Cell n has the taps first[n] to first[n + 1]."""
    column: Array
    weights: Array
    signals: Array
    """(time step, tap)"""
    motion: bool
    """Whether they are forces or geophones. Others meet the normal strains and stresses."""


class _Level(NamedTuple):
    """One step of a sweep, in one chunk."""

    step: int
    start: int
    """The chunk's first column of stresses."""
    chunk: int
    left: int
    right: int
    strips: int
    action: int
    place: int
    carried: int


@simd.kernel
def advance(
    sweeps: Array,
    cells: Coefficients2D,
    c: Weights,
    work: Buffers,
    taps: tuple[StripTaps, StripTaps, StripTaps],
    action: int,
    kept: Array,
    progress: Array,
    thread: int,
    threads: int,
) -> None:
    """Runs this thread's share of the sweeps. `progress[n + 1]` is sweep n's column.

    The taps are the field's sources and receivers, and the sources of the field that was `kept`.
    """
    mode = simd.float_mode()
    simd.set_float_mode(mode | simd.FLUSH_DENORMALS)
    m, chunk = len(c), work.sources.size // PAIR
    for n in range(thread, len(sweeps), threads):
        sweep = sweeps[n]
        left, right, trail = sweep.left, sweep.right, (2 * sweep.steps - 1) * m
        for front in range(left, right + trail, chunk):
            simd.wait_for(progress, n, front + chunk + m)
            for k in range(sweep.steps):
                step, start = sweep.step + k, front - 2 * m * k
                if left - chunk < start < right + m:
                    act, carried = action if step == sweep.marked else NOTHING, k * sweep.strips
                    where = start, chunk, left, right, sweep.strips
                    _step(
                        cells, c, work, taps, kept, _Level(step, *where, act, sweep.place, carried)
                    )
            simd.publish(progress, n + 1, front + chunk - trail)
        simd.wait_for(progress, n, FINISHED)
        simd.publish(progress, n + 1, FINISHED)
    simd.set_float_mode(mode)


@inlined
def _step(
    cells: Coefficients2D,
    c: Weights,
    work: Buffers,
    taps: tuple[StripTaps, StripTaps, StripTaps],
    kept: Array,
    level: _Level,
) -> None:
    (sources, receivers, incident), m, step = taps, len(c), level.step
    pitch, plane = cells.columns * PAIR, work.field.size // 2
    now, other = (step & 1) * plane + pitch, (1 - (step & 1)) * plane + pitch
    for strip in range(level.strips + 1):
        if strip < level.strips:
            at, out = now + strip * pitch, _flux_strip(work, level, strip, m)
            u = Strip(work.field, at - pitch), Strip(work.field, at), Strip(work.field, at + pitch)
            first, stop = max(level.start, level.left), min(level.start + level.chunk, level.right)
            snapshot, cell = _snapshot(work, kept, level, strip, m), (strip + 1) * cells.columns
            _begin(work, level, out, strip, cells.sloped, m)
            if level.action == KEEP and first < stop:
                _keep(
                    u[1],
                    snapshot[1],
                    first - m * (first == level.left),
                    stop + m * (stop == level.right),
                )
            i = first
            while i < stop:
                run, kind = _run(cells, level, sources, strip, i, stop, False)
                if kind == PLAIN:
                    stencil.stresses(cells, work, run, u, out, snapshot, PLAIN, c)
                elif kind == DAMPED:
                    stencil.stresses(cells, work, run, u, out, snapshot, DAMPED, c)
                else:
                    _spread(work.sources, sources, cell, run, step, not sources.motion)
                    if run.action == CORRELATE:
                        then = len(incident.signals) - 1 - step
                        _spread(work.kept_sources, incident, cell, run, then, not incident.motion)
                    stencil.stresses(cells, work, run, u, out, snapshot, GENERAL, c)
                i = run.stop
            if first < stop:
                heard, size = (u[1], PAIR) if receivers.motion else (out, SLOT)
                _record(heard, size, receivers, cell + first, cell + stop, step)
            _carry(work, level, out, strip, cells.sloped, m)
        if strip:
            _move(cells, c, work, sources, kept, level, strip - 1, now, other)


@inlined
def _move(
    cells: Coefficients2D,
    c: Weights,
    work: Buffers,
    sources: StripTaps,
    kept: Array,
    level: _Level,
    strip: int,
    now: int,
    other: int,
) -> None:
    m, at = len(c), strip * cells.columns * PAIR
    u = Strip(work.field, now + at), Strip(work.field, other + at)
    fluxes = (
        _flux_strip(work, level, strip - 1, m),
        _flux_strip(work, level, strip, m),
        _flux_strip(work, level, strip + 1, m),
    )
    snapshot = _snapshot(work, kept, level, strip, m)[1]
    i, stop = max(level.start - m, level.left), min(level.start + level.chunk - m, level.right)
    while i < stop:
        run, kind = _run(cells, level, sources, strip, i, stop, True)
        if kind == PLAIN:
            stencil.displacements(cells, work, run, fluxes, u, snapshot, PLAIN, c)
        elif kind == DAMPED:
            stencil.displacements(cells, work, run, fluxes, u, snapshot, DAMPED, c)
        else:
            cell = (strip + 1) * cells.columns
            _spread(work.sources, sources, cell, run, level.step, sources.motion)
            stencil.displacements(cells, work, run, fluxes, u, snapshot, GENERAL, c)
        i = run.stop


@inlined
def _run(
    cells: Coefficients2D,
    level: _Level,
    sources: StripTaps,
    strip: int,
    first: int,
    stop: int,
    motion: bool,
) -> tuple[ColumnRun, np.intp]:
    """As many columns as can be computed alike, and how."""
    (left, right), damped = cells.interior, True
    if not cells.damped[np.uintp(strip)]:
        damped = not left <= first < right
        stop = min(stop, left if first < left else stop if damped else right)
    cell = (strip + 1) * cells.columns
    fired = sources.first[np.uintp(cell + first)] != sources.first[np.uintp(cell + stop)]
    general = cells.irregular[np.uintp(strip)] or cells.sloped or level.action >= CORRELATE
    general |= sources.motion == motion and fired
    general |= not motion and cells.solids.size > 0
    kind = GENERAL if general else DAMPED if damped else PLAIN
    return ColumnRun(strip, first, stop, damped, level.action), kind


@inlined
def _flux_strip(work: Buffers, level: _Level, strip: int, m: int) -> Strip:
    turn = strip % 3 if 0 <= strip < level.strips else 3
    return Strip(work.fluxes, (turn * (level.chunk + 2 * m) + 2 * m - level.start) * SLOT)


@inlined
def _snapshot(work: Buffers, kept: Array, level: _Level, strip: int, m: int) -> Strips:
    """It has m more columns at either side. The field lends it its strip of zeros."""
    size = SLOT if level.action in (SCATTER, RADIATE) else PAIR
    columns, zeros = level.right - level.left + 2 * m, Strip(work.field, 0 * m)
    at = (level.place + strip * columns + m - level.left) * size
    above = Strip(kept, at - columns * size) if strip else zeros
    below = Strip(kept, at + columns * size) if strip + 1 < level.strips else zeros
    return above, Strip(kept, at), below


@inlined
def _keep(u: Strip, snapshot: Strip, first: int, stop: int) -> None:
    for at in range(first * PAIR, stop * PAIR, WIDTH):
        store(snapshot.values, snapshot.start + at, load(u.values, u.start + at))


@inlined
def _copy(
    values: Array, start: int, step: int, to: Array, at: int, to_step: int, count: int, sloped: bool
) -> None:
    """The fluxes of so many columns."""
    for i in range(count):
        for k in range(0, QUAD, WIDTH):
            store(to, at + i * to_step + k, load(values, start + i * step + k))
        if sloped:
            for k in range(QUAD, SLOT, WIDTH):
                store(to, at + i * to_step + k, load(values, start + i * step + k))


@inlined
def _begin(work: Buffers, level: _Level, out: Strip, strip: int, sloped: bool, m: int) -> None:
    """Gives a strip the fluxes that it does not compute: carried ones, or zeros beyond the ends."""
    first, end, size = level.start - 2 * m, level.start + level.chunk, SLOT if sloped else QUAD
    still, slot = np.intp(0), np.intp(SLOT)
    if level.start > level.left:
        at = (level.carried + strip) * 2 * m * size
        _copy(work.carried, at, size, out.values, out.start + first * SLOT, slot, 2 * m, sloped)
    else:
        _copy(
            work.field,
            still,
            still,
            out.values,
            out.start + first * SLOT,
            slot,
            level.left - first,
            sloped,
        )
    beyond = max(level.right, level.start)
    _copy(
        work.field, still, still, out.values, out.start + beyond * SLOT, slot, end - beyond, sloped
    )


@inlined
def _carry(work: Buffers, level: _Level, out: Strip, strip: int, sloped: bool, m: int) -> None:
    last, size = out.start + (level.start + level.chunk - 2 * m) * SLOT, SLOT if sloped else QUAD
    at = (level.carried + strip) * 2 * m * size
    _copy(out.values, last, np.intp(SLOT), work.carried, at, size, 2 * m, sloped)


@inlined
def _spread(to: Array, taps: StripTaps, cell: int, run: ColumnRun, step: int, wanted: bool) -> None:
    """The sources of a run of columns, or zeros unless they are `wanted` in this pass."""
    for at in range(0, (run.stop - run.first) * PAIR, WIDTH):
        store(to, at, load(to, at) * np.float32(0))
    if wanted:
        for tap in _between(taps, cell + run.first, cell + run.stop):
            at, signal = (taps.column[tap] - run.first) * PAIR, taps.signals[np.uintp(step), tap]
            for k in range(0, PAIR, WIDTH):
                weights = load(taps.weights, np.intp(tap) * PAIR + k)
                store(to, at + k, load(to, at + k) + signal * weights)


@inlined
def _record(heard: Strip, size: int, taps: StripTaps, first: int, stop: int, step: int) -> None:
    for tap in _between(taps, first, stop):
        at, own = heard.start + taps.column[tap] * size, np.intp(tap) * PAIR
        both = load(heard.values, at) * load(taps.weights, own)
        both += load(heard.values, at + WIDTH) * load(taps.weights, own + WIDTH)
        taps.signals[np.uintp(step), tap] = simd.total(both)


@inlined
def _between(taps: StripTaps, first: int, stop: int) -> range:
    return range(np.uintp(taps.first[np.uintp(first)]), np.uintp(taps.first[np.uintp(stop)]))
