"""The table `[report]`, and its wells."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from fwi_hpc.config.curves import Curve, reflector_depths
from fwi_hpc.domain import Array, Grid, InputError, Settings
from fwi_hpc.io.wells import WellLog, read_well
from fwi_hpc.processing.filters import Passband


class WellSettings(Settings):
    """A vertical well. No inversion reads it."""

    file: Path
    """A log of velocity or sonic slowness against depth, in LAS or CSV."""
    x: float
    """Where the well stands on the line, in m."""
    y: float | None = None
    """Its y (m), in a 3-D model."""
    name: str | None = None
    """What the report calls it. Default: the file's name."""
    curve: str | None = None
    """The curve or column to read. Default: the first with a usual name, such as VP or DT."""
    vs_curve: str | None = None
    """The shear log, for a model with a vs. Default: VS, DTS or DTSM, if there is one."""
    unit: Literal["m/s", "km/s", "ft/s", "us/ft", "us/m", "ms/m", "s/km", "s/m"] | None = None
    """The unit of `curve`. Default: what the file states."""
    depth_unit: Literal["m", "km", "ft"] | None = None
    """Default: what the file states; metres in a CSV file that states none."""
    elevation: float = 0.0
    """The height (m) of the log's zero depth, such as the kelly bushing, above the model's."""
    smoothing: NonNegativeFloat | None = None
    """Gaussian sigma (m) by which the log is smoothed. Default: each stage's resolution."""

    def load(self, grid: Grid) -> WellLog:
        """The part of the log that lies in the model, at the model's depths."""
        place = {"x": self.x} | ({} if self.y is None else {"y": self.y})
        if len(place) + 1 != len(grid.shape):
            remedy = "add its `y`" if self.y is None else "leave its `y` out"
            raise InputError(
                f"the well {self.file.name} is in a {len(grid.shape)}-D model; {remedy}"
            )
        for (name, at), axis in zip(place.items(), grid.axes, strict=False):
            if not axis[0] <= at <= axis[-1]:
                raise InputError(
                    f"the well {self.file.name} at {name} = {at:g} m lies outside the model, which "
                    f"spans {axis[0]:g} to {axis[-1]:g} m; correct its `{name}`"
                )
        units = self.unit, self.depth_unit
        log = read_well(self.file, self.curve, *units, not self.elevation, self.vs_curve)
        depth = log.depth - self.elevation
        inside = (depth >= grid.z[0]) & (depth <= grid.z[-1])
        if np.isfinite(log.vp[inside]).sum() < 2:
            logged = depth[np.isfinite(log.vp)]
            raise InputError(
                f"{self.file}: it is logged from {logged[0]:.6g} to {logged[-1]:.6g} m, but the "
                f"model spans {grid.z[0]:g} to {grid.z[-1]:g} m; check that depth is positive "
                "down, and the well's `depth_unit` and `elevation`"
            )
        return WellLog(depth[inside], log.vp[inside], None if log.vs is None else log.vs[inside])


class ReportSettings(Settings):
    """What report.html shows. None of it changes a result, so it may change between starts."""

    enabled: bool = True
    """False models nothing for the report and writes none, as suits a sweep of parameters."""
    max_shots: PositiveInt = 40
    """The most shots, spread along the line, on which the fit is measured after each stage."""
    band: Passband | None = None
    """[low, high] in Hz, in which the fit is measured. Default: that of a stage's last cycle."""
    wells: tuple[WellSettings, ...] = ()
    """Logs to compare with the models, each under a heading [[report.wells]]."""
    horizons: tuple[Curve, ...] = ()
    """Their reflection times are drawn on the gathers. Each is a depth (m), [x, depth] pairs or a
    table of them."""

    def input_files(self) -> list[Path]:
        files = [*(well.file for well in self.wells), *self.horizons]
        return [file for file in files if isinstance(file, Path)]

    def reflectors(self, grid: Grid) -> list[Array]:
        return [
            reflector_depths(horizon, f"report.horizons.{index}", grid)
            for index, horizon in enumerate(self.horizons)
        ]
