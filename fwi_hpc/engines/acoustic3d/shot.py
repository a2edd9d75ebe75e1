"""One shot in one medium: forward, Born and adjoint modelling.

With A the discrete wave operator, s the source and R the receivers,

    forward     d = R p,                        A p = s
    born        δd = R δp,                      A δp = −δA p
    adjoint     ∂C / ∂m = −Σₜ λ (∂A / ∂m) p,     Aᵀ λ = Rᵀ ∂C / ∂d

A is symmetric, PML included. So the adjoint state λ is the same kernel run on the residuals
reversed in time. `imaging` has the sum over time.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d import imaging, wavefield
from fwi_hpc.engines.acoustic3d.aperture import Aperture
from fwi_hpc.engines.acoustic3d.imaging import Volumes
from fwi_hpc.engines.acoustic3d.medium import BUOYANCIES, CubeMedium
from fwi_hpc.engines.acoustic3d.points import ArealPoints
from fwi_hpc.engines.acoustic3d.scheme import CubeScheme
from fwi_hpc.engines.acoustic3d.stencil import CubeCoefficients
from fwi_hpc.engines.acoustic3d.wavefield import NO_VOLUMES, CubeField, Signals
from fwi_hpc.engines.fd import checkpointing
from fwi_hpc.engines.fd.elliptic import SourceRock, Tapered
from fwi_hpc.engines.fd.replay import Replay
from fwi_hpc.parallel import Block


@dataclass(frozen=True)
class CubeShot:
    scheme: CubeScheme
    medium: CubeMedium
    position: tuple[float, ...]
    source: ArealPoints
    receivers: ArealPoints
    aperture: Aperture
    threads: int
    memory: float
    rock: SourceRock | None = None
    """Where the source lies in an anelliptic cell."""
    unknowns: frozenset[str] = frozenset()
    """The properties whose gradients its snapshots must serve."""
    surplus: Callable[[], Array | int] = lambda: 0
    """What the receivers record beyond the data, in any medium."""

    def forward(self) -> Array:
        heard = self.listening()
        self.source_field(heard).advance(self.intervals)
        return self.traces(heard) - self.surplus()

    def linearize(self, unknowns: Collection[str], share: float = 1.0) -> "StoredCube":
        return StoredCube(replace(self, unknowns=frozenset(unknowns)), share)

    def born(self, scatterers: Mapping[str, Array]) -> Array:
        aperture, window, heard = self.aperture, self.aperture.window(), self.listening()
        fluxes = ((axis, name) for axis, name in enumerate(BUOYANCIES) if name in scatterers)
        anisotropy = []
        if self.anisotropy and "anellipticity" in scatterers:
            anisotropy = self.anisotropy.change(scatterers["anellipticity"][window])
        change = Volumes(
            aperture.laid_out([scatterers["modulus"][window]]),
            aperture.laid_out([scatterers[name][aperture.window(axis)] for axis, name in fluxes]),
            aperture.laid_out(anisotropy),
            aperture.planes(2),
        )
        incident, scattered = self.source_field(), self.field(None, heard)
        for interval in self.intervals:
            incident.advance(range(interval, interval + 1), imaging.SCATTER, volumes=change)
            scattered.advance(range(interval, interval + 1), imaging.RADIATE, volumes=change)
        return self.traces(heard) * self.scheme.stepping.interval

    def illumination(self, weight: Callable[[Array, Array], Array] | None = None) -> Block:
        volumes = NO_VOLUMES._replace(modulus=self.aperture.planes(1))
        self.source_field().advance(self.intervals, imaging.ILLUMINATE, volumes=volumes)
        energy = self.aperture.cube(volumes.modulus)
        if weight:
            energy *= weight(*self.aperture.distances(self.position))
        return self.aperture.block(energy, self.strength**2)

    @cached_property
    def anisotropy(self) -> Tapered | None:
        medium, window = self.medium, self.aperture.window()
        if medium.nmo is None or medium.anellipticity is None:
            return None
        distances = np.hypot(*self.aperture.distances(self.position)) if self.rock else 0.0
        cell = max(self.scheme.mesh.spacing)
        return Tapered(medium.nmo[window], medium.anellipticity[window], self.rock, distances, cell)

    @cached_property
    def cells(self) -> CubeCoefficients:
        vti = [self.anisotropy.nmo, self.anisotropy.anellipticity] if self.anisotropy else []
        return self.aperture.coefficients(self.medium, vti)

    @property
    def intervals(self) -> range:
        return range(self.scheme.stepping.snapshots)

    @property
    def strength(self) -> float:
        """What the kernel's unit source stands for. So float32 suffices for data in any unit."""
        return float(np.abs(self.scheme.stepping.source).max() / np.prod(self.scheme.mesh.spacing))

    def components(self, kept: bool = True) -> int:
        """The gradient by epsilon needs the horizontal strain beside the two stresses."""
        return 1 if self.medium.nmo is None else 2 + (kept and "epsilon" in self.unknowns)

    @property
    def state_size(self) -> int:
        planes = wavefield.field_planes(self.components(), self.medium.solids is not None)
        return wavefield.state_size(self.aperture, planes)

    @property
    def snapshot_sizes(self) -> Array:
        """In numbers of 32 bits."""
        return self.components() * self.aperture.cells(self.scheme.lag) // 2

    def segments(self, share: float) -> list[range]:
        return checkpointing.segments(self.snapshot_sizes, self.state_size, self.memory / 4, share)

    def field(
        self,
        sources: Signals | None,
        receivers: Signals | None,
        backward: bool = False,
        kept: bool = False,
    ) -> CubeField:
        medium = self.scheme, self.aperture, self.cells, self.components(kept)
        return CubeField(*medium, self.threads, sources, receivers, backward)

    def source_field(self, receivers: Signals | None = None, kept: bool = False) -> CubeField:
        """The source's field, in units of `strength`."""
        signal = self.scheme.stepping.source
        unit = (signal / np.abs(signal).max()).astype(np.float32)
        return self.field(Signals(self.source, unit[None]), receivers, kept=kept)

    def listening(self) -> Signals:
        shape = self.receivers.across.shape[0], self.scheme.stepping.steps
        return Signals(self.receivers, np.zeros(shape, np.float32))

    def traces(self, heard: Signals) -> Array:
        traces = self.scheme.stepping.to_record(heard.values) * self.strength
        if not np.isfinite(traces).all():
            raise FloatingPointError("the wavefield turned non-finite")
        return traces


class StoredCube:
    """The source's field, kept at the snapshots in half the bits."""

    def __init__(self, shot: CubeShot, share: float) -> None:
        self._shot, heard = shot, shot.listening()
        self._replay = Replay(
            shot.source_field(heard, kept=True),
            lambda: shot.source_field(kept=True),
            shot.segments(share),
            shot.snapshot_sizes,
        )
        self.traces = shot.traces(heard) - shot.surplus()

    def adjoint(self, residuals: Array) -> dict[str, Block]:
        """The images of a misfit's derivative with respect to the traces, for `Propagator.vjp`."""
        shot, aperture, stepping = self._shot, self._shot.aperture, self._shot.scheme.stepping
        unit = float(np.abs(residuals).max()) or 1.0
        stepped = stepping.from_record((residuals / unit).astype(np.float32))
        field = shot.field(Signals(shot.receivers, stepped[:, ::-1]), None, backward=True)
        counts = 1, 3 * ("rho" in shot.unknowns), 2 * (shot.components() == 3), 0
        images = Volumes(*map(aperture.planes, counts))
        for segment, snapshots in self._replay.backwards():
            field.advance(segment, imaging.CORRELATE, snapshots, images)

        scale = unit * shot.strength * stepping.interval
        blocks = {"modulus": aperture.block(aperture.cube(images.modulus), scale)}
        for axis, name in enumerate(BUOYANCIES[: counts[1]]):
            blocks[name] = aperture.block(aperture.cube(images.buoyancy, axis), scale, axis)
        if shot.anisotropy and counts[2]:
            image = shot.anisotropy.image(*(aperture.cube(images.anisotropy, n) for n in (0, 1)))
            blocks["anellipticity"] = aperture.block(image, scale)
        return blocks
