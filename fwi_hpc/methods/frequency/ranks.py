"""Who works on which frequency and shots, and what a rank does with its share."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Model
from fwi_hpc.engines.base import Fields
from fwi_hpc.engines.helmholtz import Helmholtz, System, Wavefields
from fwi_hpc.methods.frequency.spectra import GatherSpectrum
from fwi_hpc.parallel import ShotCache, Versioned
from fwi_hpc.parallel.sums import Packet, Sum

Batch: TypeAlias = Sequence[GatherSpectrum]
#: From one frequency's factors, it yields a result for each batch.
Action: TypeAlias = Callable[[System, Sequence[Batch]], Iterator[dict[str, Any]]]

# A factorisation takes about as long as the gradients of so many batches.
_FACTORIZATION = 7
# The random estimate of the Hessian's diagonal is smoothed over so many cells.
_SMOOTHING = 1.5


def deal(sizes: Sequence[float], batches: int, ranks: int) -> list[list[tuple[int, range]]]:
    """For each rank that gets any, its frequencies with their batches. `sizes` are their costs.

    A frequency is shared, and so factorised more than once, only by ranks that would else be idle,
    and only while that shortens the slowest.
    """
    if ranks <= len(sizes):
        shares: list[list[tuple[int, range]]] = [[] for _ in range(ranks)]
        for place in np.argsort(sizes, kind="stable")[::-1].tolist():
            min(shares, key=lambda share: sum(sizes[p] for p, _ in share)).append(
                (place, range(batches))
            )
        return shares
    sharers = np.ones(len(sizes), int)
    while True:
        most = -(-batches // sharers)
        slowest = int(np.argmax(np.multiply(sizes, _FACTORIZATION + most)))
        needed = -(-batches // max(most[slowest] - 1, 1))
        if most[slowest] <= 1 or sharers.sum() - sharers[slowest] + needed > ranks:
            break
        sharers[slowest] = needed
    return [
        [(place, range(first, batches, count))]
        for place, count in enumerate(sharers.tolist())
        for first in range(count)
    ]


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's work in one call."""

    parts: list[tuple[Helmholtz, list[Batch]]]
    keep: bool
    """Whether the factors stay, for a later call with the same model."""


@dataclass(frozen=True, eq=False)
class Errand:
    """What all ranks do with their shares."""

    action: Action
    model: Versioned[Model]
    store: ShotCache[dict[tuple[Any, complex], System]]

    def summed(self, share: Share) -> Packet:
        """Batches are the same on any number of ranks, and so is their exact sum."""
        total = Sum()
        for result in self._results(share):
            total.add(result)
        return total.pack()

    def listed(self, share: Share) -> list[dict[str, Any]]:
        return list(self._results(share))

    def _results(self, share: Share) -> Iterator[dict[str, Any]]:
        held, version = self.store.setdefault(System, {}), self.model.version
        for stale in [key for key in held if key[0] != version]:
            del held[stale]
        for helmholtz, batches in share.parts:
            key = version, helmholtz.hertz
            system = held.pop(key, None) or helmholtz.factorize(self.model.value)
            if share.keep:
                held[key] = system
            yield from self.action(system, batches)
            del system  # before the next is made


def greens(system: System, batches: Sequence[Batch]) -> Iterator[dict[str, Any]]:
    """The data of unit sources."""
    for batch in batches:
        data = _modelled(system, batch).data
        yield {"hertz": system.hertz, "shots": [each.shot.index for each in batch], "data": data}


def gradients(
    unknowns: Collection[str], system: System, batches: Sequence[Batch]
) -> Iterator[dict[str, Any]]:
    for batch in batches:
        wavefields, values, sources = _modelled(system, batch), [], []
        for spectrum, green in zip(batch, wavefields.data, strict=True):
            scale = spectrum.scaled(green)
            value, residuals, stiffness = spectrum.misfit(scale * green)
            values.append(value)
            sources.append(scale.conj() * stiffness * residuals)
        yield {"misfit": sum(values)} | wavefields.adjoint(sources, unknowns)
        del wavefields


def gauss_newton_products(
    change: Fields, unknowns: Collection[str], system: System, batches: Sequence[Batch]
) -> Iterator[dict[str, Any]]:
    """Jᴴ H J δm at fixed sources, with H the norm's stiffness."""
    scatterers = system.scatterers(change)
    for batch in batches:
        wavefields, sources = _modelled(system, batch), []
        scattered = wavefields.born(scatterers)
        for spectrum, green, born in zip(batch, wavefields.data, scattered, strict=True):
            scale = spectrum.scaled(green)
            sources.append(np.abs(scale) ** 2 * spectrum.misfit(scale * green)[2] * born)
        yield wavefields.adjoint(sources, unknowns)
        del wavefields


def sensitivities(draws: int, system: System, batches: Sequence[Batch]) -> Iterator[dict[str, Any]]:
    """ω⁴ Σ |s w|² |Gs|² |Gr|² over the traces, with the fields of their source and receiver.

    All of a gather's receivers emit at once with random phases, whose cross terms average out. So
    it takes a few solves a shot, however the spread moves and the traces are weighted.
    """
    for batch in batches:
        wavefields, energy = _modelled(system, batch), np.zeros(system.mesh.shape)
        scales = [each.scaled(green) for each, green in zip(batch, wavefields.data, strict=True)]
        generators = [np.random.default_rng(each.shot.index) for each in batch]
        for _ in range(draws):
            pairs = zip(scales, generators, strict=True)
            energy += wavefields.energy([s * 1j ** g.integers(4, size=len(s)) for s, g in pairs])
        energy = ndimage.gaussian_filter(energy, _SMOOTHING) * abs(system.hertz) ** 4 / draws
        yield {"energy": system.mesh.interpolate(energy)}
        del wavefields


def _modelled(system: System, batch: Batch) -> Wavefields:
    return system.shots([each.shot for each in batch])
