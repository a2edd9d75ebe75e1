"""A model on the solver's mesh, and the longest time step that it allows."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fwi_hpc.domain import Array, Model
from fwi_hpc.engines.twoway.attenuation import Relaxation
from fwi_hpc.engines.twoway.mesh import Mesh
from fwi_hpc.engines.twoway.stencil import HALO
from fwi_hpc.processing.banded import Banded


@dataclass(frozen=True, eq=False)
class AcousticMedium:
    """Bulk modulus at the cells, and buoyancy half a cell after them along each axis."""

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

    def __getstate__(self) -> dict[str, Any]:
        """The other ranks only model shots."""
        return vars(self) | {"origin": None}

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
        """A step that is surely stable. The bound is sharpened until it reaches `enough`.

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


@lru_cache(maxsize=2)
def _unsigned_difference(size: int, spacing: float, weights: tuple[float, ...]) -> Banded:
    near = np.arange(size)[:, None] + np.arange(1 - len(weights), len(weights) + 1)
    return Banded.of(near, np.abs(weights[::-1] + weights) / spacing, size)
