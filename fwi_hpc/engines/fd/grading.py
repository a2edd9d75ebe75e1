"""Rows of unequal height: thin at strong contrasts, and tall in fast rock.

Depth is a smooth function z(ζ) of a uniform coordinate, with the slope J = dz / dζ. Multiplied
by J, the wave equation keeps its form in ζ, with K / J for the modulus, b J for the buoyancy along
x and b / J for that along z. So a kernel needs no change, and its operator stays symmetric.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import interpolate, ndimage

from fwi_hpc.domain import Array, Model

# A row is at most this share taller than its neighbour, or the change itself would reflect.
_GROWTH = 0.2
# The sigma, in rows, with which the heights are smoothed.
_SMOOTHING = 1.5
# Rows are made for this share of their slowest velocity, which an inversion may lower.
_SLOWING = 0.85
_TALLEST = 2.5
# When the rows at the strongest contrast shrink by a factor, all shrink by this power of it.
_OVERALL = 0.3
# Rows beyond the model's ends in which the heights settle.
_MARGIN = 24
# A change of ln ρ or ln vp by less than this, within a cell, draws no thin rows to itself.
_FAINT = 0.1


@dataclass(frozen=True)
class Grading:
    """z as a function of the row, which need not be whole. The last heights go on for ever."""

    depths: tuple[float, ...]
    """Of the rows 0, 1, 2, …"""

    def depth(self, row: Array) -> Array:
        inside = np.clip(row, 0, len(self.depths) - 1)
        return self._spline(inside) + (row - inside) * self._spline(inside, 1)

    def height(self, row: Array) -> Array:
        """dz / d row"""
        return self._spline(np.clip(row, 0, len(self.depths) - 1), 1)

    def row(self, depth: Array) -> Array:
        row = np.interp(depth, self.depths, np.arange(len(self.depths)))
        for _ in range(2):  # Newton's steps
            row = row + (depth - self.depth(row)) / self.height(row)
        return row

    @cached_property
    def _spline(self) -> interpolate.CubicSpline:
        return interpolate.CubicSpline(np.arange(len(self.depths)), self.depths)

    @classmethod
    def of(cls, z: Array, heights: Array, top: float, above: float | None) -> "Grading":
        """Rows of about these heights at the depths z, with one at `top`.

        Higher up they grow to the height `above`. With None, they mirror those below z = 0.
        """
        reach = _MARGIN * max(heights.max(), above or 0)
        first, step = min(top, z[0]) - reach, min(heights.min() / 2, z[1] - z[0])
        dense = np.arange(first, z[-1] + reach, step)
        wanted = np.interp(dense if above else np.abs(dense), z, heights, left=above)
        slope = _GROWTH * dense
        wanted = np.minimum(
            np.minimum.accumulate(wanted - slope) + slope,
            np.minimum.accumulate((wanted + slope)[::-1])[::-1] - slope,
        )
        rows = np.cumsum(step / wanted) - step / wanted / 2
        rows -= np.interp(top, dense, rows)
        before, after = int(-rows[0]), int(rows[-1])
        logarithms = np.interp(np.arange(-before, after) + 0.5, rows, np.log(wanted))
        if not above:
            logarithms[:before] = logarithms[before:][np.arange(before)[::-1].clip(max=after - 1)]
        steps = np.exp(ndimage.gaussian_filter1d(logarithms, _SMOOTHING, mode="nearest"))
        depths = np.append(0, np.cumsum(steps))
        return cls(tuple((depths - depths[before] + top).tolist()))


def row_heights(model: Model, first: float, thinning: float) -> tuple[float, Array | None]:
    """The height of rows in the slowest smooth rock, and that at each of the model's depths.

    The strongest contrast gets rows that are `thinning` times thinner than the `first`, and all
    others follow more slowly. Rows that begin coarser than the model's end as those, with None.
    """
    own = model.grid.spacing[-1]
    least = own if first > own else 0.0
    thinnest = max(first / thinning, least)
    usual = first / thinning * (first / thinnest) ** (1 - _OVERALL)
    if usual <= 1.1 * least:
        return own, None
    slowest = np.minimum(model.vp, model.horizontal_vp).reshape(-1, model.grid.shape[-1]).min(0)
    # Finer rows interpolate the model and coarser ones filter it, so a mesh has only one kind.
    tallest = _TALLEST if least else own / usual
    heights = usual * np.clip(_SLOWING * slowest / slowest.min(), 1, min(tallest, _TALLEST))
    if thinning > 1:
        heights = heights / np.maximum(_contrasts(model, first) * usual / thinnest, 1)
    return usual, heights


@lru_cache(maxsize=1)
def _contrasts(model: Model, cell: float) -> Array:
    """From 0 to 1 at each depth: how much the model varies there within a row of this height.

    Such variation is what averaging onto the rows gets wrong.
    """
    sigma = max(cell / model.grid.spacing[-1] / 2, 1.0)
    rough = np.zeros(model.grid.shape)
    for values in model.vp, model.rho, model.horizontal_vp:
        logarithm = np.log(values, dtype=np.float32)
        smooth = ndimage.gaussian_filter1d(logarithm, sigma, mode="nearest")
        rough += (logarithm - smooth) ** 2
    # Squared twice, so that a dipping interface counts nearly in full at every depth it crosses.
    profile = 2 * (rough.reshape(-1, rough.shape[-1]) ** 2).mean(axis=0) ** 0.25
    return ndimage.maximum_filter1d(profile, int(sigma) | 1) / max(profile.max(), _FAINT)
