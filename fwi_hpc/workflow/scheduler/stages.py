"""The loop of a run: stages, their cycles, and a checkpoint after every iteration."""

import copy
import logging
import time
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np

from fwi_hpc.config import Stage
from fwi_hpc.domain import Array, Model, State
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import Iteration, Outcome
from fwi_hpc.parallel import stopping
from fwi_hpc.workflow.appraisal.reporter import Reporter
from fwi_hpc.workflow.appraisal.scores import Scorer
from fwi_hpc.workflow.inputs.problem import Problem
from fwi_hpc.workflow.scheduler.clock import Clock
from fwi_hpc.workflow.scheduler.limits import spoken
from fwi_hpc.workflow.scheduler.progress import Watcher, Workload
from fwi_hpc.workflow.scheduler.recorder import Recorder
from fwi_hpc.workflow.scheduler.selection import BestCycle
from fwi_hpc.workflow.store.checkpoint import Checkpoint, arrays_of
from fwi_hpc.workflow.store.directory import RunDirectory
from fwi_hpc.workflow.store.history import HistoryRow

log = logging.getLogger(__name__)

_Summaries: TypeAlias = tuple[dict[str, Any], ...]


class Inversion:
    """Goes on from a checkpoint to the end.

    A checkpoint always lies inside a cycle. Whatever follows a cycle's last iteration, the
    writing of its results included, is simply done again after a restart.
    """

    def __init__(
        self,
        problem: Problem,
        directory: RunDirectory,
        moment: Checkpoint,
        scorer: Scorer | None,
        reporter: Reporter,
        began: float,
        watcher: Watcher | None,
    ) -> None:
        self._context, self._stages = problem.context, problem.config.stages
        self._directory, self._moment = directory, moment
        self._scorer, self._watcher = scorer, watcher
        self._workload = Workload(self._stages)
        self.clock = Clock(self._context.team, began, moment.seconds)
        self.recorder = Recorder(directory, self._workload, self.clock, self._context.team)
        self.reporter = reporter
        self._last_iteration = time.monotonic()

    def run(self, descriptions: dict[str, list[str]]) -> None:
        self.reporter.begin()
        while True:
            index, cycle = self._moment.stage, self._moment.cycle
            stage = self._stages[index]
            selection = BestCycle(self._context, stage, self._moment.state.get("best_cycle", {}))
            if selection.is_over(cycle):
                outcome = selection.outcome("skipped")
            else:
                log.info(
                    f"Stage {stage.name} ({stage.method}), cycle {cycle + 1} of "
                    f"{len(stage.cycles)}: {descriptions[stage.name][cycle]}"
                )
                outcome = self._cycle(stage)
                with stopping.interruptible():
                    outcome, selection = selection.judge(cycle, outcome)
                if cycle + 1 == len(stage.cycles) and selection.best.get("cycle", cycle) != cycle:
                    outcome = selection.outcome("taken back")
            cycles = (*self._moment.cycles, self._conclude(stage, outcome))
            if cycle + 1 == len(stage.cycles):
                self._report(outcome, cycles)
            if cycle + 1 < len(stage.cycles):
                state = {"carry": outcome.carry, "best_cycle": selection.best}
                self._enter(index, cycle + 1, outcome.model, state, cycles)
            elif index + 1 < len(self._stages):
                self._enter(index + 1, 0, outcome.model, {}, cycles)
            else:
                break
        with self.clock.saving():
            self._directory.write_result(outcome)
            self._save(cycles=cycles, finished=True)
            self.recorder.wait()

    def _report(self, outcome: Outcome, cycles: _Summaries) -> None:
        """Before the next checkpoint, so that a run that stops here still gets its report."""
        index = self._moment.stage
        self.reporter.appraise(index, outcome)
        self.recorder.wait()
        state = "finished" if index + 1 == len(self._stages) else "running"
        news = {"state": state, "cycles_done": cycles, "seconds": self.clock.seconds()}
        self.reporter.write(news)
        self._last_iteration = time.monotonic()

    def _enter(
        self, stage: int, cycle: int, model: Model, state: State, cycles: _Summaries
    ) -> None:
        first = _own(arrays_of(model))
        self._moment = replace(
            self._moment, stage=stage, cycle=cycle, model=first, state=state, cycles=cycles
        )

    def _cycle(self, stage: Stage) -> Outcome:
        model = replace(self._context.start, **_own(self._moment.model))
        state = copy.deepcopy(self._moment.state) | {"run": {"cycle": len(self._moment.cycles)}}
        settings = stage.cycles[self._moment.cycle]
        iterations = METHODS[stage.method].cycle(self._context, settings, model, state)
        while True:
            self._show_progress()
            with stopping.interruptible():
                try:
                    iteration = next(iterations)
                except StopIteration as end:
                    return _with_vs_tied(end.value, model)
            self._record(stage, iteration, state)

    def _record(self, stage: Stage, iteration: Iteration, state: State) -> None:
        now = time.monotonic()
        row = HistoryRow(
            stage=stage.name,
            cycle=self._moment.cycle + 1,
            iteration=int(iteration.number),
            misfit=float(iteration.misfit),
            seconds=round(now - self._last_iteration, 3),
            phase=iteration.phase,
            terms={name: float(value) for name, value in iteration.terms.items()},
        )
        self._last_iteration = now
        self._require_finite(stage, {"misfit": row.misfit, "vp": iteration.vp})
        with self.clock.saving():
            self._save(state=copy.deepcopy(state), history=(*self._moment.history, row))
            self.reporter.follow(stage, row.cycle, iteration)
        left = self._workload.progress(self._moment)["seconds_left"]
        log.info(f"{row}{f', about {spoken(left)} left' if left else ''}")

    def _save(self, **changes: Any) -> None:
        self._moment = replace(self._moment, seconds=self.clock.seconds(), **changes)
        self.recorder.save(self._moment)

    def _conclude(self, stage: Stage, outcome: Outcome) -> dict[str, Any]:
        """Writes and logs what a cycle left, and returns what the run remembers of it."""
        cycle = self._moment.cycle + 1
        self._require_finite(stage, arrays_of(outcome.model) | outcome.images)
        with self.clock.saving():
            self._directory.write_cycle(stage.name, cycle, outcome)
            if cycle == len(stage.cycles):
                self._directory.write_stage(stage.name, outcome)
        if outcome.ended_early:
            log.info(f"{stage.name} cycle {cycle} ended early: {outcome.ended_early}")
        merits = {name: float(value) for name, value in outcome.merits.items()}
        if merits:
            listed = ", ".join(f"{name} {value:.4g}" for name, value in merits.items())
            log.info(f"{stage.name} cycle {cycle}: {listed}")
        score = self._scorer(outcome.model.vp) if self._scorer else None
        if score:
            log.info(f"{stage.name} cycle {cycle}: {score}")
        if cycle == len(stage.cycles):
            log.info(f"Stage {stage.name} is done{f': {score}' if score else '.'}")
        summary = {"stage": stage.name, "cycle": cycle, "ended_early": outcome.ended_early}
        return summary | ({"merits": merits} if merits else {}) | (asdict(score) if score else {})

    def _require_finite(self, stage: Stage, results: dict[str, Any]) -> None:
        for name, values in results.items():
            if not np.isfinite(values).all():
                raise FloatingPointError(
                    f"In cycle {self._moment.cycle + 1} of stage {stage.name}, {name} is not finite"
                )

    def _show_progress(self) -> None:
        if self._watcher:
            progress = self._workload.progress(self._moment)
            doing = "{stage}, cycle {cycle} of {cycles}".format(**progress)
            self._watcher(doing, progress["share_done"], progress["seconds_left"])


def _with_vs_tied(outcome: Outcome, first: Model) -> Outcome:
    """Where a method has left vs alone, it keeps its ratio to vp."""
    if first.vs is None or outcome.model.vs is not first.vs:
        return outcome
    return replace(outcome, model=replace(outcome.model, vs=first.with_vp(outcome.model.vp).vs))


def _own(arrays: dict[str, Array]) -> dict[str, Any]:
    """Copies, but of cubes: those are large, and no method that takes one writes into it."""
    return {name: a if np.ndim(a) == 3 else copy.deepcopy(a) for name, a in arrays.items()}
