"""Full-wavefield modelling of one shot: round trips down and up, and their exact adjoint."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.simd import WIDTH, aligned_zeros
from fwi_hpc.engines.oneway.extrapolator import from_lanes, to_lanes
from fwi_hpc.engines.oneway.kernel import DOWN, NOTHING, REACH, UP, Layers, adjoint_sweep, sweep


class _Workspace:
    """Memory that all shots of a process share: fresh pages cost as much as the sweeps do."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}

    def get(self, name: str, *shape: int) -> Array:
        size = math.prod(shape)
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays.pop(name, None)
            self._arrays[name] = aligned_zeros(size)
        return self._arrays[name][:size].reshape(shape)


_workspace = _Workspace()


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Sums over frequencies and round trips, as (column, level, taped parameter)."""

    gradient: Array
    illumination: Array
    """The energy that a unit change of the parameter adds to the upgoing wave."""


class RoundTrips:
    """The map from the (frequency, x) source wave at the top level to the upgoing wave there.

    `adjoint` must follow its own `forward`, with no other shot's in between.
    """

    def __init__(
        self, table: Array, layers: Layers, mirror: Array | None, trips: int, memory: float
    ) -> None:
        self._table, self._layers, self._trips = table, layers, trips
        self._mirror, self._memory = mirror, memory
        self._shape = (*layers.reflectivity.shape, 2, WIDTH)
        self._size = math.prod(self._shape)
        self._row = _workspace.get("row", (self._shape[1] + 2 * REACH) * 2 * WIDTH)
        self._down, self._up = _workspace.get("fields", 2, *self._shape)

    def forward(self, source: Array, taped: int = NOTHING) -> Array:
        self._source, self._taped = to_lanes(source), taped
        # Blocks of frequencies without room for their tapes are modelled again for the adjoint.
        room = (self._memory / (4 * self._size) - 2 - taped) / (2 * self._trips * max(taped, 1))
        kept = int(np.clip(room, 1, len(self._table)))
        self._tapes = _workspace.get("tapes", kept, self._trips, 2, taped * self._size)
        tops = [self._forward(block) for block in range(len(self._table))]
        return from_lanes(np.array(tops), len(source))

    def adjoint(self, wave: Array) -> tuple[Array, Sensitivity]:
        """The adjoint source wave, and the gradient of Re⟨wave, forward⟩ for what was taped."""
        tops = to_lanes(wave)
        sums = _workspace.get("sums", self._taped, *self._shape)
        sums[:] = 0
        for age, block in enumerate(reversed(range(len(tops)))):
            if self._taped and age >= len(self._tapes):
                self._forward(block)
            tops[block] = self._adjoint(block, tops[block], sums.ravel())
        totals = np.einsum("tzxpl->pxzt", sums)
        return from_lanes(tops, len(wave)), Sensitivity(*totals)

    def _forward(self, block: int) -> Array:
        down, up = self._down, self._up
        up[:] = 0
        for trip, (table, tapes) in enumerate(self._passes(block)):
            down[0] = self._source[block] + (self._reflect(block, up[0]) if trip else 0)
            for direction, a, b, tape in self._sweeps(tapes):
                sweep(table, self._layers, direction, a, b, self._row, tape, self._taped)
        return up[0].copy()

    def _adjoint(self, block: int, top: Array, sums: Array) -> Array:
        down, up, layers = self._down, self._up, self._layers
        up[:] = 0
        source = np.zeros_like(top)
        for table, tapes in reversed(list(self._passes(block))):
            up[0], down[0] = top, 0
            for direction, a, b, tape in reversed(self._sweeps(tapes)):
                adjoint_sweep(table, layers, direction, a, b, self._row, tape, self._taped, sums)
            source += down[0]
            top, up[-1] = self._reflect(block, down[0], adjoint=True), 0
        return source

    def _sweeps(self, tapes: Array) -> list[tuple[int, Array, Array, Array]]:
        """Of one round trip: the direction, the wave that goes that way, the other, the tape."""
        down, up = self._down.ravel(), self._up.ravel()
        return [(DOWN, down, up, tapes[0]), (UP, up, down, tapes[1])]

    def _passes(self, block: int) -> Iterator[tuple[Array, Array]]:
        """The block's operators, with the tapes of each round trip."""
        table = _workspace.get("table", self._table[block].size)  # a pickled array is not aligned
        table[:] = self._table[block].ravel()
        return ((table, tapes) for tapes in self._tapes[block % len(self._tapes)])

    def _reflect(self, block: int, top: Array, adjoint: bool = False) -> Array:
        if self._mirror is None:
            return np.zeros_like(top)
        mirror = self._mirror[block * WIDTH : (block + 1) * WIDTH]
        plane_waves = fft.fft(from_lanes(top[None], len(mirror)), mirror.shape[1])
        plane_waves *= mirror.conj() if adjoint else mirror
        return to_lanes(fft.ifft(plane_waves)[:, : len(top)])[0]
