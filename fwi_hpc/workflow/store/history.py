"""history.csv: a row for each iteration."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass, field

COLUMNS = ("stage", "cycle", "iteration", "misfit", "seconds", "phase")


@dataclass(frozen=True)
class HistoryRow:
    stage: str
    cycle: int
    """Counted from 1 in each stage. Each value of a sweep counts as a cycle."""
    iteration: int
    """0 is the misfit before the phase's first update."""
    misfit: float
    seconds: float
    """The time that this iteration took."""
    phase: str
    terms: dict[str, float] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"{self.stage} cycle {self.cycle}, {self.phase} iteration {self.iteration}"

    def __str__(self) -> str:
        terms = ", ".join(f"{name} {value:.4g}" for name, value in self.terms.items())
        parts = f" ({terms})" if terms else ""
        return f"{self.place}: misfit {self.misfit:.6g}{parts}, {self.seconds:.2f} s"


def as_csv(rows: Sequence[HistoryRow]) -> str:
    """The misfit's terms get a column each, empty in the rows that lack them."""
    terms = list(dict.fromkeys(name for row in rows for name in row.terms))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*COLUMNS, *map(_inert, terms)])
    writer.writerows(
        [
            *(_inert(row.stage), row.cycle, row.iteration, row.misfit, f"{row.seconds:.3f}"),
            *(_inert(row.phase), *(row.terms.get(name) for name in terms)),
        ]
        for row in rows
    )
    return text.getvalue()


def from_csv(text: str) -> list[HistoryRow] | None:
    """None if the text is no history."""
    try:
        return [
            HistoryRow(
                stage=row["stage"],
                cycle=int(row["cycle"]),
                iteration=int(row["iteration"]),
                misfit=float(row["misfit"]),
                seconds=float(row["seconds"]),
                phase=row["phase"],
                terms={name: float(v) for name, v in row.items() if name not in COLUMNS and v},
            )
            for row in csv.DictReader(text.splitlines())
        ]
    except (KeyError, TypeError, ValueError, csv.Error):
        return None


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
