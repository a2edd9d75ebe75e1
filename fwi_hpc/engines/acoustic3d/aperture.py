"""The cells that one shot can reach, and the medium in them as the kernel reads it.

Nothing here is as large as the model, so a shot costs the same however far that extends.
"""

from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.acoustic3d.kernel import RegisterTaps
from fwi_hpc.engines.acoustic3d.medium import CubeMedium
from fwi_hpc.engines.acoustic3d.points import ArealPoints
from fwi_hpc.engines.acoustic3d.scheme import CubeScheme
from fwi_hpc.engines.acoustic3d.stencil import Absorber, CubeCoefficients
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.simd import HALO, WIDEST, WIDTH, aligned_zeros
from fwi_hpc.parallel import Block

EMPTY = np.zeros(0, np.float32)
# Between planes, so that their cells do not evict each other from the cache.
_GAP = 5 * WIDEST


class Aperture:
    """A box of cells for each snapshot interval, within a window that holds them all."""

    def __init__(self, scheme: CubeScheme, regions: list[ActiveRegion]) -> None:
        self._scheme, lag = scheme, scheme.lag
        self.boxes: dict[str, Array] = {"bottom": np.minimum(*(r.bottom for r in regions)) - HALO}
        start, extent = [], []
        for region, (low, high) in zip(regions, (("left", "right"), ("near", "far")), strict=True):
            # A box's first flux lies half a stencil in, so it begins that much earlier.
            last = region.window.start + region.right
            first = np.minimum(region.window.start + region.left - lag // 2, last - lag)
            start.append(int(first.min()))
            extent.append(int(last.max()) - start[-1])
            self.boxes |= {low: first - start[-1], high: last - start[-1]}
        #: Its first cell on the mesh, and how many are ever updated.
        self.start, self.extent = (*start, HALO), (*extent, int(self.boxes["bottom"].max()))
        #: (x, line, y, lane), with the cells that are only read. An odd length of the lines spreads
        #: them over the cache.
        self.shape = extent[0] + lag, self.extent[2] // WIDTH, (extent[1] + lag) | 1, WIDTH
        self.plane = int(np.prod(self.shape)) + _GAP

    @classmethod
    def between(
        cls, scheme: CubeScheme, medium: CubeMedium, source: ArealPoints, receivers: ArealPoints
    ) -> "Aperture":
        mesh, stepping = scheme.mesh, scheme.stepping
        ends = enumerate(zip(source.outlines, receivers.outlines, strict=True))
        regions = [
            ActiveRegion.between(*pair, medium.fastest, mesh.section(n), stepping)
            for n, pair in ends
        ]
        return cls(scheme, regions)

    @classmethod
    def everywhere(cls, scheme: CubeScheme) -> "Aperture":
        sections = map(scheme.mesh.section, (0, 1))
        return cls(scheme, [ActiveRegion.everywhere(each, scheme.stepping) for each in sections])

    def cells(self, margin: int = 0) -> Array:
        """In each box, with so many more columns along x and y."""
        box = self.boxes
        columns = (box["right"] - box["left"] + margin) * (box["far"] - box["near"] + margin)
        return columns * box["bottom"]

    def planes(self, count: int) -> Array:
        return aligned_zeros(count * self.plane) if count else EMPTY

    def cube(self, planes: Array, number: int = 0) -> Array:
        """The updated cells of one plane, as (x, y, z)."""
        return self._view(planes, number).reshape(self.extent)

    def window(self, flux: int | None = None) -> tuple[slice, ...]:
        """Those cells on the mesh, or the fluxes along an axis that are computed with them."""
        shifts = (self._scheme.lag // 2 * (axis == flux != 2) for axis in range(3))
        starts = map(sum, zip(self.start, shifts, strict=True))
        return tuple(slice(s, s + n) for s, n in zip(starts, self.extent, strict=True))

    def laid_out(self, parts: list[Array]) -> Array:
        """Planes with these values in the updated cells."""
        planes = self.planes(len(parts))
        for number, values in enumerate(parts):
            self._view(planes, number)[:] = _in_registers(values)
        return planes

    def block(self, values: Array, scale: float, flux: int | None = None) -> Block:
        start = tuple(each.start for each in self.window(flux))
        return Block(values, start, self._scheme.mesh.shape, scale)

    def distances(self, point: tuple[float, ...]) -> tuple[Array, Array]:
        """How far (m) each cell lies beside a point, and below it."""
        x, y, z = (
            (axis.position(np.arange(span.start, span.stop)) - at).astype(np.float32)
            for span, axis, at in zip(self.window(), self._scheme.mesh.axes, point, strict=True)
        )
        return np.hypot(x[:, None], y)[..., None], z

    @cached_property
    def absorber(self) -> Absorber:
        x, y, z = map(self._damping, range(3))
        (calm_y,) = np.nonzero(~y[: self.extent[1], 0::2].any(axis=1))
        lines = z[:, 0::2].reshape(-1, 2 * WIDTH)
        damped = np.logical_or.outer(x[:, 0::2].any(axis=1), lines.any(axis=1))
        calm = np.outer(~damped, (calm_y[0], calm_y[-1] + 1) if len(calm_y) else (0, 0))
        sizes = 3 * WIDTH * (self.extent[1] - np.diff(calm).ravel())
        sizes[self.extent[0] * self.shape[1] :] = 0
        registers = aligned_zeros(z.size)
        registers[:] = z.reshape(-1, WIDTH, 4).swapaxes(1, 2).ravel()
        return Absorber(x.ravel(), y.ravel(), registers, calm, np.append(0, np.cumsum(sizes)))

    def coefficients(self, medium: CubeMedium, anisotropy: list[Array]) -> CubeCoefficients:
        scheme, window, acoustic = self._scheme, self.window(), self.planes(4)
        whole = acoustic[: -4 * _GAP].reshape(*self.shape[:3], 4, WIDTH)
        kappa_dt2, *buoyancies = whole[: self.extent[0], :, : self.extent[1]].transpose(
            3, 0, 2, 1, 4
        )
        x, y, z = (self._damping(axis)[: self.extent[axis], 1] for axis in range(3))
        scaled = medium.modulus[window] * z
        scaled *= np.outer(x * np.float32(scheme.stepping.dt**2), y)[..., None]
        kappa_dt2[:] = _in_registers(scaled)
        for axis, spacing in enumerate(scheme.mesh.spacing):
            scale = np.float32((scheme.weights[0] / spacing) ** 2)
            np.multiply(medium.buoyancies[axis][self.window(axis)], scale, out=scaled)
            buoyancies[axis][:] = _in_registers(scaled)
        solids, decays = medium.solids or ((), ())
        return CubeCoefficients(
            acoustic,
            self.laid_out(anisotropy),
            self.laid_out([each[window] for each in solids]),
            np.array(decays, np.float32),
            self.plane,
            int(np.prod(self.shape[1:])),
            self.shape[2] * WIDTH,
            np.float32(scheme.mesh.free_surface),  # type: ignore[arg-type]
        )

    def taps(self, points: ArealPoints | None) -> RegisterTaps:
        """Without their signals, and without those that lie beside the window."""
        first, silence = np.zeros(self.plane // WIDTH, np.int32), EMPTY.reshape(0, 0)
        if points is None:
            return RegisterTaps(first, np.zeros((0, 3), int), EMPTY, silence)
        weights, i, k = (
            points.vertical(self.shape[1]),
            points.i - self.start[0],
            points.k - self.start[1],
        )
        inside = (i >= 0) & (i < self.extent[0]) & (k >= 0) & (k < self.extent[1])
        signal, line = np.nonzero(np.take(weights.any(axis=2), points.depth, 0) & inside[:, None])
        register = np.ravel_multi_index((i[signal], line, k[signal]), self.shape[:3])
        own = points.depth[signal] * self.shape[1] + line
        taps = np.column_stack([WIDTH * register, WIDTH * own, signal])
        np.cumsum(np.bincount(register + 1, minlength=len(first)), out=first)
        return RegisterTaps(
            first, taps[np.argsort(register, kind="stable")], weights.ravel(), silence
        )

    def _view(self, planes: Array, number: int) -> Array:
        """The updated cells of one plane, as (x, y, line, lane)."""
        whole = planes[number * self.plane :][: self.plane - _GAP].reshape(self.shape)
        return whole[: self.extent[0], :, : self.extent[1]].swapaxes(1, 2)

    def _damping(self, axis: int) -> Array:
        """A row of `Absorber`'s four terms for each of the window's cells."""
        own = np.arange(self.extent[axis] + (axis < 2) * self._scheme.lag) + self.start[axis]
        cell, flux = self._scheme.damping(axis).take(own, axis=1, mode="clip")
        return np.column_stack([cell, 1 / (1 + cell), flux, 1 / (1 + flux)]).astype(np.float32)


def _in_registers(values: Array) -> Array:
    return values.reshape(*values.shape[:2], -1, WIDTH)
