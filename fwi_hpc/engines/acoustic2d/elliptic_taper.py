"""The anisotropy that one shot sees: the medium's, made elliptic around the source.

A source in an anelliptic cell emits a slow shear wave that no real rock has. Around such a source
delta rises smoothly to epsilon, which keeps the velocities along both axes (Duveneck et al. 2008).
That core alone would speed oblique waves and bias the moveout, so a ring around it is more
anelliptic than the medium, by just as much as gives the time back.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d.medium import AcousticMedium
from fwi_hpc.engines.acoustic2d.vti import Anisotropy
from fwi_hpc.engines.acoustic2d.wavefield import flat
from fwi_hpc.engines.fd.mesh import Mesh
from fwi_hpc.engines.fd.points import Points
from fwi_hpc.processing.filters import ramp

# The core ends, and the ring peaks, at least so many cells and wavelengths from the source.
_CELLS, _WAVELENGTHS = (2, 7), (0.25, 0.85)
# The ring ends at this multiple of its peak's radius.
_RING = 3
# Anellipticity beyond this multiple of the source's own is left as it is.
_MOST = 1.5
# With less anellipticity the shear wave is too slow for a mesh to carry it in the band.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class EllipticTaper:
    """A source in an anelliptic cell."""

    column: float
    row: float
    wavelength: float
    anellipticity: float

    def shape(self, mesh: Mesh, window: slice) -> Array:
        """The relative change of the anellipticity: −1 in the core, and zero in sum along a ray."""
        x = (np.arange(window.start, window.stop) - self.column) * mesh.x.spacing
        z = mesh.z.position(np.arange(mesh.z.size)) - mesh.z.position(np.array(self.row))
        distance = np.hypot(x[:, None], z)
        cell = max(mesh.x.spacing, mesh.z.spacing)
        core, peak = np.maximum(
            np.multiply(_CELLS, cell), np.multiply(_WAVELENGTHS, self.wavelength)
        )
        left, height = ramp(distance, core, peak), (core + peak) / (_RING * peak - core)
        return left * (1 + height * ramp(distance, _RING * peak, peak)) - 1


@dataclass(frozen=True, eq=False)
class EllipticTapers:
    """They are set by a cycle's first medium, so that the misfit stays smooth while it changes."""

    medium: AcousticMedium
    frequency: float

    def at(self, source: Points) -> EllipticTaper | None:
        """None, unless one of the mesh's cells that surround the source is anelliptic."""
        medium, column, row = self.medium, float(source.columns[0]), float(source.rows[0])
        near = tuple(
            slice(int(np.floor(i - 0.5)), int(np.ceil(i + 0.5)) + 1) for i in (column, row)
        )
        if medium.anellipticity is None or medium.anellipticity[near].max() < _NEGLIGIBLE:
            return None
        velocity = np.sqrt(medium.modulus[near] * medium.buoyancy_x[near]).max()
        return EllipticTaper(
            column, row, velocity / self.frequency, medium.anellipticity[near].max()
        )


class ShotAnisotropy:
    """`in_the_sea` is what `sea_floor` leaves of the anellipticity, for a marine survey."""

    def __init__(
        self,
        medium: AcousticMedium,
        mesh: Mesh,
        window: slice,
        taper: EllipticTaper | None,
        in_the_sea: Array | None,
    ) -> None:
        assert medium.nmo is not None and medium.anellipticity is not None
        nmo, own = medium.nmo[window], medium.anellipticity[window]
        anellipticity, self._slope = own, np.ones(1)
        if taper:
            # A barely anelliptic source changes little. The limit keeps the NMO velocity real.
            most = _MOST * min(taper.anellipticity, float(nmo.min()) ** 2)
            shape = taper.shape(mesh, window)
            anellipticity = own + shape * np.minimum(own, most)
            self._slope = 1 + shape * (own < most)
        elif in_the_sea is not None:
            self._slope = in_the_sea[window]
            anellipticity = self._slope * own
        nmo = np.sqrt(nmo**2 + (own - anellipticity))
        self._nmo = nmo
        share_x = np.full(mesh.z.size, 0.5 if in_the_sea is None else 0.0)
        self._arrays = flat(nmo), flat(anellipticity), flat(share_x), flat(1 - share_x)

    def for_kernel(self, strained: bool) -> Anisotropy:
        return Anisotropy(*self._arrays, strained)

    def change(self, anellipticity: Array) -> dict[str, Array]:
        """How the shot's two arrays follow a small change of the medium's anellipticity."""
        return {
            "nmo": (1 - self._slope) / (2 * self._nmo) * anellipticity,
            "anellipticity": self._slope * anellipticity,
        }

    def image(self, nmo: Array, anellipticity: Array) -> Array:
        """The transpose of `change`, for the kernel's flat images."""
        nmo, anellipticity = (image.reshape(self._nmo.shape) for image in (nmo, anellipticity))
        return (1 - self._slope) / (2 * self._nmo) * nmo + self._slope * anellipticity
