"""From a run's directory to what its report shows. It reads nothing outside that directory."""

from pathlib import Path
from typing import Any

import numpy as np

from fwi_hpc import io
from fwi_hpc.domain import InputError
from fwi_hpc.io.run_files import CONFIG, HISTORY
from fwi_hpc.report.contents import Frame, Results, Run, Start
from fwi_hpc.workflow.store import archive, history
from fwi_hpc.workflow.store.directory import cycle_file
from fwi_hpc.workflow.store.status import USES, read_status

# The slider shows about this many cycles at most, and every stage's last.
_MOST_FRAMES = 60


def read_run(directory: Path, news: dict[str, Any] | None = None) -> Run:
    """`news` overrules status.json."""
    start = read_start(directory)
    status = read_status(directory) | (news or {})
    done = {(cycle["stage"], cycle["cycle"]) for cycle in status.get("cycles_done", ())}
    missing: list[str] = []
    frames = _frames(directory, start, done, missing)
    results = _results(directory, start, done, missing)

    table, config = _text(directory / HISTORY), _text(directory / CONFIG)
    rows = None if table is None else history.from_csv(table)
    missing += [name for name, read in ((HISTORY, rows), (CONFIG, config)) if read is None]
    return Run(
        name="/".join(directory.resolve().parts[1:][-2:]),
        start=start,
        status=status,
        history=[vars(row) for row in rows or ()],
        frames=frames,
        results=results,
        seconds={name: status.get("seconds", {}).get(use, 0.0) for use, name in USES.items()},
        config=config or "",
        missing=missing,
        diagnosis=archive.load(archive.diagnosis_file(directory)),
    )


def read_start(directory: Path) -> Start:
    if start := archive.load(archive.start_file(directory)):
        return start
    if read_status(directory)["state"] == "starting":
        raise InputError(f"the run in {directory} is still reading its input. Try again shortly.")
    raise InputError(
        f"{archive.start_file(directory)} is missing or damaged. Copy the run's whole directory, "
        "or let the run go on, which writes it anew."
    )


def _frames(
    directory: Path, start: Start, done: set[tuple[str, int]], missing: list[str]
) -> list[Frame]:
    """The velocities of the cycles that are done, and the latest of the one at hand."""
    frames, stride = [], len(done) // _MOST_FRAMES + 1
    inversions = [stage for stage in start.stages if stage.inverts]
    for stage in inversions:
        cycles = sorted(cycle for name, cycle in done if name == stage.name)
        for cycle in cycles[::-stride][::-1]:
            file = cycle_file(stage.name, cycle)
            try:
                vp = io.read_model(directory / file, start.grid.shape)
                frames.append(Frame(stage.name, cycle, vp.astype(np.float32)))
            except InputError:
                missing.append(str(file))
    latest = archive.load(archive.latest_file(directory))
    planned = {(stage.name, n + 1) for stage in inversions for n in range(len(stage.changes))}
    if latest and (latest.stage, latest.cycle) in planned - done:
        frames.append(latest)
    return frames


def _results(
    directory: Path, start: Start, done: set[tuple[str, int]], missing: list[str]
) -> dict[str, Results]:
    """Of the stages that are done."""
    results = {}
    for index, stage in enumerate(start.stages):
        cycles = sum(name == stage.name for name, _ in done)
        if cycles == len(stage.changes):
            found = archive.load(archive.stage_file(directory, index))
            if found and found.cycles == cycles:
                results[stage.name] = found
            else:
                missing.append(str(archive.stage_file(Path(), index)))
    return results


def _text(path: Path) -> str | None:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
