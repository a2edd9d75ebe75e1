"""`fwi-hpc inspect`."""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from fwi_hpc import io
from fwi_hpc.cli.commands import AsJson, set_option
from fwi_hpc.domain import InputError
from fwi_hpc.domain.axes import axis_names
from fwi_hpc.io.arrays import Wanted, file_kind, read_stored
from fwi_hpc.io.index import Index
from fwi_hpc.io.models import section_of, stated_grid
from fwi_hpc.io.roles import role_of

log = logging.getLogger("fwi_hpc")


def inspect(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Shots, models or a wavelet.")
    ],
    as_json: AsJson = False,
    overrides: Annotated[
        list[str] | None, set_option("Try a key of [data], as in data.dt=0.004.")
    ] = None,
) -> None:
    """Say what data files hold, as the program reads them."""
    paths = io.expand(files)
    others = {} if as_json or overrides else {path: _other(path) for path in paths}
    reports = [lines for lines in others.values() if lines]
    if shots := [path for path in paths if not others.get(path)]:
        index = io.index_shots(shots, _reading(overrides))
        for doubt in (*index.findings.problems.values(), *index.findings.warnings.values()):
            log.warning(doubt)
        if as_json:
            print(json.dumps(index.summary(), indent=2))
            return
        reports.insert(0, _shots(index))
    print("\n\n".join("\n".join(f"{k:<16}{v}" for k, v in lines.items()) for lines in reports))


def _reading(overrides: list[str] | None) -> io.Reading:
    if not overrides:
        return io.Reading()
    from fwi_hpc.config.overrides import override
    from fwi_hpc.config.schema import Normalizer
    from fwi_hpc.config.validation import validated

    tables: dict[str, Any] = {}
    for assignment in overrides:
        if not assignment.lower().startswith("data."):
            raise InputError(f"--set {assignment}: `inspect` takes keys of [data], as in data.dt")
        override(tables, assignment)
    tables = Normalizer(Path.cwd(), {}).table(tables, {"data": io.Reading}, "")
    return validated(io.Reading, tables["data"], "data")


def _other(path: Path) -> dict[str, str] | None:
    """The lines on a model or on a wavelet's table. All else is read as shots."""
    role = role_of(path)
    if role == "model" or (role == "other" and file_kind(path) not in ("traces", "text", "raw")):
        return _model(path)
    with suppress(InputError):
        if role == "wavelet" and file_kind(path) != "traces":
            wavelet = io.read_wavelet(path)
            time = wavelet.time
            return {
                "Wavelet": str(path),
                "Samples": f"{time.samples}, every {time.dt:g} s, from {time.start:g} s",
                "Amplitude": f"up to {abs(wavelet.samples).max():.6g}",
            }
    return _model(path) if role == "wavelet" and file_kind(path) != "traces" else None


def _model(path: Path) -> dict[str, str]:
    stored = read_stored(path, Wanted())
    values = stored.values
    lines = {
        "File": str(path),
        "Shape": " × ".join(map(str, values.shape)),
        "Values": _span([float(f"{end:.7g}") for end in (values.min(), values.max())], ""),
    }
    if values.ndim in (2, 3) and (grid := stated_grid(stored)):
        how = "as it states" if stored.sure else "as its headers suggest"
        lines["Spacing"] = " × ".join(f"{step:g}" for step in grid.spacing) + f" m, {how}"
        lines["Origin"] = ", ".join(
            map("{} = {:.10g} m".format, axis_names(values.ndim), grid.origin)
        )
    section = section_of(path) if values.ndim == 3 else None
    if section and (frame := section.placed()[0]) and not frame.keeps_x:
        (east, north), _ = frame.rounded_ends(1000)
        turn = f"x runs {np.degrees(np.angle(frame.direction)):.2f}° left of east"
        lines["On the map"] = f"the origin at {east:.10g}, {north:.10g}; {turn}"
    return lines


def _shots(index: Index) -> dict[str, str]:
    facts = index.summary()
    formats = "; ".join(dict.fromkeys(str(file.layout) for file in index.files))
    traces = str(facts["traces"])
    if facts["zero_traces"]:
        traces += f", of which {facts['zero_traces']} hold only zeros"
    if facts["skipped_traces"]:
        traces += f"; {facts['skipped_traces']} more are dead, auxiliary or skipped"
    interval = f"every {facts['dt']:g} s" if facts["dt"] else "at no stated interval"
    return {
        "Files": f"{index.files[0].path if len(index.files) == 1 else len(index.files)}",
        "Format": formats,
        "Shots": str(facts["shots"] or "not stated"),
        "Traces": traces,
        "Samples": f"{facts['samples']}, {interval}, from {facts['start_time']:g} s",
        "Amplitude": f"up to {facts['max_amplitude']:.6g}",
        **{
            key.replace("_", " ").capitalize(): _span(facts[key])
            for key in ("source_x", "source_y", "receiver_x", "receiver_y")
            if key in facts
        },
        "Source depth": _span(facts["source_depth"]),
        "Receiver depth": _span(facts["receiver_depth"]),
    }


def _span(ends: list[float] | None, unit: str = " m") -> str:
    if ends is None:
        return "not stated"
    return " to ".join(dict.fromkeys(f"{end:.9g}" for end in ends)) + unit
