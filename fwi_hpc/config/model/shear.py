"""The shear velocity, from the forms in which `model.vs` takes it."""

from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from pydantic import Field

from fwi_hpc.config.model.units import in_si
from fwi_hpc.domain import Array, Grid, InputError, Settings
from fwi_hpc.domain.model import LEAST_VP_VS

# The mudrock line reaches zero at 1360 m/s. Above this vp / vs it is left.
_SOFTEST_MUD = 8.0
# No soil is slower (m/s), and no rock faster in km/s.
_SLOWEST = 10.0


class VpRatio(Settings):
    vp_ratio: float = Field(ge=round(LEAST_VP_VS, 2) + 0.01, le=100)
    """vp / vs: about 1.73 in hard rock, and 2 to 5 in young sediments."""


Relation: TypeAlias = VpRatio | Literal["mudrock"]


def related(relation: Relation, vp: Array) -> Array:
    """The mudrock line is that of Castagna, Batzle and Eastwood (1985)."""
    if isinstance(relation, VpRatio):
        return vp / relation.vp_ratio
    return np.maximum((vp - 1360) / 1.16, vp / _SOFTEST_MUD)


def shear_velocities(values: Array, unit: str | None, origin: object) -> Array:
    """In m/s. Zero stands for a fluid in every unit."""
    name = origin if isinstance(origin, Path) else "model.vs"
    if values.min() < 0:
        raise InputError(f"{name}: vs goes down to {values.min():g}; give 0 in a fluid")
    solid = values > 0
    vs = np.where(solid, in_si(np.where(solid, values, 1.0), unit), 0.0)
    if 0 < vs.max() < _SLOWEST:
        raise InputError(
            f"{name}: vs reaches only {vs.max():g} m/s; give it in the unit of model.vp or, for "
            "a ratio, write model.vs = { vp_ratio = 1.73 }"
        )
    return vs


def check_vs(vs: Array, vp: Array, grid: Grid) -> None:
    excess = LEAST_VP_VS * vs / vp
    if excess.max() > 1:
        cell = np.unravel_index(excess.argmax(), grid.shape)
        x, z = grid.x[cell[0]], grid.z[cell[-1]]
        raise InputError(
            f"model.vs: at x = {x:g} m, z = {z:g} m it is {vs[cell]:.0f} m/s, where vp is "
            f"{vp[cell]:.0f} m/s. No solid has a vp / vs below {LEAST_VP_VS:.3g}, but "
            f"{np.count_nonzero(excess > 1)} cell(s) do; check both models and their unit"
        )
