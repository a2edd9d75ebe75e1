"""A model on the solver's mesh, the way there from the model's grid, and the way back.

Thin horizontal layers act as one medium with four stiffnesses (Backus 1962). With M = λ + 2 μ,

    c33 = 1 / ⟨1 / M⟩,     c11 = ⟨M − λ² / M⟩ + c33 ⟨λ / M⟩²,
    c55 = 1 / ⟨1 / μ⟩,     c13 = c33 ⟨λ / M⟩.

Water slips along rock, so a node cannot move sideways for both. Each node is therefore fluid or
solid, and hands what it holds of the other phase, but for its vertical compliance, to the nearest
node of that phase. At wide angles this leaves a fifth of a plain average's error in the sea floor.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import integrate, ndimage

from fwi_hpc.domain import Array, Model
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, Relaxation
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.elastic2d.scheme import NORMAL, SHEAR, UX, UZ, Metric, Node
from fwi_hpc.engines.fd.mesh import MeshAxis, windowed_sinc
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.processing.banded import Banded

#: The derivative of each quantity by each other one, cell by cell.
_Partials: TypeAlias = dict[tuple[str, str], Array | float]

# Half the length, in cells, of the filter that coarsens a model, and its Kaiser window.
_REACH, _BETA = 6, 5.0
_STIFFNESSES, _MASSES = ("c11", "c13", "c33", "c55"), ("rho_x", "rho_z")


class _Averaged(NamedTuple):
    node: Node
    sideways: bool
    """Whether it belongs to the motion along the layers."""
    positive: bool = True


_AVERAGED = {
    "compliance": _Averaged(NORMAL, False),
    "ratio": _Averaged(NORMAL, True, positive=False),
    "plate": _Averaged(NORMAL, True),
    "shear_compliance": _Averaged(SHEAR, False),
    "rho_x": _Averaged(UX, True),
    "rho_z": _Averaged(UZ, False),
}


@dataclass(frozen=True, eq=False)
class ElasticMedium:
    """Float32 (column, component, row), in the units of `Metric`."""

    stiffness: Array
    """c11, c13, c33 and c55."""
    mass: Array
    """At ux and at uz."""
    fastest: Array
    """The highest velocity in each row, with the halo counted."""
    solids: Relaxation | None = None
    """Its coefficients are (term, column, 2, row), at the normal and at the shear stresses."""
    origin: "_Origin | None" = None
    for_kernel: dict[float, Any] = field(default_factory=dict, init=False)
    """The arrays as this rank's kernel reads them, by the time step. All shots share them."""

    def __getstate__(self) -> dict[str, Any]:
        """The other ranks only model shots, and may have other registers."""
        return vars(self) | {"origin": None, "for_kernel": {}}

    @property
    def welded(self) -> Array:
        """Where there is a shear stress."""
        return self.stiffness[:, 3] > 0

    @property
    def stiffest(self) -> Array:
        """The stiffnesses at the frequency where they are greatest."""
        if self.solids is None:
            return self.stiffness
        return self.stiffness * self.solids.unrelaxed[:, [0, 0, 0, 1]]


class _Origin(NamedTuple):
    """What the chain rule needs of a medium."""

    model: Model
    phases: "_Phases"
    averages: dict[str, Array]
    unclipped: dict[str, Array]


class ElasticUpscaling:
    def __init__(self, metric: Metric) -> None:
        self._metric, self._filters = metric, _Filters(metric)
        self._phases: _Phases | None = None

    def medium(self, model: Model, attenuation: Attenuation | None = None) -> ElasticMedium:
        metric, fluid = self._metric, model.continued(shear_velocity(model)) == 0
        if self._phases is None or not np.array_equal(self._phases.fluid, fluid):
            self._phases = _Phases(self._filters, fluid, model.air)
        averages, unclipped = {}, {}
        for name, values in _layer_terms(model).items():
            filtered, floor = self._phases.average(name, values)
            averages[name], unclipped[name] = np.maximum(filtered, floor), filtered >= floor

        c33, ratio = 1 / averages["compliance"], averages["ratio"]
        c55 = self._phases.welded / averages["shear_compliance"]
        stiffness = np.stack([averages["plate"] + c33 * ratio**2, c33 * ratio, c33, c55], axis=1)
        density = np.stack([averages[name] for name in _MASSES], axis=1)
        solids, squares = None, c33 / averages["rho_z"]
        if attenuation and model.q is not None:
            losses = [self._filters.apply(1 / model.q, node) for node in (NORMAL, SHEAR)]
            solids = attenuation.relaxation(np.maximum(np.stack(losses, axis=1), 0))
            squares *= solids.unrelaxed[:, 0]
        return ElasticMedium(
            (stiffness * self._units(self._phases)).astype(np.float32),
            (density * metric.mass_units).astype(np.float32),
            np.pad(np.sqrt(squares.max(axis=0)), HALO, "edge"),
            solids,
            _Origin(model, self._phases, averages, unclipped),
        )

    def jvp(self, medium: ElasticMedium, change: Fields) -> dict[str, Array]:
        """The change of the stiffnesses, and the relative one of the masses."""
        origin = medium.origin
        assert origin, "only the rank that prepared a medium knows its model"
        averages = {
            name: origin.unclipped[name] * origin.phases.average(name, values)[0]
            for name, values in _chained(_layer_partials(origin.model), change).items()
        }
        found, nothing = (
            _chained(_mesh_partials(origin), averages),
            np.zeros(medium.mass[:, 0].shape),
        )
        stiffness, mass = (
            np.stack([found.get(name, nothing) for name in names], axis=1)
            for names in (_STIFFNESSES, _MASSES)
        )
        return {"stiffness": stiffness * self._units(origin.phases), "mass": mass}

    def vjp(self, medium: ElasticMedium, images: Mapping[str, Array]) -> Fields:
        """The transpose of `jvp`."""
        origin = medium.origin
        assert origin, "only the rank that prepared a medium knows its model"
        stiffness = images["stiffness"] * self._units(origin.phases)
        named = dict(zip(_STIFFNESSES, stiffness.swapaxes(0, 1), strict=True))
        if "mass" in images:
            named |= dict(zip(_MASSES, images["mass"].swapaxes(0, 1), strict=True))
        spread = {
            name: origin.phases.spread(name, origin.unclipped[name] * values)
            for name, values in _chained(_mesh_partials(origin), named, transposed=True).items()
        }
        gradient = _chained(_layer_partials(origin.model), spread, transposed=True)
        return {name: each for name, each in gradient.items() if name != "rho" or "mass" in images}

    def _units(self, phases: "_Phases") -> Array:
        """A fluid has no pressure on a free surface. Else a false wave would run there."""
        units = self._metric.stiffness_units.copy()
        if self._metric.top != "absorbing":
            units[:, :3, 0] *= phases.solid_top
        return units


def shear_velocity(model: Model) -> Array:
    """A model with no vs is a fluid."""
    return np.zeros(model.grid.shape) if model.vs is None else model.vs


def _layer_terms(model: Model) -> dict[str, Array]:
    """What is averaged. The shear compliance of a fluid is never used."""
    vp, vs, rho = model.vp, shear_velocity(model), model.rho
    square = (vs / vp) ** 2
    return {
        "compliance": 1 / (rho * vp**2),
        "ratio": 1 - 2 * square,
        "plate": 4 * rho * vs**2 * (1 - square),
        "shear_compliance": 1 / (rho * np.where(vs > 0, vs, vp) ** 2),
        "rho_x": rho,
        "rho_z": rho,
    }


def _layer_partials(model: Model) -> _Partials:
    vp, vs, rho, terms = model.vp, shear_velocity(model), model.rho, _layer_terms(model)
    square = (vs / vp) ** 2
    return {
        ("compliance", "vp"): -2 * terms["compliance"] / vp,
        ("compliance", "rho"): -terms["compliance"] / rho,
        ("ratio", "vp"): 4 * square / vp,
        ("ratio", "vs"): -4 * vs / vp**2,
        ("plate", "vp"): 8 * rho * vp * square**2,
        ("plate", "vs"): 8 * rho * vs * terms["ratio"],
        ("plate", "rho"): terms["plate"] / rho,
        ("shear_compliance", "vs"): -2 * terms["shear_compliance"] / np.where(vs > 0, vs, np.inf),
        ("shear_compliance", "rho"): -terms["shear_compliance"] / rho,
        ("rho_x", "rho"): 1.0,
        ("rho_z", "rho"): 1.0,
    }


def _mesh_partials(origin: _Origin) -> _Partials:
    averages = origin.averages
    c33, ratio = 1 / averages["compliance"], averages["ratio"]
    return {
        ("c11", "plate"): 1.0,
        ("c11", "ratio"): 2 * c33 * ratio,
        ("c11", "compliance"): -((c33 * ratio) ** 2),
        ("c13", "ratio"): c33,
        ("c13", "compliance"): -(c33**2) * ratio,
        ("c33", "compliance"): -(c33**2),
        ("c55", "shear_compliance"): origin.phases.welded / -(averages["shear_compliance"] ** 2),
        ("rho_x", "rho_x"): 1 / averages["rho_x"],
        ("rho_z", "rho_z"): 1 / averages["rho_z"],
    }


def _chained(partials: _Partials, given: Fields, transposed: bool = False) -> Fields:
    result: dict[str, Any] = {}
    for pair, partial in partials.items():
        to, start = pair[::-1] if transposed else pair
        if start in given:
            result[to] = result.get(to, 0) + partial * given[start]
    return result


class _Filters:
    """From the model's grid to the nodes of each kind."""

    def __init__(self, metric: Metric) -> None:
        self._terrain, mesh = metric.terrain, metric.mesh
        cells = np.arange(mesh.x.size), np.arange(HALO, mesh.z.end)
        self._axes = [
            [_AxisFilter(axis, indices + shift, samples) for shift in (0, 0.5)]
            for axis, indices, samples in zip((mesh.x, mesh.z), cells, mesh.grid.axes, strict=True)
        ]

    def apply(self, values: Array, node: Node, blocky: bool = False) -> Array:
        x, z = (each.blocky if blocky else each.smooth for each in self._at(node))
        return z.along_z(x.along_x(self._terrain.flattened(values)))

    def transpose(self, values: Array, node: Node) -> Array:
        x, z = (each.smooth.T for each in self._at(node))
        return self._terrain.draped(x.along_x(z.along_z(values)))

    def nearest(self, values: Array, node: Node) -> Array:
        return self._terrain.flattened(values)[np.ix_(*(each.nearest for each in self._at(node)))]

    def _at(self, node: Node) -> list["_AxisFilter"]:
        return [axis[half] for axis, half in zip(self._axes, node, strict=True)]


class _AxisFilter:
    """From a model's samples to the cells of one axis at these indices.

    If any cell is wider than a sample, all get the samples low-pass filtered, so thin layers still
    reflect as they should. Otherwise the samples are interpolated linearly.
    """

    def __init__(self, axis: MeshAxis, indices: Array, samples: Array) -> None:
        step, self._count = samples[1] - samples[0], len(samples)
        centres = (axis.position(indices) - samples[0]) / step
        widths = axis.widths()[HALO : axis.end] / step
        self._coarser, self._finer = widths.max() > 1 + 1e-6, widths.min() < 1 - 1e-6
        reach = int(np.ceil(_REACH * max(widths.max(), 1))) + 1
        self._near = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
        self.nearest = np.clip(np.rint(centres).astype(int), 0, self._count - 1)
        self._in_samples = self._near - centres[:, None]
        self._in_cells = {
            side: axis.index(samples[0] + step * (self._near + side)) - indices[:, None]
            for side in (-0.5, 0, 0.5)
        }

    @cached_property
    def smooth(self) -> Banded:
        if not self._coarser:
            return self._banded(np.maximum(1 - np.abs(self._in_samples), 0))
        spans = self._in_cells[0.5] - self._in_cells[-0.5]
        narrow = np.take_along_axis(spans, np.abs(self._in_samples).argmin(1)[:, None], 1) > 1
        low_pass = spans * windowed_sinc(self._in_cells[0], _REACH, _BETA)
        return self._banded(
            np.where(narrow, windowed_sinc(self._in_samples, _REACH, _BETA), low_pass)
        )

    @cached_property
    def blocky(self) -> Banded:
        """It keeps an interface sharp, halfway between two samples, however narrow the cells."""
        if not self._finer:
            return self.smooth
        after, before = (np.interp(self._in_cells[side], *_step()) for side in (0.5, -0.5))
        return self._banded(after - before)

    def _banded(self, weights: Array) -> Banded:
        return Banded.of(self._near, weights / weights.sum(axis=1, keepdims=True), self._count)


@cache
def _step() -> tuple[Array, Array]:
    """A unit step through the low-pass filter."""
    cells = np.linspace(-_REACH, _REACH, 50 * _REACH + 1)
    return cells, integrate.cumulative_trapezoid(
        windowed_sinc(cells, _REACH, _BETA), cells, initial=0
    )


class _Phase(NamedTuple):
    sample: Array | None
    """For each cell of the model, the nearest one in this phase."""
    shares: dict[str, Array | float]
    """Of each average, at its nodes."""


class _Phases:
    """Averages the fluid and the solid apart, each continued through the other."""

    def __init__(self, filters: _Filters, fluid: Array, air: Array) -> None:
        self.fluid, self._filters = fluid, filters
        self.welded: Array | float = float(not fluid.all())
        """1 at the shear stresses that have solid all around them, and else 0."""
        self.solid_top: Array | float = self.welded
        self._phases = [_Phase(None, dict.fromkeys(_AVERAGED, 1.0))]
        if fluid.all() or not fluid.any():
            return
        wet = {node: filters.apply(1.0 * fluid, node, blocky=True) for node in (NORMAL, UX, UZ)}
        solid = np.pad(wet[NORMAL] < 0.5, (0, 1), "edge")
        self.welded = 1.0 * (solid[:-1, :-1] & solid[1:, :-1] & solid[:-1, 1:] & solid[1:, 1:])
        self._phases, self.solid_top = [], solid[:-1, :1]
        for is_fluid, cells in (True, fluid), (False, ~fluid):
            shares: dict[str, Array | float] = {"shear_compliance": float(not is_fluid)}
            for name, (node, sideways, _) in _AVERAGED.items():
                if node in wet:
                    share = wet[node] if is_fluid else 1 - wet[node]
                    own = (wet[node] >= 0.5) == is_fluid
                    shares[name] = _handed_on(share, own) if sideways else share
            self._phases.append(_Phase(_nearest(cells & ~air)[1], shares))

    def average(self, name: str, values: Array) -> tuple[Array, Array | float]:
        """With a floor, which keeps the filter's overshoot positive where soil lies on rock."""
        (node, _, positive), total = _AVERAGED[name], np.zeros(1)
        least: Array | float = np.inf
        for sample, share in self._sharing(name):
            own = values if sample is None else values.ravel()[sample]
            total = total + share * self._filters.apply(own, node)
            least = np.minimum(least, self._filters.nearest(own, node))
        return total, least / 2.5 if positive else -np.inf

    def spread(self, name: str, values: Array) -> Array:
        """The transpose of `average`."""
        total = np.zeros(self.fluid.shape)
        for sample, share in self._sharing(name):
            own = self._filters.transpose(share * values, _AVERAGED[name].node)
            if sample is not None:
                own = np.bincount(sample.ravel(), own.ravel(), own.size).reshape(own.shape)
            total += own
        return total

    def _sharing(self, name: str) -> Iterator[tuple[Array | None, Array | float]]:
        return ((sample, shares[name]) for sample, shares in self._phases if np.any(shares[name]))


def _nearest(cells: Array) -> tuple[Array, Array]:
    """The distance to the nearest of these cells, and its flat index."""
    distance, index = ndimage.distance_transform_edt(~cells, return_indices=True)
    return distance, np.ravel_multi_index(index, cells.shape)


def _handed_on(share: Array, own: Array) -> Array:
    """A phase's share of each node, gathered in its `own` nodes. A sliver with none near stays."""
    if not own.any():
        return share
    distance, nearest = _nearest(own)
    to = np.where(distance <= 2 * _REACH, nearest, np.arange(share.size).reshape(share.shape))
    return np.bincount(to.ravel(), share.ravel(), share.size).reshape(share.shape)
