"""The table [model], from the user's files or else from the shots."""

import logging
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.config.model.building import is_gridded
from fwi_hpc.config.model.units import in_si, likely_units, looks_like_grams
from fwi_hpc.config.model.water import is_marine
from fwi_hpc.domain import Array, Grid, Records
from fwi_hpc.domain.axes import axis_names
from fwi_hpc.domain.units import decimals
from fwi_hpc.io.arrays import Wanted, file_kind, read_stored
from fwi_hpc.io.containers import TITLES, properties_in
from fwi_hpc.io.models import Storage, load_model, looks_transposed, looks_upside_down, stated_grid
from fwi_hpc.io.roles import likely_shape
from fwi_hpc.io.stored import Stored
from fwi_hpc.processing.layout import sample_shots, trace_positions
from fwi_hpc.processing.picking import clear_picks
from fwi_hpc.workflow.drafting.data import Data
from fwi_hpc.workflow.drafting.lines import hint, key, rounded, wanted
from fwi_hpc.workflow.drafting.profile import GATHERS, LEAST_PICKS, WATER_VELOCITY, Profile, fitted

log = logging.getLogger(__name__)

_SEDIMENT, _GRADIENT = 1600.0, 0.6  # m/s and 1/s: a guess that is never far from sediments
_FIXED = "the water is never updated"
_TOP = hint("fixed_above", 100, "shallower cells are never updated")
_KEYS = ("rho", "epsilon", "delta", "eta", "q")


def model_table(
    files: dict[str, Path], folder: Path, data: Data | None, highest: float
) -> tuple[list[str], bool]:
    """Also whether the velocity was fitted to first arrivals. `highest` is the last band's end."""
    names = {role: io.relative_name(path, folder) for role, path in files.items()}
    if is_gridded(files.get("vp")):
        lines, from_picks = [key("vp", names["vp"]), *_grid_of(files["vp"], data)], False
    else:
        lines, from_picks = _layered(names.get("vp"), data, highest)
    if rho := files.get("rho"):
        lines.append(key("rho", names["rho"]))
        stored = read_stored(rho, Wanted("rho"))
        if not stored.unit and looks_like_grams(stored.values):
            lines.append(key("rho_unit", "g/cm3", "guessed from the values"))
    for role in ("epsilon", "delta", "eta", "q"):
        if role in files:
            spare = role == "eta" and {"epsilon", "delta"} <= set(files)
            lines.append((hint if spare else key)(role, names[role], "guessed from its name"))
    lines.append(hint("vp_bounds", [1400, 5000], "default: around the start's range"))
    if "true_vp" in files:
        lines.append(key("true_vp", names["true_vp"], "only to score the result"))
    return ["[model]", *lines], from_picks


def property_in(path: Path) -> str:
    """For a model whose file name does not say: the key of its array, if that has a name."""
    keys = _named_arrays(path)
    if keys and "vp" not in keys:
        return keys[0] if keys[0] in _KEYS else "other"
    return "vp" if read_stored(path, Wanted()).values.min() > 0 else "other"


def companions(vp: Path) -> dict[str, Path]:
    """The further properties that the velocity's file holds."""
    return {name: vp for name in _named_arrays(vp) if name in _KEYS}


def _named_arrays(path: Path) -> list[str]:
    kind = file_kind(path)
    return properties_in(path, kind) if kind in TITLES else []


def _grid_of(path: Path, data: Data | None) -> list[str]:
    flat = read_stored(path, Wanted())
    shape = likely_shape(flat.values.ravel()) if flat.values.squeeze().ndim == 1 else None
    if flat.values.squeeze().ndim == 1 and not shape:
        lines = [wanted("model", "shape", [401, 151], f"[nx, nz] of {flat.values.size} values")]
        return [*lines, *_unit(flat, None)[0], *_spacing(None, data), _TOP]
    if flat.values.squeeze().ndim == 3:
        stored = load_model(path, "vp", Storage())
        lines, unit = _unit(stored, data, warn=True)
        return [*lines, *_spacing(stored, data), _fixed(stored, unit)]
    stored = load_model(path, "vp", Storage(shape, transpose=False))
    lines, unit = _unit(stored, None)
    vp = in_si(stored.values, unit)
    turned = not stored.oriented and (looks_transposed(vp) or looks_transposed(vp[::-1]))
    vp = vp.T if turned else vp
    flip_x = (stored.x.step or 0) < 0 and not turned
    flip_z = not stored.oriented and looks_upside_down(vp) and len(likely_units(flat.values)) == 1
    flip = {(True, True): "both", (True, False): "x", (False, True): "z"}.get((flip_x, flip_z))
    storage = Storage(vp.shape, turned, flip)  # type: ignore[arg-type]
    stored = load_model(path, "vp", storage)
    lines, unit = _unit(stored, data, warn=True)
    if shape:
        lines.insert(0, key("shape", vp.shape, "[nx, nz], guessed from the values"))
    if turned:
        lines.append(key("transpose", True, "guessed: x runs fastest in the file"))
    if flip:
        log.warning(f"{path} seems to run backwards; check model.flip")
        lines.append(key("flip", flip, "guessed: these axes run backwards in the file"))
    lines += _spacing(None if turned and not stored.sure else stored, data)
    return [*lines, _fixed(stored, unit)]


def _fixed(stored: Stored, unit: str | None) -> str:
    marine = is_marine(in_si(stored.values, unit))
    return key("sea_floor", "auto", f"found in vp; {_FIXED}") if marine else _TOP


def _unit(stored: Stored, data: Data | None, warn: bool = False) -> tuple[list[str], str | None]:
    """The line on `vp_unit`, and the likeliest one. The shots settle what the values do not."""
    values = stored.values
    likely = ["m/s"] if stored.unit else likely_units(values)
    # Soft ground in ft/s passes for rock in m/s.
    rivals = ["m/s", "ft/s"] if likely == ["m/s"] and values.max() > 6500 else likely
    if len(rivals) > 1 and not stored.unit and data and (seen := _near_velocity(data.records)):
        upper = {unit: in_si(values[..., : (values.shape[-1] + 1) // 2], unit) for unit in rivals}
        fits = [unit for unit, vp in upper.items() if 0.8 * vp.min() < seen < 1.25 * vp.max()]
        if len(fits) == 1:
            why = f"as the first arrivals travel at {rounded(seen):g} m/s"
            return [key("vp_unit", fits[0], why)], fits[0]
    if len(likely) == 1:
        guess = [key("vp_unit", likely[0], "guessed from the values")]
        return guess * (likely != ["m/s"]), likely[0]
    if warn or values.squeeze().ndim == 1:
        return [wanted("model", "vp_unit", likely[0], f"or {' or '.join(likely[1:])}")], likely[0]
    return [], likely[0]


def _near_velocity(records: Records) -> float | None:
    """That of the nearer half of the clear first arrivals."""
    from scipy.stats import theilslopes

    gathers = [records.read(index) for index in sample_shots(records.survey, GATHERS)]
    picks = np.concatenate([clear_picks(gather) for gather in gathers])
    distances = np.concatenate([gather.shot.distances for gather in gathers])
    clear = np.flatnonzero(np.isfinite(picks))
    if len(clear) < LEAST_PICKS:
        return None
    near = clear[distances[clear] <= np.median(distances[clear])]
    near = near[:: 1 + len(near) // 500]
    slowness = theilslopes(picks[near], distances[near])[0] if np.ptp(distances[near]) else 0
    return 1 / slowness if slowness > 0 else None


def _spacing(stored: Stored | None, data: Data | None) -> list[str]:
    grid, count = stored and stated_grid(stored), 3 if stored and stored.values.ndim == 3 else 2
    if not (stored and grid and (stored.sure or 0.1 <= grid.spacing[0] / grid.spacing[-1] <= 10)):
        return [
            wanted("model", "spacing", [20] * count, f"{_each(count, 'd')} in m"),
            hint("origin", [0] * count, f"{_each(count)} of the first sample"),
        ]
    how = "as the file states" if stored.sure else "as the headers suggest; check it"
    if data and _is_in_km(grid, np.vstack(trace_positions(data.records.survey))[:, 0]):
        spacing, origin = (
            tuple(rounded(1e3 * n, 9) for n in pair) for pair in (grid.spacing, grid.origin)
        )
        grid, how = Grid(grid.shape, spacing, origin), "the file's, taken for km to hold the shots"
    return [
        key("spacing", grid.spacing, f"{_each(count, 'd')} {how}"),
        key("origin", grid.origin, f"{_each(count)} of the first sample"),
    ]


def _each(count: int, prefix: str = "") -> str:
    """Such as [dx, dz]."""
    return f"[{', '.join(prefix + axis for axis in axis_names(count))}]"


def _is_in_km(grid: Grid, x: Array) -> bool:
    return bool(100 < np.ptp(x) / np.ptp(grid.x) < 1500)


def _layered(table: str | None, data: Data | None, highest: float) -> tuple[list[str], bool]:
    """A grid that holds the survey, as deep as its longest offset can see."""
    points, reach, floor = np.array([[0.0, 0.0], [8000.0, 0.0]]), 6000.0, None
    if data:
        points, shots = np.vstack(trace_positions(data.records.survey)), data.records.survey.shots
        reach = max(shot.offsets.max() for shot in shots)
        floor = data.sea_floor()
    count = points.shape[1]
    low, high = points.min(axis=0), points.max(axis=0)
    low[-1], margin = min(low[-1], 0), [2] * (count - 1) + [0]
    high[-1] = max([high[-1], *(depth for _, depth in floor or [])]) + max(
        reach / 2, 1e-3 * np.ptp(points) or 1.0
    )
    top = _SEDIMENT if floor else WATER_VELOCITY
    guess = Profile(low[-1], high[-1], floor, top, _GRADIENT * (high[-1] - low[-1]))
    profile = fitted(guess, data.records) if data and not table else None

    knots = (profile or guess).knots()
    spacing = rounded(knots[:, 1].min() / (6 * highest))
    first, last = np.floor(low / spacing - margin), np.ceil(high / spacing + margin)
    pairs = [
        [round(depth, max(decimals(knots[:, 0], 4), 1)), rounded(vp, 3)]
        for depth, vp in knots.tolist()
    ]
    origin = "fitted to the first arrivals" if profile else "A GUESS"
    lines = [
        key("vp", table, "velocity against depth")
        if table
        else key("vp", pairs, f"[depth, velocity], {origin}"),
        key("shape", (last - first + 1).astype(int).tolist(), _each(count, "n")),
        key("spacing", spacing, f"m, or {_each(count, 'd')}"),
        key(
            "origin",
            [rounded(n, 12) for n in first * spacing],
            f"{_each(count)} of the first sample",
        ),
        key("sea_floor", floor[0][1] if count == 3 else floor, f"from the headers; {_FIXED}")
        if floor
        else hint("sea_floor", 100, f"at sea, its depth or a table of x and depth; {_FIXED}"),
    ]
    return lines, profile is not None
