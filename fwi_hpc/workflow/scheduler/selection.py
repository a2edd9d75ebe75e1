"""Ending a stage by the fit of held-out traces, and handing on its best model."""

from dataclasses import dataclass, replace

from fwi_hpc.config import Stage
from fwi_hpc.domain import State, TimeAxis, Wavelet
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import Context, Outcome
from fwi_hpc.workflow.store.checkpoint import arrays_of

MERIT = "held_out_misfit"
# The measure wanders by about this share between models that are equally good.
_SCATTER = 0.05


@dataclass(frozen=True)
class BestCycle:
    """The stage's best cycle so far. `best` lives in the checkpoint, and is empty at first."""

    context: Context
    stage: Stage
    best: State

    def is_over(self, cycle: int) -> bool:
        """Whether this cycle, counted from 0, comes after too many that did harm."""
        patience = getattr(self.stage.cycles[cycle], "patience", 0)
        return bool(self.best) and cycle > self.best["cycle"] + patience

    def judge(self, cycle: int, outcome: Outcome) -> tuple[Outcome, "BestCycle"]:
        """All cycles are measured in the last one's band and offsets, so that they compare.

        Of those that it cannot tell apart, the latest has fitted the most data.
        """
        validate, last = METHODS[self.stage.method].validate, self.stage.cycles[-1]
        if validate is None or not getattr(last, "holdout", 0):
            return outcome, self
        misfit = validate(self.context, last, outcome)
        outcome = replace(outcome, merits=outcome.merits | {MERIT: misfit})
        least = min(misfit, self.best.get("least", misfit))
        if misfit > (1 + _SCATTER) * least:
            return outcome, self
        wavelets = {
            str(n): vars(w.time) | {"values": w.samples} for n, w in enumerate(outcome.wavelets)
        }
        best = {"cycle": cycle, "model": arrays_of(outcome.model), "wavelets": wavelets}
        kept = {name: getattr(outcome, name) for name in ("images", "carry", "merits")}
        return outcome, replace(self, best=best | kept | {"least": least})

    def outcome(self, why: str) -> Outcome:
        """That of the best cycle."""
        best = self.best
        stored = (best["wavelets"][str(n)] for n in range(len(best["wavelets"])))
        return Outcome(
            replace(self.context.start, **best["model"]),
            best["images"],
            tuple(
                Wavelet(TimeAxis(w["dt"], w["samples"], w["start"]), w["values"]) for w in stored
            ),
            best["carry"],
            f"{why}; cycle {best['cycle'] + 1} was the last to fit the held-out traces, and stays",
            merits=best["merits"],
        )
