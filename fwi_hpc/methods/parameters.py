"""Parameterizations: the unknowns x of an inversion, and the models that they stand for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, Model
from fwi_hpc.domain.model import GARDNER_EXPONENT
from fwi_hpc.engines.base import Fields

Bounds: TypeAlias = tuple[Array | float, Array | float]

# Density and impedance stay within a factor of two of where they start.
_LOG_RANGE = np.log(2)
# Epsilon exceeds delta by no more than this, unless it starts so.
_MOST_ANELLIPTIC = 0.5


class Parameters(Protocol):
    """Every unknown is in m/s, or scaled as if it were, so that one step length suits all."""

    @property
    def start(self) -> Array: ...

    @property
    def varies(self) -> tuple[str, ...]:
        """The properties of the models that depend on x."""

    def bounds(self, vp_bounds: Bounds) -> Bounds: ...

    def vp(self, x: Array) -> Array: ...

    def models(self, x: Array) -> list[Model]:
        """One for FWI; for JFWI, one without and one with the reflectors."""

    def jvp(self, x: Array, dx: Array) -> list[Fields]:
        """The Jacobian of `models` times dx. Density's change is relative: δρ / ρ."""

    def vjp(self, x: Array, gradients: Sequence[Fields]) -> Array:
        """The transpose of `jvp`."""


@dataclass(frozen=True)
class Velocity:
    """x = vp, and ρ = ρ₀ (vp / vp₀)^power: 0 fixes the density, and −1 the impedance.

    vs keeps its ratio to vp.
    """

    model: Model
    power: float = 0.0

    @property
    def start(self) -> Array:
        return self.model.vp

    @property
    def varies(self) -> tuple[str, ...]:
        return ("vp", "rho") if self.power else ("vp",)

    def bounds(self, vp_bounds: Bounds) -> Bounds:
        return vp_bounds

    def vp(self, x: Array) -> Array:
        return x

    def models(self, x: Array) -> list[Model]:
        model = self.model
        rho = _tied(x, model.vp, model.rho, self.power) if self.power else model.rho
        return [replace(model.with_vp(x), rho=rho)]

    def jvp(self, x: Array, dx: Array) -> list[Fields]:
        return [self.changes(dx) | ({"rho": self.power * dx / x} if self.power else {})]

    def vjp(self, x: Array, gradients: Sequence[Fields]) -> Array:
        (by,) = gradients
        return self.by_vp(by) + self.power * by["rho"] / x if self.power else self.by_vp(by)

    def changes(self, dx: Array) -> Fields:
        """Of vp, and of the vs that follows it."""
        model = self.model
        return {"vp": dx} if model.vs is None else {"vp": dx, "vs": model.vs / model.vp * dx}

    def by_vp(self, by: Fields) -> Array:
        """The transpose of `changes`. An acoustic engine gives no gradient by vs."""
        model = self.model
        if model.vs is None or "vs" not in by:
            return by["vp"]
        return by["vp"] + model.vs / model.vp * by["vs"]


@dataclass(frozen=True)
class BothVelocities:
    """x = (vp, vs vp₀ / vp), at fixed density.

    The second is vs while vp stands still. So vs follows vp unless the data say otherwise, and
    bounds on x keep vp / vs within those of rock.
    """

    model: Model
    varies = ("vp", "vs")

    @property
    def start(self) -> Array:
        assert self.model.vs is not None
        return np.array([self.model.vp, self.model.vs])

    def bounds(self, vp_bounds: tuple[Array | float, Array | float]) -> Bounds:
        """A fluid stays one. The cycle's cells could not carry much slower waves."""
        (vp, vs), (low, high) = self.start, vp_bounds
        fastest = np.where(vs > 0, np.maximum(vs, vp / np.sqrt(2)), 0)
        least, greatest = np.broadcast_arrays(low, vs / 2), np.broadcast_arrays(high, fastest)
        return np.array(least), np.array(greatest)

    def vp(self, x: Array) -> Array:
        return x[0]

    def models(self, x: Array) -> list[Model]:
        return [replace(self.model, vp=x[0], vs=x[1] * (x[0] / self.model.vp))]

    def jvp(self, x: Array, dx: Array) -> list[Fields]:
        return [{"vp": dx[0], "vs": (x[0] * dx[1] + x[1] * dx[0]) / self.model.vp}]

    def vjp(self, x: Array, gradients: Sequence[Fields]) -> Array:
        (by,) = gradients
        by_vs = by["vs"] / self.model.vp
        return np.array([by["vp"] + x[1] * by_vs, x[0] * by_vs])


@dataclass(frozen=True)
class _Scaled:
    """One property that has no unit, times the model's mean velocity."""

    model: Model
    varies: ClassVar[tuple[str]]

    @cached_property
    def scale(self) -> float:
        return float(self.model.vp.mean())

    def vp(self, x: Array) -> Array:
        return self.model.vp

    def applied(self, x: Array, model: Model) -> Model:
        raise NotImplementedError

    def models(self, x: Array) -> list[Model]:
        return [self.applied(x, self.model)]

    def jvp(self, x: Array, dx: Array) -> list[Fields]:
        return [{self.varies[0]: dx / self.scale}]

    def vjp(self, x: Array, gradients: Sequence[Fields]) -> Array:
        return np.sum([by[self.varies[0]] for by in gradients], axis=0) / self.scale


@dataclass(frozen=True)
class Reflectivity(_Scaled):
    """x / scale = ln(I / I₀), the impedance over the model's own, at fixed velocity."""

    first: Array | float = 0.0
    varies = ("rho",)

    @property
    def start(self) -> Array:
        return self.scale * np.broadcast_to(self.first, self.model.grid.shape)

    def bounds(self, vp_bounds: Bounds) -> Bounds:
        return -self.scale * _LOG_RANGE, self.scale * _LOG_RANGE

    def applied(self, x: Array, model: Model) -> Model:
        return denser(model, x / self.scale)


class Anellipticity(_Scaled):
    """x / scale = epsilon − delta, at fixed delta."""

    varies = ("epsilon",)

    @property
    def start(self) -> Array:
        epsilon, delta = self.model.thomsen
        return self.scale * (epsilon - delta)

    def bounds(self, vp_bounds: Bounds) -> Bounds:
        return 0.0, np.maximum(self.start, self.scale * _MOST_ANELLIPTIC)

    def applied(self, x: Array, model: Model) -> Model:
        delta = self.model.thomsen[1]
        return replace(model, epsilon=delta + x / self.scale, delta=delta)


@dataclass(frozen=True)
class Stacked:
    """x is (unknown, *grid). The last acts on every model that the others make."""

    others: Parameters
    last: Reflectivity | Anellipticity

    @property
    def start(self) -> Array:
        return self._stack(self.others.start, self.last.start)

    @property
    def varies(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.others.varies + self.last.varies))

    def bounds(self, vp_bounds: Bounds) -> Bounds:
        low, high = map(self._stack, self.others.bounds(vp_bounds), self.last.bounds(vp_bounds))
        return low, high

    def vp(self, x: Array) -> Array:
        return self.others.vp(self._rest(x))

    def models(self, x: Array) -> list[Model]:
        return [self.last.applied(x[-1], model) for model in self.others.models(self._rest(x))]

    def jvp(self, x: Array, dx: Array) -> list[Fields]:
        (own,) = self.last.jvp(x[-1], dx[-1])
        changes = self.others.jvp(self._rest(x), self._rest(dx))
        return [each | {name: each.get(name, 0) + own[name] for name in own} for each in changes]

    def vjp(self, x: Array, gradients: Sequence[Fields]) -> Array:
        rest = self.others.vjp(self._rest(x), gradients)
        return self._stack(rest, self.last.vjp(x[-1], gradients))

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return self.others.start.shape

    def _rest(self, x: Array) -> Array:
        return x[:-1].reshape(self._shape)

    def _stack(self, rest: Array | float, last: Array | float) -> Array:
        grid = self.last.model.grid.shape
        layers = np.broadcast_to(rest, self._shape).reshape(-1, *grid)
        return np.concatenate([layers, np.broadcast_to(last, (1, *grid))])


def denser(model: Model, logarithm: Array) -> Model:
    """The factor has single precision, like the solver, which makes it six times as fast."""
    return replace(model, rho=model.rho * np.exp(logarithm, dtype=np.float32))


def _tied(vp: Array, first_vp: Array, first_rho: Array, power: float) -> Array:
    """It works in place, and spares the usual powers the slow general way."""
    if power == -1:
        rho = first_vp / vp
    elif power == 0.25:
        rho = vp / first_vp
        np.sqrt(np.sqrt(rho, out=rho), out=rho)
    else:
        rho = (vp / first_vp) ** power
    rho *= first_rho
    return rho


#: The choices of FWI's `parameters`.
PARAMETERS: dict[str, Callable[[Model], Parameters]] = {
    "vp": Velocity,
    "vp-gardner": lambda model: Velocity(model, GARDNER_EXPONENT),
    "vp-rho": lambda model: Stacked(Velocity(model), Reflectivity(model)),
    "vp-impedance": lambda model: Stacked(Velocity(model, -1), Reflectivity(model)),
    "vp-vs": BothVelocities,
}
