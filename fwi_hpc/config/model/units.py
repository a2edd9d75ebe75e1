"""Velocities and densities in SI units, refused where they look to be in others."""

from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.vocabulary import FOOT

TO_SI = {None: 1.0, "m/s": 1.0, "km/s": 1e3, "ft/s": FOOT, "kg/m3": 1.0, "g/cm3": 1e3}


def likely_unit(values: Array, quantity: str) -> str | None:
    """The unit that values of "vp" or "rho" look to be in, if it is not the SI one."""
    if values.max() < 25:
        return "km/s" if quantity == "vp" else "g/cm3"
    # Water is 4900 ft/s, and no rock of the crust reaches 9000 m/s.
    in_feet = (values.min() > 4700 or values.max() > 9000) and values.max() < 30e3
    return "ft/s" if quantity == "vp" and in_feet else None


def velocities(values: Array, unit: str | None, origin: object) -> Array:
    """In m/s. `origin` is the file that they came from, if any."""
    name = origin if isinstance(origin, Path) else "model.vp"
    _check_positive(values, name)
    vp = values * TO_SI[unit]
    found = f"{name}: velocities run from {values.min():g} to {values.max():g}"
    if unit is None and (likely := likely_unit(values, "vp")):
        raise InputError(
            f'{found}, which looks like {likely}; set model.vp_unit = "{likely}", or "m/s" if not'
        )
    if vp.min() < 20 or vp.max() > 20e3:
        raise InputError(
            f"{found} {unit or 'm/s'}, outside 20 to 20000 m/s; check the values and model.vp_unit"
        )
    return vp


def densities(values: Array, unit: str | None, origin: object) -> Array:
    """In kg/m³, likewise."""
    name = origin if isinstance(origin, Path) else "model.rho"
    _check_positive(values, name)
    rho = values * TO_SI[unit]
    found = f"{name}: densities run from {values.min():g} to {values.max():g}"
    if unit is None and likely_unit(values, "rho"):
        raise InputError(f'{found}, which looks like g/cm³; set model.rho_unit = "g/cm3"')
    if rho.max() > 25e3:
        raise InputError(f"{found}, beyond 25000 kg/m³; check the values and model.rho_unit")
    return rho


def _check_positive(values: Array, name: Path | str) -> None:
    if values.min() <= 0:
        trace, sample = np.argwhere(values <= 0)[0]
        raise InputError(
            f"{name}: trace {trace + 1}, sample {sample + 1} is {values[trace, sample]:g}; "
            "every value must be above zero, so fill the model's gaps"
        )
