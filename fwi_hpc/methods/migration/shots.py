"""What a rank does with one shot of a migration."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, Gather
from fwi_hpc.methods.migration.offset_classes import OffsetClasses
from fwi_hpc.methods.waveform.comparison import Comparison
from fwi_hpc.methods.waveform.setup import Setup
from fwi_hpc.methods.waveform.shaping import Shaper, shaper
from fwi_hpc.methods.waveform.terms import Divide, Term
from fwi_hpc.parallel import Patch

# The integration of the traces is damped below this share of the dominant frequency.
_LOWEST = 0.2


@dataclass(frozen=True, eq=False)
class Imaging:
    """A team's task: the images of some offset classes, named `class/name`."""

    setup: Setup
    layout: OffsetClasses
    divide: Divide
    wavelets: Shaper | Mapping[int, Shaper]

    def __call__(self, gather: Gather, classes: range) -> dict[str, Any]:
        comparison = Comparison(
            gather, self.setup, [Term("reflections", self.layout.window)], self.divide, None
        )
        shot = comparison.shot
        shares = np.array([self.layout.shares(shot.offsets, number) for number in classes])
        used = np.asarray(shares.any(axis=0))
        if not used.any() or (
            isinstance(self.wavelets, Mapping) and shot.index not in self.wavelets
        ):
            return {}
        reflections = _integrated(comparison.parts[0].observed[used], self.setup)
        reflections = shaper(self.wavelets, shot.index, ()).filter.adjoint(reflections)

        near = shot.select(used)
        wavefield = self.setup.plan.fire(self.setup.medium, near).forward()
        return {
            f"{number}/{name}": image
            for number, share in zip(classes, shares[:, used], strict=True)
            if share.any()
            for name, image in wavefield.adjoint(share[:, None] * reflections, True).items()
        }


def illumination(gather: Gather, setup: Setup, wavelength: float) -> dict[str, Any]:
    """A team's task: the energy of the source's field on the mesh, as far as it can image.

    The image weighs a wave by its obliquity, so far shots must not count in full here either.
    """
    mesh, (x, z) = setup.plan.scheme.mesh, gather.shot.source
    energy = setup.plan.fire(setup.medium, gather.shot).illumination()
    columns, rows = map(np.arange, energy.values.shape)
    aside = ((energy.start + columns - mesh.x.index(np.array(x))) * mesh.x.spacing) ** 2
    below = ((rows - mesh.z.index(np.array(z))) * mesh.z.spacing) ** 2 + wavelength**2
    weighted = energy.values * below / (below + aside[:, None])
    return {"energy": Patch(weighted, energy.start, energy.length)}


def _integrated(traces: Array, setup: Setup) -> Array:
    """The gradient of a step in impedance is a step. This turns it into a zero-phase peak."""
    length = fft.next_fast_len(2 * traces.shape[1], real=True)
    frequencies = fft.rfftfreq(length, setup.time.dt) * setup.period
    response = 1j * frequencies / (frequencies**2 + _LOWEST**2)
    return fft.irfft(fft.rfft(traces, length) * response, length)[:, : traces.shape[1]]
