"""The time step in NumPy, without the PML and Q. Tests hold the kernel to it.

With E the strains of a displacement, C the stiffnesses and M the masses,

    u⁺ = 2 u − u⁻ − dt² M⁻¹ Eᵀ C E u,

which is stable while dt² times the largest eigenvalue of M⁻¹ Eᵀ C E is below 4.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.elastic2d.differences import (
    ON_HALVES,
    ON_WHOLES,
    TO_HALVES,
    TO_WHOLES,
    slipping,
)
from fwi_hpc.engines.elastic2d.scheme import SHEAR, Metric
from fwi_hpc.engines.fd.lanes import SIDE
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.processing.banded import Banded

_XX, _ZZ, _XZ = range(3)
_X, _Z = range(2)
_SHARPENINGS = 12


class _Term(NamedTuple):
    """A strain gains `factor` times a component of u, filtered along each axis."""

    strain: int
    component: int
    across: Banded | None
    down: Banded | None
    factor: Array | float = 1.0


class ElasticOperator:
    """Eᵀ C E. An `unsigned` one has the absolute values of E, which no slip makes larger."""

    def __init__(self, metric: Metric, welded: Array | None = None, unsigned: bool = False) -> None:
        signs, across = (
            np.abs if unsigned else np.positive,
            partial(metric.across, unsigned=unsigned),
        )
        down = [_banded(each) for each in signs(metric.down())]
        aspect = metric.height(SHEAR) / metric.mesh.x.spacing
        terms = [
            _Term(_XX, _X, across(0), None),
            _Term(_ZZ, _Z, None, down[TO_WHOLES]),
            _Term(_XZ, _Z, across(1), None, aspect),
        ]
        if welded is None:
            terms.append(_Term(_XZ, _X, None, down[TO_HALVES]))
        else:  # each column has weights of its own
            weights = slipping(metric.down()[TO_HALVES], welded).swapaxes(0, 1)
            shifts = (
                _banded(each[:, None].repeat(metric.rows, 1)) for each in np.eye(len(weights))
            )
            terms += [_Term(_XZ, _X, None, *each) for each in zip(shifts, weights, strict=True)]
        if metric.terrain.sloped:  # ∂x at constant z crosses the rows
            normal, shear = (signs(-np.outer(*metric.tilts(half))) for half in (0, 1))
            terms += [
                _Term(_XX, _X, across(0, mean=True), down[ON_WHOLES], normal),
                _Term(_XZ, _Z, across(1, mean=True), down[ON_HALVES], aspect * shear),
            ]
        self._terms = terms

    def __call__(self, stiffness: Array, u: Array) -> Array:
        strains = np.zeros((3, *u[:, 0].shape))
        for strain, component, across, down, factor in self._terms:
            strains[strain] += factor * _filtered(u[:, component], across, down)
        (xx, zz, xz), (c11, c13, c33, c55) = strains, stiffness.swapaxes(0, 1)
        stresses = np.array([c11 * xx + c13 * zz, c13 * xx + c33 * zz, c55 * xz])
        stresses[:, :HALO] = stresses[:, -HALO:] = 0
        result = np.zeros(u.shape)
        for strain, component, across, down, factor in self._terms:
            back = across and across.T, down and down.T
            result[:, component] += _filtered(factor * stresses[strain], *back)
        return result


def step(
    operator: ElasticOperator, medium: tuple[Array, Array], dt: float, u: Array, before: Array
) -> Array:
    stiffness, mass = medium
    after = 2 * u - before - dt**2 * operator(stiffness, u) / mass
    after[:HALO] = after[-HALO:] = 0
    return after


def longest_step(unsigned: ElasticOperator, stiffness: Array, mass: Array, enough: float) -> float:
    """The CFL limit (s), from below. The bound is sharpened until it reaches `enough`.

    No eigenvalue of A exceeds max(|A| v / v), for any positive v (Collatz and Wielandt).
    """
    stiffness, vector = np.abs(stiffness), 1 / np.sqrt(mass, dtype=float)
    for _ in range(_SHARPENINGS):
        image = unsigned(stiffness, vector) / mass
        limit = 2 / np.sqrt((image / vector)[HALO:-HALO].max())
        if limit >= enough:
            break
        vector = np.maximum(image / image.max(), 1e-30)
    return float(limit)


def _banded(bands: Array) -> Banded:
    """With zeros beyond the ends."""
    rows = bands.shape[1]
    near = np.arange(rows)[:, None] + np.arange(-SIDE, SIDE + 1)
    return Banded.of(near, bands.T * (near >= 0) * (near < rows), rows)


def _filtered(values: Array, across: Banded | None, down: Banded | None) -> Array:
    values = across.along_x(values) if across else values
    return down.along_z(values) if down else values
