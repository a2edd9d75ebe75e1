"""Models and images, sampled on a regular grid."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwi_hpc.domain.settings import InputError

Array: TypeAlias = NDArray[Any]

GARDNER_EXPONENT = 0.25
#: Below this vp / vs, the bulk modulus is negative.
LEAST_VP_VS = float(np.sqrt(4 / 3))
# A cell within this share of its height above the ground counts as rock.
_ON_THE_GROUND = 1e-3


@dataclass(frozen=True)
class Grid:
    """Axes (x, z) or (x, y, z), in metres. Depth is the last, and positive down.

    Sample i of an axis lies at origin + i * spacing.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...] = ()
    """Default: zero on every axis."""

    def __post_init__(self) -> None:
        if not len(self.origin):
            object.__setattr__(self, "origin", (0.0,) * len(self.shape))
        if not len(self.shape) == len(self.spacing) == len(self.origin):
            raise ValueError(f"shape, spacing and origin must have an entry for each axis: {self}")

    @property
    def axes(self) -> tuple[Array, ...]:
        """The samples' positions along each axis."""
        each = zip(self.origin, self.spacing, self.shape, strict=True)
        return tuple(origin + spacing * np.arange(count) for origin, spacing, count in each)

    @property
    def x(self) -> Array:
        return self.axes[0]

    @property
    def z(self) -> Array:
        return self.axes[-1]


@dataclass(frozen=True, eq=False)
class Model:
    """Vertical velocity (m/s) and density (kg/m³), as float64 arrays of the grid's shape."""

    grid: Grid
    vp: Array
    rho: Array
    epsilon: Array | None = None
    """Thomsen's parameters, both or neither. Delta never exceeds epsilon."""
    delta: Array | None = None
    q: Array | None = None
    """The quality factor."""
    q_frequency: float | None = None
    """Where `vp` holds (Hz), as attenuation disperses. None: at the wavelet's mean frequency."""
    surface: Array | None = None
    """The ground's z at each x, straight in between. Cells above it are air, whose values mean
    nothing: an engine takes `continued` ones. With it, a free surface is the ground."""
    vs: Array | None = None
    """The shear velocity (m/s), which is zero in fluids. Acoustic engines leave it unused."""

    def with_vp(self, vp: Array) -> "Model":
        """vs keeps its ratio to vp."""
        return replace(self, vp=vp, vs=None if self.vs is None else self.vs * (vp / self.vp))

    @property
    def vp_vs(self) -> Array:
        """vp / vs, and zero in fluids."""
        vs = np.zeros(self.grid.shape) if self.vs is None else self.vs
        return np.divide(self.vp, vs, out=np.zeros(self.grid.shape), where=vs > 0)

    @property
    def depths(self) -> Array:
        """Of each cell, below the ground or else below the model's top. Air has negative ones."""
        z = self.grid.z
        top = z[0] if self.surface is None else self.surface[..., None]
        return np.broadcast_to(z - top, self.grid.shape)

    @property
    def air(self) -> Array:
        return self.depths < -_ON_THE_GROUND * self.grid.spacing[-1]

    def continued(self, values: Array) -> Array:
        """With each column's first value under the ground repeated up through the air."""
        if self.surface is None:
            return values
        air = self.air
        return np.where(air, np.take_along_axis(values, air.sum(-1, keepdims=True), -1), values)

    def raised(self, values: Array, back: bool = False) -> Array:
        """Each column rolled up until its rock begins in the first row; or the transpose."""
        if self.surface is None:
            return values
        air = self.air
        rows = np.arange(air.shape[-1]) + air.sum(-1, keepdims=True) * (-1 if back else 1)
        return np.take_along_axis(values, np.broadcast_to(rows % air.shape[-1], values.shape), -1)

    def gathered(self, values: Array) -> Array:
        """The transpose of `continued`."""
        if self.surface is None:
            return values
        air = self.air
        top = np.arange(air.shape[-1]) == air.sum(-1, keepdims=True)
        return np.where(air, 0, values) + top * (values * air).sum(-1, keepdims=True)

    @property
    def thomsen(self) -> tuple[Array, Array]:
        """Epsilon and delta, which are zero in an isotropic model."""
        if self.epsilon is None or self.delta is None:
            return np.zeros(self.grid.shape), np.zeros(self.grid.shape)
        return self.epsilon, self.delta

    @property
    def anisotropic(self) -> bool:
        return self.epsilon is not None and any(values.any() for values in self.thomsen)

    @property
    def horizontal_vp(self) -> Array:
        return self.vp if self.epsilon is None else self.vp * np.sqrt(1 + 2 * self.epsilon)

    @property
    def nmo_vp(self) -> Array:
        return self.vp * np.sqrt(1 + 2 * self.thomsen[1])

    @property
    def eta(self) -> Array:
        """The anellipticity of Alkhalifah and Tsvankin 1995."""
        epsilon, delta = self.thomsen
        return (epsilon - delta) / (1 + 2 * delta)

    @property
    def fastest(self) -> float:
        """The highest velocity in any direction."""
        return float(max(self.vp.max(), self.horizontal_vp.max()))

    @property
    def impedance(self) -> Array:
        return self.vp * self.rho

    @property
    def properties(self) -> dict[str, Array]:
        """All but `vp`, with anisotropy in each of its usual forms, by the keys of [model]."""
        named = {"rho": self.rho}
        if self.vs is not None:
            named |= {"vs": self.vs, "vp_vs": self.vp_vs}
        if self.epsilon is not None:
            named |= dict(zip(("epsilon", "delta"), self.thomsen, strict=True))
            named |= {"eta": self.eta, "vp_nmo": self.nmo_vp, "vp_horizontal": self.horizontal_vp}
        return named if self.q is None else named | {"q": self.q}

    def require_only(self, supported: Collection[str], user: str) -> None:
        """Refuses every other property that is not zero, so that none is ever ignored.

        vs passes, since acoustic and elastic stages share a run's model.
        """
        for name in (each.name for each in fields(self) if each.name != "vs"):
            values = getattr(self, name)
            if isinstance(values, np.ndarray) and name not in supported:
                if not (values.any() or (name == "surface" and self.air.any())):
                    continue
                thomsen = name in ("epsilon", "delta")
                what = "anisotropy (model.epsilon, delta or eta)" if thomsen else f"model.{name}"
                raise InputError(
                    f"{user} cannot model {what}; leave it out, or use the two-way engine with "
                    "the method fwi, ipwi, rwi or jfwi"
                )


@dataclass(frozen=True, eq=False)
class ImageGathers:
    """Common-image gathers. In the right velocity, events are flat or gather at zero lag."""

    axis: Literal["offset", "lag"]
    coordinates: Array
    """The offsets (m) or the time lags (s), evenly spaced and ascending."""
    x: Array
    """Where each gather stands, in m."""
    values: Array
    """(gather, offset or lag, z), at the model's depths."""
    y: Array | None = None
    """In a cube, each gather's other coordinate."""


def gardner_density(vp: Array) -> Array:
    """The density of sediments after Gardner et al. 1974."""
    return 310.0 * vp**GARDNER_EXPONENT
