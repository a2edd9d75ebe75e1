"""Short convolutions that carry a wave through one layer.

Each is the least-squares fit to the phase shift exp(−i kz dz) up to `MAX_ANGLE`, among the
operators that amplify no wavenumber. A plainly truncated phase shift is neither accurate nor
stable over hundreds of layers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.simd import WIDTH
from fwi_hpc.engines.oneway.kernel import REACH

MAX_ANGLE = np.radians(70)

_HIGHEST_WAVENUMBER = 0.88 * np.pi  # per cell; an even operator must flatten towards Nyquist
_MAX_GAIN = 1 + 1e-4
_DESIGN_RATIO = 1.04  # between the wavenumbers for which operators are designed
_NODE_PHASE = 0.015  # radians of a layer's phase between the table's nodes


@dataclass(frozen=True, eq=False)
class Extrapolators:
    """Operators at evenly spaced slownesses; those in between are interpolated linearly."""

    first: float
    step: float
    operators: Array
    """Complex (frequency, node, tap, value or rise to the next node)."""

    @cached_property
    def table(self) -> Array:
        """The same for the kernel, in blocks of as many frequencies as a register holds."""
        return to_lanes(self.operators)

    def __getstate__(self) -> dict[str, Any]:
        """Without the table, since another rank may have other registers."""
        return {name: value for name, value in vars(self).items() if name != "table"}

    def locate(self, slowness: Array) -> tuple[Array, Array]:
        """The node below each slowness, and the fraction of the way to the next."""
        place = (slowness - self.first) / self.step
        node = np.clip(np.floor(place), 0, self.operators.shape[1] - 1)
        return node.astype(np.int32), (place - node).astype(np.float32)


def tabulate(
    omega: Array, damping: float, vp_range: tuple[float, float], spacing: tuple[float, float]
) -> Extrapolators:
    """The operators for the complex angular frequencies omega − i damping."""
    dx, dz = spacing
    least, most = 1 / vp_range[1], 1 / vp_range[0]
    nodes = int(omega.max() * dz * (most - least) / _NODE_PHASE) + 2
    slowness, step = np.linspace(least, most, nodes, retstep=True)

    # An operator depends on two numbers, and on the small loss only linearly.
    wavenumber = np.outer(omega, slowness) * dx
    place = np.log(wavenumber / wavenumber.min()) / np.log(_DESIGN_RATIO)
    designed = wavenumber.min() * _DESIGN_RATIO ** np.arange(int(place.max()) + 2)
    loss = damping * dx * np.array([[least], [most]])
    shapes = design((designed - 1j * loss).ravel(), dz / dx).reshape(2, len(designed), -1)
    below = place.astype(int)
    share = (place - below)[..., None]
    fast, slow = (1 - share) * shapes[:, below] + share * shapes[:, below + 1]
    operators = fast + np.linspace(0, 1, nodes)[:, None] * (slow - fast)
    operators *= np.exp(-np.outer(1j * omega + damping, slowness) * dz)[..., None]

    pairs = np.stack([operators[:, :-1], np.diff(operators, axis=1)], axis=-1)
    return Extrapolators(least, float(step), pairs.astype(np.complex64))


def to_lanes(spectra: Array) -> Array:
    """Complex (frequency, ...) as float32 (block, ..., part, lane), filled up with zeros."""
    parts = np.zeros((-(-len(spectra) // WIDTH) * WIDTH, *spectra.shape[1:], 2), np.float32)
    parts[: len(spectra), ..., 0], parts[: len(spectra), ..., 1] = spectra.real, spectra.imag
    return np.ascontiguousarray(np.moveaxis(parts.reshape(-1, WIDTH, *parts.shape[1:]), 1, -1))


def from_lanes(lanes: Array, count: int) -> Array:
    """The first `count` frequencies that `to_lanes` laid out."""
    parts = np.ascontiguousarray(np.moveaxis(lanes, -1, 1))
    return parts.view(np.complex64).reshape(-1, *lanes.shape[1:-2])[:count]


def design(wavenumber: Array, thickness: float) -> Array:
    """Taps 0 to REACH for each complex wavenumber, less the vertical phase. Lengths in cells."""
    k = wavenumber[:, None]
    angles = np.linspace(0, MAX_ANGLE, 24)
    passed = np.minimum(k.real, _HIGHEST_WAVENUMBER / np.sin(MAX_ANGLE)) * np.sin(angles)
    # Errors add up layer by layer, and within one spread steep waves cross the most layers.
    pass_weights = 1 / (1 + (np.tan(angles) / 0.7) ** 6) / len(angles)
    pass_weights[0] *= 3
    everywhere = np.pi * np.linspace(0, 1, 320) ** 1.3

    normal = np.zeros((len(k), REACH + 1, REACH + 1))
    right = np.zeros((len(k), REACH + 1), complex)
    for kx, weights in ((passed, pass_weights[:, None]), (everywhere, 1e-7 / len(everywhere))):
        target = np.exp(thickness * (1j * k - np.sqrt(kx**2 - k**2)))
        weighted = np.swapaxes(weights * _cosines(kx), -1, -2)
        normal += weighted @ _cosines(kx)
        right += (weighted @ target[..., None])[..., 0]
    series = _fit_without_gain(normal, right, _cosines(everywhere))
    series[:, 1:] /= 2  # a cosine is a tap to either side
    return series


def _cosines(kx: Array) -> Array:
    return np.cos(kx[..., None] * np.arange(REACH + 1))


def _fit_without_gain(normal: Array, right: Array, cosines: Array) -> Array:
    """Solves normal equations for w with |cosines w| ≤ _MAX_GAIN, by a logarithmic barrier."""
    size = cosines.shape[1]
    products = (cosines[:, :, None] * cosines[:, None, :]).reshape(len(cosines), -1)

    def gram(weights: Array) -> Array:
        return (weights @ products).reshape(-1, size, size)

    w = np.zeros_like(right)
    for barrier in np.geomspace(1e-4, 1e-12, 9):
        active = np.arange(len(w))
        for _ in range(30):
            gain = w[active] @ cosines.T
            inverse_room = 1 / (_MAX_GAIN**2 - gain.real**2 - gain.imag**2)
            push = barrier * inverse_room
            slope = (normal[active] @ w[active, :, None])[..., 0] - right[active]
            slope += (push * gain) @ cosines
            bend = 2 * push * inverse_room
            shared, cross = normal[active] + gram(push), gram(bend * gain.real * gain.imag)
            hessian = np.block(
                [
                    [shared + gram(bend * gain.real**2), cross],
                    [cross, shared + gram(bend * gain.imag**2)],
                ]
            )
            gradient = np.hstack([slope.real, slope.imag])
            newton = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
            step = newton[:, :size] + 1j * newton[:, size:]
            # Go at most part of the way to where the first gain would touch its limit.
            change = step @ cosines.T
            along, square = (change * gain.conj()).real, change.real**2 + change.imag**2
            haste = inverse_room * (along + np.sqrt(along**2 + square / inverse_room))
            w[active] += step / np.maximum(1, 1.25 * haste.max(axis=1, keepdims=True))
            active = active[-(newton * gradient).sum(axis=1) > 0.05 * barrier]
            if not len(active):
                break
    return w
