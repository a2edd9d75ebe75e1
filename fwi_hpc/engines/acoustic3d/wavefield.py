"""One wavefield in one medium, which the kernel advances from snapshot to snapshot."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d import kernel
from fwi_hpc.engines.acoustic3d.aperture import EMPTY, Aperture
from fwi_hpc.engines.acoustic3d.imaging import KEEP, NOTHING, Volumes
from fwi_hpc.engines.acoustic3d.points import ArealPoints
from fwi_hpc.engines.acoustic3d.scheme import CubeScheme
from fwi_hpc.engines.acoustic3d.stencil import CubeCoefficients, Workspace
from fwi_hpc.engines.fd.simd import WIDTH, aligned_zeros

NO_VOLUMES = Volumes(EMPTY, EMPTY, EMPTY, EMPTY)

# The columns that a tile has in use should stay in this much cache.
_CACHE_BYTES = 768 * 1024
_MOST_LEVELS, _NARROWEST = 4, 4
# The process's own signals are handled between calls of the kernel, so a call makes about this many
# updates; and it holds this many samples of the taps.
_UPDATES_PER_CALL, _SAMPLES_PER_CALL = 3e8, 1 << 21


@dataclass(frozen=True, eq=False)
class Signals:
    """What some points send or hear, as (point, step)."""

    points: ArealPoints
    values: Array


class CubeField:
    """Starts at rest. A `backward` field runs through the snapshot intervals from last to first."""

    def __init__(
        self,
        scheme: CubeScheme,
        aperture: Aperture,
        cells: CubeCoefficients,
        components: int,
        threads: int,
        sources: Signals | None,
        receivers: Signals | None,
        backward: bool = False,
    ) -> None:
        self._scheme, self._aperture, self._backward = scheme, aperture, backward
        self._components, self._ends = components, (sources, receivers)
        self._taps = [aperture.taps(end.points if end else None) for end in self._ends]
        weights = tuple((scheme.weights / scheme.weights[0]).astype(np.float32))
        self._medium = cells, aperture.absorber, components, weights, _turns(weights)

        planes = field_planes(components, bool(cells.solids.size))
        streams = planes + 4 + (cells.anisotropy.size + cells.solids.size) // cells.plane
        self._levels, self._width = _tiling(scheme.lag, aperture.extent, streams, threads)
        #: The planes of the field, then the PML's memory. All that a restart needs.
        self.state = aligned_zeros(state_size(aperture, planes))
        field, memory = np.split(self.state, [planes * aperture.plane])
        columns, line = self._levels * aperture.extent[2], (self._width + scheme.lag) * WIDTH
        self._handed = aligned_zeros(aperture.extent[0] * scheme.lag * columns)
        scratch = self._width * (scheme.lag + 1) * columns, line, line, line, 4 * line
        self._work = [
            Workspace(field, memory, *map(aligned_zeros, scratch)) for _ in range(threads)
        ]

    def keep(self, intervals: range, room: Array) -> None:
        self.advance(intervals, KEEP, room)

    def advance(
        self,
        intervals: range,
        action: int = NOTHING,
        kept: Array = EMPTY,
        volumes: Volumes = NO_VOLUMES,
    ) -> None:
        """Runs through `intervals`, whose snapshots lie one after another in `kept`."""
        index, length = np.arange(intervals.start, intervals.stop), self._scheme.stepping.interval
        # A backward field meets the snapshots of a forward one, which may have a third component.
        sizes = self._aperture.cells(self._scheme.lag)[index]
        components = 3 if volumes.anisotropy.size else self._components
        schedule = np.c_[index, components * (np.cumsum(sizes) - sizes)]
        taps = max(end.points.across.shape[1] for end in self._ends if end)
        work = length * max(sizes.sum() / _UPDATES_PER_CALL, len(index) * taps / _SAMPLES_PER_CALL)
        ordered = schedule[::-1] if self._backward else schedule
        for part in np.array_split(ordered, min(int(work) + 1, len(index))):
            self._run(self._tiles(part), action, kept.view(np.uint16), volumes)

    def _run(self, tiles: Array, action: int, kept: Array, volumes: Volumes) -> None:
        steps = slice(tiles[0]["step"], tiles[-1]["step"] + tiles[-1]["steps"])
        (sources, receivers), (sent, heard) = self._ends, self._taps
        if sources:
            spread = sources.points.across.T @ sources.values[:, steps]
            sent = sent._replace(signals=np.ascontiguousarray(spread.T))
        signals = receivers.points.across.shape[1] if receivers else 0
        silence = np.zeros((steps.stop - steps.start, signals), np.float32)
        heard, threads = heard._replace(signals=silence), len(self._work)
        progress = np.zeros(len(tiles) + 1, np.int64)
        progress[0] = kernel.FINISHED

        def share(thread: int) -> None:
            task = self._handed, sent, heard, action, kept, volumes, progress, thread, threads
            kernel.advance(tiles, *self._medium, self._work[thread], *task)

        if threads == 1:
            share(0)
        else:
            list(_pool(threads).map(share, range(threads)))
        if receivers:
            receivers.values[:, steps] = receivers.points.across @ heard.signals.T

    def _tiles(self, schedule: Array) -> Array:
        """For (interval, the place of its snapshot) rows."""
        length, boxes, threads = (
            self._scheme.stepping.interval,
            self._aperture.boxes,
            len(self._work),
        )
        sweeps = -(-length // self._levels)
        cuts, tiles = [n * length // sweeps for n in range(sweeps + 1)], []
        for done, (interval, place) in enumerate(schedule.tolist()):
            box = [int(boxes[name][interval]) for name in kernel.BOX]
            first = (len(boxes["left"]) - 1 - interval if self._backward else interval) * length
            marked = first + (length - 1 if self._backward else 0)
            for begun, end in pairwise(cuts):
                span = box[3] - box[2] + (end - begun - 1) * self._scheme.lag
                count = min(-(-span // (threads * self._width)) * threads, span)
                edges = (box[2] + n * span // count for n in range(count + 1))
                steps = first + begun, end - begun, done * length + begun
                tiles += [(*steps, *pair, *box, marked, place) for pair in pairwise(edges)]
        return np.array(tiles, kernel.TILE)


def field_planes(components: int, lossy: bool) -> int:
    return components * (6 if lossy else 2)


def state_size(aperture: Aperture, planes: int) -> int:
    return planes * aperture.plane + int(aperture.absorber.starts[-1])


def _turns(weights: tuple[float, ...]) -> tuple[tuple[float, ...], ...]:
    """For each slot of a ring that is the newest, the weights of the others in the divergence."""
    by_age = [weights[0] - weights[0], *weights[-2::-1], *(-each for each in weights)]
    slots = range(len(by_age))
    return tuple(tuple(by_age[newest - slot] for slot in slots) for newest in slots)


def _tiling(lag: int, extent: tuple[int, ...], streams: int, threads: int) -> tuple[int, int]:
    """The steps in a sweep and the width of a tile that bring the least through the cache."""

    def width(levels: int) -> int:
        in_use = (streams + 1) * (1 + (levels - 1) * lag) + lag + levels * (lag + 1)
        whole = -(-(extent[1] + (levels - 1) * lag) // threads)
        return max(min(_CACHE_BYTES // (4 * extent[2] * in_use), whole), _NARROWEST)

    def traffic(levels: int) -> float:
        edges = (width(levels) < extent[1]) / width(levels)
        return (streams + 2) * min((1 + (levels - 1) * lag * edges) / levels, 1) + 3 * lag * edges

    levels = min(range(1, _MOST_LEVELS + 1), key=traffic)
    return levels, width(levels)


@lru_cache(maxsize=1)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)
