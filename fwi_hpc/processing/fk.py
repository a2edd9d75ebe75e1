"""The F-K fan filter, as a linear operator with an exact adjoint."""

import numpy as np
from scipy import fft, sparse

from fwi_hpc.domain import Array, TimeAxis
from fwi_hpc.processing.filters import ramp

# Gaps in the spread of up to this many intervals are bridged; wider ones count as silence.
WIDEST_GAP = 3.5


def along_spread(receivers: Array) -> Array:
    """Positions along the axis in which the receivers extend most: x, or z in a well.

    Receivers with a y come line by line, so theirs is the distance along that path.
    """
    if receivers.shape[1] == 3:
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(receivers, axis=0), axis=1)))
    return receivers[:, np.argmax(np.ptp(receivers, axis=0))]


def nearest_line(receivers: Array, source: tuple[float, ...]) -> Array:
    """Of receivers with a y: the indices of the cable or sail line nearest the source."""
    steps = np.diff(receivers[:, 0] + 1j * receivers[:, 1])
    if len(steps) < 2:
        return np.arange(len(receivers))
    lengths = np.abs(steps)
    along = np.exp(0.5j * np.angle(np.sum(steps[lengths <= np.median(lengths)] ** 2)))
    turns = (lengths > WIDEST_GAP * np.median(lengths)) | (
        np.abs((steps / along).imag) > 0.7 * lengths
    )
    lines = np.append(0, np.cumsum(turns))
    return np.flatnonzero(lines == lines[np.linalg.norm(receivers - source, axis=1).argmin()])


class FKFilter:
    """Keeps the events whose apparent velocity along the spread exceeds `velocity`.

    The gain is a half at `velocity`, and falls from one to zero between slownesses that lie the
    share `taper` to either side. Receivers may be in any order and unevenly spaced: only what is
    removed passes through a regular grid, so interpolation never blurs what is kept.
    """

    def __init__(self, receivers: Array, time: TimeAxis, velocity: float, taper: float = 0.2):
        positions = along_spread(receivers)
        places, place_of, sharing = np.unique(positions, return_inverse=True, return_counts=True)
        extent = places[-1] - places[0]
        # Close pairs of receivers must not make the grid arbitrarily fine.
        step = max(np.median(np.diff(places)), extent / (8 * len(places))) if extent else 1.0
        nodes = np.linspace(places[0], places[-1], round(extent / step) + 1)
        step = extent / (len(nodes) - 1) if extent else step

        average = sparse.csr_array((1 / sharing[place_of], (place_of, np.arange(len(positions)))))
        self._to_grid = _interpolation(places, nodes, WIDEST_GAP * step) @ average
        self._from_grid = _interpolation(nodes, positions, np.inf)
        self._padded = (
            fft.next_fast_len(2 * len(nodes) - 1),
            fft.next_fast_len(2 * time.samples, real=True),
        )
        wavenumbers = np.abs(fft.fftfreq(self._padded[0], step))[:, None]
        frequencies = np.maximum(fft.rfftfreq(self._padded[1], time.dt), 1e-12)
        rejected = ramp(velocity * wavenumbers / frequencies, 1 - taper, 1 + taper)
        self._rejected = rejected.astype(np.float32)

    def apply(self, traces: Array) -> Array:
        """The fast events of (receiver, time) traces. What is left over holds the slow ones."""
        return self._filtered(traces, self._to_grid, self._from_grid)

    def adjoint(self, traces: Array) -> Array:
        return self._filtered(traces, self._from_grid.T, self._to_grid.T)

    def _filtered(self, traces: Array, first: sparse.sparray, last: sparse.sparray) -> Array:
        regular = (first @ traces).astype(traces.dtype)
        slow = fft.irfft2(fft.rfft2(regular, self._padded) * self._rejected, self._padded)
        return traces - (last @ slow[: len(regular), : traces.shape[1]]).astype(traces.dtype)


def _interpolation(known: Array, wanted: Array, widest: float) -> sparse.csr_array:
    """Cubic Hermite interpolation from ascending positions; zero in gaps wider than `widest`."""
    last = len(known) - 1
    left = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, max(last - 1, 0))
    before, right, after = (np.clip(left + shift, 0, last) for shift in (-1, 1, 2))

    def span(start: Array, end: Array) -> Array:
        return np.where(end > start, known[end] - known[start], 1.0)

    gap = span(left, right)
    t = (wanted - known[left]) / gap
    rise = t * t * (3 - 2 * t)
    slope_left = gap * t * (1 - t) ** 2 / span(before, right)
    slope_right = gap * t * t * (t - 1) / span(left, after)
    weights = np.array([-slope_left, 1 - rise - slope_right, rise + slope_left, slope_right])
    weights *= (gap <= widest) | (gap * np.minimum(t, 1 - t) < widest / WIDEST_GAP / 2)
    cells = np.tile(np.arange(len(wanted)), 4), np.concatenate([before, left, right, after])
    return sparse.csr_array((weights.ravel(), cells), shape=(len(wanted), len(known)))
