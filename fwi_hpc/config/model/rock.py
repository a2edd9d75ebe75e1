"""Anisotropy and attenuation, from the forms in which `[model]` takes them."""

from collections.abc import Mapping

import numpy as np

from fwi_hpc.domain import Array, Grid, InputError
from fwi_hpc.domain.axes import axis_names
from fwi_hpc.io.models import first_cell

#: The Q of water, which is as good as infinite.
WATER_Q = 1e5
LEAST_Q = 5.0
# Rocks lie well inside this range; percentages and velocities do not.
_THOMSEN_RANGE = (-0.45, 1.5)
# Delta may exceed epsilon by as much as the rounding of a file explains.
_ROUNDING = 1e-5


def thomsen(given: Mapping[str, Array], vp: Array, grid: Grid, clip: bool) -> tuple[Array, Array]:
    """Epsilon and delta from one or two of the keys. What they leave open is zero, delta first."""
    known = dict(given)
    for key, name in (("vp_horizontal", "epsilon"), ("vp_nmo", "delta")):
        if key in known:
            known[name] = ((known.pop(key) / vp) ** 2 - 1) / 2
    for name, values in known.items():
        velocity = "vp_nmo" if name == "delta" else "vp_horizontal"
        origin = f"model.{name}" if name in given else f"the {name} of model.{velocity}"
        if not _THOMSEN_RANGE[0] <= values.min() <= values.max() <= _THOMSEN_RANGE[1]:
            raise InputError(
                f"{origin} runs from {values.min():g} to {values.max():g}, outside "
                f"{_THOMSEN_RANGE[0]} to {_THOMSEN_RANGE[1]}; check the values, and give "
                "fractions, not percent"
            )
    zero = np.zeros(grid.shape)
    epsilon, delta, eta = known.get("epsilon", zero), known.get("delta", zero), known.get("eta")
    if eta is not None and "epsilon" in known:
        delta = (epsilon - eta) / (1 + 2 * eta)
    elif eta is not None:
        epsilon = delta + eta * (1 + 2 * delta)
    if not clip:
        _refuse_instability(delta - epsilon, grid)
    return epsilon, np.minimum(delta, epsilon)


def _refuse_instability(excess: Array, grid: Grid) -> None:
    unstable = excess > _ROUNDING
    if unstable.any():
        worst, cells = np.unravel_index(excess.argmax(), grid.shape), np.nonzero(unstable)
        axes = list(zip(axis_names(excess.ndim), grid.axes, cells, worst, strict=True))
        spans = " and ".join(f"{n} = {a[i.min()]:g} to {a[i.max()]:g} m" for n, a, i, _ in axes)
        place = ", ".join(f"{name} = {axis[i]:g} m" for name, axis, _, i in axes)
        raise InputError(
            f"model: delta exceeds epsilon (eta is negative) in {unstable.sum()} cell(s) within "
            f"{spans}, most of all at {place}, by {excess.max():.3g}. Acoustic VTI waves "
            "are unstable there; correct them, or set model.clip_delta = true to lower delta to "
            "epsilon"
        )


def check_q(q: Array, name: str) -> None:
    if q.min() < LEAST_Q:
        where, cell = first_cell(q < LEAST_Q)
        raise InputError(
            f"{name}: {where} is {q[cell]:g}, but Q must "
            f"be at least {LEAST_Q:g}; give Q, not 1 / Q, and {WATER_Q:g} where nothing attenuates"
        )
