"""The commented configuration that `init` writes, filled in from the user's files."""

import logging
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.config import Config
from fwi_hpc.config.loader import from_tables
from fwi_hpc.domain import InputError
from fwi_hpc.io.roles import role_of
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.picking import clear_picks
from fwi_hpc.workflow.appraisal.diagnosis import sea_floor_excess
from fwi_hpc.workflow.appraisal.nearfit import NearFit, low_band
from fwi_hpc.workflow.appraisal.shear import FIRM, elastic_trial
from fwi_hpc.workflow.appraisal.skipping import first_arrival_lags
from fwi_hpc.workflow.drafting.crew import is_on_land, tables_of
from fwi_hpc.workflow.drafting.data import Data, data_table
from fwi_hpc.workflow.drafting.elastic import vs_line
from fwi_hpc.workflow.drafting.land import land_tables
from fwi_hpc.workflow.drafting.lines import hint, key, note, rounded
from fwi_hpc.workflow.drafting.model import companions, model_table, property_in
from fwi_hpc.workflow.drafting.overriding import given_reading, overridden
from fwi_hpc.workflow.drafting.physics import choose_physics
from fwi_hpc.workflow.drafting.profile import WATER_VELOCITY
from fwi_hpc.workflow.drafting.recipe import Evidence, depths, stages
from fwi_hpc.workflow.inputs.problem import open_problem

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
# Files of these roles are not among a land crew's tables, whatever they are called.
_NO_CREWS = ("shots", "picks", "wavelet", "geometry")
# Shots are balanced if their strength varies by more than this share.
_UNEVEN = 0.05
# The near traces alone give the wavelet if the starting model explains this share of them.
_NEAR = 0.3
_HEADER = [
    "# A configuration of fwi-hpc. Units are SI, and paths are relative to this file.",
    "# Read it through, then give it to `fwi-hpc check` and to `fwi-hpc run`.",
]


def draft(paths: list[Path], folder: Path, overrides: Sequence[str] = ()) -> str:
    """TOML for a file in `folder`. What the files do not settle is left as a comment.

    `overrides` are the `key=value` of `--set`.
    """
    reading, roles = given_reading(overrides), {path: _role(path) for path in paths}
    shots = [path for path in paths if roles[path] == "shots"]
    tables = tables_of([p for p in paths if roles[p] not in _NO_CREWS], shots)
    if shots:
        told = any(re.match(r"\s*(model\.surface|source\.kind\W*force)", s) for s in overrides)
        crew = reading.source_stations or {"source_stations", "receiver_stations"} <= tables.keys()
        geometry = {"geometry": reading.geometry or _first(roles, "geometry")}
        on_land = told or bool(crew) or is_on_land(shots, reading.model_copy(update=geometry))
    else:
        on_land = "picks" in (*roles.values(), *tables)
    if not on_land:
        return overridden(_at_sea(*_by_role(roles), folder, reading, overrides), overrides, folder)
    files = _by_role({p: role for p, role in roles.items() if p not in tables.values()})[1] | tables
    return overridden(
        _joined(_HEADER, *land_tables(shots, files, reading, folder)), overrides, folder
    )


def _first(roles: dict[Path, str], role: str) -> Path | None:
    return next((path for path in roles if roles[path] == role), None)


def _at_sea(
    shots: list[Path],
    files: dict[str, Path],
    folder: Path,
    reading: io.Reading,
    overrides: Sequence[str],
) -> str:
    data_lines, data = data_table(shots, files, folder, reading)
    evidence = Evidence(data.usable, areal=data.areal) if data else Evidence()
    model, from_picks = model_table(files, folder, data, evidence.bands[-1])
    wavelet = _wavelet(files.get("wavelet"), folder)

    def trial(*lines: str) -> Config | None:
        """None where the draft is not yet fit to be run, which `check` will explain."""
        with suppress(InputError):
            text = _joined([*model, *lines], ["[source]", *wavelet, "estimate = true"])
            text += "[solver]\ntolerance = 0.1" * evidence.areal
            return from_tables(folder.absolute() / "draft", tomllib.loads(text) | {"stage": []})
        return None

    with _quiet():
        physics = choose_physics(trial, data, has_density="rho" in files)
    source = _source(wavelet, physics.fit, data, given="wavelet" in files)
    solver = [
        "[solver]",
        *physics.surface,
        key("tolerance", 0.1, "a coarse grid; field data are no more exact"),
    ]
    tables = (
        _HEADER,
        model + physics.density,
        data_lines,
        source,
        _preprocess(data)
        + [
            key("first_arrivals", io.relative_name(path, folder))
            for path in [files.get("picks")]
            if path
        ],
        solver,
    )
    evidence = replace(evidence, from_picks=from_picks, uniform_density=physics.uniform_density)
    evidence = replace(evidence, explained=physics.fit.best if physics.fit else 0.0)
    if data:
        others = [each for each in overrides if not each.lower().startswith("stage")]
        others += [] if data.edits.faults.any() else ["preprocess.edit=false"]  # it reads all shots
        with suppress(InputError), _quiet():
            evidence = _tried(evidence, overridden(_joined(*tables), others, folder), folder)
    if evidence.elastic and evidence.elastic.relation:
        tables[1].append(vs_line(evidence.elastic))
    return _joined(*tables, *stages(evidence))


def _tried(evidence: Evidence, text: str, folder: Path) -> Evidence:
    """With what the starting model makes of the data."""
    plain = {"method": "fwi", "band": [0, evidence.bands[0]]}
    config = from_tables(folder.absolute() / "draft", tomllib.loads(text) | {"stage": [plain]})
    problem = open_problem(config)
    survey, records = problem.context.survey, problem.records
    offset = max(float(shot.offsets.max()) for shot in survey.shots)
    depth, vertical_time, diving_depth = depths(problem.context.start, survey, offset)
    lags = first_arrival_lags(problem, config.stages[0].cycles[0])
    picks = np.concatenate([clear_picks(records.read(i)) for i in sample_shots(survey, 3)])
    excess, trial = sea_floor_excess(problem, evidence.usable), None
    if not evidence.areal and ((excess or 0) >= FIRM or problem.context.start.vs is not None):
        trial = elastic_trial(problem.context, records, low_band(evidence.usable))
    return replace(
        evidence,
        gathers=len(survey.shots),
        offset=offset,
        depth=depth,
        vertical_time=vertical_time,
        diving_depth=diving_depth,
        skipped=float(lags.skipped.mean()) if lags else 0.0,
        clear_picks=bool(np.isfinite(picks).mean() > 0.5),
        floor_excess=excess,
        elastic=trial if trial and trial.clearly_better else None,
    )


@contextmanager
def _quiet() -> Iterator[None]:
    """Of trials, whose files have already said what there is to say of them."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def _joined(*tables: list[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"


def _by_role(paths: dict[Path, str]) -> tuple[list[Path], dict[str, Path]]:
    """The shots, and one file for each other role."""
    roles: dict[str, list[Path]] = defaultdict(list)
    for path, role in paths.items():
        roles[role].append(path)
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


def _source(wavelet: list[str], fit: NearFit | None, data: Data | None, given: bool) -> list[str]:
    """A signature seldom has the data's scale and filters, so it is believed only on evidence."""
    if given and fit and fit.given > 0.5 and not fit.wavelet_is_wrong:
        return [
            "[source]",
            *wavelet,
            key("estimate", False, "the file fits the near traces as it is"),
        ]
    why = "false if the file has the data's scale, sign and timing" if given else "from the data"
    lines = ["[source]", *wavelet, key("estimate", True, why)]
    if data and fit and fit.best > _NEAR:
        nearest = np.median([shot.offsets.min() for shot in data.records.survey.shots])
        within = rounded(nearest + 1.5 * WATER_VELOCITY / Evidence(data.usable).bands[0])
        lines.append(key("estimate_within", within, f"m; there the start explains {fit.best:.0%}"))
    return lines


def _preprocess(data: Data | None) -> list[str]:
    lines = ["[preprocess]"]
    if data and data.edits.faults.any():
        log.warning(f"The data hold bad traces, which are left out: {data.edits}")
        lines += note(f"Found bad: {data.edits}.")
    lines.append(key("edit", True, "leaves out dead, reversed and noisy traces"))
    if data and data.edits.unevenness > _UNEVEN:
        why = f"the shots' strength varies by {data.edits.unevenness:.0%} rms"
        lines.append(key("balance", True, why))
    if data and data.low_cut and data.swell:
        log.warning(f"The data hold swell noise below {data.low_cut.band[0]:g} Hz; it is filtered")
        lines.append(key("butterworth", data.low_cut.model_dump(exclude_unset=True), "swell noise"))
        lines.append(key("swell", data.swell.model_dump(), "and its bursts on single traces"))
    if data and data.areal:
        return lines
    # Noise and the sea floor sway the near traces more than spreading does, so this is not tried.
    return [*lines, hint("to_2d", True, "for a real gun, unless its 3-D spreading was corrected")]
