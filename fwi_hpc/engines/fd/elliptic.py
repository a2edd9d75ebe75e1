"""The anisotropy that one shot sees: the medium's, made elliptic around the source.

A source in an anelliptic cell emits a slow shear wave that no real rock has. Around such a source
delta rises smoothly to epsilon, which keeps the velocities along both axes (Duveneck et al. 2008).
That core alone would speed oblique waves and bias the moveout, so a ring around it is more
anelliptic than the medium, by just as much as gives the time back.
"""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array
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
class SourceRock:
    """An anelliptic cell that holds a source."""

    wavelength: float
    anellipticity: float

    @classmethod
    def of(cls, wavelength: float, anellipticity: float) -> "SourceRock | None":
        return cls(wavelength, anellipticity) if anellipticity >= _NEGLIGIBLE else None

    def shape(self, distances: Array, cell: float) -> Array:
        """The relative change of the anellipticity: −1 in the core, and zero in sum along a ray."""
        core, peak = np.maximum(
            np.multiply(_CELLS, cell), np.multiply(_WAVELENGTHS, self.wavelength)
        )
        left, height = ramp(distances, core, peak), (core + peak) / (_RING * peak - core)
        return left * (1 + height * ramp(distances, _RING * peak, peak)) - 1


class Tapered:
    """The medium's d and n as the shot sees them, at these distances from its source."""

    def __init__(
        self, nmo: Array, own: Array, rock: SourceRock | None, distances: Array | float, cell: float
    ) -> None:
        self.nmo, self.anellipticity, self._slope = nmo, own, np.ones(1)
        if rock:
            # A barely anelliptic source changes little. The limit keeps the NMO velocity real.
            most = _MOST * min(rock.anellipticity, float(nmo.min()) ** 2)
            shape = rock.shape(np.asarray(distances), cell)
            self.anellipticity = own + shape * np.minimum(own, most)
            self._slope = 1 + shape * (own < most)
            self.nmo = np.sqrt(nmo**2 + own - self.anellipticity)

    def change(self, anellipticity: Array) -> list[Array]:
        """How the two follow a small change of the medium's anellipticity."""
        return [(1 - self._slope) / (2 * self.nmo) * anellipticity, self._slope * anellipticity]

    def image(self, nmo: Array, anellipticity: Array) -> Array:
        """The transpose of `change`."""
        return (1 - self._slope) / (2 * self.nmo) * nmo + self._slope * anellipticity
