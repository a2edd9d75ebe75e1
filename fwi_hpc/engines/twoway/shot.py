"""One shot in one medium: its traces, and their derivatives with respect to the medium.

The discrete wave equation is symmetric, absorbing layers included. So the adjoint field is the
same kernel run on the residuals reversed in time, and the gradient is exact.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.twoway import snapshots, storage
from fwi_hpc.engines.twoway.field import (
    EMPTY,
    Field,
    components,
    flat,
    plane_size,
    planes,
    state_size,
)
from fwi_hpc.engines.twoway.medium import AcousticMedium
from fwi_hpc.engines.twoway.points import Points, no_taps
from fwi_hpc.engines.twoway.reach import Reach
from fwi_hpc.engines.twoway.rock import Halo, Rock
from fwi_hpc.engines.twoway.scheme import Scheme
from fwi_hpc.engines.twoway.simd import aligned_zeros
from fwi_hpc.engines.twoway.snapshots import Images
from fwi_hpc.engines.twoway.taps import Taps
from fwi_hpc.parallel import Patch


@dataclass(frozen=True)
class AcousticShot:
    scheme: Scheme
    medium: AcousticMedium
    source: Points
    receivers: Points
    reach: Reach
    threads: int
    memory: float
    halo: Halo | None = None
    unknowns: frozenset[str] = frozenset()
    """The properties whose gradients its snapshots must serve."""

    def forward(self) -> Array:
        taps = self.listeners()
        self.fired(taps).advance(self.intervals)
        return self.traces(taps)

    def linearize(self, unknowns: Collection[str], share: float = 1.0) -> "Wavefield":
        shot = replace(self, unknowns=frozenset(unknowns))
        return Wavefield(shot, shot.segments(share))

    def born(self, scatterers: Mapping[str, Array]) -> Array:
        window, taps = self.reach.window, self.listeners()
        parts = {name: values[window] for name, values in scatterers.items()}
        if self.rock and "anellipticity" in parts:
            parts |= self.rock.change(parts["anellipticity"])
        images = Images(*(flat(parts[name]) if name in parts else EMPTY for name in Images._fields))
        incident, scattered = self.fired(), self.field(None, taps)
        segments = self.segments(1.0)
        sources = storage.borrow(incident, max(self.size(s, strained=False) for s in segments))
        for segment in segments:
            incident.advance(segment, snapshots.SCATTER, sources, images)
            scattered.advance(segment, snapshots.RADIATE, sources)
        return self.traces(taps) * self.scheme.clock.interval

    def illumination(self, weight: Callable[[Array, Array], Array] | None = None) -> Patch:
        images, mesh = self.blank_images(()), self.scheme.mesh
        self.fired().advance(self.intervals, snapshots.ILLUMINATE, images=images)
        energy = self.patch(images.modulus, self.strength**2)
        if weight:
            columns = np.arange(mesh.x.size)[self.reach.window, None] - self.source.columns
            rows = np.arange(mesh.z.size) - self.source.rows
            energy.values[:] *= weight(columns * mesh.x.spacing, rows * mesh.z.spacing)
        return energy

    @property
    def strained(self) -> bool:
        """The gradient by epsilon needs the horizontal strain beside the two stresses."""
        return "epsilon" in self.unknowns

    @cached_property
    def rock(self) -> Rock | None:
        if self.medium.nmo is None:
            return None
        return Rock(self.medium, self.scheme.mesh, self.reach.window, self.halo)

    @property
    def intervals(self) -> range:
        return range(self.scheme.clock.snapshots)

    @property
    def strength(self) -> float:
        """What the kernel's unit source stands for. So float32 suffices for data in any unit."""
        mesh = self.scheme.mesh
        return float(np.abs(self.scheme.clock.source).max()) / (mesh.x.spacing * mesh.z.spacing)

    @property
    def state_size(self) -> int:
        return state_size(self.scheme, self.reach, planes(self.medium, self.strained))

    def segments(self, share: float) -> list[range]:
        sizes = components(self.medium, self.strained) * self.reach.snapshot_sizes
        return storage.segments(sizes, self.state_size, self.memory / 4, share)

    def size(self, segment: range, strained: bool = True) -> int:
        """The numbers in these snapshots."""
        cells = int(self.reach.snapshot_sizes[segment.start : segment.stop].sum())
        return cells * components(self.medium, strained and self.strained)

    def field(
        self,
        sources: Taps | None,
        receivers: Taps | None,
        backward: bool = False,
        strained: bool = False,
    ) -> Field:
        none = no_taps(self.scheme.mesh)
        taps = sources or none, receivers or none
        vti = self.rock.anisotropy(strained) if self.rock else None
        return Field(self.scheme, self.medium, self.reach, *taps, self.threads, backward, vti)

    def fired(self, receivers: Taps | None = None, strained: bool = False) -> Field:
        """The source's field, in units of `strength`."""
        signal = self.scheme.clock.source
        unit = (signal / np.abs(signal).max()).astype(np.float32)
        return self.field(self.source.sources(unit[None]), receivers, strained=strained)

    def returned(self, residuals: Array) -> tuple[Field, float]:
        """The adjoint field of the residuals, and its unit."""
        unit = float(np.abs(residuals).max()) or 1.0
        stepped = self.scheme.clock.from_record((residuals / unit).astype(np.float32))
        return self.field(self.receivers.sources(stepped[:, ::-1]), None, backward=True), unit

    def listeners(self) -> Taps:
        return self.receivers.receivers(self.scheme.clock.steps)

    def traces(self, taps: Taps) -> Array:
        traces = self.scheme.clock.to_record(self.receivers.traces(taps)) * self.strength
        if not np.isfinite(traces).all():
            raise FloatingPointError("the wavefield turned non-finite")
        return traces

    def blank_images(self, unknowns: Collection[str]) -> Images:
        size = plane_size(self.scheme, self.reach)
        density, anisotropy = "rho" in unknowns, "epsilon" in unknowns
        wanted = True, density, density, anisotropy, anisotropy
        return Images(*(aligned_zeros(size * each) for each in wanted))

    def patch(self, image: Array, scale: float) -> Patch:
        columns, rows = self.scheme.mesh.shape
        values = np.multiply(image.reshape(-1, rows), scale, dtype=float)
        return Patch(values, self.reach.window.start, columns)


class Wavefield:
    """The source's field, kept at the snapshots. What does not fit is computed a second time."""

    def __init__(self, shot: AcousticShot, segments: list[range]) -> None:
        self._shot, self._segments, self._state = shot, segments, shot.state_size
        ends = (n * self._state + shot.size(segment) for n, segment in enumerate(segments))
        self._room = storage.borrow(self, max(ends))
        taps = shot.listeners()
        self._run_through(taps)
        self.traces = shot.traces(taps)

    def adjoint(self, residuals: Array) -> dict[str, Patch]:
        """The images of a misfit's derivative with respect to the traces, for `Propagator.vjp`."""
        shot = self._shot
        field, unit = shot.returned(residuals)
        images = shot.blank_images(shot.unknowns)
        for n, segment in reversed(list(enumerate(self._segments))):
            field.advance(segment, snapshots.CORRELATE, self._snapshots(n), images)
        scale = unit * shot.strength * shot.scheme.clock.interval
        named = {name: image for name, image in images._asdict().items() if image.size}
        if shot.rock and shot.strained:
            named["anellipticity"] = shot.rock.image(named.pop("nmo"), named["anellipticity"])
        return {name: shot.patch(image, scale) for name, image in named.items()}

    def _run_through(self, taps: Taps | None) -> None:
        """Saves a state before every segment but the first, and keeps the last one's snapshots."""
        field = self._shot.fired(taps, self._shot.strained)
        for n, segment in enumerate(self._segments[:-1]):
            field.advance(segment)
            self._saved(n)[:] = field.state
        self._held = len(self._segments) - 1
        field.advance(self._segments[-1], snapshots.KEEP, self._kept(self._held))

    def _saved(self, n: int) -> Array:
        return self._room[n * self._state :][: self._state]

    def _kept(self, n: int) -> Array:
        return self._room[n * self._state :][: self._shot.size(self._segments[n])]

    def _snapshots(self, n: int) -> Array:
        """They overwrite the states of the later segments, which the adjoint field has passed."""
        if n > self._held:
            self._run_through(None)
        if n < self._held:
            field = self._shot.fired(strained=self._shot.strained)
            if n:
                field.state[:] = self._saved(n - 1)
            field.advance(self._segments[n], snapshots.KEEP, self._kept(n))
            self._held = n
        return self._kept(n)
