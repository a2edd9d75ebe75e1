"""A velocity that grows with depth, fitted to the first arrivals of a few gathers."""

from dataclasses import dataclass, replace

import numpy as np

from fwi_hpc.domain import Array, Grid, Model, Records, Shot
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.processing.layout import sample_shots, trace_positions
from fwi_hpc.processing.picking import clear_picks

GATHERS, LEAST_PICKS = 5, 20
WATER_VELOCITY, _FASTEST_ROCK = 1500.0, 8500.0
_CELLS = 200, 80
_KNOTS = np.linspace(0, 1, 5) ** 2


@dataclass(frozen=True)
class Profile:
    """From `top` at the first depth, or at the sea floor, to `top + gain` at `bottom`."""

    first: float
    bottom: float
    sea_floor: list[list[float]] | None = None
    top: float = WATER_VELOCITY
    gain: float = 0.0
    power: float = 1.0
    """Below 1, the velocity grows fastest at the top."""

    def knots(self) -> Array:
        """Rows of depth and velocity."""
        floor = min(depth for _, depth in self.sea_floor) if self.sea_floor else self.first
        depths = floor + (self.bottom - floor) * _KNOTS
        rock = np.column_stack([depths, self.top + self.gain * _KNOTS**self.power])
        water = [[self.first, WATER_VELOCITY], [floor, WATER_VELOCITY]]
        return np.vstack([water, rock]) if self.sea_floor else rock

    def model(self, grid: Grid) -> Model:
        vp = np.tile(np.interp(grid.z, *self.knots().T), (grid.shape[0], 1))
        if self.sea_floor:
            vp[grid.z < np.interp(grid.x, *np.transpose(self.sea_floor))[:, None]] = WATER_VELOCITY
        return Model(grid, vp, np.ones(grid.shape))


def fitted(guess: Profile, records: Records) -> Profile | None:
    """None if too few arrivals are clear, or no rock fits them. What they leave open is guessed."""
    from scipy.optimize import least_squares

    gathers = [records.read(index) for index in sample_shots(records.survey, GATHERS)]
    picks = np.concatenate([clear_picks(gather) for gather in gathers])
    shots = [_along_a_line(gather.shot) for gather in gathers]
    clear = np.isfinite(picks)
    distances = np.concatenate([shot.distances for shot in shots])
    if clear.sum() < LEAST_PICKS or not np.ptp(picks[clear]) or not np.ptp(distances[clear]):
        return None
    x = np.vstack(trace_positions(records.survey))[:, 0]
    if shots[0] is not gathers[0].shot:
        x = np.array([0, distances.max()])
    extent = np.array([1.002 * np.ptp(x) or guess.bottom - guess.first, guess.bottom - guess.first])
    dx, dz = extent / np.subtract(_CELLS, 1)
    grid = Grid(_CELLS, (dx, dz), (x.min() - 0.001 * np.ptp(x), guess.first))
    scale = 0.01 * np.ptp(picks[clear])
    prior = np.log([guess.top, guess.gain, guess.power])

    def profile(logs: Array) -> Profile:
        top, gain, power = np.exp(logs)
        return replace(guess, top=top, gain=gain, power=power)

    def residuals(logs: Array) -> Array:
        model = profile(logs).model(grid)
        lags = (picks - np.concatenate([first_arrivals(model, shot) for shot in shots]))[clear]
        # The common lag is the source's.
        return np.concatenate([(lags - np.median(lags)) / scale, logs - prior])

    bounds = np.log([[WATER_VELOCITY if guess.sea_floor else 150, 10, 0.5], [6000, 6000, 1.001]])
    start = prior.clip(bounds[0] + 1e-3, bounds[1] - 1e-3)
    found = least_squares(
        residuals, start, bounds=bounds, loss="soft_l1", diff_step=1e-3, max_nfev=30
    )
    best = profile(found.x)
    return best if best.top + best.gain < _FASTEST_ROCK else None


def _along_a_line(shot: Shot) -> Shot:
    """Under a profile, only the offsets of an areal shot matter."""
    if len(shot.source) == 2:
        return shot
    receivers = np.column_stack([shot.offsets, shot.receivers[:, -1]])
    return replace(shot, source=(0.0, shot.source[-1]), receivers=receivers)
