"""One shot's fields as movies of snapshots, and the ways in which each drives or meets another.

In a VTI medium a snapshot has the components h, v and e, K times the horizontal strain. A change
of K drives each by its own history. Two fields meet as strain meets stress, in v v′ + n e e′.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeAlias

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.engines.acoustic2d import imaging
from fwi_hpc.engines.acoustic2d.extended.sums import Blocks, Placement, convolve, correlate
from fwi_hpc.engines.acoustic2d.shot import AcousticShot
from fwi_hpc.engines.acoustic2d.wavefield import EMPTY, NO_IMAGES, Wavefield, components, flat
from fwi_hpc.engines.fd.simd import HALO, column_zeros
from fwi_hpc.engines.fd.taps import Taps


class StrainedShot(AcousticShot):
    """All its fields have the component e, where the medium is anisotropic."""

    @classmethod
    def of(cls, shot: AcousticShot) -> "StrainedShot":
        return cls(**{each.name: getattr(shot, each.name) for each in fields(shot)})

    @property
    def strained(self) -> bool:
        return True

    def field(
        self,
        sources: Taps | None,
        receivers: Taps | None,
        backward: bool = False,
        strained: bool = False,
    ) -> Wavefield:
        return super().field(sources, receivers, backward, strained=True)


def cut(snapshots: int, frame: int, state: int, shortest: int, room: float) -> list[range]:
    """The fewest blocks with which one movie fits in `room`. All is counted in numbers."""
    if snapshots * frame <= room:
        return [range(snapshots)]
    lengths = np.arange(min(shortest, snapshots), snapshots + 1)
    needs = 3 * lengths * frame + -(-snapshots // lengths) * state
    if needs.min() > room:
        least = min(needs.min(), snapshots * frame)
        raise InputError(
            f"the time-lag operators need {least / room:.2f} times the memory that a rank has for "
            "snapshots; raise solver.memory, run fewer ranks on each node, or lower `max_lag`"
        )
    length = int(lengths[needs <= room][-1])
    return [range(first, min(first + length, snapshots)) for first in range(0, snapshots, length)]


class Movie:
    """`film(block, snapshots)` runs the field through a block and fills in its snapshots.

    A block that was let go is computed again from the state at its start.
    """

    def __init__(
        self,
        field: Wavefield,
        film: Callable[[int, Array], None],
        blocks: list[range],
        frame: int,
        backward: bool = False,
    ) -> None:
        self._field, self._film, self._blocks, self._frame = field, film, blocks, frame
        self._direction = -1 if backward else 1
        self._starts: dict[int, Array | int] = {len(blocks) - 1 if backward else 0: 0}
        self._held: dict[int, Array] = {}

    def __getitem__(self, block: int) -> Array:
        return self._fetch(block, range(block, block + 1))

    def around(self, block: int) -> Blocks:
        wanted = range(block - 1, block + 2)
        found = {each: self._fetch(each, wanted) for each in wanted[:: self._direction]}
        return found[block - 1], found[block], found[block + 1]

    def _fetch(self, block: int, wanted: range) -> Array:
        if not 0 <= block < len(self._blocks):
            return EMPTY
        if block not in self._held:
            spare = next((each for each in self._held if each not in wanted), None)
            size = len(self._blocks[0]) * self._frame
            room = column_zeros(size) if spare is None else self._held.pop(spare)
            self._compute(block, room)
            self._held[block] = room
        return self._held[block][: len(self._blocks[block]) * self._frame]

    def _compute(self, block: int, room: Array) -> None:
        first = min(self._starts, key=lambda known: abs(known - block))
        self._field.state[:] = self._starts[first]
        for each in range(first, block + self._direction, self._direction):
            self._film(each, room[: len(self._blocks[each]) * self._frame])
            following = each + self._direction
            if 0 <= following < len(self._blocks) and following not in self._starts:
                self._starts[following] = self._field.state.copy()


#: Columns and rows of the mesh.
Rectangle: TypeAlias = tuple[slice, ...]
#: Adds one block's sources, in every cell, to the snapshots that it is given.
Sources: TypeAlias = Callable[[int, Array], None]

#: Movies that are alive at once: four of the tomographic operator, and the Born operator's.
MOVIES = 6
# Snapshots to either side from which a time derivative is taken.
_REACH = 4


@dataclass(frozen=True, eq=False)
class LagFields:
    """The shot's active region is one rectangle for all times."""

    shot: StrainedShot
    stride: int
    """Snapshots from one lag to the next."""
    lags: int

    @property
    def interval(self) -> int:
        return self.shot.scheme.stepping.interval

    @property
    def rectangle(self) -> Rectangle:
        """The cells of the mesh that are updated."""
        region = self.shot.region
        first = region.window.start
        columns = slice(first + int(region.left[0]), first + int(region.right[0]))
        return columns, slice(HALO, int(region.bottom[0]))

    @property
    def size(self) -> int:
        """The bytes of a whole movie."""
        return 4 * self.shot.size(self.shot.intervals)

    @cached_property
    def blocks(self) -> list[range]:
        shot = self.shot
        margin, room = max(self.lags // 2 * self.stride, _REACH), shot.memory / 4 / MOVIES
        return cut(len(shot.intervals), self._frame, shot.state_size, margin, room)

    def incident(self) -> Movie:
        """In units of the shot's `strength`."""
        return self._kept(self.shot.source_field(), backward=False)

    def adjoint_field(self, traces: Array) -> tuple[Movie, float]:
        """The adjoint field of the traces, and its unit."""
        field, unit = self.shot.adjoint_field(traces)
        return self._kept(field, backward=True), unit

    def convolved(
        self, cube: Array, cells: Rectangle, movie: Movie, backward: bool = False
    ) -> Sources:
        """The sum over the lags of a cube on these cells. A backward field has them reversed."""
        return self._filtered(cube, cells, movie, -self.stride if backward else self.stride)

    def correlated(self, lagged: Movie, other: Movie, cells: Rectangle) -> Array:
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
        field = self.shot.field(None, None, backward)
        images = NO_IMAGES._replace(modulus=self._kink)

        def film(block: int, room: Array) -> None:
            room[:] = 0
            sources(block, room)
            field.advance(self.blocks[block], imaging.RELAY, room, images)

        return Movie(field, film, self.blocks, self._frame, backward)

    def radiated(self, *sources: Sources) -> Array:
        """The traces of the field that the sources drive."""
        shot = self.shot
        taps = shot.receiver_taps()
        field = shot.field(None, taps)
        buffer = column_zeros(len(self.blocks[0]) * self._frame)
        for block, intervals in enumerate(self.blocks):
            room = buffer[: len(intervals) * self._frame]
            room[:] = 0
            for add in sources:
                add(block, room)
            field.advance(intervals, imaging.RADIATE, room)
        return shot.traces(taps) * self.interval

    def _filtered(self, cube: Array, cells: Rectangle, movie: Movie, stride: int) -> Sources:
        place = self._placement(cells)

        def add(block: int, out: Array) -> None:
            around, parts = self._split(movie.around(block)), np.split(out, self._count)
            for k in self._independent:
                convolve(cube, around[k], stride, place, parts[k])
            if self.shot.anisotropy:
                # The kept h has drifted from this by rounding, and nothing would resist its growth.
                (h, v, e), (d, n) = out.reshape(3, -1, place.frame), self._thomsen
                np.multiply(v, d.ravel(), out=h)
                h += n.ravel() * e

        return add

    def _correlated(
        self, lagged: Movie, other: Movie, cells: Rectangle, lags: int, stride: int
    ) -> Array:
        place, (columns, rows) = self._placement(cells), (part.stop - part.start for part in cells)
        cubes = [np.zeros((columns, lags, rows), np.float32) for _ in self._independent]
        for block in reversed(range(len(self.blocks))):
            around, own = self._split(lagged.around(block)), np.split(other[block], self._count)
            for k, cube in zip(self._independent, cubes, strict=True):
                correlate(cube, around[k], stride, place, own[k])
        if not self.shot.anisotropy:
            return cubes[0]
        n = self._thomsen[1][place.first // place.pitch :][:columns, None, cells[1]]
        return cubes[0] + n * cubes[1]

    @property
    def _independent(self) -> tuple[int, ...]:
        """The pressure, or v and e."""
        return (1, 2) if self.shot.anisotropy else (0,)

    @cached_property
    def _thomsen(self) -> list[Array]:
        """d and n, as (column, row) of a snapshot."""
        shot, (columns, rows) = self.shot, self.rectangle
        assert shot.anisotropy
        first, margin = columns.start - shot.region.window.start, len(shot.scheme.weights)
        own = slice(first, first + columns.stop - columns.start), slice(rows.stop)
        return [
            np.pad(each.reshape(-1, shot.scheme.mesh.z.size)[own], ((margin, margin), (0, HALO)))
            for each in shot.anisotropy.for_kernel(True)[:2]
        ]

    def _split(self, blocks: Blocks) -> list[Blocks]:
        """By component."""
        before, own, after = (np.split(block, self._count) for block in blocks)
        return list(zip(before, own, after, strict=True))

    def _kept(self, field: Wavefield, backward: bool) -> Movie:
        blocks = self.blocks

        def film(block: int, room: Array) -> None:
            field.advance(blocks[block], imaging.KEEP, room)

        return Movie(field, film, blocks, self._frame, backward)

    def _placement(self, cells: Rectangle) -> Placement:
        (columns, rows), (all_columns, all_rows) = cells, self.rectangle
        pitch = all_rows.stop + HALO
        column = columns.start - all_columns.start + len(self.shot.scheme.weights)
        return Placement(column * pitch + rows.start, pitch, self._frame // self._count)

    @property
    def _count(self) -> int:
        return components(self.shot.medium, strained=True)

    @property
    def _frame(self) -> int:
        """The numbers in a snapshot, of all components."""
        return self._count * int(self.shot.region.snapshot_sizes[0])

    @cached_property
    def _kink(self) -> Array:
        """A field that is fired in pulses has a kink at each, where it lies this share of the pulse
        short of the field of the smooth source (the first term of Euler and Maclaurin's sum)."""
        shot = self.shot
        drive = shot.medium.modulus[shot.region.window] * shot.scheme.stepping.dt**2
        return flat(drive * (self.interval**2 - 1) / (12 * self.interval))

    @cached_property
    def _inertia(self) -> Array:
        """The kernel's second difference in time, with the PML's damping, as a filter
        on the snapshots of each cell."""
        mesh, dt = self.shot.scheme.mesh, self.shot.scheme.stepping.dt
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
