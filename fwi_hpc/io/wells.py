"""Reading a well log of velocity or sonic slowness, from LAS or a table."""

import io
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.io.files import PathLike
from fwi_hpc.io.headings import plain
from fwi_hpc.io.table import read_table
from fwi_hpc.io.text import LONG_TEXT, read_text
from fwi_hpc.io.vocabulary import (
    DEPTH,
    PROPERTIES,
    SONIC,
    SUBSEA,
    UNITS,
    VELOCITY,
    factor,
    folded,
    unit_named,
)

log = logging.getLogger("fwi_hpc")

# A model knows vertical depth, not length of hole.
_DEPTHS = ("tvd", "dept", *DEPTH)
_NULLS = (-999.25, -999.0, -9999.0, -99999.0)
# A log whose median velocity (m/s) lies outside this range is in another unit than it says.
_PLAUSIBLE = (300.0, 7500.0)
_VP_VS = (1.2, 15.0)


@dataclass(frozen=True, eq=False)
class WellLog:
    depth: Array
    """Ascending, in m."""
    vp: Array
    """NaN where nothing was logged."""
    vs: Array | None = None


class _Curve(NamedTuple):
    name: str
    unit: str
    read: Callable[[], Array]


def is_sonic_log(path: PathLike) -> bool:
    """Whether it is LAS, or a table with a sonic and no velocity."""
    if _is_las(read_text(path, LONG_TEXT)):
        return True
    table = read_table(path)
    return table.has(*SONIC) and not table.has(*VELOCITY)


def read_well(
    path: PathLike,
    curve: str | None = None,
    unit: str | None = None,
    depth_unit: str | None = None,
    subsea: bool = True,
    vs_curve: str | None = None,
) -> WellLog:
    """`curve` and `vs_curve` name the columns to read. The units overrule the file's own.

    With `subsea`, a depth below sea level is preferred to one below the rig.
    """
    text = read_text(path, LONG_TEXT)
    is_las = _is_las(text)
    curves = _las_curves(path, text) if is_las else _table_curves(path)
    preferred = (
        (*SUBSEA, *_DEPTHS) if subsea else (*(n for n in _DEPTHS if n not in SUBSEA), *SUBSEA)
    )
    depths = _fullest(curves, preferred) or (curves[0] if is_las else None)
    values = _fullest(curves, (curve,) if curve else VELOCITY + SONIC)
    names = ", ".join(each.name for each in curves)
    if depths is None or values is None:
        wanted = "depth" if depths is None else curve or "velocity or sonic"
        remedy = "head one column 'depth'" if depths is None else "name it with the well's `curve`"
        raise InputError(f"{path}: no {wanted} curve among its curves ({names}); {remedy}")
    if len(curves) > 2:
        log.info(f"{path}: of its curves ({names}), {values.name} is read against {depths.name}.")

    metres = factor(depth_unit or depths.unit or ("" if is_las else "m"), "m")
    if metres is None:
        raise _unknown_unit(path, depths, "depth_unit", "m, km, ft")
    depth, vp = _known(depths.read()) * metres, _velocities(path, values, unit)
    if folded(depths.name) in map(folded, SUBSEA) and (depth < 0).sum() > 0.9 * len(depth):
        depth = -depth  # some packages count it upwards
    order = np.argsort(depth, kind="stable")[: np.isfinite(depth).sum()]
    if np.isfinite(vp[order]).sum() < 2:
        raise InputError(f"{path}: '{values.name}' has fewer than two values; choose another curve")
    if not _PLAUSIBLE[0] <= (usual := np.nanmedian(vp)) <= _PLAUSIBLE[1]:
        raise InputError(
            f"{path}: '{values.name}' comes to about {usual:.4g} m/s, which no rock has; "
            "set the well's `unit`"
        )
    vs = _shear(path, curves, vs_curve, unit, values, vp)
    return WellLog(depth[order], vp[order], None if vs is None else vs[order])


def _shear(
    path: PathLike, curves: list[_Curve], name: str | None, unit: str | None, p: _Curve, vp: Array
) -> Array | None:
    """A curve with no unit has that of `p`. One that nobody asked for is left out if unusable."""
    found = _fullest(curves, (name,) if name else PROPERTIES["vs"])
    try:
        if found is None or found is p:
            if name is None:
                return None
            known = ", ".join(each.name for each in curves)
            raise InputError(f"{path}: no shear curve {name} among its curves ({known})")
        vs = _velocities(path, found, None if found.unit else unit or p.unit)
        both = np.isfinite(vs * vp)
        if both.sum() < 2 or not _VP_VS[0] < np.median(vp[both] / vs[both]) < _VP_VS[1]:
            raise InputError(
                f"{path}: '{found.name}' is no shear log that goes with '{p.name}'; check its "
                "values and its unit, or name another as the well's `vs_curve`"
            )
    except InputError as error:
        if name:
            raise
        log.warning(f"The shear log is left out: {error}")
        return None
    return vs


def _velocities(path: PathLike, curve: _Curve, unit: str | None) -> Array:
    """A velocity with no unit is SI. A sonic's is never guessed, as its usual ranges overlap."""
    unit = unit or curve.unit or ("m/s" if folded(curve.name) in map(folded, VELOCITY) else "")
    values = _known(curve.read())
    values[values <= 0] = np.nan
    if scale := factor(unit, "m/s"):
        return values * scale
    if scale := factor(unit, "s/m"):
        return 1 / (values * scale)
    raise _unknown_unit(path, curve, "unit", ", ".join(["m/s, km/s, ft/s", *UNITS["s/m"]]))


def _unknown_unit(path: PathLike, curve: _Curve, key: str, known: str) -> InputError:
    found = f"is in '{curve.unit}'" if curve.unit else "states no unit"
    return InputError(f"{path}: '{curve.name}' {found}; set the well's `{key}` to one of {known}")


def _known(values: Array) -> Array:
    return np.where(np.isin(values, _NULLS) | ~np.isfinite(values), np.nan, values)


def _fullest(curves: list[_Curve], names: tuple[str, ...]) -> _Curve | None:
    """The first of these names that is logged at least half as often as any. DT_S is no sonic."""
    found = [
        curve
        for name in names
        for curve in curves
        if folded(name) in (folded(curve.name), folded(curve.name + curve.unit))
        and (curve.unit != "s" or len(names) == 1)
    ]
    counts = [np.count_nonzero(np.nan_to_num(_known(curve.read()))) for curve in found]
    return next((c for c, n in zip(found, counts, strict=True) if 2 * n >= max(counts)), None)


def _is_las(text: str) -> bool:
    return bool(re.search(r"^[ \t]*~[VCAvca]", text, re.MULTILINE))


def _table_curves(path: PathLike) -> list[_Curve]:
    table = read_table(path)
    if not table.names and table.width != 2:
        raise InputError(
            f"{path}: it has {table.width} unnamed columns; keep depth and velocity, or name them "
            "in a row above the numbers, as in 'depth (m), DT (us/ft)'"
        )
    if not table.names:
        table.warn_of_order([("depth", "m"), ("vp", "m/s")])

    def reader(name: str, place: int) -> Callable[[], Array]:
        return lambda: table.at(place, name, blank=True)

    columns = zip(table.names or ("depth", "vp"), table.units, strict=True)
    return [_Curve(name, unit, reader(name, place)) for place, (name, unit) in enumerate(columns)]


def _las_curves(path: PathLike, text: str) -> list[_Curve]:
    import lasio

    logging.getLogger("lasio").setLevel(logging.CRITICAL)  # its faults become the messages below
    try:
        # Given a string, lasio might take it for a file's name or an address.
        las = lasio.read(io.StringIO(text), ignore_header_errors=True)
    except Exception as error:
        cause = str(error).strip().splitlines()[-1:] or [type(error).__name__]
        raise InputError(
            f"{path}: cannot be read as LAS ({cause[0][:120]}); mend it, or export it as CSV"
        ) from None
    if not las.curves:
        raise InputError(f"{path}: this LAS file holds no curves; check the file")

    def reader(curve: "lasio.CurveItem") -> Callable[[], Array]:
        def read() -> Array:
            try:
                return np.array(curve.data, float)
            except ValueError:
                raise InputError(
                    f"{path}: '{curve.mnemonic}' holds text that is not a number; mend the file"
                ) from None

        return read

    curves = [_Curve(plain(c.original_mnemonic), unit_named(c.unit), reader(c)) for c in las.curves]
    if not curves[0].unit and "STRT" in las.well:
        curves[0] = curves[0]._replace(unit=unit_named(las.well["STRT"].unit))
    return curves
