"""The names of a run's files, which nothing but that run may write or take for its data."""

import os
from pathlib import Path

CHECKPOINT = "checkpoint.h5"
PREVIOUS = "checkpoint.previous.h5"
DAMAGED = "checkpoint.damaged.h5"
ANNEX = "checkpoint.arrays"
CONFIG, HISTORY, LOG, STATUS = "config.toml", "history.csv", "run.log", "status.json"
MODELS, RESULT, IMAGE, GATHERS = "models", "vp.sgy", "image.sgy", "gathers.sgy"
REPORT, FIGURES, APPRAISAL = "report.html", "figures", "appraisal"
SHEAR = "vs.sgy"
INDEX = "index.npz"
#: All that belongs to a run. The checkpoints come first: what is left without them never resumes.
ENTRIES = (
    *(PREVIOUS, CHECKPOINT, DAMAGED, CONFIG, HISTORY, LOG, STATUS, MODELS, RESULT),
    *(REPORT, FIGURES, APPRAISAL, IMAGE, GATHERS, SHEAR, INDEX, ANNEX),
)


def owning_run(path: Path) -> Path | None:
    """The directory of the run that this file belongs to, or will once it is written."""
    real = Path(os.path.realpath(path.parent), path.name)
    for entry in (real, *real.parents):
        if entry.name in ENTRIES and _holds_a_run(entry.parent):
            return entry.parent
    return None


def _holds_a_run(folder: Path) -> bool:
    """People delete the checkpoints of a finished run, to save room."""
    marks = ([CHECKPOINT], [PREVIOUS], [STATUS, HISTORY, LOG])
    return any(all(os.path.lexists(folder / name) for name in names) for names in marks)
