"""`fwi-hpc status`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from fwi_hpc.cli.commands import AsJson
from fwi_hpc.workflow.scheduler.limits import spoken
from fwi_hpc.workflow.store.status import read_status

_RESUME = "not alive; the same command resumes it"
_MEANINGS = {"stopped": _RESUME, "killed": _RESUME, "failed": "not alive; see run.log"}


def status(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run's directory.")],
    as_json: AsJson = False,
) -> None:
    """Say how far a run has come and whether it is alive."""
    facts = read_status(directory)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        print("\n".join(f"{name:<11}{text}" for name, text in _lines(facts).items()))


def _lines(facts: dict[str, Any]) -> dict[str, str]:
    state = facts["state"]
    if facts["alive"]:
        job = f", SLURM job {facts['job']}" if facts["job"] else ""
        state += f" (alive: process {facts['pid']} on {facts['host']}{job})"
    elif state in _MEANINGS:
        state += f" ({_MEANINGS[state]})"
    lines = {"State": state}
    if facts["message"]:
        lines["Message"] = facts["message"]
    if facts["stage"] is None:
        return lines
    place = facts["stages"].index(facts["stage"]) + 1
    lines["Stage"] = f"{facts['stage']} ({facts['method']}), {place} of {len(facts['stages'])}"
    lines["Cycle"] = "{cycle} of {cycles}".format(**facts)
    if facts["misfit"] is not None:
        lines["Iteration"] = "{iteration} ({phase})".format(**facts)
        lines["Misfit"] = f"{facts['misfit']:.6g}"
    lines["Done"] = f"{facts['share_done']:.0%}"
    if facts["state"] != "finished":
        left = facts["seconds_left"]
        lines["Time left"] = "not known yet" if left is None else f"about {spoken(left)}"
    if facts["verdict"]:
        lines["Verdict"] = f"{facts['verdict']}. {' '.join(facts['reasons'])}"
    if facts["advice"]:
        lines["Try next"] = " ".join(facts["advice"])
    lines["Updated"] = f"{facts['updated']}, on {facts['ranks']} rank{'s' * (facts['ranks'] > 1)}"
    return lines
