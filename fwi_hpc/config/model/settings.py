"""The keys of `[model]`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PrivateAttr, model_validator

from fwi_hpc.config.curves import Pairs, horizon_depths
from fwi_hpc.config.model.building import build, read_file
from fwi_hpc.config.model.ground import Stations, ground_of
from fwi_hpc.config.model.rock import LEAST_Q
from fwi_hpc.config.model.shear import Relation
from fwi_hpc.config.model.units import velocities
from fwi_hpc.config.model.water import water_of
from fwi_hpc.domain import Array, Grid, InputError, Model, Settings
from fwi_hpc.domain.axes import PerAxis
from fwi_hpc.io.arrays import files_behind
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.io.models import Storage, section_of
from fwi_hpc.io.stored import Axis, most_values
from fwi_hpc.methods.prior import Prior, PriorKind

Pair: TypeAlias = tuple[float, float]
Size: TypeAlias = Annotated[int, Field(ge=2)]

_ANISOTROPY = ("epsilon", "delta", "eta", "vp_horizontal", "vp_nmo")
_HARD_ROCK = 6500.0  # m/s
_STRONGEST = {"coefficient": 1.0, "relative-impedance": 3.0, "image": np.inf}


class BoundedModel(NamedTuple):
    model: Model
    free: Array
    """True in the cells that may be updated."""
    vp_bounds: Pair


class ModelSettings(Settings):
    """The starting model."""

    vp: PositiveFloat | Pairs | Path
    """Velocity: a file, a number, or [depth, velocity] pairs, in place or as a text table."""
    rho: Literal["gardner"] | PositiveFloat | Path | None = None
    """Density: a file, a number or "gardner", which leaves water at 1000. Default: 1000 kg/m³."""
    vs: Relation | NonNegativeFloat | Path | None = None
    """Shear velocity, for the elastic engine: a file, a number, a ratio or "mudrock". It is zero in
    water, and in the unit of `vp`."""
    spacing: PositiveFloat | PerAxis[PositiveFloat] | None = None
    """The distance (m) between samples, or [dx, dz], or [dx, dy, dz]. Default: what the file of
    `vp` states."""
    origin: PerAxis[float] | None = None
    """[x, z] or [x, y, z] (m) of the first sample. Default: 0, or the file's if `spacing` is."""
    shape: PerAxis[Size] | None = None
    """[nx, nz] or [nx, ny, nz], for a number, a profile or a flat file."""
    transpose: bool | None = None
    """Whether x runs fastest in the files, as in arrays of (z, x) or (z, y, x). Default: no, but
    checked."""
    flip: Literal["none", "x", "y", "z", "both"] | None = None
    """Which axes run backwards in the files: "z" for bottom first. Default: none, but checked."""
    sample_format: Literal["ibm", "ieee"] | None = None
    """How the floats of its SEG-Y files are stored. Default: from their headers, but checked."""
    vp_unit: Literal["m/s", "km/s", "ft/s", "s/km", "s2/km2", "s/m", "s2/m2"] | None = None
    """The unit of `vp` and `true_vp`; the last four are slownesses. Default: m/s, but checked."""
    rho_unit: Literal["kg/m3", "g/cm3"] | None = None
    """The unit of `rho`. Default: kg/m³, but checked."""
    epsilon: float | Path | None = None
    """Thomsen's epsilon: a file, or a number that holds below `sea_floor`. Default: 0."""
    delta: float | Path | None = None
    """Thomsen's delta, likewise. It may not exceed epsilon."""
    eta: float | Path | None = None
    """The anellipticity (epsilon − delta) / (1 + 2 delta), in place of one of them."""
    vp_horizontal: PositiveFloat | Path | None = None
    """The horizontal velocity, in place of `epsilon`."""
    vp_nmo: PositiveFloat | Path | None = None
    """The NMO velocity, in place of `delta`."""
    vp_kind: Literal["vertical", "nmo", "horizontal"] = "vertical"
    """Which velocity `vp` is. `vp_bounds`, `true_vp` and every vp.sgy are vertical ones."""
    clip_delta: bool = False
    """Lower delta to epsilon where it is greater, instead of refusing the model."""
    q: Annotated[float, Field(ge=LEAST_Q)] | Path | None = None
    """The quality factor: a file, or a number that holds below `sea_floor`. Default: no loss."""
    q_frequency: PositiveFloat | None = None
    """The frequency (Hz) at which `vp` holds under `q`. Default: the wavelet's mean frequency."""
    surface: Literal["survey"] | float | Pairs | Path | None = None
    """The ground's z (m): a number, [x, z] pairs or a table of them, or "survey" for the line
    through the stations. The air above it is never updated, and a profile hangs from it."""
    fixed_above: float | None = None
    """Cells shallower than this (m) are never updated."""
    sea_floor: Literal["auto"] | float | Pairs | Path | None = None
    """The water's depth (m): a number, [x, depth] pairs or a table of them, or "auto" to find it
    in `vp`. For a cube, a table may also have a column y. The water is never updated."""
    column: float | None = None
    """Start from the model's column at this x (m), repeated along the line."""
    smoothing: NonNegativeFloat | PerAxis[NonNegativeFloat] | None = None
    """Start from the model smoothed below the water: a Gaussian's sigma (m), or one per axis."""
    vp_bounds: tuple[PositiveFloat, PositiveFloat] | None = None
    """[least, greatest] velocity (m/s). Default: 0.8 of the start's least and 1.3 of its greatest;
    with `surface`, or from picks alone, 0.25 and up to 2."""
    reflectivity: Path | None = None
    """Reflectors, in the depths of `vp`, with which every stage of `jmi`, `rcjmi`, `ipwi`, `rwi`
    and `jfwi` begins. Default: none."""
    reflectivity_kind: PriorKind = "coefficient"
    """What that file holds: reflection coefficients at the cells' tops, as in reflectivity.sgy;
    ln(I / I0), as in relative_impedance.sgy; or such an image at any scale and sign."""
    true_vp: Path | None = None
    """A known answer, used only to score the result."""
    score_box: PerAxis[Pair] | None = None
    """[[x0, x1], [z0, z1]] (m), with [y0, y1] between them in a cube: the part that is scored.
    Default: the whole model."""

    _stations: Stations | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _origin_goes_with_spacing(cls, keys: Any) -> Any:
        given = isinstance(keys, dict) and keys.get("spacing") and keys.get("origin") is None
        return keys | {"origin": (0.0, 0.0)} if given else keys

    @model_validator(mode="after")
    def _consistent(self) -> "ModelSettings":
        if self.spacing is None and not isinstance(self.vp, Path):
            raise ValueError("`model.spacing` is missing. Add it")
        if self.shape and math.prod(self.shape) > most_values(self.shape):
            raise ValueError(
                f"shape exceeds {most_values(self.shape)} cells; use a coarser spacing"
            )
        if self.surface is not None and self.sea_floor is not None:
            raise ValueError("surface is for land and sea_floor for the sea; keep one")
        if self.vp_bounds and self.vp_bounds[0] >= self.vp_bounds[1]:
            raise ValueError("vp_bounds is [least, greatest]; put the smaller first")
        if self.score_box and any(low >= high for low, high in self.score_box):
            raise ValueError("score_box is [[x0, x1], [z0, z1]]; put the smaller of each first")
        return self

    @model_validator(mode="after")
    def _anisotropy_is_given_once(self) -> "ModelSettings":
        keys = self.anisotropy_keys
        twice = {"epsilon", "vp_horizontal"} <= set(keys) or {"delta", "vp_nmo"} <= set(keys)
        if twice or len(keys) > 2:
            raise ValueError(f"{', '.join(keys)} say more than is needed; leave one of them out")
        if self.vp_kind != "vertical" and (self.vp_horizontal or self.vp_nmo or not keys):
            raise ValueError(
                f'with vp_kind = "{self.vp_kind}", give the anisotropy as epsilon, delta or eta'
            )
        return self

    def load(self, on_land: bool = False) -> BoundedModel:
        """The start of an inversion. On land it is seldom near, so the usual bounds are wider."""
        model, fixed = build(self)
        if fixed.all():
            raise InputError(
                f"model: every cell down to its bottom at {model.grid.z[-1]:g} m is fixed; "
                f"check that model.spacing ({model.grid.spacing[-1]:g}), model.fixed_above and "
                "model.sea_floor are in metres"
            )
        below = model.vp[~model.air]
        low, high = 0.8 * below.min(), 1.3 * below.max()
        if (on_land and not fixed.any()) or self.surface is not None:
            low, high = 0.25 * below.min(), max(high, min(2 * below.max(), _HARD_ROCK))
        low, high = self.vp_bounds or (low, high)
        least, greatest = model.vp[~fixed].min(), model.vp[~fixed].max()
        if least < low - 0.01 or greatest > high + 0.01:
            raise InputError(
                f"model.vp_bounds: the start runs from {least:g} to {greatest:g} m/s, beyond "
                f"[{low:g}, {high:g}]; widen the bounds, which are in m/s"
            )
        return BoundedModel(model, ~fixed, (float(low), float(high)))

    def model(self) -> Model:
        """The model alone, for modelling, which no bounds limit."""
        return build(self)[0]

    def load_prior(self, start: Model) -> Prior | None:
        if self.reflectivity is None:
            return None
        values, kind = read_file(self, "reflectivity", start.grid).values, self.reflectivity_kind
        if (peak := np.abs(values).max()) >= _STRONGEST[kind]:
            raise InputError(
                f"{self.reflectivity}: it reaches {peak:.3g}, which is too much for "
                f'model.reflectivity_kind = "{kind}"; for values at any scale, set that to "image"'
            )
        return Prior(values.astype(float), kind, start)

    def load_true(self, grid: Grid) -> Array | None:
        if self.true_vp is None:
            return None
        values = read_file(self, "true_vp", grid).values
        return velocities(values, self.vp_unit, self.true_vp)

    def frame(self, grid: Grid) -> MapFrame | None:
        """What takes the shots' coordinates to a cube's x and y. None for a line."""
        if len(grid.shape) < 3:
            return None
        section = section_of(self.vp, math.prod(grid.shape)) if isinstance(self.vp, Path) else None
        frame, x, y = section.placed() if section else (None, Axis(), Axis())
        if frame is None:
            return MapFrame()
        # Its first trace stays where it is on the map, whatever `origin` calls that place.
        first = complex((x.first or 0) - grid.origin[0], (y.first or 0) - grid.origin[1])
        return replace(
            frame,
            origin=frame.origin
            + frame.direction * (first.conjugate() if frame.mirrored else first),
        )

    def input_files(self) -> list[Path]:
        paths = (value for _, value in self if isinstance(value, Path))
        return [file for path in paths for file in files_behind(path)]

    @property
    def storage(self) -> Storage:
        return Storage(self.shape, self.transpose, self.flip, self.sample_format)

    @property
    def anisotropy_keys(self) -> list[str]:
        return [key for key in _ANISOTROPY if getattr(self, key) is not None]

    def stand_on(self, stations: Stations) -> None:
        """For `surface = "survey"`, which other tables of the configuration settle."""
        if self.surface == "survey":
            self._stations = stations

    def ground(self, grid: Grid) -> Array | None:
        return None if self.surface is None else ground_of(self.surface, grid, self._stations)

    def sea(self, grid: Grid, vp: Array) -> Array:
        """The cells above `sea_floor`."""
        if self.sea_floor is None:
            return np.zeros(grid.shape, bool)
        if self.sea_floor == "auto":
            water = water_of(vp)
            if not water.any():
                raise InputError(
                    f"model.sea_floor: the model's top, at {vp[..., 0].min():g} m/s or more, is "
                    "not water; give the sea floor as a depth or a table, or remove the key"
                )
            return water
        floor = horizon_depths(self.sea_floor, "model.sea_floor", grid)
        return grid.z < floor[..., None] - 1e-6 * grid.spacing[-1]
