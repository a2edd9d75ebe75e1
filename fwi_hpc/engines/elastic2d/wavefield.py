"""One elastic wavefield, which the kernel advances from snapshot to snapshot."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.elastic2d import differences, kernel, stencil
from fwi_hpc.engines.elastic2d.differences import MEANS, TO_HALVES
from fwi_hpc.engines.elastic2d.kernel import StripTaps
from fwi_hpc.engines.elastic2d.medium import ElasticMedium
from fwi_hpc.engines.elastic2d.scheme import UX, UZ, ElasticScheme, Metric
from fwi_hpc.engines.elastic2d.stencil import KEEP, NOTHING, PAIR, SLOT, Buffers, Coefficients2D
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.simd import HALO, WIDTH, aligned_zeros

NO_VALUES = np.zeros(0, np.float32)

# Columns that one step covers before the next takes over.
_CHUNK = 24
_ROUNDING = 1e-6
# Steps in one sweep.
_LEVELS = 6
# Signals are handled between calls of the kernel, so a call makes about this many updates.
_UPDATES_PER_CALL = 2e8


class ElasticField:
    """Starts at rest. A `backward` field runs through the snapshot intervals from last to first."""

    def __init__(
        self,
        scheme: ElasticScheme,
        cells: Coefficients2D,
        region: ActiveRegion,
        taps: tuple[StripTaps, StripTaps, StripTaps],
        threads: int,
        backward: bool = False,
    ) -> None:
        self._cells, self._region, self._taps, self._backward = cells, region, taps, backward
        self._interval, weights = scheme.stepping.interval, scheme.metric.weights
        self._weights = tuple((weights / weights[0]).astype(np.float32))
        #: The field at two steps, and the memories of the PML and of Q. All that a restart needs.
        self.state = aligned_zeros(state_size(cells))
        parts = np.split(self.state, cells.stiffness.size * np.array([1, 2]))
        reach = 2 * len(weights)
        slots = 4 * (_CHUNK + reach), _LEVELS * len(cells.damped) * reach
        sizes = [*(SLOT * count for count in slots), _CHUNK * PAIR, _CHUNK * PAIR]
        self._work = [
            Buffers._make([*parts, *map(aligned_zeros, sizes), NO_VALUES, NO_VALUES])
            for _ in range(threads)
        ]

    def advance(
        self,
        intervals: range,
        action: int = NOTHING,
        kept: Array = NO_VALUES,
        images: tuple[Array, Array] = (NO_VALUES, NO_VALUES),
    ) -> None:
        """Runs through `intervals`, whose snapshots lie one after another in `kept`."""
        work = [w._replace(stiffness_image=images[0], mass_image=images[1]) for w in self._work]
        sweeps = self._sweeps(intervals)
        updates = WIDTH * sweeps["steps"] * (sweeps["right"] - sweeps["left"]) @ sweeps["strips"]
        for part in np.array_split(sweeps, int(updates / _UPDATES_PER_CALL) + 1):
            self._run(part, work, action, kept)

    def keep(self, intervals: range, room: Array) -> None:
        self.advance(intervals, KEEP, room)

    def _run(self, sweeps: Array, work: list[Buffers], action: int, kept: Array) -> None:
        progress = np.append(kernel.FINISHED, np.zeros(len(sweeps), np.int64))

        def share(thread: int) -> None:
            task = self._taps, action, kept, progress, thread, len(work)
            kernel.advance(sweeps, self._cells, self._weights, work[thread], *task)

        if len(work) == 1:
            share(0)
        else:
            list(_pool(len(work)).map(share, range(len(work))))

    def _sweeps(self, intervals: range) -> Array:
        region, length = self._region, self._interval
        index = np.arange(intervals.start, intervals.stop)[:, None]
        cells = snapshot_cells(region, len(self._weights))[index] // WIDTH
        edges = np.linspace(0, length, -(-length // _LEVELS) + 1).round().astype(int)
        first = (len(region.left) - 1 - index if self._backward else index) * length

        sweeps = np.zeros((len(index), len(edges) - 1), kernel.SWEEP)
        sweeps["step"], sweeps["steps"] = first + edges[:-1], np.diff(edges)
        sweeps["left"], sweeps["right"] = region.left[index], region.right[index]
        sweeps["strips"] = (region.bottom[index] - HALO) // WIDTH
        sweeps["marked"] = first + (length - 1 if self._backward else 0)
        sweeps["place"] = np.cumsum(cells, axis=0) - cells
        return (sweeps[::-1] if self._backward else sweeps).ravel()


def snapshot_cells(region: ActiveRegion, reach: int) -> Array:
    return (region.right - region.left + 2 * reach) * (region.bottom - HALO)


def state_size(cells: Coefficients2D) -> int:
    return cells.stiffness.size * (2 + stencil.SOLIDS * bool(cells.solids.size))


def in_strips(values: Array) -> Array:
    """From (column, component, row) to the kernel's (strip, column, component, lane)."""
    columns, components, rows = values.shape
    shape = rows // WIDTH + 2, columns, components, WIDTH
    result = aligned_zeros(int(np.prod(shape))).reshape(shape)
    result[1:-1] = values.reshape(columns, components, -1, WIDTH).transpose(2, 0, 1, 3)
    return result


def from_strips(values: Array, columns: int, components: int) -> Array:
    strips = values.reshape(-1, columns, components, WIDTH)[1:-1]
    return strips.transpose(1, 2, 0, 3).reshape(columns, components, -1)


def coefficients(scheme: ElasticScheme, medium: ElasticMedium, window: slice) -> Coefficients2D:
    """For a field in these columns."""
    if scheme.stepping.dt not in medium.for_kernel:
        medium.for_kernel[scheme.stepping.dt] = _coefficients(scheme, medium)
    cells: Coefficients2D = medium.for_kernel[scheme.stepping.dt]

    def cropped(values: Array) -> Array:
        part = values[:, window] if values.size else values
        result = aligned_zeros(part.size)
        result.reshape(part.shape)[:] = part
        return result

    return cells._replace(
        stiffness=cropped(cells.stiffness),
        buoyancy=cropped(cells.buoyancy),
        solids=cropped(cells.solids),
        band_of=cells.band_of[:, window].flatten(),
        by_column=cells.by_column[window].ravel(),
        interior=(cells.interior[0] - window.start, cells.interior[1] - window.start),
        columns=window.stop - window.start,
    )


def _coefficients(scheme: ElasticScheme, medium: ElasticMedium) -> Coefficients2D:
    metric, x = scheme.metric, scheme.mesh.x
    gains = [[scheme.gains(axis, half) for half in (0, 1)] for axis in (0, 1)]
    aspects = metric.scales(1), metric.heights(1) / x.spacing

    def table(axis: int) -> Array:
        terms = [
            (pml, 1 / pml, 1 / sponge, metric.tilts(half)[axis])
            for half, (pml, sponge) in enumerate(gains[axis])
        ]
        return np.array([*terms[0], *terms[1], aspects[axis]], np.float32)

    damping = [np.outer(gains[0][i].prod(0), gains[1][j].prod(0)) for i, j in (UX, UZ)]
    buoyancy = scheme.stepping.dt**2 / (medium.mass * np.stack(damping, axis=1))
    solids, decays = NO_VALUES, NO_VALUES
    if medium.solids is not None:
        terms = medium.solids.coefficients.transpose(1, 2, 0, 3)
        solids = in_strips(terms.reshape(x.size, -1, metric.rows))
        decays = np.array(medium.solids.decays)

    undamped = [np.all(np.array(each) == 1, axis=(0, 1)) for each in gains]
    first, last = np.flatnonzero(undamped[0])[[0, -1]].tolist()
    bands, kind = _bands(metric, medium.welded)
    sloped = metric.terrain.sloped
    return Coefficients2D(
        in_strips(_factored(medium.stiffness)),
        in_strips(buoyancy),
        solids,
        decays,
        table(0).T.copy(),
        in_strips(table(1)[None]).ravel(),
        bands.ravel(),
        np.pad(kind * bands.shape[1], ((1, 1), (0, 0))),
        MEANS[len(metric.weights)].astype(np.float32) if sloped else NO_VALUES,
        ~undamped[1].reshape(-1, WIDTH).all(axis=1),
        (first, last + 1),
        kind.max(axis=1) > 0,
        x.size,
        sloped,
    )


def _factored(stiffness: Array) -> Array:
    c11, c13, c33, c55 = stiffness.swapaxes(0, 1).astype(float)
    ratio = np.divide(c13, c33, out=np.zeros(c33.shape), where=c33 > 0)
    plate = c11 - ratio * c13
    return np.stack([plate * (plate > _ROUNDING * c11), ratio, c33, c55], axis=1)


def _bands(metric: Metric, welded: Array) -> tuple[Array, Array]:
    """The kinds of differences along z, the first plain, and the kind in each (strip, column)."""
    patterns, pattern = np.unique(np.packbits(welded, axis=1), axis=0, return_inverse=True)
    forward = np.repeat(metric.down()[None], len(patterns), axis=0)
    unpacked = np.unpackbits(patterns, axis=1).astype(bool)
    forward[:, TO_HALVES] = differences.slipping(forward[0, TO_HALVES], unpacked)
    plain = differences.bands(metric.weights, WIDTH, "absorbing")[None] / metric.weights[0]
    kinds: dict[bytes, int] = {}
    found = []
    for each in plain, forward:
        both = np.concatenate([each, -differences.transposed(each)], axis=1)
        strips = in_strips(both.reshape(len(each), -1, each.shape[-1]))[1:-1] + 0  # never −0
        found = [
            [kinds.setdefault(cell.tobytes(), len(kinds)) for cell in strip] for strip in strips
        ]
    table = aligned_zeros(len(kinds) * strips[0, 0].size)
    table[:] = np.frombuffer(b"".join(kinds), np.float32)
    return table.reshape(len(kinds), -1), np.array(found)[:, pattern.ravel()]


@lru_cache(maxsize=1)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)
