"""One shot in one elastic medium: forward, Born and adjoint modelling.

The operator is symmetric, PML and Q included. So, as in `acoustic2d.shot`, the adjoint state is
the same kernel run on the residuals reversed in time, and the gradient is exact.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.elastic2d import stencil, wavefield
from fwi_hpc.engines.elastic2d.kernel import StripTaps
from fwi_hpc.engines.elastic2d.medium import ElasticMedium
from fwi_hpc.engines.elastic2d.points import ElasticPoints
from fwi_hpc.engines.elastic2d.scheme import ElasticScheme
from fwi_hpc.engines.elastic2d.stencil import Coefficients2D
from fwi_hpc.engines.elastic2d.wavefield import NO_VALUES, ElasticField
from fwi_hpc.engines.fd import checkpointing
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.replay import Replay
from fwi_hpc.engines.fd.simd import HALO, aligned_zeros
from fwi_hpc.parallel import Patch

# Born modelling hands the scattered field its sources in so many snapshots at a time.
_SCATTERED_AT_ONCE = 8


@dataclass(frozen=True)
class ElasticShot:
    scheme: ElasticScheme
    medium: ElasticMedium
    source: ElasticPoints
    receivers: ElasticPoints
    signal: Array
    """What the source injects at each step."""
    region: ActiveRegion
    threads: int
    memory: float

    def forward(self) -> Array:
        taps = self.receiver_taps()
        self.source_field(taps).advance(self.intervals)
        return self.traces(taps)

    def linearize(self, unknowns: Collection[str], share: float = 1.0) -> "StoredDisplacement":
        return StoredDisplacement(self, "rho" in unknowns, share)

    def born(self, scatterers: Mapping[str, Array]) -> Array:
        taps, window = self.receiver_taps(), self.region.window
        stiffness, mass = (
            wavefield.in_strips(scatterers[n][window]) for n in ("stiffness", "mass")
        )
        incident, scattered = self.source_field(), self.field(None, taps)
        sources = aligned_zeros(3 * _SCATTERED_AT_ONCE * int(self.snapshot_sizes.max()))
        for first in self.intervals[::_SCATTERED_AT_ONCE]:
            some = self.intervals[first : first + _SCATTERED_AT_ONCE]
            incident.advance(some, stencil.SCATTER, sources, (stiffness.ravel(), mass.ravel()))
            scattered.advance(some, stencil.RADIATE, sources)
        return self.traces(taps) * self.scheme.stepping.interval

    def illumination(self, weight: Callable[[Array, Array], Array] | None = None) -> Patch:
        """Of ½ (σxx² + σzz²), which is p² in a fluid."""
        mesh, window = self.scheme.mesh, self.region.window
        images = NO_VALUES, aligned_zeros(self.cells.buoyancy.size)
        self.source_field().advance(self.intervals, stencil.ILLUMINATE, images=images)
        squares = self.patch(images[1], 2, self.strength**2).values
        energy = (squares * self.scheme.metric.stress_units[window] ** 2).mean(axis=1)
        if weight:
            aside = (np.arange(mesh.x.size)[window, None] - self.source.columns[0]) * mesh.x.spacing
            depths = mesh.z.position(np.arange(HALO, mesh.z.end))
            energy *= weight(aside, depths - mesh.z.position(self.source.rows))
        return Patch(energy, window.start, mesh.x.size)

    @cached_property
    def cells(self) -> Coefficients2D:
        return wavefield.coefficients(self.scheme, self.medium, self.region.window)

    @property
    def intervals(self) -> range:
        return range(self.scheme.stepping.snapshots)

    @property
    def strength(self) -> float:
        """What the kernel's unit source stands for. So float32 suffices for data in any unit."""
        return float(np.abs(self.signal).max())

    @property
    def snapshot_sizes(self) -> Array:
        return 2 * wavefield.snapshot_cells(self.region, len(self.scheme.metric.weights))

    def segments(self, share: float) -> list[range]:
        state = wavefield.state_size(self.cells)
        return checkpointing.segments(self.snapshot_sizes, state, self.memory / 4, share)

    @cached_property
    def source_taps(self) -> StripTaps:
        unit = (self.signal / self.strength).astype(np.float32)
        return self.source.sources(unit[None], self.region.window)

    def receiver_taps(self) -> StripTaps:
        return self.receivers.receivers(self.scheme.stepping.steps, self.region.window)

    def field(
        self, sources: StripTaps | None, receivers: StripTaps | None, backward: bool = False
    ) -> ElasticField:
        none = self.source_taps._replace(first=np.zeros_like(self.source_taps.first))
        taps = sources or none, receivers or none, self.source_taps
        return ElasticField(self.scheme, self.cells, self.region, taps, self.threads, backward)

    def source_field(self, receivers: StripTaps | None = None) -> ElasticField:
        """In units of `strength`."""
        return self.field(self.source_taps, receivers)

    def traces(self, taps: StripTaps) -> Array:
        traces = self.scheme.stepping.to_record(self.receivers.traces(taps))
        if not np.isfinite(traces).all():
            raise FloatingPointError("the wavefield turned non-finite")
        return np.multiply(traces, self.strength, dtype=float).astype(np.float32)

    def patch(self, image: Array, components: int, scale: float) -> Patch:
        values = wavefield.from_strips(image, self.cells.columns, components)
        window, columns = self.region.window, self.scheme.mesh.x.size
        return Patch(np.multiply(values, scale, dtype=float), window.start, columns)


class StoredDisplacement:
    """The source's field, kept at the snapshots. The strains are taken from it again."""

    def __init__(self, shot: ElasticShot, density: bool, share: float) -> None:
        self._shot, self._density, taps = shot, density, shot.receiver_taps()
        first, segments = shot.source_field(taps), shot.segments(share)
        self._replay = Replay(first, shot.source_field, segments, shot.snapshot_sizes)
        self.traces = shot.traces(taps)

    def adjoint(self, residuals: Array) -> dict[str, Patch]:
        """The images of a misfit's derivative with respect to the traces, for `Propagator.vjp`."""
        shot, stepping, cells = self._shot, self._shot.scheme.stepping, self._shot.cells
        unit = float(np.abs(residuals).max()) or 1.0
        stepped = stepping.from_record((residuals / unit).astype(np.float32))
        sources = shot.receivers.sources(stepped[:, ::-1], shot.region.window)
        field = shot.field(sources, None, backward=True)
        mass = aligned_zeros(cells.buoyancy.size * self._density)
        images = aligned_zeros(cells.stiffness.size), mass
        for segment, snapshots in self._replay.backwards():
            field.advance(segment, stencil.CORRELATE, snapshots, images)
        scale = -unit * shot.strength * stepping.interval
        named = {"stiffness": shot.patch(images[0], 4, scale)}
        return named | {"mass": shot.patch(mass, 2, scale)} if self._density else named
