"""A model on one frequency's mesh, the way there from the model's grid, and the way back.

It is averaged as thin layers are (Backus 1962), in the same way as for the two-way engine.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array, Model
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.helmholtz import stencil
from fwi_hpc.engines.helmholtz.mesh import GradedMesh


class MeshCoefficients(NamedTuple):
    """All on which the data depend. Changes and images have the same form."""

    masses: Array
    """M₁₁, M₁₂ and M₂₂, as (3, column, row)."""
    gains: Array
    """By which a point couples to h and to v, as (2, column, row)."""
    buoyancies: tuple[Array, Array] | None
    """At the fluxes along x and along z. None where the density does not vary."""


class _Floored(NamedTuple):
    """Filtered values, with the filter's overshoot kept from changing their sign."""

    values: Array
    free: Array

    @classmethod
    def of(cls, filtered: Array, floor: float) -> "_Floored":
        return cls(np.maximum(filtered, floor), filtered >= floor)

    @property
    def relative(self) -> Array:
        """The derivative of their logarithm by what was filtered."""
        return self.free / self.values


class HelmholtzMedium:
    def __init__(self, mesh: GradedMesh, model: Model, omega: complex, q_frequency: float) -> None:
        self._model = model
        self._x, self._flux_x, self._z, self._flux_z = mesh.resamplings
        self._compliance = compliance = 1 / (model.rho * model.vp**2)
        lightest, heaviest = model.rho.min() / 2, 2 * model.rho.max()
        self._c = _Floored.of(self._averaged(compliance), compliance.min() / 2)
        self._b = _Floored.of(self._averaged(1 / model.rho), 1 / heaviest)
        # For a flux, density is averaged along it and buoyancy across it.
        self._rho_x = _Floored.of(self._flux_x.along_x(model.rho), lightest)
        self._rho_z = _Floored.of(self._flux_z.along_z(model.rho), lightest)
        self._bx = _Floored.of(self._z.along_z(1 / self._rho_x.values), 1 / heaviest)
        self._bz = _Floored.of(self._x.along_x(1 / self._rho_z.values), 1 / heaviest)

        k2 = (omega if omega.imag else omega.real) ** 2 * self._c.values / self._b.values
        if model.q is not None:  # constant Q, after Kjartansson (1979)
            power = np.arctan(np.maximum(self._averaged(1 / model.q), 0)) / np.pi
            k2 = k2 * np.exp(-2 * power * np.log(1j * omega / (2 * np.pi * q_frequency)))
            k2 /= np.cos(np.pi * power / 2) ** 2
        nmo: Array | float = 1.0
        self._n = _Floored(np.zeros(1), np.ones(1))
        if model.anisotropic:
            epsilon, delta = model.thomsen
            stretch = np.sqrt(1 + 2 * delta)
            nmo = np.maximum(1 + self._averaged(stretch - 1), stretch.min() / 2)
            self._n = _Floored.of(self._averaged(2 * (epsilon - delta)), 0.0)
        self._rock = k2, nmo, self._n.values, mesh.x.widths()[:, None], mesh.z.widths()
        self._fitted = stencil.fitted(*self._rock)

    @property
    def coefficients(self) -> MeshCoefficients:
        buoyancies = self._bx.values, self._bz.values
        return MeshCoefficients(self._b.values * self._fitted[:3], self._fitted[3:], buoyancies)

    @property
    def carries_shear(self) -> Array:
        return stencil.carries_shear(self._fitted, *self._rock[-2:])

    def jvp(self, change: Fields) -> MeshCoefficients:
        """For a small change of vp, ρ and epsilon."""
        model, rho = self._model, change.get("rho")
        stiffening = 2 * change.get("vp", 0) / model.vp + change.get("rho", 0) / model.rho
        slowing = -self._c.relative * self._averaged(stiffening * self._compliance)
        lightening: Array | float = 0.0
        buoyancies = None
        if rho is not None:
            lightening = -self._b.relative * self._averaged(rho / model.rho**2)
            along_x = self._flux_x.along_x(rho) * self._rho_x.relative / self._rho_x.values
            along_z = self._flux_z.along_z(rho) * self._rho_z.relative / self._rho_z.values
            buoyancies = (
                -self._z.along_z(along_x) * self._bx.free,
                -self._x.along_x(along_z) * self._bz.free,
            )
        fitted = self._by_wavenumber * (slowing - lightening)
        if "epsilon" in change:
            fitted += self._by_anellipticity * self._averaged(2 * change["epsilon"])
        masses = self._b.values * (fitted[:3] + lightening * self._fitted[:3])
        return MeshCoefficients(masses, fitted[3:], buoyancies)

    def vjp(self, images: MeshCoefficients, epsilon: bool) -> Fields:
        """The real part of the transpose of `jvp`. The gradient by epsilon is at fixed delta."""
        model, masses = self._model, self._b.values * images.masses

        def through(slopes: Array) -> Array:
            return (slopes[:3] * masses).real.sum(0) + (slopes[3:] * images.gains).real.sum(0)

        slowing = through(self._by_wavenumber)
        stiffening = -self._compliance * self._spread(self._c.relative * slowing)
        gradient = {"vp": 2 * stiffening / model.vp}
        if images.buoyancies:
            lightening = (self._fitted[:3] * masses).real.sum(0) - slowing
            along_x = self._z.T.along_z(images.buoyancies[0].real * self._bx.free)
            along_z = self._x.T.along_x(images.buoyancies[1].real * self._bz.free)
            gradient["rho"] = (
                stiffening / model.rho
                - self._spread(self._b.relative * lightening) / model.rho**2
                - self._flux_x.T.along_x(along_x * self._rho_x.relative / self._rho_x.values)
                - self._flux_z.T.along_z(along_z * self._rho_z.relative / self._rho_z.values)
            )
        if epsilon:
            gradient["epsilon"] = 2 * self._spread(through(self._by_anellipticity))
        return gradient

    @cached_property
    def _by_wavenumber(self) -> Array:
        return stencil.by_wavenumber(*self._rock)

    @cached_property
    def _by_anellipticity(self) -> Array:
        return self._n.free * stencil.by_anellipticity(*self._rock)

    def _averaged(self, values: Array) -> Array:
        return self._z.along_z(self._x.along_x(values))

    def _spread(self, values: Array) -> Array:
        """The transpose of `_averaged`."""
        return self._x.T.along_x(self._z.T.along_z(values))
