"""The differences along z as matrices, and how they end at a free surface in row 0.

Under water the pressure is an odd function of depth, and a mirror is exact. Under a solid surface
no field is odd or even. There the first rows get one-sided differences D and weights W that sum by
parts (Strand 1994): for all f, and smooth g,

    Σ W g (D f) = −Σ W g′ f − g(0) f(0).

Then −Dᵀ is as good a difference as D, and the terms at the surface add up to its traction.
"""

from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd.lanes import SIDE

Top: TypeAlias = Literal["absorbing", "fluid", "solid"]

#: Each difference goes from the whole rows (0) or the half rows (1) to one of the two.
ENDS = (0, 1), (1, 0), (0, 0), (1, 1)
TO_HALVES, TO_WHOLES, ON_WHOLES, ON_HALVES = range(4)
#: The rows whose differences a free surface changes.
CLOSED = 6
#: The mean of the samples around a point halfway between two, innermost first.
MEANS = {2: np.array([9, -1]) / 16, 4: np.array([1225, -245, 49, -5]) / 2048}

_STEPS = np.arange(-SIDE, SIDE + 1)[:, None]
_CENTRED = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])
# One-sided weights are fitted to waves of up to so many radians a row, the longest most of all.
_ANGLES = np.linspace(0.03, 0.95, 24)
# It keeps them small, and with them the operator's largest eigenvalue.
_DAMPING = 0.03
# The half rows from which the closure takes uz at the surface. A fifth would shorten the step.
_EXTRAPOLATED = 4


class Vertical(NamedTuple):
    matrices: Array
    """(difference, row, row), for rows a unit apart. None reaches beyond `SIDE` rows."""
    weights: Array
    """(2, row): the share of a cell that each whole and each half row stands for."""


def vertical(c: Array, rows: int, top: Top) -> Vertical:
    """With the staggered weights c."""
    matrices, weights = _open_ended(c, rows), np.ones((2, rows))
    if top == "fluid":
        # Rows −1, −2, … are images: of the whole rows 1, 2, … or of the half rows 0, 1, …
        above = _open_ended(c, 3 * SIDE)[:, SIDE : 2 * SIDE, SIDE - 1 :: -1]
        matrices[TO_HALVES, :SIDE, 1 : SIDE + 1] -= above[TO_HALVES]
        matrices[TO_WHOLES, :SIDE, :SIDE] += above[TO_WHOLES]
    elif top == "solid":
        corner, more = _closure(tuple(c))
        weights[:, :CLOSED] += more
        matrices[:, :CLOSED, :CLOSED] += corner
        matrices /= weights[[to for _, to in ENDS], :, None]
    return Vertical(matrices, weights)


def bands(c: Array, rows: int, top: Top) -> Array:
    """(difference, neighbour, row): the weights of the rows from −SIDE to SIDE on."""
    regular = CLOSED + SIDE
    own = np.minimum(np.arange(rows), regular) if top != "absorbing" else np.full(rows, regular)
    near = own + _STEPS
    return vertical(c, regular + SIDE + 1, top).matrices[:, own, near] * (near >= 0)


def transposed(bands: Array) -> Array:
    """Of (…, neighbour, row). The rows go on below as they end."""
    rows = np.arange(bands.shape[-1]) + _STEPS
    return bands[..., SIDE - _STEPS, np.clip(rows, 0, rows.shape[1] - 1)]


def slipping(bands: Array, welded: Array) -> Array:
    """∂z ux for each column of (column, row), which never reaches across a half row that slips.

    Water would else hang on the rock by weak springs. Their slow waves are false, and run against
    their phase, so a PML would feed them. The rock's last ux stands in for those beyond it.
    """
    result = np.repeat(bands[None], len(welded), axis=0)
    slips = np.pad(~welded, ((0, 0), (SIDE, SIDE)))
    for outwards in 1, -1:
        for k in reversed(range(SIDE)):
            step = outwards * k
            between = SIDE + step - (outwards < 0)
            cut = welded & slips[:, between : between + welded.shape[1]]
            for farther in range(k + 1, SIDE + 1):
                result[:, SIDE + step] += cut * result[:, SIDE + outwards * farther]
                result[:, SIDE + outwards * farther] *= ~cut
    return result


def one_sided(place: float, count: int) -> Array:
    """The weights of the samples 0 to count − 1 that give the value at `place`."""
    waves = np.exp(1j * np.outer(_ANGLES, np.arange(count) - place)) / _ANGLES[:, None] ** 2
    return _fitted(waves, 1 / _ANGLES**2, 1e-3)


def _open_ended(c: Array, rows: int) -> Array:
    def odd(weights: Array, gap: int) -> Array:
        """Between the samples k + 1 on and k + `gap` back."""
        pairs = (np.eye(rows, k=k + 1) - np.eye(rows, k=-k - gap) for k in range(len(weights)))
        return np.sum([weight * pair for weight, pair in zip(weights, pairs, strict=True)], axis=0)

    staggered, centred = odd(c, 0), odd(_slope(c) * _CENTRED, 1)
    return np.array([staggered, -staggered.T, centred, centred])


def _slope(c: Array) -> float:
    """What the weights make of a unit slope. Fitted ones miss 1 a little."""
    return float(c @ np.arange(1, 2 * len(c), 2))


@lru_cache(maxsize=8)
def _closure(c: tuple[float, ...]) -> tuple[Array, Array]:
    """What W D and W gain in the first rows. Both conditions are linear in these."""
    rows, slope = CLOSED + SIDE, _slope(np.array(c))
    plain = _open_ended(np.array(c), rows)
    at_surface = slope * np.eye(2, CLOSED)
    at_surface[1, :_EXTRAPOLATED] = slope * one_sided(-0.5, _EXTRAPOLATED)
    i, j = np.nonzero(np.abs(np.subtract.outer(*2 * [np.arange(CLOSED)])) <= SIDE)
    entries, first = np.arange(len(ENDS) * len(i)).reshape(len(ENDS), -1), np.arange(CLOSED)
    weights = entries.size + np.arange(2 * CLOSED).reshape(2, -1)

    # Each wave on the whole and on the half rows, as (2, wave, row).
    waves = np.exp(1j * _ANGLES[:, None] * (np.arange(rows) + np.array([0, 0.5])[:, None, None]))
    slopes = 1j * slope * _ANGLES[:, None] * waves[..., :CLOSED]
    left = np.zeros((len(ENDS), 2, len(_ANGLES), CLOSED, entries.size + weights.size), complex)
    right = np.zeros(left.shape[:-1], complex)
    for n, (start, to) in enumerate(ENDS):
        difference, transpose = left[n]
        difference[:, i, entries[n]] = waves[start][:, j]
        difference[:, first, weights[to]] = -slopes[to]
        right[n, 0] = slopes[to] - waves[start] @ plain[n, :CLOSED].T
        transpose[:, j, entries[n]] = waves[to][:, i]
        transpose[:, first, weights[start]] = slopes[start]
        right[n, 1] = -slopes[start] - at_surface[start] - waves[to] @ plain[n, :, :CLOSED]
    say = _ANGLES[:, None] ** -2
    system = (left * say[..., None]).reshape(-1, left.shape[-1])
    found = _fitted(system, (right * say).ravel(), _DAMPING)
    corner = np.zeros((len(ENDS), CLOSED, CLOSED))
    corner[:, i, j] = found[entries]
    return corner, found[weights]


def _fitted(left: Array, right: Array, damping: float) -> Array:
    """The real x with the least |left x − right|² + |damping x|²."""
    count = left.shape[1]
    system = np.vstack([left.real, left.imag, damping * np.eye(count)])
    return np.linalg.lstsq(system, np.concatenate([right.real, right.imag, np.zeros(count)]))[0]
