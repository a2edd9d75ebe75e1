"""One shot's fields at one snapshot rate, and the ways in which each drives or meets another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.twoway import snapshots
from fwi_hpc.engines.twoway.extended.movies import Movie, cut
from fwi_hpc.engines.twoway.extended.sums import Region, convolve, correlate
from fwi_hpc.engines.twoway.field import NO_IMAGES, Field, flat, state_size
from fwi_hpc.engines.twoway.shot import AcousticShot
from fwi_hpc.engines.twoway.simd import aligned_zeros
from fwi_hpc.engines.twoway.stencil import HALO

#: Columns and rows of the mesh.
Cells: TypeAlias = tuple[slice, ...]
#: Adds one block's sources, in every cell, to the snapshots that it is given.
Sources: TypeAlias = Callable[[int, Array], None]

#: Movies that are alive at once: four of the tomographic operator, and the Born operator's.
MOVIES = 6
# Snapshots to either side from which a time derivative is taken.
_REACH = 4


@dataclass(frozen=True, eq=False)
class Fields:
    """The experiment's reach is one rectangle for all times."""

    experiment: AcousticShot
    stride: int
    """Snapshots from one lag to the next."""
    lags: int

    @property
    def interval(self) -> int:
        return self.experiment.scheme.clock.interval

    @property
    def rectangle(self) -> Cells:
        """The cells of the mesh that are updated."""
        reach = self.experiment.reach
        first = reach.window.start
        columns = slice(first + int(reach.left[0]), first + int(reach.right[0]))
        return columns, slice(HALO, int(reach.bottom[0]))

    @property
    def size(self) -> int:
        """The bytes of a whole movie."""
        return 4 * self.experiment.size(self.experiment.intervals)

    @cached_property
    def blocks(self) -> list[range]:
        experiment = self.experiment
        state = state_size(experiment.scheme, experiment.reach)
        margin, room = max(self.lags // 2 * self.stride, _REACH), experiment.memory / 4 / MOVIES
        return cut(len(experiment.intervals), self._frame, state, margin, room)

    def incident(self) -> Movie:
        """In units of the experiment's `strength`."""
        return self._kept(self.experiment.fired(), backward=False)

    def returned(self, traces: Array) -> tuple[Movie, float]:
        """The adjoint field of the traces, and its unit."""
        field, unit = self.experiment.returned(traces)
        return self._kept(field, backward=True), unit

    def convolved(self, cube: Array, cells: Cells, movie: Movie, backward: bool = False) -> Sources:
        """The sum over the lags of a cube on these cells. A backward field has them reversed."""
        return self._filtered(cube, cells, movie, -self.stride if backward else self.stride)

    def correlated(self, lagged: Movie, other: Movie, cells: Cells) -> Array:
        """The (column, lag, row) cube of Σ other(t) lagged(t − lag)."""
        return self._correlated(lagged, other, cells, self.lags, self.stride)

    def accelerated(self, change: Array, movie: Movie) -> Sources:
        """The movie's second derivative in time, times a change on the rectangle."""
        return self._filtered(change[:, None] * self._inertia, self.rectangle, movie, 1)

    def acceleration_image(self, accelerated: Movie, other: Movie) -> Array:
        """The transpose of `accelerated`, as a function of the change."""
        sums = self._correlated(accelerated, other, self.rectangle, 2 * _REACH + 1, 1)
        return np.multiply(sums, self._inertia, dtype=float).sum(axis=1)

    def relayed(self, sources: Sources, backward: bool = False) -> Movie:
        """The field that the sources drive, divided by the interval."""
        field = self.experiment.field(None, None, backward)
        images = NO_IMAGES._replace(modulus=self._kink)

        def film(block: int, room: Array) -> None:
            room[:] = 0
            sources(block, room)
            field.advance(self.blocks[block], snapshots.RELAY, room, images)

        return Movie(field, film, self.blocks, self._frame, backward)

    def radiated(self, *sources: Sources) -> Array:
        """The traces of the field that the sources drive."""
        experiment = self.experiment
        taps = experiment.listeners()
        field = experiment.field(None, taps)
        buffer = aligned_zeros(len(self.blocks[0]) * self._frame)
        for block, intervals in enumerate(self.blocks):
            room = buffer[: len(intervals) * self._frame]
            room[:] = 0
            for add in sources:
                add(block, room)
            field.advance(intervals, snapshots.RADIATE, room)
        return experiment.traces(taps) * self.interval

    def _filtered(self, cube: Array, cells: Cells, movie: Movie, stride: int) -> Sources:
        region = self._region(cells)
        return lambda block, out: convolve(cube, movie.around(block), stride, region, out)

    def _correlated(
        self, lagged: Movie, other: Movie, cells: Cells, lags: int, stride: int
    ) -> Array:
        region, (columns, rows) = self._region(cells), (part.stop - part.start for part in cells)
        cube = np.zeros((columns, lags, rows), np.float32)
        for block in reversed(range(len(self.blocks))):
            correlate(cube, lagged.around(block), stride, region, other[block])
        return cube

    def _kept(self, field: Field, backward: bool) -> Movie:
        blocks = self.blocks

        def film(block: int, room: Array) -> None:
            field.advance(blocks[block], snapshots.KEEP, room)

        return Movie(field, film, blocks, self._frame, backward)

    def _region(self, cells: Cells) -> Region:
        (columns, rows), (all_columns, all_rows) = cells, self.rectangle
        pitch = all_rows.stop + HALO
        column = columns.start - all_columns.start + len(self.experiment.scheme.weights)
        return Region(column * pitch + rows.start, pitch, self._frame)

    @property
    def _frame(self) -> int:
        return int(self.experiment.reach.snapshot_sizes[0])

    @cached_property
    def _kink(self) -> Array:
        """A field that is fired in pulses has a kink at each, where it lies this share of the pulse
        short of the field of the smooth source (the first term of Euler and Maclaurin's sum)."""
        experiment = self.experiment
        drive = experiment.medium.modulus[experiment.reach.window] * experiment.scheme.clock.dt**2
        return flat(drive * (self.interval**2 - 1) / (12 * self.interval))

    @cached_property
    def _inertia(self) -> Array:
        """The kernel's second difference in time, with the absorbing layers' damping, as a filter
        on the snapshots of each cell."""
        mesh, dt = self.experiment.scheme.mesh, self.experiment.scheme.clock.dt
        x, z = (
            axis.damping(0)[part] * dt / 2
            for axis, part in zip((mesh.x, mesh.z), self.rectangle, strict=True)
        )
        x, step = x[:, None, None], 1 / self.interval
        later, now, earlier = (_interpolator(lag)[:, None] for lag in (-step, 0, step))
        taps = (1 + x) * (1 + z) * later - 2 * (1 - x * z) * now + (1 - x) * (1 - z) * earlier
        return (taps / dt**2).astype(np.float32)


def _interpolator(lag: float) -> Array:
    """Lagrange's weights on whole lags, for a fraction of one."""
    nodes = np.arange(-_REACH, _REACH + 1)
    others = [nodes[nodes != node] for node in nodes]
    return np.array([np.prod((lag - o) / (n - o)) for n, o in zip(nodes, others, strict=True)])
