"""One frequency's mesh: columns of one width, and rows whose height follows the rock."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage, sparse

from fwi_hpc.domain import Array, Grid, Model, Survey
from fwi_hpc.engines.fd.mesh import windowed_sinc
from fwi_hpc.engines.helmholtz.dissection import numbered
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.banded import Banded

# Cells in the shortest wavelength at a tolerance of 1%, and at any. Errors go as the fourth power.
_CELLS, _FEWEST = 5.0, 4.0
# Rows are finer by this factor, since a layer reflects by half the wavelength.
_FINER_ROWS = 1.2
# The field has a kink where density or anisotropy jumps by so much. Between such a jump and a
# source or receiver near it, rows are finer again by `_AT_KINKS`.
_JUMP, _AT_KINKS = 0.1, 4.0
# The most by which a row is higher than its neighbour, as a share.
_GROWTH = 0.12
# The fewest cells along an axis of the model.
_LEAST_ACROSS = 10
# Points reach so many cells to either side, and the filter that resamples a model so many.
_REACH, _FILTER_REACH = 4, 8
# Hicks's window; and a narrower one, which gets the slope right under a free surface.
_BETA, _MIRRORED_BETA = 6.31, 7.5
# What a wave loses in the PML, there and back, at the shallowest angle that matters.
_NEPERS = 7.0
_TABLE = 8  # entries for each cell, in the tables below


@dataclass(frozen=True, eq=False)
class GradedAxis:
    """Nodes 0 to size − 1 lie at whole indices. The field is zero at −1 and at `size`."""

    indices: Array
    positions: Array
    """A table of the smooth map between the two, which goes on straight at both ends."""
    size: int
    undamped: tuple[float, float]
    """The indices between which no PML acts."""
    mirrored: bool = False
    """Whether index −1 is a free surface at position 0."""

    def index(self, position: Array) -> Array:
        return _extrapolated(position, self.positions, self.indices)

    def position(self, index: Array) -> Array:
        return _extrapolated(index, self.indices, self.positions)

    def places(self, between: bool = False) -> Array:
        """The indices of the nodes, or of the size + 1 fluxes between and around them."""
        return np.arange(self.size + between) - between / 2

    def widths(self, between: bool = False) -> Array:
        at = self.places(between)
        return self.position(at + 0.5) - self.position(at - 0.5)

    def stretched(self, between: bool = False) -> Array:
        """The widths, which are complex in the PML."""
        at, (first, last) = self.places(between), self.undamped
        return self.widths(between) * _stretch(np.maximum(np.maximum(first - at, at - last), 0))

    def resampling(self, samples: Array, step: float, between: bool) -> Banded:
        """Low-pass filters a model, in which each sample fills its cell and the edges go on.

        So an interface reflects from its own depth, wherever the nodes lie. A flux also averages
        over the cell that it crosses.
        """
        at, response = self.places(between)[:, None], _step_response(between)
        first, last = (
            (self.position(at + side) - samples[0]) / step for side in response[0][[0, -1]]
        )
        near = np.floor(first).astype(int) + np.arange(int((last - first).max()) + 4)
        edges = samples[0] + step * (near - 0.5)
        edges = self.index(np.maximum(edges, 0) if self.mirrored else edges)
        shares = np.interp(edges - at, *response)
        if self.mirrored:
            shares -= np.interp(-2 - edges - at, *response)
        return Banded.of(near[:, :-1], np.diff(shares), len(samples))

    def footprints(self, positions: Array) -> tuple[Array, Array]:
        """The nodes around each position, and their weights in a windowed sinc (Hicks 2002)."""
        at = self.index(positions)[:, None]
        nodes = np.floor(at).astype(int) + np.arange(1 - _REACH, _REACH + 1)
        weights = windowed_sinc(nodes - at, _REACH, _MIRRORED_BETA if self.mirrored else _BETA)
        if self.mirrored:
            weights -= windowed_sinc(nodes + 2 + at, _REACH, _MIRRORED_BETA)
        inside = (nodes >= 0) & (nodes < self.size)
        return nodes.clip(0, self.size - 1), weights * inside


@dataclass(frozen=True, eq=False)
class GradedMesh:
    grid: Grid
    """The model's grid."""
    x: GradedAxis
    z: GradedAxis

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.size, self.z.size

    @property
    def nodes(self) -> int:
        return self.x.size * self.z.size

    @property
    def spacing(self) -> tuple[float, float]:
        """The columns' width, and the least height of a row."""
        return float(self.x.widths()[0]), float(self.z.widths().min())

    @property
    def numbers(self) -> Array:
        """Each node's place among the unknowns."""
        return numbered(*self.shape)

    def points(self, positions: Array) -> sparse.csr_array:
        """(point, node number): it interpolates a field."""
        (columns, across), (rows, down) = map(GradedAxis.footprints, (self.x, self.z), positions.T)
        nodes = self.numbers[columns[:, :, None], rows[:, None, :]].ravel()
        weights = (across[:, :, None] * down[:, None, :]).astype(np.float32).ravel()
        starts = np.arange(len(positions) + 1) * (2 * _REACH) ** 2
        return sparse.csr_array((weights, nodes, starts), (len(positions), self.nodes))

    def interpolate(self, values: Array) -> Array:
        """From the nodes to the model's grid, linearly."""
        at = np.meshgrid(self.x.index(self.grid.x), self.z.index(self.grid.z), indexing="ij")
        return ndimage.map_coordinates(values, at, order=1, mode="nearest")

    @cached_property
    def resamplings(self) -> tuple[Banded, ...]:
        """To the nodes and to the fluxes, along x and then along z."""
        each = zip((self.x, self.z), self.grid.axes, self.grid.spacing, strict=True)
        return tuple(
            axis.resampling(samples, step, flux)
            for axis, samples, step in each
            for flux in (False, True)
        )


def cell_size(model: Model, hertz: float, solver: SolverSettings) -> tuple[float, Array]:
    """The columns' width (m), and the height that the rock allows a row at each of its depths."""
    if solver.spacing is not None:
        dx, dz = np.broadcast_to(solver.spacing, 2).tolist()
        return dx, np.full(model.grid.shape[1], dz)
    cells = max(_CELLS * (0.01 / solver.tolerance) ** 0.25, _FEWEST)
    wide, high = (max(np.ptp(axis), min(model.grid.spacing)) for axis in model.grid.axes)
    dx = min(model.horizontal_vp.min() / (hertz * cells), wide / _LEAST_ACROSS)
    return dx, np.minimum(
        model.vp.min(axis=0) / (hertz * cells * _FINER_ROWS), high / _LEAST_ACROSS
    )


def choose_mesh(
    model: Model, survey: Survey, solver: SolverSettings, lowest: float, highest: float
) -> GradedMesh:
    """With cells for the `highest` frequency (Hz), and a PML for the `lowest`."""
    grid, (dx, heights) = model.grid, cell_size(model, highest, solver)
    points = np.vstack([each for shot in survey.shots for each in (shot.source, shot.receivers)])
    run_x, run_z = np.max([np.abs(s.receivers - s.source).max(axis=0) for s in survey.shots], 0)
    if solver.spacing is None:
        heights = _refined_at_kinks(model, heights, np.unique(points[:, 1]))

    def layer(edge: Array, cell: float, run: float) -> int:
        """A wave that runs far along a PML meets it at the angle of its Fresnel zone."""
        wavenumber = 2 * np.pi * lowest / edge.max()
        across = cell * wavenumber * min(0.25, 0.5 / np.sqrt(wavenumber * run + 1))
        lost = -2 * across * np.cumsum(_stretch(np.arange(64) + 0.5)).imag
        return solver.absorbing_cells or int(np.searchsorted(lost, _NEPERS)) + 1

    sides = layer(model.horizontal_vp[[0, -1]], dx, run_z)
    x = _axis(grid.x[[0, -1]], np.array([dx, dx]), points[:, 0], sides, sides)
    depths, heights = _graded(grid.z, heights, solver.free_surface)
    top = None if solver.free_surface else layer(model.vp[:, 0], heights[0], run_x)
    z = _axis(depths, heights, points[:, 1], top, layer(model.vp[:, -1], heights[-1], run_x))
    return GradedMesh(grid, x, z)


def _refined_at_kinks(model: Model, heights: Array, depths: Array) -> Array:
    """A sinc cannot interpolate across a kink, such as the sea floor beside a node."""
    z, step = model.grid.z, model.grid.spacing[1]
    jumps = np.abs(np.diff([np.log(model.rho), *model.thomsen])).max(axis=(0, 1), initial=0)
    refined = heights.copy()
    for row in np.flatnonzero(jumps > _JUMP):
        kink, coarse = z[row] + step / 2, heights[row : row + 2].min()
        distances = np.abs(depths - kink)
        if distances.min() < _REACH * coarse:
            nearest = depths[distances.argmin()]
            height = max(distances.min() / _REACH, coarse / _AT_KINKS, step / 2)
            between = (z >= min(kink, nearest) - step) & (z <= max(kink, nearest) + step)
            refined[between] = np.minimum(refined[between], height)
    return refined


def _graded(z: Array, heights: Array, from_zero: bool) -> tuple[Array, Array]:
    """Depths, and heights there that stay below those given and change slowly."""
    if from_zero and z[0] > 0:
        z, heights = np.append(0.0, z), np.append(heights[0], heights)
    depths = np.linspace(z[0], z[-1], int(np.ptp(z) / heights.min() * 2) + len(z))
    heights, slope = np.interp(depths, z, heights), _GROWTH * depths
    down = np.minimum.accumulate(heights - slope) + slope
    return depths, np.minimum.accumulate((down + slope)[::-1])[::-1] - slope


def _axis(at: Array, widths: Array, points: Array, before: int | None, after: int) -> GradedAxis:
    """With cells of about these widths, and PMLs of so many cells or else a free surface."""
    counted = np.append(0, np.cumsum(np.diff(at) * 2 / (widths[1:] + widths[:-1])))
    indices = np.arange(int(np.ceil(counted[-1] * _TABLE)) + 2) / _TABLE
    positions = _extrapolated(indices, counted, at) if counted[-1] else at[0] + widths[0] * indices
    # A sudden change of the growth would reflect.
    pad = 6 * _TABLE
    padded = np.pad(positions, pad, "reflect", reflect_type="odd")
    positions = ndimage.gaussian_filter1d(padded, 1.5 * _TABLE)[pad:-pad]

    low, high = _extrapolated(np.array([points.min(), points.max()]), positions, indices)
    first, last = np.floor(min(0, low - (_REACH - 2))), max(counted[-1], high + (_REACH - 2))
    shift = -1 if before is None else before - first
    undamped = -np.inf if before is None else float(before), float(np.ceil(last + shift - 1e-6))
    size = int(undamped[1]) + after + 1
    return GradedAxis(indices + shift, positions, size, undamped, before is None)


def _stretch(depth: Array) -> Array:
    """Of the PML, so many cells into it. As it grows geometrically, a few more cells absorb far
    shallower waves; its real part does the same for evanescent ones."""
    return 1 + 0.02 * depth**2 * np.exp(0.2 * np.minimum(depth, 30) - 1.2j)


def _extrapolated(at: Array, known: Array, values: Array) -> Array:
    first, last = ((values[j] - values[i]) / (known[j] - known[i]) for i, j in ((0, 1), (-2, -1)))
    beyond = first * np.minimum(at - known[0], 0) + last * np.maximum(at - known[-1], 0)
    return np.interp(at, known, values) + beyond


@cache
def _step_response(averaged: bool) -> tuple[Array, Array]:
    """Distances in cells, and the share of the model's filter that lies before each."""
    fine = 16 * _TABLE
    cells = np.arange(-(_FILTER_REACH + 1) * fine, (_FILTER_REACH + 1) * fine + 1) / fine
    weights = windowed_sinc(cells, _FILTER_REACH, 5.0)
    if averaged:
        weights = np.convolve(weights, np.r_[0.5, np.ones(fine - 1), 0.5], "same")
    return cells, (np.cumsum(weights) - weights / 2) / weights.sum()
