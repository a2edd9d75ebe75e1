"""Sources and sensors of each kind, anywhere in the mesh and on its surface.

A source is the transpose of the sensor of its kind, which makes the traces reciprocal.
"""

import numpy as np
from scipy import fft, sparse

from fwi_hpc.domain import Array, Shot
from fwi_hpc.engines.elastic2d.differences import Top, one_sided
from fwi_hpc.engines.elastic2d.kernel import StripTaps
from fwi_hpc.engines.elastic2d.scheme import NORMAL, UX, UZ, Metric
from fwi_hpc.engines.fd.mesh import windowed_sinc
from fwi_hpc.engines.fd.simd import HALO, WIDTH, aligned_zeros
from fwi_hpc.engines.fd.taps import FOOTPRINT
from fwi_hpc.engines.fd.time_stepping import TimeStepping

_NODES = {"pressure": NORMAL, "vx": UX, "vz": UZ, "force": UZ}
_BETA = 7.5
_BEFORE = FOOTPRINT // 2 - 1


class ElasticPoints:
    """The kernel interpolates in depth, once for each column and depth; `along_x` does the rest."""

    def __init__(self, metric: Metric, positions: Array, kind: str) -> None:
        self.columns, self.rows = metric.indices(*positions.T)
        (half_x, half_z), self._motion = _NODES[kind], kind != "pressure"
        first, across = _footprints(self.columns - half_x / 2)
        depths, depth = np.unique(self.rows - HALO, return_inverse=True)
        top, down = _vertical_weights(depths, half_z, metric.top)

        # A footprint may reach into a second strip. Taps are (point, column, strip).
        lanes = np.zeros((len(depths), 2 * WIDTH))
        np.put_along_axis(lanes, top[:, None] % WIDTH + np.arange(FOOTPRINT), down, axis=1)
        lanes = lanes.reshape(-1, WIDTH)
        point, column, part = np.indices((len(positions), FOOTPRINT, 2))
        part += 2 * depth[point]
        shape = metric.rows // WIDTH, metric.mesh.x.size, len(lanes)
        strip = top[part // 2] // WIDTH + part % 2
        used = (np.count_nonzero(lanes, axis=1)[part] > 0) & (np.abs(across[point, column]) > 1e-9)
        places = strip[used], (first[point] + column)[used], part[used]
        keys, tap = np.unique(np.ravel_multi_index(places, shape), return_inverse=True)
        weights = across[point, column][used].astype(np.float32)
        self.along_x = sparse.csr_array((weights, (point[used], tap)), (len(positions), len(keys)))

        self._strip, self._column, part = np.unravel_index(keys, shape)
        self._weights = aligned_zeros(len(keys) * 2 * WIDTH)
        both = self._weights.reshape(-1, 2, WIDTH)
        if self._motion:
            both[:, half_z] = lanes[part]
        else:
            units = metric.stress_units.reshape(shape[1], 2, shape[0], WIDTH)
            both[:] = lanes[part, None] * units[self._column, :, self._strip] / 2
        self._strips = shape[0]

    def taps(self, signals: Array, window: slice) -> StripTaps:
        """With (step, tap) signals, for a field in these columns. The taps beyond them are idle."""
        columns, column = window.stop - window.start, self._column - window.start
        cells = (self._strip + 1) * columns + np.clip(column, 0, columns - 1)
        first = np.searchsorted(cells, np.arange((self._strips + 2) * columns + 1))
        return StripTaps(first, column, self._weights, signals, self._motion)

    def sources(self, signals: Array, window: slice) -> StripTaps:
        """Taps that inject (point, step) signals."""
        return self.taps(np.ascontiguousarray((self.along_x.T @ signals).T), window)

    def receivers(self, steps: int, window: slice) -> StripTaps:
        return self.taps(np.zeros((steps, self.along_x.shape[1]), np.float32), window)

    def traces(self, receivers: StripTaps) -> Array:
        """(point, step), once the kernel has run."""
        return self.along_x @ receivers.signals.T


def source_signal(stepping: TimeStepping, shot: Shot) -> Array:
    """What to inject, so that the kernel records the traces themselves.

    A pressure source is a volume with ∂tt s = w, a geophone wants ∂t u, and a hydrophone minus the
    stress. All commute with the wave equation, so they are applied here. A sum or a difference of
    steps is the exact integral or derivative for the warped wavelet.
    """
    signal, dt, volume = stepping.source, stepping.dt, shot.source_kind == "pressure"
    if shot.sensor == "pressure":
        return -(dt**2) * np.append(0, np.cumsum(np.cumsum(signal))[:-1]) if volume else -signal
    length = fft.next_fast_len(2 * len(signal), real=True)
    delay = np.exp(-1j * np.pi * fft.rfftfreq(length))
    earlier = fft.irfft(fft.rfft(signal, length) * delay, length)[
        : len(signal) + 1
    ]  # by half a step
    return dt * np.cumsum(earlier[:-1]) if volume else np.diff(earlier) / dt


def _footprints(indices: Array) -> tuple[Array, Array]:
    """The first sample of each, and its weights (Hicks 2002)."""
    first = np.floor(indices).astype(int) - _BEFORE
    return first, _sinc(first[:, None] + np.arange(FOOTPRINT) - indices[:, None])


def _sinc(distance: Array) -> Array:
    weights = windowed_sinc(distance, FOOTPRINT / 2, _BETA)
    return np.where(np.abs(weights) > 1e-9, weights, 0)


def _vertical_weights(rows: Array, half: int, top: Top) -> tuple[Array, Array]:
    """On the whole or the half rows, for points so many rows below the first."""
    indices = rows - half / 2
    first, weights = _footprints(indices)
    for n in np.flatnonzero(first < 0):
        first[n], weights[n], samples = 0, 0, np.arange(FOOTPRINT)
        if top == "fluid":  # uz is even about the surface, and the others odd
            image = _sinc(samples + indices[n] + half)
            weights[n] = _sinc(samples - indices[n]) + (image if half else -image)
        else:
            count = max(int(indices[n]), 0) + FOOTPRINT // 2 + 1
            weights[n, :count] = one_sided(indices[n], count)
    return first, weights
