"""Anisotropy and attenuation, from the forms in which `[model]` takes them."""

from collections.abc import Mapping

import numpy as np

from fwi_hpc.domain import Array, Grid, InputError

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
        i, j = np.unravel_index(excess.argmax(), grid.shape)
        x, z = grid.x[unstable.any(axis=1)], grid.z[unstable.any(axis=0)]
        raise InputError(
            f"model: delta exceeds epsilon (eta is negative) in {unstable.sum()} cell(s) within "
            f"x = {x[0]:g} to {x[-1]:g} m and z = {z[0]:g} to {z[-1]:g} m, most of all at "
            f"x = {grid.x[i]:g} m, z = {grid.z[j]:g} m, by {excess.max():.3g}. Acoustic VTI waves "
            "are unstable there; correct them, or set model.clip_delta = true to lower delta to "
            "epsilon"
        )


def check_q(q: Array, name: str) -> None:
    if q.min() < LEAST_Q:
        trace, sample = np.argwhere(q < LEAST_Q)[0]
        raise InputError(
            f"{name}: trace {trace + 1}, sample {sample + 1} is {q[trace, sample]:g}, but Q must "
            f"be at least {LEAST_Q:g}; give Q, not 1 / Q, and {WATER_Q:g} where nothing attenuates"
        )
