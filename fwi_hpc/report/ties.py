"""A well's log beside a model, at that model's resolution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Grid
from fwi_hpc.io.wells import WellLog
from fwi_hpc.report.contents import Resolution, Well

# The log is averaged into this many samples for each cell of the model before it is smoothed.
_FINER = 4


@dataclass(frozen=True, eq=False)
class Tie:
    """Velocities at the model's depths."""

    log: Array
    """Smoothed; NaN where the well was not logged."""
    model: Array
    sigma: float

    @classmethod
    def of(cls, well: Well, grid: Grid, vp: Array, resolution: Resolution) -> "Tie":
        """Slowness is smoothed, which keeps the travel time. Gaps are not bridged."""
        usual = float(np.nanmedian(well.log.vp))
        sigma = max(resolution.metres, resolution.seconds * usual, grid.spacing[-1] / 2)
        sigma = sigma if well.smoothing is None else well.smoothing
        step = grid.spacing[-1] / _FINER
        depths = grid.z[0] + step * np.arange(_FINER * (grid.shape[-1] - 1) + 1)
        # Travel time and length through the logged parts, so that any sampling averages rightly.
        edges = np.append(depths, depths[-1] + step) - step / 2
        depth, speed = _with_points_at(edges, well.log)
        slowness = (1 / speed[1:] + 1 / speed[:-1]) / 2
        lengths = np.diff(depth) * np.isfinite(slowness)
        time, length = (
            np.diff(np.interp(edges, depth, np.cumsum(np.append(0, parts))))
            for parts in (lengths * np.nan_to_num(slowness), lengths)
        )
        logged = ndimage.uniform_filter1d(length, _FINER, mode="constant")[::_FINER] > step / 4
        time, length = (
            ndimage.gaussian_filter1d(a, max(sigma / step, 0.5), mode="constant")[::_FINER]
            for a in (time, length)
        )
        log = np.divide(length, time, np.full(len(time), np.nan), where=logged)
        if well.y is not None:
            below, rest = divmod((well.y - grid.origin[1]) / grid.spacing[1], 1)
            vp = (1 - rest) * vp[:, int(below)] + rest * vp[
                :, min(int(below) + 1, grid.shape[1] - 1)
            ]
        model = np.array([np.interp(well.x, grid.x, row) for row in vp.T])
        return cls(log, model, sigma)

    @classmethod
    def of_shear(
        cls, well: Well, grid: Grid, vp: Array, vs: Array, resolution: Resolution
    ) -> tuple["Tie", "Tie"]:
        """The ties of vs and of vp / vs, both smoothed as that of vp is. Fluids are left out."""
        assert well.log.vs is not None
        p = cls.of(well, grid, vp, resolution)
        shear = replace(well, log=WellLog(well.log.depth, well.log.vs), smoothing=p.sigma)
        s = cls.of(shear, grid, vs, resolution)
        s = replace(s, model=np.where(s.model > 0, s.model, np.nan))
        return s, cls(p.log / s.log, p.model / s.model, p.sigma)

    @property
    def rms(self) -> float:
        errors = (self.model - self.log)[np.isfinite(self.model + self.log)]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def _with_points_at(depths: Array, log: WellLog) -> tuple[Array, Array]:
    """Velocity is linear between the log's points, as in a profile, however few they are."""
    added = np.setdiff1d(depths[(depths > log.depth[0]) & (depths < log.depth[-1])], log.depth)
    places = np.searchsorted(log.depth, added)
    between = np.interp(added, log.depth, log.vp)
    return np.insert(log.depth, places, added), np.insert(log.vp, places, between)
