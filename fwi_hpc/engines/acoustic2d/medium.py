"""A model on the solver's mesh, the way there from the model's grid, and the way back.

The kernel knows the bulk modulus K = ρ vp² and the buoyancy b = 1 / ρ. Its images are gradients by
ln K and ln b, so the Jacobian of this module is the chain rule from those to vp, ρ and epsilon.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numba
import numpy as np

from fwi_hpc.domain import Array, Grid, Model
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, Relaxation
from fwi_hpc.engines.acoustic2d.stencil import Cells
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.fd.mesh import Mesh, MeshAxis
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.processing.banded import Banded


@dataclass(frozen=True, eq=False)
class AcousticMedium:
    """Float32 (column, row): K (Pa) at the cells, and b (m³/kg) half a cell on along each axis.

    On graded rows they are K / J, b J along x and b / J along z: see `fd.grading`.
    """

    modulus: Array
    buoyancy_x: Array
    buoyancy_z: Array
    nmo: Array | None = None
    """√(1 + 2 delta), or None if the medium is isotropic."""
    anellipticity: Array | None = None
    """2 (epsilon − delta)"""
    solids: Relaxation | None = None
    origin: tuple[Model, Array, Array] | None = None
    """For derivatives: the model, and its buoyancies halfway through the upscaling."""
    for_kernel: dict[float, Cells] = field(default_factory=dict, init=False)
    """The arrays as this rank's kernel reads them, by the time step. All shots share them."""

    def __getstate__(self) -> dict[str, Any]:
        """The other ranks only model shots, and may have other registers."""
        return vars(self) | {"origin": None, "for_kernel": {}}

    @property
    def stretch(self) -> Array | float:
        """The horizontal velocity over the vertical one."""
        return 1.0 if self.nmo is None else np.sqrt(self.nmo**2 + self.anellipticity)

    @property
    def stiffest(self) -> Array:
        """The modulus at the frequency where it is greatest."""
        return self.modulus if self.solids is None else self.modulus * self.solids.unrelaxed

    @cached_property
    def fastest(self) -> Array:
        """The highest velocity in each row, in any direction."""
        vertical = np.sqrt(self.stiffest * self.buoyancy_x)
        return np.maximum(vertical, vertical * self.stretch).max(axis=0)

    def longest_step(self, mesh: Mesh, weights: Array, enough: float = np.inf) -> float:
        """The CFL limit (s), from below. The bound is sharpened until it reaches `enough`.

        With the signs of a chessboard the operator has no negative entry, so its largest
        eigenvalue is at most max(A v / v) for any positive v (Collatz and Wielandt). A VTI medium
        is bounded by the elliptic one with the same velocities along both axes.
        """
        x, z = (_unsigned_difference(a.size, a.spacing, tuple(weights)) for a in (mesh.x, mesh.z))
        modulus, stretch = self.stiffest, self.stretch
        vector = np.sqrt(modulus)
        for _ in range(6):
            across = stretch * x.T.along_x(self.buoyancy_x * x.along_x(stretch * vector))
            image = modulus * (across + z.T.along_z(self.buoyancy_z * z.along_z(vector)))
            step = 2 / np.sqrt((image / vector)[HALO : mesh.x.end, HALO : mesh.z.end].max())
            if step >= enough:
                break
            vector = image / image.max()
        return float(step)


@lru_cache(maxsize=4)
def _unsigned_difference(size: int, spacing: float, weights: tuple[float, ...]) -> Banded:
    near = np.arange(size)[:, None] + np.arange(1 - len(weights), len(weights) + 1)
    return Banded.of(near, np.abs(weights[::-1] + weights) / spacing, size)


class Upscaling:
    """Averages a model as thin layers average (Backus 1962), onto a mesh.

    Compliance is averaged. For a flux, density is averaged along it and buoyancy across it.
    1 / Q is averaged as it is, and anisotropy by the `_Anisotropy` of a `first` model, or else of
    the model itself. With `anisotropic`, every medium is a VTI one.
    """

    def __init__(self, mesh: Mesh, anisotropic: bool = False, first: Model | None = None) -> None:
        self._mesh, self._anisotropic, self._first = mesh, anisotropic, first
        self._x, self._half_x = _resamplings(mesh.x, mesh.grid, 0)
        self._z, self._half_z = _resamplings(mesh.z, mesh.grid, 1)
        self._slope, self._half_slope = (mesh.z.widths(at) / mesh.z.spacing for at in (0, 0.5))

    def medium(self, model: Model, attenuation: Attenuation | None = None) -> AcousticMedium:
        compliance = _compliance(model.vp, model.rho)
        along_x, along_z = self._buoyancies(model)
        medium = AcousticMedium(
            _single(1 / (self._slope * _floored(self._averaged(compliance), compliance))),
            _single(_floored(self._z.along_z(along_x), along_x) * self._slope),
            _single(_floored(self._x.along_x(along_z), along_z) / self._half_slope),
        )
        if model.anisotropic or self._anisotropic:
            rule, anellipticity = self._anisotropy(model), 2 * np.subtract(*model.thomsen)
            medium = replace(
                medium, nmo=_single(rule.nmo), anellipticity=_single(rule.mean(anellipticity))
            )
        if attenuation and model.q is not None:
            loss = np.maximum(self._averaged(1 / model.q), 0)
            medium = replace(medium, solids=attenuation.relaxation(loss))
        return replace(medium, origin=(model, along_x, along_z))

    def jvp(self, medium: AcousticMedium, change: Fields) -> dict[str, Array]:
        """δK / K, δb / b along each axis and δn on the mesh, for a small change of the model."""
        assert medium.origin, "only the rank that prepared a medium knows its model"
        (model, along_x, along_z), rho = medium.origin, change.get("rho")
        stiffening = 2 * change.get("vp", 0) / model.vp + change.get("rho", 0) / model.rho
        softening = stiffening * _compliance(model.vp, model.rho)
        result = {"modulus": medium.modulus * self._slope * self._averaged(softening)}
        if rho is not None:
            heavier_x = self._z.along_z(along_x**2 * self._half_x.along_x(rho))
            heavier_z = self._x.along_x(along_z**2 * self._half_z.along_z(rho))
            result["buoyancy_x"] = -heavier_x * self._slope / medium.buoyancy_x
            result["buoyancy_z"] = -heavier_z / (self._half_slope * medium.buoyancy_z)
        if "epsilon" in change:
            result["anellipticity"] = self._anisotropy(model).mean(2 * change["epsilon"])
        return result

    def vjp(self, medium: AcousticMedium, images: Mapping[str, Array]) -> Fields:
        """The transpose of `jvp`. The gradient by epsilon is at fixed delta."""
        assert medium.origin, "only the rank that prepared a medium knows its model"
        model, along_x, along_z = medium.origin
        gradient = {"vp": self._spread(images["modulus"] * medium.modulus * self._slope)}
        if "buoyancy_x" in images:
            by_x = images["buoyancy_x"] * self._slope / medium.buoyancy_x
            by_z = images["buoyancy_z"] / (self._half_slope * medium.buoyancy_z)
            lighter_x = along_x**2 * self._z.T.along_z(by_x)
            lighter_z = along_z**2 * self._x.T.along_x(by_z)
            lighter = self._half_z.T.along_z(lighter_z)
            gradient["rho"] = self._half_x.T.along_x(lighter_x, onto=lighter)
        _chain(model.vp, model.rho, gradient["vp"], gradient.get("rho"))
        if "anellipticity" in images:
            gradient["epsilon"] = self._anisotropy(model).spread(2 * images["anellipticity"])
        return gradient

    def _averaged(self, values: Array) -> Array:
        return self._z.along_z(self._x.along_x(values))

    def _spread(self, values: Array) -> Array:
        """The transpose of `_averaged`."""
        return self._x.T.along_x(self._z.T.along_z(values))

    def _anisotropy(self, model: Model) -> "_Anisotropy":
        return self._first_anisotropy if self._first else self._anisotropy_of(model)

    @cached_property
    def _first_anisotropy(self) -> "_Anisotropy":
        assert self._first
        return self._anisotropy_of(self._first)

    def _anisotropy_of(self, model: Model) -> "_Anisotropy":
        mesh, grid, delta = self._mesh, model.grid, model.thomsen[1]
        buoyancy = 1 / model.rho
        b = _floored(self._averaged(buoyancy), buoyancy)
        squared = _floored(1 + self._averaged(2 * delta * buoyancy) / b, 1 + 2 * delta)
        x, z = mesh.x.averaging(grid.x, grid.spacing[0]), mesh.z.averaging(grid.z, grid.spacing[1])
        return _Anisotropy(np.sqrt(squared), x, z, buoyancy, 1 / b)

    def _buoyancies(self, model: Model) -> tuple[Array, Array]:
        """Each is averaged along its flux, and not yet across it."""
        along_x, along_z = self._half_x.along_x(model.rho), self._half_z.along_z(model.rho)
        lightest = model.rho.min()
        return 1 / _floored(along_x, lightest), 1 / _floored(along_z, lightest)


@dataclass(frozen=True, eq=False)
class _Anisotropy:
    """Thin layers with no shear slide on each other, so a wave along them feels the mean of
    b (1 + 2 epsilon), and a steep one that of b (1 + 2 delta).

    The weights b are held, so the anellipticity depends on epsilon alone. Its mean is a plain one:
    a filter's ripples would make water anelliptic, or rock unstable.
    """

    nmo: Array
    """√(1 + 2 delta) on the mesh."""
    x: Banded
    z: Banded
    weight: Array
    """b on the model's grid."""
    inverse: Array
    """1 / b on the mesh."""

    def mean(self, values: Array) -> Array:
        return self.inverse * self.z.along_z(self.x.along_x(self.weight * values))

    def spread(self, values: Array) -> Array:
        """The transpose of `mean`."""
        return self.weight * self.x.T.along_x(self.z.T.along_z(self.inverse * values))


@lru_cache(maxsize=4)
def _resamplings(cells: MeshAxis, grid: Grid, axis: int) -> tuple[Banded, Banded]:
    """To the cells, and to halfway between them."""
    samples, step = grid.axes[axis], grid.spacing[axis]
    return cells.resampling(samples, step, 0), cells.resampling_between(samples, step)


def _floored(filtered: Array, values: Array) -> Array:
    """Keeps the filter's overshoot positive, at contrasts like water on granite."""
    return np.maximum(filtered, values.min() / 2)


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


# These make one pass over the grid, where NumPy would make one for each operator.


@numba.njit(cache=True, error_model="numpy")
def _compliance(vp: Array, rho: Array) -> Array:
    compliance = np.empty(vp.shape)
    for i in range(len(vp)):
        for j in range(vp.shape[1]):
            compliance[i, j] = 1 / (rho[i, j] * vp[i, j] ** 2)
    return compliance


@numba.njit(cache=True, error_model="numpy")
def _chain(vp: Array, rho: Array, softening: Array, lightening: Array | None) -> None:
    """Turns the gradients for less compliance and less density into those for vp and rho."""
    for i in range(len(vp)):
        for j in range(vp.shape[1]):
            inverse = 1 / (rho[i, j] * vp[i, j])
            by_rho = softening[i, j] * inverse**2
            softening[i, j] = 2 * by_rho * rho[i, j] ** 2 * inverse
            if lightening is not None:
                lightening[i, j] = by_rho - lightening[i, j]
