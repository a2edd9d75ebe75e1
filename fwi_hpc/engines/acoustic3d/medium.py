"""A model on the solver's mesh, the way there from the model's grid, and the way back.

The kernel knows the bulk modulus K = ρ vp² and the buoyancy b = 1 / ρ. Its images are gradients by
ln K and ln b, so the Jacobian of this module is the chain rule from those to vp, ρ and epsilon.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Model
from fwi_hpc.engines.acoustic2d.attenuation import Attenuation, Relaxation
from fwi_hpc.engines.acoustic3d.mesh import CubeMesh
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.fd.simd import HALO

BUOYANCIES = "buoyancy_x", "buoyancy_y", "buoyancy_z"
_AXES = 0, 1, 2


@dataclass(frozen=True, eq=False)
class CubeMedium:
    """Float32 (x, y, z): K (Pa) at the cells, and b (m³/kg) half a cell on along each axis.

    On graded rows they are K / J, b J across and b / J down: see `fd.grading`.
    """

    modulus: Array
    buoyancies: tuple[Array, ...]
    nmo: Array | None = None
    """√(1 + 2 delta), or None if the medium is isotropic."""
    anellipticity: Array | None = None
    """2 (epsilon − delta)"""
    solids: Relaxation | None = None
    model: Model | None = None
    """For derivatives."""

    def __getstate__(self) -> dict[str, Any]:
        """The other ranks only model shots, and need not read it all to know where waves go."""
        return vars(self) | {"model": None, "fastest": self.fastest}

    @property
    def stretch(self) -> Array:
        """The horizontal velocity over the vertical one."""
        if self.nmo is None:
            return np.ones((1, 1, 1), np.float32)
        return np.sqrt(self.nmo**2 + self.anellipticity)

    @property
    def stiffest(self) -> Array:
        """The modulus at the frequency where it is greatest."""
        return self.modulus if self.solids is None else self.modulus * self.solids.unrelaxed

    @cached_property
    def fastest(self) -> Array:
        """The highest velocity in each row, in any direction."""
        squares = self.stiffest * self.buoyancies[0]
        squares *= np.maximum(self.stretch, 1) ** 2
        return np.sqrt(squares.max(axis=(0, 1)))

    def longest_step(self, mesh: CubeMesh, weights: Array, enough: float = np.inf) -> float:
        """The CFL limit (s), from below. The bound is sharpened until it reaches `enough`.

        The largest values of each row make a layered medium, which is quick to bound, and which
        mostly settles it.
        """
        parts = self.stiffest, self.stretch, *self.buoyancies
        layered = [part.max(axis=(0, 1), keepdims=True) for part in parts]
        step = _stable_step(layered, mesh, weights, enough)
        return step if step >= enough else max(step, _stable_step(parts, mesh, weights, enough))


def _stable_step(parts: Sequence[Array], mesh: CubeMesh, weights: Array, enough: float) -> float:
    """With the signs of a chessboard the operator A has no negative entry, so its largest
    eigenvalue is at most max(A v / v) for any positive v (Collatz and Wielandt)."""
    (modulus, stretch, *buoyancies), unsigned = parts, np.abs([*weights[::-1], *weights])
    vector = np.sqrt(modulus)
    for _ in range(4):
        image = np.zeros_like(vector)
        for axis, (buoyancy, spacing) in enumerate(zip(buoyancies, mesh.spacing, strict=True)):
            factor = stretch if axis < 2 else 1
            taps = {"weights": unsigned / spacing, "axis": axis, "mode": "nearest"}
            flux = buoyancy * ndimage.correlate1d(factor * vector, origin=-1, **taps)
            image += factor * ndimage.correlate1d(flux, **taps)
        image *= modulus
        step = 2 / np.sqrt((image / vector)[..., HALO:].max())
        if step >= enough:
            break
        vector = image / image.max()
    return float(step)


class CubeUpscaling:
    """Averages a model as thin layers average (Backus 1962), onto a mesh.

    Compliance is averaged. For a flux, density is averaged along it and buoyancy across it.
    Anisotropy and 1 / Q are averaged as they are. With `anisotropic`, every medium is a VTI one.
    """

    def __init__(self, mesh: CubeMesh, anisotropic: bool = False) -> None:
        self._anisotropic = anisotropic
        axes = list(zip(mesh.axes, mesh.grid.axes, mesh.grid.spacing, strict=True))
        self._cells = [axis.resampling(samples, step, 0) for axis, samples, step in axes]
        self._halves = [axis.resampling_between(samples, step) for axis, samples, step in axes]
        rows = mesh.axes[2]
        self._slope, between = (np.float32(rows.widths(at) / rows.spacing) for at in (0, 0.5))
        self._stretches = self._slope, self._slope, 1 / between
        self._latest: tuple[Array, tuple[Array, ...]] | None = None

    def medium(self, model: Model, attenuation: Attenuation | None = None) -> CubeMedium:
        compliance = _compliance(model, np.float32)
        modulus = _floored(self._averaged(compliance), compliance)
        modulus *= self._slope
        medium = CubeMedium(np.reciprocal(modulus, out=modulus), self._buoyancies(model.rho))
        if model.anisotropic or self._anisotropic:
            nmo = np.sqrt(1 + 2 * model.thomsen[1], dtype=np.float32)
            medium = replace(
                medium,
                nmo=_floored(1 + self._averaged(nmo - 1), nmo),
                anellipticity=np.maximum(self._anellipticity(model), 0),
            )
        if attenuation and model.q is not None:
            loss = np.maximum(self._averaged(np.reciprocal(model.q, dtype=np.float32)), 0)
            medium = replace(medium, solids=attenuation.relaxation(loss))
        return replace(medium, model=model)

    def jvp(self, medium: CubeMedium, change: Fields) -> dict[str, Array]:
        """δK / K, δb / b along each axis and δn on the mesh, for a small change of the model."""
        model = medium.model
        assert model, "only the rank that prepared a medium knows its model"
        stiffening = 2 * change.get("vp", 0) / model.vp + change.get("rho", 0) / model.rho
        softening = self._averaged(stiffening * _compliance(model, float))
        result = {"modulus": medium.modulus * self._slope * softening}
        for axis in _AXES if "rho" in change else ():
            heavier = (
                self._halves[axis].along(axis, change["rho"]) * self._along(model.rho, axis) ** 2
            )
            heavier = self._averaged(heavier, axis) * self._stretches[axis]
            result[BUOYANCIES[axis]] = -heavier / medium.buoyancies[axis]
        if "epsilon" in change:
            unclipped = self._anellipticity(model) >= 0
            result["anellipticity"] = 2 * self._averaged(change["epsilon"]) * unclipped
        return {name: values.astype(np.float32) for name, values in result.items()}

    def vjp(self, medium: CubeMedium, images: Mapping[str, Array]) -> Fields:
        """The transpose of `jvp`. The gradient by epsilon is at fixed delta."""
        model = medium.model
        assert model, "only the rank that prepared a medium knows its model"
        stiffening = self._spread(images["modulus"] * medium.modulus * self._slope)
        stiffening *= _compliance(model, np.float32)
        gradient = {"rho": stiffening / model.rho} if BUOYANCIES[0] in images else {}
        for axis in _AXES if gradient else ():
            lighter = images[BUOYANCIES[axis]] * self._stretches[axis] / medium.buoyancies[axis]
            lighter = self._spread(lighter, axis)
            lighter *= self._along(model.rho, axis) ** 2
            gradient["rho"] -= self._halves[axis].T.along(axis, lighter)
        stiffening *= 2
        gradient["vp"] = np.divide(stiffening, model.vp, out=stiffening)
        if "anellipticity" in images:
            unclipped = self._anellipticity(model) >= 0
            gradient["epsilon"] = self._spread(2 * images["anellipticity"] * unclipped)
        return gradient

    def _averaged(self, values: Array, but: int | None = None) -> Array:
        for axis in _AXES:
            values = values if axis == but else self._cells[axis].along(axis, values)
        return values

    def _spread(self, values: Array, but: int | None = None) -> Array:
        """The transpose of `_averaged`."""
        for axis in reversed(_AXES):
            values = values if axis == but else self._cells[axis].T.along(axis, values)
        return values

    def _anellipticity(self, model: Model) -> Array:
        """The filter's overshoot can make it negative, which would be unstable."""
        return self._averaged(2 * np.subtract(*model.thomsen).astype(np.float32))

    def _along(self, rho: Array, axis: int) -> Array:
        """The buoyancy that is averaged along its flux, and not yet across it."""
        heavy = _floored(self._halves[axis].along(axis, rho.astype(np.float32)), rho)
        return np.reciprocal(heavy, out=heavy)

    def _buoyancies(self, rho: Array) -> tuple[Array, ...]:
        """Media of one density share them."""
        if self._latest is None or self._latest[0] is not rho:
            self._latest = None
            halfway = ((axis, self._along(rho, axis)) for axis in _AXES)
            whole = (_floored(self._averaged(b, n), b) * self._stretches[n] for n, b in halfway)
            self._latest = rho, tuple(whole)
        return self._latest[1]


def _compliance(model: Model, kind: type) -> Array:
    compliance = np.square(model.vp, dtype=kind)
    np.multiply(compliance, model.rho, out=compliance, dtype=kind)
    return np.reciprocal(compliance, out=compliance)


def _floored(filtered: Array, values: Array) -> Array:
    """Keeps the filter's overshoot positive, at contrasts like water on granite."""
    return np.maximum(filtered, float(values.min()) / 2, out=filtered)
