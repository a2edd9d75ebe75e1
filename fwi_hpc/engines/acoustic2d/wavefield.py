"""One wavefield in one medium, which the kernel advances from snapshot to snapshot."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic2d import kernel
from fwi_hpc.engines.acoustic2d.attenuation import SOLIDS, Relaxation
from fwi_hpc.engines.acoustic2d.imaging import NOTHING, Images
from fwi_hpc.engines.acoustic2d.medium import AcousticMedium
from fwi_hpc.engines.acoustic2d.scheme import Scheme
from fwi_hpc.engines.acoustic2d.stencil import Cells, Work, helix_size
from fwi_hpc.engines.acoustic2d.vti import Anisotropy
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.simd import HALO, WIDEST, aligned_zeros, column_zeros
from fwi_hpc.engines.fd.taps import Taps

EMPTY = np.zeros(0, np.float32)
NO_IMAGES = Images(EMPTY, EMPTY, EMPTY, EMPTY, EMPTY)

# A sweep's columns should stay in this much cache.
_CACHE_BYTES = 512 * 1024
# Steps in one sweep. More of them save little traffic to memory, and lose more in the cache.
_MOST_LEVELS = 8
# Signals are handled between calls of the kernel, so a call makes about this many updates.
_UPDATES_PER_CALL = 5e8


class Wavefield:
    """Starts at rest. A `backward` field runs through the snapshot intervals from last to first."""

    def __init__(
        self,
        scheme: Scheme,
        medium: AcousticMedium,
        region: ActiveRegion,
        sources: Taps,
        receivers: Taps,
        threads: int,
        backward: bool = False,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        window, stride = region.window, scheme.mesh.z.size
        if scheme.stepping.dt not in medium.for_kernel:
            medium.for_kernel[scheme.stepping.dt] = _cells(scheme, medium)
        self._cells = _crop(medium.for_kernel[scheme.stepping.dt], window)
        self._physics = anisotropy, _relaxation(medium, window)
        self._weights = tuple((scheme.weights / scheme.weights[0]).astype(np.float32))
        self._taps = sources.from_column(window.start), receivers.from_column(window.start)
        self._region, self._backward, self._interval = region, backward, scheme.stepping.interval
        count = planes(medium, bool(anisotropy and anisotropy.strained))
        m, end = len(self._weights), count * plane_size(scheme, region)
        in_use = (12 + 2 * count) * m  # columns, for each level
        self._levels = max(2, min(_MOST_LEVELS, _CACHE_BYTES // (4 * stride * in_use)))
        #: The planes of the field, then the PML's memory. All that a restart needs.
        self.state = column_zeros(state_size(scheme, region, count))
        helix = self._levels * helix_size(window.stop - window.start, stride, m)
        memory = self.state[end + WIDEST - HALO :]  # its registers begin on cache lines
        self._work = [
            Work(self.state[:end], memory, aligned_zeros(helix), *map(column_zeros, 3 * [stride]))
            for _ in range(threads)
        ]

    def advance(
        self,
        intervals: range,
        action: int = NOTHING,
        kept: Array = EMPTY,
        images: Images = NO_IMAGES,
    ) -> None:
        """Runs through `intervals`, whose snapshots lie one after another in `kept`."""
        sweeps = self._sweeps(intervals)
        updates = (sweeps["steps"] * (sweeps["right"] - sweeps["left"]) * sweeps["bottom"]).sum()
        for part in np.array_split(sweeps, int(updates / _UPDATES_PER_CALL) + 1):
            self._run(part, action, kept, images)

    def _run(self, sweeps: Array, action: int, kept: Array, images: Images) -> None:
        progress = np.zeros(len(sweeps) + 1, np.int64)
        progress[0] = kernel.FINISHED
        medium, threads = (self._cells, *self._physics, self._weights), len(self._work)

        def share(thread: int) -> None:
            task = action, kept, images, progress, thread, threads
            kernel.advance(sweeps, *medium, self._work[thread], *self._taps, *task)

        if threads == 1:
            share(0)
        else:
            list(_pool(threads).map(share, range(threads)))

    def _sweeps(self, intervals: range) -> Array:
        region, length = self._region, self._interval
        index = np.arange(intervals.start, intervals.stop)[:, None]
        sizes = region.snapshot_sizes[index]
        parts = -(-length // self._levels)
        edges = np.arange(parts + 1) * length // parts
        first = (len(region.left) - 1 - index if self._backward else index) * length

        sweeps = np.zeros((len(index), parts), kernel.SWEEP)
        sweeps["step"], sweeps["steps"] = first + edges[:-1], np.diff(edges)
        sweeps["left"], sweeps["right"] = region.left[index], region.right[index]
        sweeps["bottom"], sweeps["place"] = region.bottom[index], np.cumsum(sizes, axis=0) - sizes
        sweeps["marked"] = first + (length - 1 if self._backward else 0)
        return (sweeps[::-1] if self._backward else sweeps).ravel()


def components(medium: AcousticMedium, strained: bool = False) -> int:
    return 1 if medium.nmo is None else 2 + strained


def planes(medium: AcousticMedium, strained: bool = False) -> int:
    """The arrays of the window's size that a field consists of."""
    return components(medium, strained) * (2 if medium.solids is None else 3 + SOLIDS)


def plane_size(scheme: Scheme, region: ActiveRegion) -> int:
    return (region.window.stop - region.window.start) * scheme.mesh.z.size


def state_size(scheme: Scheme, region: ActiveRegion, planes: int = 2) -> int:
    starts = scheme.pml.starts
    memory = int(starts[region.window.stop] - starts[region.window.start])
    return planes * plane_size(scheme, region) + WIDEST + memory


def flat(values: Array) -> Array:
    """An array on the mesh, laid out for the kernel."""
    result = column_zeros(values.size)
    result[:] = values.ravel()
    return result


@lru_cache(maxsize=1)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


def _cells(scheme: Scheme, medium: AcousticMedium) -> Cells:
    mesh, dt, shift = scheme.mesh, scheme.stepping.dt, len(scheme.weights) - 1
    x, z = (1 / (1 + scheme.damping(axis)[0]).astype(np.float32) for axis in (mesh.x, mesh.z))
    kappa_dt2, buoyancy_x, buoyancy_z = (column_zeros(medium.modulus.size) for _ in range(3))
    np.multiply(
        medium.modulus, np.outer(np.float32(dt**2) * x, z), out=kappa_dt2.reshape(mesh.shape)
    )
    if mesh.free_surface:
        kappa_dt2[HALO :: mesh.z.size] = 0
    along_x, along_z = medium.buoyancy_x, medium.buoyancy_z
    if cut := scheme.cut:
        kappa_dt2 *= cut.modulus.ravel()
        along_x, along_z = along_x * cut.buoyancy_x, along_z * cut.buoyancy_z
    for shifted, values, axis, step in (
        (buoyancy_x, along_x, mesh.x, mesh.z.size),
        (buoyancy_z, along_z, mesh.z, 1),
    ):
        scale = np.float32((scheme.weights[0] / axis.spacing) ** 2)
        np.multiply(values.ravel()[shift * step :], scale, out=shifted[: -shift * step])
    return Cells(kappa_dt2, buoyancy_x, buoyancy_z, scheme.pml, mesh.z.size, mesh.free_surface)


def _relaxation(medium: AcousticMedium, window: slice) -> Relaxation | None:
    if medium.solids is None:
        return None
    return Relaxation(flat(medium.solids.coefficients[:, window]), medium.solids.decays)


def _crop(cells: Cells, window: slice) -> Cells:
    first, x, starts = window.start * cells.stride, cells.pml.x, cells.pml.starts
    return cells._replace(
        kappa_dt2=cells.kappa_dt2[first:],
        buoyancy_x=cells.buoyancy_x[first:],
        buoyancy_z=cells.buoyancy_z[first:],
        pml=cells.pml._replace(x=x[window], starts=starts[window] - starts[window.start]),
    )
