"""The cells that matter at each time: those that the wave can have reached, and from which it can
still reach a receiver. The same cells matter to the adjoint field.

Travel times are bounded from below by giving every row its highest velocity.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.mesh import Mesh
from fwi_hpc.engines.fd.points import Points
from fwi_hpc.engines.fd.simd import HALO, WIDTH, register_start
from fwi_hpc.engines.fd.taps import FOOTPRINT
from fwi_hpc.engines.fd.time_stepping import TimeStepping


@dataclass(frozen=True)
class ActiveRegion:
    """A rectangle for each snapshot interval, in the columns of the shot's own window."""

    window: slice
    left: Array
    right: Array
    bottom: Array

    @property
    def snapshot_sizes(self) -> Array:
        return (self.right - self.left + FOOTPRINT) * (self.bottom + HALO)

    @property
    def cells(self) -> int:
        """The sum of the rectangles' areas."""
        return int(((self.right - self.left) * (self.bottom - HALO)).sum())

    @classmethod
    def everywhere(cls, mesh: Mesh, stepping: TimeStepping) -> "ActiveRegion":
        edges = (np.full(stepping.snapshots, edge) for edge in (HALO, mesh.x.end, mesh.z.end))
        return cls(slice(0, mesh.x.size), *edges)

    @classmethod
    def between(
        cls, source: Points, receivers: Points, fastest: Array, mesh: Mesh, stepping: TimeStepping
    ) -> "ActiveRegion":
        velocity = stepping.haste * fastest[: mesh.z.end].astype(float)
        elapsed = stepping.interval * stepping.dt * np.arange(1, stepping.snapshots + 1)
        going, coming = (_descent(points, velocity, mesh) for points in (source, receivers))
        rows = int(np.count_nonzero(going + coming <= elapsed[-1]))
        bottom = np.minimum(
            np.searchsorted(going[:rows], elapsed, "right"),
            np.searchsorted(coming[:rows], elapsed[::-1], "right"),
        )
        bottom = np.clip(register_start(bottom + FOOTPRINT // 2), HALO + WIDTH, mesh.z.end)

        out = _spread(source, velocity[: max(rows, 1)], mesh, elapsed)
        back = _spread(receivers, velocity[: max(rows, 1)], mesh, elapsed[::-1])
        left = np.maximum(source.columns.min() - out, receivers.columns.min() - back)
        right = np.minimum(source.columns.max() + out, receivers.columns.max() + back)
        left = np.clip(left.astype(int), HALO, mesh.x.end - 1)
        right = np.clip(right.astype(int) + 1, left + 1, mesh.x.end)
        first = int(left.min()) - HALO
        return cls(slice(first, int(right.max()) + HALO), left - first, right - first, bottom)


def _deepest(points: Points) -> int:
    return int(points.rows.max()) + FOOTPRINT // 2 + 1


def _descent(points: Points, velocity: Array, mesh: Mesh) -> Array:
    """The least time from the points down to each row."""
    below = np.arange(len(velocity)) > _deepest(points)
    return np.cumsum(below * mesh.z.widths()[: len(velocity)] / velocity)


def _spread(points: Points, velocity: Array, mesh: Mesh, times: Array) -> Array:
    """The most columns that a wave from the points covers: as a head wave along the best row."""
    speed = np.maximum.accumulate(velocity)
    start = min(_deepest(points), len(speed) - 1)
    speed, rows = np.unique(speed[start:], return_index=True)
    crossed = np.arange(len(velocity) - start) < rows[:, None]
    vertical = np.sqrt(np.maximum(velocity[start:] ** -2 - speed[:, None] ** -2, 0))
    delay = (vertical * crossed * mesh.z.widths()[start : len(velocity)]).sum(axis=1)
    return (speed * (times[:, None] - delay)).max(axis=1) / mesh.x.spacing + FOOTPRINT
