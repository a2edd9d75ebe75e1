"""One shot in one medium: forward, Born and adjoint modelling.

With A the discrete wave operator, s the source and R the receivers,

    forward     d = R p,                        A p = s
    born        δd = R δp,                      A δp = −δA p
    adjoint     ∂C / ∂m = −Σₜ λ (∂A / ∂m) p,     Aᵀ λ = Rᵀ ∂C / ∂d

A is symmetric, PML included. So the adjoint state λ is the same kernel run on the residuals
reversed in time, and the gradient is exact. `imaging` has the sum over time.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d import imaging, wavefield
from fwi_hpc.engines.acoustic2d.elliptic_taper import EllipticTaper, ShotAnisotropy
from fwi_hpc.engines.acoustic2d.imaging import Images
from fwi_hpc.engines.acoustic2d.medium import AcousticMedium
from fwi_hpc.engines.acoustic2d.scheme import Scheme
from fwi_hpc.engines.acoustic2d.wavefield import EMPTY, Wavefield, components, flat
from fwi_hpc.engines.fd import checkpointing
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.points import Points, no_taps
from fwi_hpc.engines.fd.simd import column_zeros
from fwi_hpc.engines.fd.taps import Taps
from fwi_hpc.parallel import Patch


@dataclass(frozen=True)
class AcousticShot:
    scheme: Scheme
    medium: AcousticMedium
    source: Points
    receivers: Points
    region: ActiveRegion
    threads: int
    memory: float
    taper: EllipticTaper | None = None
    unknowns: frozenset[str] = frozenset()
    """The properties whose gradients its snapshots must serve."""
    surplus: Callable[[], Array | int] = lambda: 0
    """What the receivers record beyond the data, in any medium."""
    in_the_sea: Array | None = None
    """See `ShotAnisotropy`."""

    def forward(self) -> Array:
        taps = self.receiver_taps()
        self.source_field(taps).advance(self.intervals)
        return self.traces(taps) - self.surplus()

    def linearize(self, unknowns: Collection[str], share: float = 1.0) -> "StoredWavefield":
        shot = replace(self, unknowns=frozenset(unknowns))
        return StoredWavefield(shot, shot.segments(share))

    def born(self, scatterers: Mapping[str, Array]) -> Array:
        window, taps = self.region.window, self.receiver_taps()
        parts = {name: values[window] for name, values in scatterers.items()}
        if self.anisotropy and "anellipticity" in parts:
            parts |= self.anisotropy.change(parts["anellipticity"])
        images = Images(*(flat(parts[name]) if name in parts else EMPTY for name in Images._fields))
        incident, scattered = self.source_field(), self.field(None, taps)
        segments = self.segments(1.0)
        sources = checkpointing.borrow(
            incident, max(self.size(s, strained=False) for s in segments)
        )
        for segment in segments:
            incident.advance(segment, imaging.SCATTER, sources, images)
            scattered.advance(segment, imaging.RADIATE, sources)
        return self.traces(taps) * self.scheme.stepping.interval

    def illumination(self, weight: Callable[[Array, Array], Array] | None = None) -> Patch:
        images, mesh = self.blank_images(()), self.scheme.mesh
        self.source_field().advance(self.intervals, imaging.ILLUMINATE, images=images)
        energy = self.patch(images.modulus, self.strength**2)
        if weight:
            columns = np.arange(mesh.x.size)[self.region.window, None] - self.source.columns[0]
            below = mesh.z.position(np.arange(mesh.z.size)) - mesh.z.position(self.source.rows[0])
            energy.values[:] *= weight(columns * mesh.x.spacing, below)
        return energy

    @property
    def strained(self) -> bool:
        """The gradient by epsilon needs the horizontal strain beside the two stresses."""
        return "epsilon" in self.unknowns

    @cached_property
    def anisotropy(self) -> ShotAnisotropy | None:
        if self.medium.nmo is None:
            return None
        mesh, window = self.scheme.mesh, self.region.window
        return ShotAnisotropy(self.medium, mesh, window, self.taper, self.in_the_sea)

    @property
    def intervals(self) -> range:
        return range(self.scheme.stepping.snapshots)

    @property
    def strength(self) -> float:
        """What the kernel's unit source stands for. So float32 suffices for data in any unit."""
        mesh = self.scheme.mesh
        return float(np.abs(self.scheme.stepping.source).max()) / (mesh.x.spacing * mesh.z.spacing)

    @property
    def state_size(self) -> int:
        return wavefield.state_size(
            self.scheme, self.region, wavefield.planes(self.medium, self.strained)
        )

    def segments(self, share: float) -> list[range]:
        sizes = components(self.medium, self.strained) * self.region.snapshot_sizes
        return checkpointing.segments(sizes, self.state_size, self.memory / 4, share)

    def size(self, segment: range, strained: bool = True) -> int:
        """The numbers in these snapshots."""
        cells = int(self.region.snapshot_sizes[segment.start : segment.stop].sum())
        return cells * components(self.medium, strained and self.strained)

    def field(
        self,
        sources: Taps | None,
        receivers: Taps | None,
        backward: bool = False,
        strained: bool = False,
    ) -> Wavefield:
        none = no_taps(self.scheme.mesh)
        taps = sources or none, receivers or none
        vti = self.anisotropy.for_kernel(strained) if self.anisotropy else None
        return Wavefield(self.scheme, self.medium, self.region, *taps, self.threads, backward, vti)

    def source_field(self, receivers: Taps | None = None, strained: bool = False) -> Wavefield:
        """The source's field, in units of `strength`."""
        signal = self.scheme.stepping.source
        unit = (signal / np.abs(signal).max()).astype(np.float32)
        return self.field(self.source.sources(unit[None]), receivers, strained=strained)

    def adjoint_field(self, residuals: Array) -> tuple[Wavefield, float]:
        """The adjoint field of the residuals, and its unit."""
        unit = float(np.abs(residuals).max()) or 1.0
        stepped = self.scheme.stepping.from_record((residuals / unit).astype(np.float32))
        return self.field(self.receivers.sources(stepped[:, ::-1]), None, backward=True), unit

    def receiver_taps(self) -> Taps:
        return self.receivers.receivers(self.scheme.stepping.steps)

    def traces(self, taps: Taps) -> Array:
        traces = self.scheme.stepping.to_record(self.receivers.traces(taps)) * self.strength
        if not np.isfinite(traces).all():
            raise FloatingPointError("the wavefield turned non-finite")
        return traces

    def blank_images(self, unknowns: Collection[str]) -> Images:
        size = wavefield.plane_size(self.scheme, self.region)
        density, anisotropy = "rho" in unknowns, "epsilon" in unknowns
        wanted = True, density, density, anisotropy, anisotropy
        return Images(*(column_zeros(size * each) for each in wanted))

    def patch(self, image: Array, scale: float) -> Patch:
        columns, rows = self.scheme.mesh.shape
        values = np.multiply(image.reshape(-1, rows), scale, dtype=float)
        return Patch(values, self.region.window.start, columns)


class StoredWavefield:
    """The source's field, kept at the snapshots. What does not fit is computed a second time."""

    def __init__(self, shot: AcousticShot, segments: list[range]) -> None:
        self._shot, self._segments, self._state = shot, segments, shot.state_size
        ends = (n * self._state + shot.size(segment) for n, segment in enumerate(segments))
        self._room = checkpointing.borrow(self, max(ends))
        taps = shot.receiver_taps()
        self._run_through(taps)
        self.traces = shot.traces(taps) - shot.surplus()

    def adjoint(self, residuals: Array) -> dict[str, Patch]:
        """The images of a misfit's derivative with respect to the traces, for `Propagator.vjp`."""
        shot = self._shot
        field, unit = shot.adjoint_field(residuals)
        images = shot.blank_images(shot.unknowns)
        for n, segment in reversed(list(enumerate(self._segments))):
            field.advance(segment, imaging.CORRELATE, self._snapshots(n), images)
        scale = unit * shot.strength * shot.scheme.stepping.interval
        named = {name: image for name, image in images._asdict().items() if image.size}
        if shot.anisotropy and shot.strained:
            named["anellipticity"] = shot.anisotropy.image(named.pop("nmo"), named["anellipticity"])
        return {name: shot.patch(image, scale) for name, image in named.items()}

    def _run_through(self, taps: Taps | None) -> None:
        """Saves a state before every segment but the first, and keeps the last one's snapshots."""
        field = self._shot.source_field(taps, self._shot.strained)
        for n, segment in enumerate(self._segments[:-1]):
            field.advance(segment)
            self._saved(n)[:] = field.state
        self._held = len(self._segments) - 1
        field.advance(self._segments[-1], imaging.KEEP, self._kept(self._held))

    def _saved(self, n: int) -> Array:
        return self._room[n * self._state :][: self._state]

    def _kept(self, n: int) -> Array:
        return self._room[n * self._state :][: self._shot.size(self._segments[n])]

    def _snapshots(self, n: int) -> Array:
        """They overwrite the states of the later segments, which the adjoint field has passed."""
        if n > self._held:
            self._run_through(None)
        if n < self._held:
            field = self._shot.source_field(strained=self._shot.strained)
            if n:
                field.state[:] = self._saved(n - 1)
            field.advance(self._segments[n], imaging.KEEP, self._kept(n))
            self._held = n
        return self._kept(n)
