"""The commented configuration that `init` writes, filled in from the user's files."""

import logging
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config.loader import from_tables
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import InputError
from fwi_hpc.io.roles import role_of
from fwi_hpc.processing.filters import Band
from fwi_hpc.workflow.appraisal.nearfit import CONVINCING, NearFit, evident_surface, near_fits
from fwi_hpc.workflow.drafting.data import Data, data_table
from fwi_hpc.workflow.drafting.lines import hint, key, rounded
from fwi_hpc.workflow.drafting.model import companions, model_table, property_in

log = logging.getLogger(__name__)

_ROLES_BY_NAME = {
    "other": r"\bv[sxh]\b|impedance|\bimage\b|illumination|reflectivity",
    "rho": r"rho|dens",
    "true_vp": r"true|exact",
    "epsilon": r"epsilon|\beps\b",
    "delta": r"delta",
    "eta": r"\beta\b",
    "q": r"\bqp?\b",
}
_HEADER = [
    "# A configuration of fwi-hpc. Units are SI, and paths are relative to this file.",
    "# Read it through, then give it to `fwi-hpc check` and to `fwi-hpc run`.",
]


def draft(paths: list[Path], folder: Path) -> str:
    """TOML for a file in `folder`. What the files do not settle is left as a comment."""
    shots, files = _by_role(paths)
    data_lines, data = data_table(shots, files, folder)
    bands = _bands(data.usable if data else (2.0, 12.0))
    model, from_picks = model_table(files, folder, data, bands[-1][1])
    wavelet = _wavelet(files.get("wavelet"), folder)

    def trial(*lines: str) -> dict[bool, NearFit]:
        source = ["[source]", *wavelet, "estimate = true"]
        return _trial(_joined([*model, *lines], source), folder, data)

    density, fits = ([], trial()) if "rho" in files else _density(trial)
    surface, reason = _surface(fits, data)
    source = _source(wavelet, fits.get(surface), given="wavelet" in files)
    preprocess = _preprocess(data, has_start="vp" in files)
    solver = ["[solver]", key("free_surface", surface, reason)]
    stages = _macro_stage(bands[0], from_picks), _detail_stage(bands)
    return _joined(_HEADER, model + density, data_lines, source, preprocess, solver, *stages)


def _joined(*tables: list[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"


def _by_role(paths: list[Path]) -> tuple[list[Path], dict[str, Path]]:
    """The shots, and one file for each other role."""
    roles: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        roles[_role(path)].append(path)
    shots = roles.pop("shots", [])
    for role, rivals in roles.items():
        rivals.sort(key=lambda path: not re.search("start|init", path.name.lower()))
        for path in rivals[0 if role == "other" else 1 :]:
            log.warning(f"{path} is not used; name it in the configuration if it should be")
    files = {role: rivals[0] for role, rivals in roles.items()}
    return shots, (companions(files["vp"]) if "vp" in files else {}) | files


def _role(path: Path) -> str:
    role = role_of(path)
    if role not in ("model", "profile"):
        return role
    words = re.sub(r"[\W_]", " ", path.name.lower())
    named = next((key for key, name in _ROLES_BY_NAME.items() if re.search(name, words)), None)
    return named or ("vp" if role == "profile" else property_in(path))


def _bands(usable: Band) -> list[Band]:
    """Three bands from the lowest that the data support, each half as wide again."""
    low, high = usable
    first = max(1.5 * low, min(high / 3, 4.0))
    return [(0, top) for top in sorted({rounded(min(first * 1.5**n, high)) for n in range(3)})]


def _trial(text: str, folder: Path, data: Data | None) -> dict[bool, NearFit]:
    """Empty where the draft is not yet fit to be run, which `check` will explain."""
    with suppress(InputError):
        if data:
            config = from_tables(folder.absolute() / "draft", tomllib.loads(text) | {"stage": []})
            model, wavelet = config.model.model(), config.source.wavelet(data.records)
            return near_fits(data.records, model, wavelet, config.solver, data.usable)
    return {}


def _density(trial: Callable[..., dict[bool, NearFit]]) -> tuple[list[str], dict[bool, NearFit]]:
    """Gardner's, unless the data deny it: without its density a sea floor reflects too little."""
    gardner = key("rho", "gardner", "from vp, but 1000 in water; or a file or a number")
    varying, uniform = trial(gardner), trial()
    if varying and uniform:
        ours, theirs = (max(fits.values(), key=lambda f: f.best) for fits in (varying, uniform))
        if theirs.beats(ours) and theirs.best > CONVINCING:
            why = f'explains {theirs.best:.0%} of the near traces, and "gardner" {ours.best:.0%}'
            return [key("rho", 1000, why)], uniform
    return [gardner], varying


def _surface(fits: dict[bool, NearFit], data: Data | None) -> tuple[bool, str]:
    surface = evident_surface(fits)
    if surface is not None:
        return surface, (
            f"the start explains {fits[True].best:.0%} of the near traces with it, "
            f"and {fits[False].best:.0%} without"
        )
    shots = data.records.survey.shots if data else ()
    if any(min(shot.source[1], *shot.receivers[:, 1]) <= 0 for shot in shots):
        return False, "true, as field data need, once sources and receivers lie below z = 0"
    return True, "A GUESS: false if ghosts and surface multiples were removed"


def _wavelet(path: Path | None, folder: Path) -> list[str]:
    if path is None:
        return [
            hint("ricker", 5, 'a first guess: a peak frequency, or file = "wavelet.sgy"'),
            hint("delay", 0.3, "the time of the Ricker's peak"),
        ]
    lines = [key("file", io.relative_name(path, folder))]
    try:
        io.read_wavelet(path)
    except InputError as error:
        log.warning(str(error))
        lines.append(hint("dt", 0.002, "FILL IN: the wavelet's sample interval in s"))
    return lines


def _source(wavelet: list[str], fit: NearFit | None, given: bool) -> list[str]:
    """A signature seldom has the data's scale and filters, so it is believed only on evidence."""
    if not given:
        return ["[source]", key("estimate", True, "find the wavelet from the data"), *wavelet]
    if fit and fit.given > 0.5 and not fit.wavelet_is_wrong:
        estimate = key("estimate", False, "the file fits the near traces as it is")
    else:
        estimate = key("estimate", True, "false if the file has the data's scale, sign and timing")
    return ["[source]", *wavelet, estimate]


def _preprocess(data: Data | None, has_start: bool) -> list[str]:
    lines, mute = ["[preprocess]"], hint
    if data and data.low_cut:
        log.warning(f"The data hold swell noise below {data.low_cut.band[0]:g} Hz; it is filtered")
        lines.append(key("butterworth", data.low_cut.model_dump(exclude_unset=True), "swell noise"))
        if has_start:  # the filter rings where the record starts, which would mislead the picker
            lines.append(key("first_arrivals", "model", "computed in the start"))
            mute = key
    return [
        *lines,
        hint("to_2d", True, "for field data: from a point source to a line source"),
        mute("mute", {"before": 0.2}, "silence what precedes the first arrival"),
    ]


def _macro_stage(band: Band, from_picks: bool) -> list[str]:
    if from_picks:
        return ["[[stage]]", key("name", "macro"), key("method", "tomography", "of first arrivals")]
    return [
        "# When `check` finds the start cycle-skipped, let reflections build the background first:",
        "# [[stage]]",
        '# name = "macro"',
        '# method = "jfwi"',
        f"# band = {spelled(band)}",
    ]


def _detail_stage(bands: list[Band]) -> list[str]:
    return [
        "[[stage]]",
        key("name", "detail"),
        key("method", "fwi"),
        key("band", {"each": bands}, "Hz; one cycle for each"),
        key("iterations", 10, "in each cycle"),
    ]
