"""A front before it is marched, and the times that it leaves."""

from dataclasses import dataclass, replace

import numpy as np

from fwi_hpc.domain import Array, Grid, Model, Shot
from fwi_hpc.engines.eikonal.marching import FRAME, Terrain, march

Point = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Slowness:
    """Vertical slowness, 1 + 2ε and 2(ε − δ). The last two are None where it is isotropic."""

    grid: Grid
    slowness: Array
    stretch: Array | None = None
    bulge: Array | None = None

    @classmethod
    def of(cls, grid: Grid, vp: Array, epsilon: Array | None, delta: Array | None) -> "Slowness":
        slowness = 1 / np.asarray(vp, float)
        if epsilon is None and delta is None:
            return cls(grid, slowness)
        e, d = (np.zeros(grid.shape) + (0 if part is None else part) for part in (epsilon, delta))
        return cls(grid, slowness, 1 + 2 * e, 2 * (e - d))

    @classmethod
    def within(cls, model: Model) -> "Slowness":
        """No front crosses the air, but for a skin of the cells around points on the ground."""
        e, d = (None if a is None else model.continued(a) for a in (model.epsilon, model.delta))
        medium = cls.of(model.grid, model.continued(model.vp), e, d)
        if model.surface is not None:
            tops = np.pad(model.air.sum(axis=1), 1, mode="edge")
            skin = np.min([tops[:-2], tops[1:-1], tops[2:]], axis=0) - 1
            medium.slowness[np.arange(len(model.grid.z)) < skin[:, None]] = np.inf
        return medium

    def squeeze(self, points: Array) -> Array:
        """The squared ratio of vertical to horizontal velocity at (x, z) rows."""
        if self.stretch is None:
            return np.ones(len(points))
        return 1 / Corners.around(self.grid, points).mean(self.stretch)

    def terrain(self, centre: Point, squeeze: float) -> Terrain:
        (nx, nz), (dx, dz), origin = self.grid.shape, self.grid.spacing, self.grid.origin
        x = origin[0] + float(dx) * np.arange(-FRAME, nx + FRAME) - centre[0]
        z = origin[1] + float(dz) * np.arange(-FRAME, nz + FRAME) - centre[1]
        stretch, bulge = (
            np.empty(0) if part is None else framed(part, 0.0)
            for part in (self.stretch, self.bulge)
        )
        slowness = framed(self.slowness, np.inf)
        return Terrain(slowness, stretch, bulge, x, z, float(dx), float(dz), float(squeeze))


@dataclass(frozen=True, eq=False)
class Corners:
    """Bilinear interpolation, which is constant beyond the edges. Both arrays are (point, 4)."""

    cells: Array
    """Flat indices into the grid."""
    weights: Array

    @classmethod
    def around(cls, grid: Grid, points: Array) -> "Corners":
        last = np.array(grid.shape) - 1
        places = np.clip((points - grid.origin) / grid.spacing, 0, last)
        low = places.astype(int)
        (i, j), (k, m), (u, v) = low.T, np.minimum(low + 1, last).T, (places - low).T
        cells = np.column_stack([i, i, k, k]) * grid.shape[1] + np.column_stack([j, m, j, m])
        return cls(cells, np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v]))

    def mean(self, values: Array) -> Array:
        return (self.weights * values.ravel()[self.cells]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class TravelTimes:
    """Seconds from one source to everywhere: a mean slowness times the distance from a centre."""

    grid: Grid
    centre: Point
    mean_slowness: Array
    squeeze: float = 1.0
    """Squared distances along x count this much."""

    @property
    def on_grid(self) -> Array:
        return self.distances(self.grid.x[:, None], self.grid.z) * self.mean_slowness

    def at(self, points: Array) -> Array:
        """The times at (x, z) rows, which need not lie on the grid."""
        return self.distances(*points.T) * Corners.around(self.grid, points).mean(
            self.mean_slowness
        )

    def distances(self, x: Array, z: Array) -> Array:
        return np.sqrt(self.squeeze * (x - self.centre[0]) ** 2 + (z - self.centre[1]) ** 2)


def grounded(model: Model, shot: Shot) -> Shot:
    """With any station that stands above the ground put on it."""
    if model.surface is None:
        return shot
    points = np.vstack([shot.source, shot.receivers])
    points[:, 1] = np.maximum(points[:, 1], np.interp(points[:, 0], model.grid.x, model.surface))
    return replace(shot, source=tuple(points[0].tolist()), receivers=points[1:])


def fired(medium: Slowness, source: Point) -> TravelTimes:
    """Infinite but at the corners of the source's cell, which are reached along straight rays."""
    grid, point = medium.grid, np.array([source], float)
    near = [
        np.abs(d) < np.abs(d).min() + h * 0.999
        for d, h in zip((grid.x - source[0], grid.z - source[1]), grid.spacing, strict=True)
    ]
    seeds, tau = np.ix_(*near), np.full(grid.shape, np.inf)
    tau[seeds] = 0.5 * (medium.slowness[seeds] + Corners.around(grid, point).mean(medium.slowness))
    return TravelTimes(grid, source, tau, float(medium.squeeze(point)[0]))


def marched(medium: Slowness, seeds: TravelTimes) -> TravelTimes:
    """Carries the finite times on to all cells of finite slowness."""
    terrain = medium.terrain(seeds.centre, seeds.squeeze)
    tau = framed(seeds.mean_slowness, np.inf)
    march(terrain, tau, terrain.slowness < np.inf)
    return TravelTimes(medium.grid, seeds.centre, unframed(tau, medium.grid), seeds.squeeze)


def framed(values: Array, outside: float) -> Array:
    return np.pad(values, FRAME, constant_values=outside).ravel()


def unframed(values: Array, grid: Grid) -> Array:
    return values.reshape(grid.shape[0] + 2 * FRAME, -1)[FRAME:-FRAME, FRAME:-FRAME].copy()
