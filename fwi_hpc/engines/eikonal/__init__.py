"""Times of first arrivals and of reflections, by fast marching. `rays` has their Jacobian."""

from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Array, Grid, Model, Shot
from fwi_hpc.engines.eikonal import cube
from fwi_hpc.engines.eikonal.front import (
    Corners,
    Point,
    Slowness,
    TravelTimes,
    fired,
    grounded,
    marched,
)

# A cell next to a horizon looks for its point of reflection this many cells to either side,
_REACH = 16
# among this many points for each cell.
_POINTS = 4


def travel_times(
    grid: Grid, vp: Array, source: Point, epsilon: Array | None = None, delta: Array | None = None
) -> TravelTimes:
    """First arrivals from a source anywhere in the grid. `vp` is the vertical velocity."""
    medium = Slowness.of(grid, vp, epsilon, delta)
    return marched(medium, fired(medium, source))


def first_arrivals(model: Model, shot: Shot) -> Array:
    """The travel time to each of the shot's receivers."""
    if len(model.grid.shape) == 3:
        return cube.first_arrivals(model, shot)
    medium, shot = Slowness.within(model), grounded(model, shot)
    return marched(medium, fired(medium, shot.source)).at(shot.receivers)


def reflection_times(model: Model, shot: Shot, horizon: Array) -> Array:
    """The earliest reflection from a horizon, given as a depth for each x of the grid.

    One front marches down to the horizon and a second one up from it. Where the source or a
    receiver lies beneath the horizon, the time is NaN.
    """
    shot = grounded(model, shot)
    grid, source, receivers = model.grid, shot.source, shot.receivers
    beneath_source = float(np.interp(source[0], grid.x, horizon))
    above = grid.z < horizon[:, None]
    if source[1] > beneath_source or not above.any():
        return np.full(len(receivers), np.nan)
    lowest = np.maximum(above.sum(axis=1) - 1, 0)

    def continued(values: Array) -> Array:
        """Downwards from the horizon, so that no head wave runs ahead beneath it."""
        return np.where(above, values, values[np.arange(len(values)), lowest][:, None])

    e, d = (None if part is None else continued(part) for part in (model.epsilon, model.delta))
    medium = Slowness.within(replace(model, vp=continued(model.vp), epsilon=e, delta=d))
    down = marched(medium, fired(medium, source))

    # Around the source's mirror image the front is as smooth as the first one around the source.
    image = replace(down, centre=(source[0], 2 * beneath_source - source[1]))
    seeds = np.nonzero(above & _borders(~above) & (medium.slowness < np.inf))
    x, z = grid.x[seeds[0]], grid.z[seeds[1]]
    tau = np.full(grid.shape, np.inf)
    tau[seeds] = _reflected(medium, down, horizon, x, z) / image.distances(x, z)
    overburden = replace(medium, slowness=np.where(above, medium.slowness, np.inf))
    up = marched(overburden, replace(image, mean_slowness=tau))

    with np.errstate(invalid="ignore"):  # columns where the horizon crops out are never reached
        times = replace(up, mean_slowness=continued(up.mean_slowness)).at(receivers)
    reached = np.isfinite(times) & (receivers[:, 1] <= np.interp(receivers[:, 0], grid.x, horizon))
    return np.where(reached, times, np.nan)


def _borders(beneath: Array) -> Array:
    """The cells whose stencils would reach beneath the horizon, or through the grid's bottom."""
    wide = np.pad(np.pad(beneath, ((2, 2), (0, 0))), ((0, 0), (0, 2)), constant_values=True)
    return wide[2:-2, 2:] | np.any([wide[i : i + len(beneath), :-2] for i in range(5)], axis=0)


def _reflected(medium: Slowness, down: TravelTimes, horizon: Array, x: Array, z: Array) -> Array:
    """By Fermat's principle, with a straight last leg from the horizon to each (x, z) near it."""
    grid = medium.grid
    along = np.linspace(grid.x[0], grid.x[-1], _POINTS * (len(grid.x) - 1) + 1)
    points = np.column_stack([along, np.interp(along, grid.x, horizon)])
    ends = np.column_stack([x, z])
    window = np.arange(-_REACH * _POINTS, _REACH * _POINTS + 1)
    tried = np.clip(np.searchsorted(along, x)[:, None] + window, 0, len(along) - 1)
    slowness = 0.5 * (
        Corners.around(grid, points).mean(medium.slowness)[tried]
        + Corners.around(grid, ends).mean(medium.slowness)[:, None]
    )
    across, rise = points[tried, 0] - x[:, None], points[tried, 1] - z[:, None]
    legs = slowness * np.sqrt(medium.squeeze(ends)[:, None] * across**2 + rise**2)
    return (down.at(points)[tried] + legs).min(axis=1)
