"""Constant Q (Kjartansson 1979) as a filter in time on each cell's modulus.

The kernel steps the field that an elastic modulus would give, and filters it into the stress by

    F(z) = gain − Σ weight / (z − decay),

a sum of standard linear solids. F is local and the same at all times, so the discrete equation
stays symmetric, and its absorbing layers stay matched.
"""

from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d.stencil import Cells, Column
from fwi_hpc.engines.fd.simd import HALO, WIDTH, inlined, load, store
from fwi_hpc.engines.fd.time_stepping import TimeStepping

# Q is held from this share of the band's highest frequency up.
_LOWEST = 1 / 24
# The solids' frequencies, as shares of the highest.
_SOLIDS = np.array([0.033, 0.235, 1.65])
SOLIDS = len(_SOLIDS)
# The filter is never stiffer than constant Q is at this multiple of the highest frequency.
_UNRELAXED = 8.5
# The filter is fitted at this many values of 1 / Q, and interpolated between them.
_FITS = 65


class Relaxation(NamedTuple):
    """The filter in every cell."""

    coefficients: Array
    """The gain, then each solid's weight. The kernel reads them flat."""
    decays: tuple[np.float32, ...]

    @property
    def unrelaxed(self) -> Array:
        """F at the Nyquist frequency: the most by which it stiffens a cell."""
        gain, *weights = self.coefficients
        return gain + sum(w / (1 + decay) for w, decay in zip(weights, self.decays, strict=True))


class Attenuation:
    """Fits the filter to a clock's band, for velocities that hold at the frequency `reference`.

    Modulus and phase are both fitted, so every band sees the same earth.
    """

    def __init__(self, stepping: TimeStepping, reference: float) -> None:
        self._reference = reference
        self._frequencies = stepping.highest * np.geomspace(_LOWEST, 1, 40)
        half_turn = np.pi * self._frequencies * stepping.dt
        z = np.exp(2j * (np.arcsin(half_turn) if stepping.warped else half_turn))
        rates = np.pi * _SOLIDS * stepping.highest * stepping.dt
        self._decays = (1 - rates) / (1 + rates)
        self._responses = np.column_stack([np.ones_like(z), -1 / (z[:, None] - self._decays)])

    def relaxation(self, loss: Array) -> Relaxation:
        """The filter for these values of 1 / Q."""
        losses = np.linspace(0, loss.max(), _FITS)
        power = 2 * np.arctan(losses) / np.pi
        ratio = 1j * self._frequencies[:, None] / self._reference
        excess = np.cos(np.pi * power / 4) ** 2 * ratio**power - 1
        basis, wanted = (np.concatenate([a.real, a.imag]) for a in (self._responses, excess))
        fitted = np.linalg.lstsq(basis, wanted)[0]
        fitted[0] += 1
        coefficients = np.array([np.interp(loss, losses, row) for row in fitted], np.float32)
        return Relaxation(coefficients, tuple(self._decays.astype(np.float32)))


def stiffening(q: Array, highest: float) -> Array:
    """A bound on `Relaxation.unrelaxed`, for a band's highest frequency over the reference."""
    return (_UNRELAXED * highest) ** (2 * np.arctan(1 / q) / np.pi)


@inlined
def relax(field: Array, cells: Cells, solids: Relaxation, column: Column, shift: int) -> None:
    """Makes the next step's stress, for the component that lies `shift` after the first."""
    coefficients, size = solids.coefficients, column.span // (3 + SOLIDS)
    cell, at = column.i * cells.stride, column.horizontal + shift
    for j in range(HALO, column.bottom, WIDTH):
        elastic = load(field, column.other + shift + j)
        stress = load(coefficients, cell + j) * elastic
        for solid in range(1, SOLIDS + 1):
            memory = load(field, at + solid * size + j)
            stress -= memory
            gained = load(coefficients, cell + solid * size + j) * elastic
            store(field, at + solid * size + j, solids.decays[solid - 1] * memory + gained)
        store(field, at + j, stress)
