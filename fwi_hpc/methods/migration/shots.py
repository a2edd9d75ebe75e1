"""What a rank does with one shot of a migration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, Gather
from fwi_hpc.methods.migration.offset_classes import OffsetClasses
from fwi_hpc.methods.objective import ArrivalSeparator, Comparison, Setup, SourceFilter, Term

# The integration of the traces is damped below this share of the dominant frequency.
_LOWEST = 0.2


@dataclass(frozen=True, eq=False)
class Imaging:
    """A team's task: the images of some offset classes, named `class/name`."""

    setup: Setup
    layout: OffsetClasses
    separator: ArrivalSeparator
    source_filter: SourceFilter

    def __call__(self, gather: Gather, classes: range) -> dict[str, Any]:
        comparison = Comparison(
            gather, self.setup, [Term("reflections", self.layout.window)], self.separator, None
        )
        shot = comparison.shot
        shares = np.array([self.layout.shares(shot.offsets, number) for number in classes])
        used = np.asarray(shares.any(axis=0))
        if not used.any() or not (wavelet := self.source_filter.of(shot.index)):
            return {}
        reflections = _integrated(comparison.parts[0].observed[used], self.setup)
        reflections = wavelet.filter.adjoint(reflections)

        near = shot.select(used)
        wavefield = self.setup.propagator.shot(self.setup.medium, near).linearize(("rho",))
        return {
            f"{number}/{name}": image
            for number, share in zip(classes, shares[:, used], strict=True)
            if share.any()
            for name, image in wavefield.adjoint(share[:, None] * reflections).items()
        }


def illumination(gather: Gather, setup: Setup, wavelength: float) -> dict[str, Any]:
    """A team's task: the energy of the source's field, as far as it can image.

    The image weighs a wave by its obliquity, so far shots must not count in full here either.
    """

    def obliquity(aside: Array, below: Array) -> Array:
        return 1 / (1 + aside**2 / (below**2 + wavelength**2))

    return {"energy": setup.propagator.shot(setup.medium, gather.shot).illumination(obliquity)}


def _integrated(traces: Array, setup: Setup) -> Array:
    """The gradient of a step in impedance is a step. This turns it into a zero-phase peak."""
    length = fft.next_fast_len(2 * traces.shape[1], real=True)
    frequencies = fft.rfftfreq(length, setup.time.dt) * setup.period
    response = 1j * frequencies / (frequencies**2 + _LOWEST**2)
    return fft.irfft(fft.rfft(traces, length) * response, length)[:, : traces.shape[1]]
