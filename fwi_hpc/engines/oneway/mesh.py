"""The engine's own grid and frequencies, and the ways to the model's grid and to time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fwi_hpc.domain import Array, Grid, InputError, TimeAxis, Wavelet
from fwi_hpc.processing.filters import Band, band_gain
from fwi_hpc.processing.wavelets import power_spectrum, spectrum

_LOBES = 3  # of the Lanczos kernel that resamples along x
_SPONGE = 6.0  # a wave at 45° loses exp(−_SPONGE / 4) on its way through a margin


@dataclass(frozen=True, eq=False)
class OneWayMesh:
    """Columns that reach into an absorbing margin at either side, and levels between layers.

    A model's sample is the middle of a layer, and its reflectivity belongs to the layer's top.
    """

    x: Array
    top: float
    spacing: tuple[float, float]
    margin: int
    split: int
    """Layers to one sample of the model."""
    resampling: sparse.csr_array
    """(column, model's x); the margins repeat the model's edges."""

    @classmethod
    def over(cls, grid: Grid, dx: float, split: int, margin: int) -> "OneWayMesh":
        (count, _), (model_dx, model_dz) = grid.shape, grid.spacing
        ratio = dx / model_dx
        place = ratio * np.arange(-margin, np.ceil((count - 1) / ratio - 1e-9) + margin + 1)
        width = max(ratio, 1)
        reach = int(np.ceil(_LOBES * width))
        near = np.floor(place)[:, None] + np.arange(1 - reach, reach + 1)
        distance = (near - place[:, None]) / width
        weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
        weights = weights.round(12)  # on the model's own columns, this leaves a plain copy
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(place)), near.shape[1])
        columns = np.clip(near, 0, count - 1).astype(int).ravel()
        resampling = sparse.csr_array((weights.ravel(), (rows, columns)), (len(place), count))
        resampling.eliminate_zeros()
        x, top = grid.origin[0] + model_dx * place, grid.origin[1] - model_dz / 2
        return cls(x, top, (dx, model_dz / split), margin, split, resampling)

    def layers(self, values: Array) -> Array:
        """A property of the model's cells, as (column, layer)."""
        return np.repeat(self.resampling @ values, self.split, axis=1)

    def layers_adjoint(self, values: Array) -> Array:
        return self.resampling.T @ values.reshape(len(values), -1, self.split).sum(axis=2)

    def levels(self, values: Array) -> Array:
        """A property of the tops of the model's cells, as (column, level)."""
        levels = np.zeros((len(self.x), values.shape[1] * self.split))
        levels[:, :: self.split] = self.resampling @ values
        return levels

    def levels_adjoint(self, values: Array) -> Array:
        return self.resampling.T @ values[:, :: self.split]

    @property
    def coverage(self) -> Array:
        """The columns that each x of the model feeds, relative to most; the edges feed a margin."""
        counts = self.resampling.sum(axis=0)
        return np.maximum(counts / np.median(counts), 1)[:, None]

    def average(self, values: Array) -> Array:
        """(column, level) values on the model's grid, positive where they were positive."""
        weights = abs(self.resampling.T)
        return weights @ values[:, :: self.split] / weights.sum(axis=1)[:, None]

    def columns(self, left: float, right: float) -> slice:
        """Those that span the positions, with a margin at either side."""
        first, last = np.searchsorted(self.x, [left, right])
        return slice(max(first - 1 - self.margin, 0), min(last + 1 + self.margin, len(self.x)))

    def sponge(self, columns: int) -> Array:
        """The gain of one step in each column; it falls gently, as an abrupt loss would reflect."""
        from_edge = np.minimum(np.arange(columns), np.arange(columns)[::-1])
        depth = np.maximum(1 - from_edge / self.margin, 0)
        dx, dz = self.spacing
        return np.exp(-_SPONGE * depth**3 * dz / (self.margin * dx)).astype(np.float32)


# Kernels take frequencies a register at a time, so a count in between would cost as much.
_MULTIPLE = 8


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Evenly spaced complex frequencies.

    They describe traces times exp(−damping t), so that what arrives later than one period is
    faint by the time it wraps around.
    """

    hertz: Array
    period: float
    damping: float
    gain: Array
    """The band's filter, which `of_traces` and `of_wavelet` both apply."""

    @property
    def omega(self) -> Array:
        return 2 * np.pi * self.hertz

    def of_wavelet(self, wavelet: Wavelet) -> Array:
        damped = wavelet.samples * np.exp(-self.damping * wavelet.time.times)
        return self.gain * spectrum(Wavelet(wavelet.time, damped), self.hertz)

    def of_traces(self, traces: Array, time: TimeAxis) -> Array:
        """(frequency, receiver) spectra of (receiver, time) traces."""
        phases = np.exp(-np.outer(1j * self.omega + self.damping, time.times))
        return (time.dt * self.gain[:, None] * phases) @ traces.T

    def synthesis(self, time: TimeAxis) -> "Synthesis":
        phases = 2 / self.period * np.exp(np.outer(1j * self.omega + self.damping, time.times))
        rows = np.stack([phases.real, -phases.imag], axis=1).reshape(-1, time.samples)
        return Synthesis(rows.astype(np.float32))


@dataclass(frozen=True, eq=False)
class Synthesis:
    """The linear map from (frequency, receiver) spectra to (receiver, time) traces."""

    rows: Array

    def __call__(self, spectra: Array) -> Array:
        return np.ascontiguousarray(spectra.T, np.complex64).view(np.float32) @ self.rows

    def adjoint(self, traces: Array) -> Array:
        return (traces.astype(np.float32, copy=False) @ self.rows.T).view(np.complex64).T


def loud_range(wavelet: Wavelet, band: Band | None, floor: float) -> Band:
    """Where the filtered wavelet's amplitude exceeds that share of its peak."""
    hertz, power = power_spectrum(wavelet)
    amplitude = np.sqrt(power) * (band_gain(hertz, band) if band else 1)
    if amplitude.max() <= 1e-4 * np.sqrt(power.max()):
        raise InputError(
            f"band = {list(band or ())}: the wavelet has no energy there; "
            "choose a band inside the wavelet's spectrum"
        )
    loud = hertz[amplitude >= floor * amplitude.max()]
    return max(float(loud[0] - hertz[1]), 0), float(loud[-1] + hertz[1])


def choose_frequencies(
    loud: Band, band: Band | None, least_period: float, wrap_around: float
) -> Frequencies:
    """Covers the loud range. What wraps around in time is weakened to the given share."""
    low, high = loud
    count = _MULTIPLE * int(np.ceil((high - low) * least_period / _MULTIPLE))
    step = (high - low) / count
    hertz = low + step * (np.arange(count) + 0.5)
    gain = band_gain(hertz, band) if band else np.ones(count)
    return Frequencies(hertz, 1 / step, -np.log(wrap_around) * step, gain)
