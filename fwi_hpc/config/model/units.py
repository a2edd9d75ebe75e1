"""Velocities and densities in SI units, refused where they look to be in others."""

from pathlib import Path

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.models import first_cell
from fwi_hpc.io.vocabulary import FOOT

#: A velocity is the factor times the stored value to this power.
VELOCITY_UNITS = {
    "m/s": (1.0, 1.0),
    "km/s": (1e3, 1.0),
    "ft/s": (FOOT, 1.0),
    "s/km": (1e3, -1.0),
    "s2/km2": (1e3, -0.5),
    "s/m": (1.0, -1.0),
    "s2/m2": (1.0, -0.5),
}
_SLOWEST, _FASTEST = 20, 20e3


def in_si(values: Array, unit: str | None) -> Array:
    factor, power = VELOCITY_UNITS[unit or "m/s"]
    return factor * (values if power == 1 else values**power)


def likely_units(values: Array) -> list[str]:
    """Those in which the values are velocities of rock, water or metal, the likeliest first."""
    least, greatest = values.min(), values.max()
    if greatest >= 25:
        # Water is 4900 ft/s, and no rock of the crust reaches 9000 m/s. Steel has 5900.
        if (least > 4700 or greatest > 9000) and greatest < 30e3:
            return ["ft/s", "m/s"][: 1 + (greatest < 13e3)]
        return ["m/s"]
    ranges = {unit: in_si(np.array([least, greatest]), unit) for unit in VELOCITY_UNITS}
    usual = [
        unit
        for unit, ends in ranges.items()
        if ends.min() > 80 and ends.max() < 13e3 and (unit == "km/s" or ends.max() > 1400)
    ]
    return ["km/s"] if "km/s" in usual and greatest > 1.4 else usual or ["km/s"]


def velocities(values: Array, unit: str | None, origin: object) -> Array:
    """In m/s. `origin` is the file that they came from, if any."""
    name = origin if isinstance(origin, Path) else "model.vp"
    _check_positive(values, name)
    vp, likely = in_si(values, unit), likely_units(values)
    found = f"{name}: velocities run from {values.min():g} to {values.max():g}"
    if unit is None and likely != ["m/s"]:
        choices = " or ".join(f'"{each}"' for each in dict.fromkeys([*likely, "m/s"]))
        raise InputError(
            f"{found}, which looks like {' or '.join(likely)}; set model.vp_unit = {choices}"
        )
    if vp.min() < _SLOWEST or vp.max() > _FASTEST:
        raise InputError(
            f"{found} {unit or 'm/s'}, outside 20 to 20000 m/s; check the values and model.vp_unit"
        )
    return vp


def looks_like_grams(density: Array) -> bool:
    return bool(density.max() < 25)


def densities(values: Array, unit: str | None, origin: object) -> Array:
    """In kg/m³, likewise."""
    name = origin if isinstance(origin, Path) else "model.rho"
    _check_positive(values, name)
    rho = values * (1e3 if unit == "g/cm3" else 1.0)
    found = f"{name}: densities run from {values.min():g} to {values.max():g}"
    if unit is None and looks_like_grams(values):
        raise InputError(f'{found}, which looks like g/cm³; set model.rho_unit = "g/cm3"')
    if rho.max() > 25e3:
        raise InputError(f"{found}, beyond 25000 kg/m³; check the values and model.rho_unit")
    return rho


def _check_positive(values: Array, name: Path | str) -> None:
    if values.min() <= 0:
        where, cell = first_cell(values <= 0)
        raise InputError(
            f"{name}: {where} is {values[cell]:g}; "
            "every value must be above zero, so fill the model's gaps"
        )
