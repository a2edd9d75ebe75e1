"""Acoustic waves under a ground that is not level, by an engine that knows only a level one.

A conformal map z = f(w) leaves the 2-D acoustic equation as it is, but for the velocity:

    ∂tt p / (ρ (vp / |f′|)²) − ∇w·(∇w p / ρ) = w(t) δ(w − ws)

So the engine gets the model with the ground straightened, and its own free surface, a mirror, is
exact on any slope. No staircase scatters, no cell is spent on air, and the operator stays
symmetric. A geophone or a force that points along e points along e / f′ there.

But the map crowds a high ridge into a few cells. Under such a ground the model keeps its grid, and
the engine cuts its cells: see `fd.cut_cells`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Grid, InputError, Model, Shot, Survey
from fwi_hpc.engines.conformal import ConformalMap
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.parallel import ShotCache

if TYPE_CHECKING:
    from fwi_hpc.engines.base import Cost, Fields, Medium, Propagator, Scatterers, ShotOperator


# The ground is smoothed over a column, and this share of the shortest dominant wavelength.
_UNFELT = 1 / 40
# A map costs cells and steps as it stretches its hills more than its valleys. It may do so by the
# first factor, or by the second where the tolerance is below the error of cut cells.
_MOST_STRETCH, _CUT_ERROR = (1.8, 6.0), 0.05
# Within so many sigmas of the ground, rock and stations keep their depth below the smoothed one.
_FOLLOWING = 4.0
# The time step lets the velocity in a valley, where the map's cells are small, grow so much.
_HEADROOM = 1.4
_AXES = {"pressure": 0j, "force": 1j, "vz": 1j, "vx": 1 + 0j}


@dataclass(frozen=True, eq=False, kw_only=True)
class MappedShot(Shot):
    source_slope: complex
    slopes: Array
    """f′ at each receiver."""


def directions(shot: Shot) -> tuple[Array | None, Array | None]:
    """Where the source and the receivers point, as x + i z. None stands for pressure."""
    slopes = np.ones(1 + len(shot.receivers), complex)
    if isinstance(shot, MappedShot):
        slopes = np.append(shot.source_slope, shot.slopes)
    source, receivers = (
        _AXES[kind] / own if _AXES[kind] else None
        for kind, own in ((shot.source_kind, slopes[:1]), (shot.sensor, slopes[1:]))
    )
    return source, receivers


@dataclass(frozen=True, eq=False)
class Flattening:
    """From a model under a ground to the one that the engine gets.

    Without a map, the rock is only continued up into the air.
    """

    own: Grid
    surface: Array
    grid: Grid
    map: ConformalMap | None = None
    sigma: float = 0.0
    smoothed: Array | None = None
    """The x + i z of the ground that the map follows."""

    @classmethod
    def of(cls, model: Model, solver: SolverSettings, wavelength: float) -> "Flattening":
        grid, surface = model.grid, model.surface
        assert surface is not None
        if not solver.free_surface:
            return cls(grid, surface, grid)
        (dx, dz), level = grid.spacing, np.ptp(surface) < 1e-6 * grid.spacing[1]
        if model.anisotropic and not level:
            raise InputError(
                "anisotropy cannot be modelled under a free surface that is not level; leave out "
                "model.epsilon, delta and eta, or set solver.free_surface = false"
            )
        sigma = max(dx, _UNFELT * wavelength)
        found = ConformalMap.onto(grid.x, surface, dx / 2 if level else dx / 3, sigma)
        if found is None:
            return cls(grid, surface, grid)
        columns = np.arange(-found.count // 4, found.count - found.count // 4)
        ground, slopes = (part[:, 0] for part in found.on_grid(columns, np.zeros(1)))
        stretch = abs(slopes[(ground.real >= grid.x[0]) & (ground.real <= grid.x[-1])])
        if stretch.max() > _MOST_STRETCH[solver.tolerance < _CUT_ERROR] * stretch.min():
            return cls(grid, surface, grid)

        # Hills are stretched, so the grid is finer than the model's.
        du, dv = 2 * found.step, dz if level else dz / 1.5
        x, bottom = grid.x[[0, 0, -1, -1]], grid.z[-1]
        corners = found.inverse(x + 1j * np.array([surface[0], bottom, bottom, surface[-1]]))
        left, right = (
            np.floor(corners.real.min() / du + 1e-3),
            np.ceil(corners.real.max() / du - 1e-3),
        )
        left, right = (left, right) if level else (left - 3, right + 3)
        shape = int(right - left) + 1, max(int(np.ceil(corners.imag.max() / dv - 1e-3)) + 1, 2)
        return cls(grid, surface, Grid(shape, (du, dv), (left * du, 0.0)), found, sigma, ground)

    def __getstate__(self) -> dict[str, object]:
        """The other ranks only place shots."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def model(self, model: Model) -> Model:
        named = {name: getattr(model, name) for name in ("vp", "rho", "epsilon", "delta", "q")}
        sampled = self.jvp({name: each for name, each in named.items() if each is not None})
        if self.map is None:
            sampled["surface"] = self.surface
        return Model(self.grid, **sampled, q_frequency=model.q_frequency)  # type: ignore[arg-type]

    def jvp(self, values: "Fields") -> "Fields":
        """It is linear, so it serves models and their changes."""
        sampling, stretch = self._sampling
        found = {n: (sampling @ a.ravel()).reshape(self.grid.shape) for n, a in values.items()}
        return {name: each / stretch if name == "vp" else each for name, each in found.items()}

    def vjp(self, gradients: "Fields") -> "Fields":
        sampling, stretch = self._sampling
        scaled = {
            name: each / stretch if name == "vp" else each for name, each in gradients.items()
        }
        return {n: (sampling.T @ a.ravel()).reshape(self.own.shape) for n, a in scaled.items()}

    def back(self, values: Array, outside: float) -> Array:
        """On the model's grid: the mean of the cells that sample each of its own."""
        transposed = self._sampling[0].T
        total, weight = transposed @ values.ravel(), transposed @ np.ones(values.size)
        means = np.divide(total, weight, out=np.full(len(total), outside), where=weight > 0)
        return means.reshape(self.own.shape)

    @property
    def stretch(self) -> Array:
        """|f′|"""
        return self._sampling[1]

    def shot(self, shot: Shot) -> Shot:
        if self.map is None:
            return shot
        x, z = np.vstack([shot.source, shot.receivers]).T
        depths = np.maximum(z - np.interp(x, self.own.x, self.surface), 0)
        below = np.interp(x, self.own.x, self.surface) + depths + self._lowering(x, depths)
        w = self.map.inverse(x + 1j * below)
        points, slopes = np.column_stack([w.real, w.imag * (depths > 0)]), self.map(w)[1]
        points = points.clip(self.grid.origin, [axis[-1] for axis in self.grid.axes])
        kept = {each.name: getattr(shot, each.name) for each in fields(Shot)}
        kept |= {"source": tuple(points[0].tolist()), "receivers": points[1:]}
        return MappedShot(**kept, source_slope=slopes[0], slopes=slopes[1:])

    def survey(self, survey: Survey) -> Survey:
        return replace(survey, shots=tuple(map(self.shot, survey.shots)))

    def _lowering(self, x: Array, depths: Array) -> Array:
        """By how much smoothing has moved the rock down at this depth."""
        return (self._level(x) - np.interp(x, self.own.x, self.surface)) * np.exp(
            -((depths / (_FOLLOWING * self.sigma)) ** 2)
        )

    def _level(self, x: Array) -> Array:
        assert self.smoothed is not None
        return np.interp(x, np.maximum.accumulate(self.smoothed.real), self.smoothed.imag)

    @cached_property
    def _sampling(self) -> tuple[sparse.csr_array, Array]:
        """Bilinear interpolation of the rock, as (cell, the model's cell); and |f′|."""
        own, (nx, nz) = self.own, self.own.shape
        x, z = np.meshgrid(*self.grid.axes, indexing="ij")
        stretch = np.ones(self.grid.shape)
        if self.map:
            places, slopes = self.map.on_grid(np.rint(x[:, 0] / self.map.step).astype(int), z[0])
            x, z, stretch = places.real, places.imag, abs(slopes)
            # Beyond the model's ends, its last column follows the ground.
            beyond = self._level(x) - self._level(x := x.clip(own.x[0], own.x[-1]))
            z = z - beyond
            z = z - self._lowering(x, z - self._level(x))
        across = np.clip((x.ravel() - own.x[0]) / own.spacing[0], 0, nx - 1)
        down = np.clip((z.ravel() - own.z[0]) / own.spacing[1], 0, nz - 1)
        i, j = np.minimum(across.astype(int), nx - 2), np.minimum(down.astype(int), nz - 2)
        tops = Model(own, x, x, surface=self.surface).air.sum(axis=1)
        corners = (0, 0), (0, 1), (1, 0), (1, 1)
        cells = np.column_stack([(i + a) * nz + np.maximum(j + b, tops[i + a]) for a, b in corners])
        weights = np.column_stack(
            [abs(1 - a - across + i) * abs(1 - b - down + j) for a, b in corners]
        )
        starts = 4 * np.arange(len(i) + 1)
        return sparse.csr_array(
            (weights.ravel(), cells.ravel(), starts), (len(i), nx * nz)
        ), stretch


@dataclass(frozen=True, eq=False)
class UnderGround:
    """A `Propagator` for models with a `surface`, around one for the flattened models."""

    flattening: Flattening
    inner: "Propagator"
    vp_limit: Array | float
    _shots: ShotCache = field(default_factory=ShotCache, init=False)

    @classmethod
    def plan(
        cls,
        plan: Callable[[Model, Survey, float], "Propagator"],
        flattening: Flattening,
        model: Model,
        survey: Survey,
        vp_max: float,
    ) -> "UnderGround":
        """`plan` takes the flattened model, its survey and its highest velocity."""
        flat, stretch = flattening.model(model), flattening.stretch
        needed = np.minimum(_HEADROOM * flat.vp, vp_max / stretch).max()
        highest = max(vp_max / float(np.median(stretch)), float(needed))
        inner = plan(flat, flattening.survey(survey), highest)
        limits = np.maximum(np.minimum(highest, inner.vp_limit), flat.vp) * stretch
        bound = vp_max and limits.min() < (1 - 1e-6) * vp_max
        return cls(flattening, inner, flattening.back(limits, np.inf) if bound else np.inf)

    @property
    def highest(self) -> float:
        return self.inner.highest

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.inner.spacing

    def __str__(self) -> str:
        return f"{self.inner}, which follow the ground" if self.flattening.map else str(self.inner)

    def prepare(self, model: Model) -> "Medium":
        return self.inner.prepare(self.flattening.model(model))

    def shot(self, medium: "Medium", shot: Shot) -> "ShotOperator":
        if shot not in self._shots:
            self._shots[shot] = self.flattening.shot(shot)
        return self.inner.shot(medium, self._shots[shot])

    def jvp(self, medium: "Medium", change: "Fields") -> "Scatterers":
        return self.inner.jvp(medium, self.flattening.jvp(change))

    def vjp(self, medium: "Medium", images: Mapping[str, Array]) -> "Fields":
        return self.flattening.vjp(self.inner.vjp(medium, images))

    def on_grid(self, illumination: Array) -> Array:
        return self.flattening.back(self.inner.on_grid(illumination), 0.0)

    def check_memory(self, medium: "Medium", survey: Survey, wavefields: int = 1) -> None:
        longest = max(survey.shots, key=lambda shot: shot.offsets.max())
        alone = self.flattening.survey(replace(survey, shots=(longest,)))
        self.inner.check_memory(medium, alone, wavefields)

    def cost(self, medium: "Medium", survey: Survey, wavefields: int = 1) -> "Cost":
        return self.inner.cost(medium, self.flattening.survey(survey), wavefields)
