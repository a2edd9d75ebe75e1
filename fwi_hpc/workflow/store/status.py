"""status.json: how far a run has come. It is replaced whole, so it can be read at any moment."""

import json
from pathlib import Path
from typing import Any

from fwi_hpc.domain import InputError
from fwi_hpc.io.run_files import APPRAISAL, STATUS
from fwi_hpc.workflow.store.lock import is_beating, living_holder

LOCK = "run.lock"
VERDICT = Path(APPRAISAL, "verdict.json")
#: The keys of its `seconds` that add up to the wall time, and what they are called for users.
USES = {
    "start_up": "start-up",
    "shots": "shots",
    "waiting": "waiting and messages",
    "rank_0": "work on rank 0 only",
    "checkpoints": "checkpoints and results",
    "report": "drawing figures",
}


def read_status(directory: Path) -> dict[str, Any]:
    """status.json, with `alive`, `host`, `pid` and `job` from the lock, and `verdict`.

    `state` is starting, running, stopped, failed, killed or finished.
    """
    # A run writes its last status before it lets go of the lock, so the lock is read first.
    was_free, holder = not (directory / LOCK).exists(), living_holder(directory / LOCK)
    try:
        status = json.loads((directory / STATUS).read_text())
    except FileNotFoundError:
        if holder is None:
            raise InputError(
                f"{directory} holds no run. Give the directory that `fwi-hpc run --out` named."
            ) from None
        status = dict.fromkeys(("stage", "cycle", "iteration", "misfit", "seconds_left"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{directory / STATUS} cannot be read ({error}). The next start of the run rewrites it."
        ) from None
    holder = living_holder(directory / LOCK) if was_free else holder
    if holder and status.get("state") not in ("running", "finished"):
        status |= {"state": "starting", "message": None}
    elif not holder and status["state"] == "running":
        status["state"] = "killed"
    if holder and holder.is_local and not is_beating(directory / LOCK):
        status["message"] = f"Rank 0 ({holder}) shows no sign of life: it is frozen or suspended."
    who = {key: holder and getattr(holder, key) for key in ("host", "pid", "job")}
    return status | {"alive": holder is not None} | who | _verdict(directory)


def _verdict(directory: Path) -> dict[str, Any]:
    """As in the latest report; there is none before a stage has ended."""
    try:
        return dict(json.loads((directory / VERDICT).read_text()))
    except (OSError, ValueError, TypeError):
        return {"verdict": None, "reasons": [], "advice": []}
