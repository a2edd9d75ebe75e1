"""What people, ProMAX, SU and LAS call columns and their units."""

import re

FOOT = 0.3048

#: The units that a column may state, as factors to the SI unit of their kind.
UNITS = {
    "m": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": FOOT, "kft": 1e3 * FOOT},
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "m/s": {"m/s": 1.0, "km/s": 1e3, "ft/s": FOOT, "kft/s": 1e3 * FOOT, "m/ms": 1e3, "mm/us": 1e3},
    "s/m": {"s/m": 1.0, "s/km": 1e-3, "ms/m": 1e-3, "us/m": 1e-6, "us/ft": 1e-6 / FOOT},
    "kg/m3": {"kg/m3": 1.0, "g/cm3": 1e3},
}
KNOWN_UNITS = {unit for factors in UNITS.values() for unit in factors}

# Applied in this order.
_SPELLINGS = {
    r"^in\s+|[\s_]*\b(tvd(ss)?|md|msl|[br]?kb|bsl)$": "",
    r"[µμ]|micro": "u",
    r"milli": "m",
    r"centi": "c",
    r"kilo": "k",
    r"nano": "n",
    r"sec(ond)?s?": "s",
    r"met(er|re)s?": "m",
    r"feet|foot|(?<![a-z])f(?![a-z])": "ft",
    r"[\s.·*]?s(\^?[-−]1|⁻¹)$": "/s",
    r"^uspf$|^usf$": "us/ft",
    r"^uspm$": "us/m",
    r"^fps$": "ft/s",
    r"^(k?m)ps$": r"\1/s",
    r"³|\^3": "3",
    r"[ _]*(per|/)[ _]*|[ _]+": "/",
    r"^gm?/(cc|c3)$": "g/cm3",
    r"^k/m3$": "kg/m3",
}

# Names are compared without their underscores, and the first that a table has is taken.
X = ("x", "distance", "dist", "position", "cdp_x", "cmp_x", "x_coord", "x_position")
SUBSEA = ("tvdss", "tvd_msl", "sstvd", "depth_msl")
DEPTH = ("depth", "z", "tvd", *SUBSEA, "dept", "dep", "md", "measured_depth")
ELEVATION = ("elevation", "elev", "height", "altitude", "topography", "topo")
FLOOR = (
    "water_depth",
    "sea_floor",
    "sea_bed",
    "water_bottom",
    "bathymetry",
    "wb",
    "horizon",
    "swdep",
    "gwdep",
    "sou_h2od",
    "rec_h2od",
    "h2od",
)
VELOCITY = (
    "vp",
    "velocity",
    "vel",
    "v",
    "vint",
    "interval_velocity",
    "vel_int",
    "p_velocity",
    "pvel",
    "velp",
    "p_wave_velocity",
    "p_wave",
    "velo",
    "speed",
    "sound_speed",
    "c",
)
SONIC = (
    "dt",
    "dtc",
    "dtco",
    "dtp",
    "dt4p",
    "dt24",
    "dtcomp",
    "dtln",
    "dtl",
    "ac",
    "sonic",
    "slowness",
)
TIME = ("time", "t", "times", "twt", "owt", "two_way_time")
PICK = (
    "time",
    "t",
    "pick",
    "first_arrival",
    "first_break",
    "travel_time",
    "fb_pick",
    "fb",
    "fb_time",
    "pick_time",
    "arrival_time",
    "first_break_time",
    "tt",
    "picked",
)
PICK_ERROR = ("error", "err", "pick_error", "uncertainty", "sigma", "std")
BOUNDS = ("lower", "earliest", "t_min"), ("upper", "latest", "t_max")
SHIFT = ("time", "shift", "time_shift", "correction", "trigger")
STATION = ("station", "number", "id", "no", "shot", "receiver", "geophone", "channel")
AMPLITUDE = (
    "amplitude",
    "amp",
    "value",
    "wavelet",
    "pressure",
    "w",
    "signature",
    "signal",
    "ricker",
    "source",
    "stf",
    "p",
    "a",
)
SAMPLE = ("sample", "index", "sample_number", "i", "n")
OFFSET = ("offset", "signed_offset")

#: The numbers that tell traces apart.
KEYS = {
    "trace": ("trace", "trace_number", "tracl", "tracr", "traceno"),
    "shot": ("shot", "shot_number", "ffid", "fldr", "record", "field_record", "shot_no", "source"),
    "channel": ("channel", "channel_number", "chan", "tracf", "ch", "channel_no"),
}
#: SU's scalars, which its exported headers still need.
SCALARS = {"x": "scalco", "y": "scalco", "depth": "scalel", "elevation": "scalel"}
_ENDS = {
    "source": ("source", "src", "sou", "shot", "s"),
    "receiver": ("receiver", "rec", "rcv", "recv", "group", "geophone", "g", "r"),
}
_AXES = {
    "x": ("x", "easting", "x_coord"),
    "y": ("y", "northing", "y_coord"),
    "depth": ("depth", "z", "dep"),
    "elevation": ("elevation", "elev"),
}
STATIONS = {end: tuple(f"{who}_station" for who in whos) for end, whos in _ENDS.items()}
POSITIONS = {
    f"{end}_{axis}": (
        *(f"{who}_{what}" for who in whos for what in whats),
        *(f"{whats[axis == 'depth']}_{who}" for who in whos),
    )
    for end, whos in _ENDS.items()
    for axis, whats in _AXES.items()
}

#: The rock properties by the keys of [model], and the names that arrays and columns give them.
PROPERTIES = {
    "vp": VELOCITY,
    "rho": ("rho", "density", "dens", "rhob"),
    "epsilon": ("epsilon", "eps"),
    "delta": ("delta",),
    "eta": ("eta",),
    "q": ("q", "qp"),
    "vp_nmo": ("vp_nmo", "vnmo"),
    "vp_horizontal": ("vp_horizontal", "vh", "vhor"),
    "vs": ("vs", "s_velocity", "s_wave", "dts", "dtsm"),
}
# Columns that are never read. To know them is to refuse them in the place of another.
_OTHERS = (
    "vrms",
    "rms_velocity",
    "vstack",
    "vavg",
    "average_velocity",
    "stacking_velocity",
    "elevation",
    "elev",
    "height",
    "thickness",
    "cdp",
    "cmp",
    "station",
    "frequency",
    "y",
    "easting",
    "northing",
    "gr",
)


def folded(name: str) -> str:
    """The form in which names are compared."""
    return re.sub(r"[\W_]+", "", name.lower())


_GROUPS = (X, DEPTH, FLOOR, SONIC, TIME, PICK, AMPLITUDE, SAMPLE, OFFSET, _OTHERS, SCALARS.values())
_LAND = (ELEVATION, PICK_ERROR, *BOUNDS, *STATIONS.values())
_NAMES = {
    folded(name)
    for group in (*_GROUPS, *_LAND, *KEYS.values(), *POSITIONS.values(), *PROPERTIES.values())
    for name in group
}


def is_known(name: str) -> bool:
    return folded(name) in _NAMES


def unit_named(text: str) -> str:
    """In the spelling of `UNITS`, if it is one of them: "US/F" is "us/ft"."""
    unit = stated = text.strip(" .()[]{}<>").lower()
    for pattern, usual in _SPELLINGS.items():
        unit = re.sub(pattern, usual, unit)
    return unit if unit in KNOWN_UNITS or not unit else stated


def factor(stated: str, wanted: str) -> float | None:
    """From the stated unit to the wanted one; None if they are not of one kind."""
    factors = next(kind for kind in UNITS.values() if wanted in kind)
    if "m/s" in factors:  # as in vp_ms, since a name cannot hold a slash
        stated = {"ms": "m/s", "kms": "km/s", "fts": "ft/s"}.get(stated, stated)
    return factors[stated] / factors[wanted] if stated in factors else None
