"""Starting, resuming and ending a run."""

import logging
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config import Config, load
from fwi_hpc.domain import InputError
from fwi_hpc.io.run_files import INDEX, LOG, RESULT
from fwi_hpc.parallel import Stopped, lead, stopping
from fwi_hpc.workflow.appraisal.reporter import Reporter
from fwi_hpc.workflow.appraisal.scores import Scorer
from fwi_hpc.workflow.inputs.problem import Problem, open_problem
from fwi_hpc.workflow.inputs.scanning import SharedScanner
from fwi_hpc.workflow.scheduler import limits
from fwi_hpc.workflow.scheduler.progress import Watcher
from fwi_hpc.workflow.scheduler.stages import Inversion
from fwi_hpc.workflow.store import journal
from fwi_hpc.workflow.store.checkpoint import Checkpoint, arrays_of
from fwi_hpc.workflow.store.directory import RunDirectory, WriteError
from fwi_hpc.workflow.store.journal import Journal
from fwi_hpc.workflow.store.recipe import Recipe, with_first_defaults
from fwi_hpc.workflow.store.status import read_status

log = logging.getLogger(__name__)

_MOST_CHANGES_NAMED = 5


def run(
    config_path: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    overrides: Iterable[str] = (),
    fresh: bool = False,
    time_limit: float | str | None = None,
    watcher: Watcher | None = None,
) -> Path:
    """Inverts, or resumes the run in `out`, and returns that directory (default: runs/NAME).

    `overrides` are the `key=value` of `--set`, and `time_limit` is in seconds or as in "2h".
    Raises `InputError` for bad input, and `Stopped` after a signal or at a time limit.
    Under an MPI launcher every rank must call it.
    """
    path = Path("runs", Path(config_path).stem) if out is None else io.user_path(out)
    return run_configured(lambda: load(config_path, overrides), path, fresh, time_limit, watcher)


def run_configured(
    configure: Callable[[], Config],
    path: Path,
    fresh: bool,
    time_limit: float | str | None,
    watcher: Watcher | None,
) -> Path:
    """`run`, for a configuration that `configure` makes on rank 0."""
    began = time.monotonic()

    def job() -> Path:
        limit = limits.parse_duration(time_limit) if isinstance(time_limit, str) else time_limit
        with stopping.deferred(), journal.kept() as kept:
            _Start(configure(), RunDirectory(path), kept, began).go(fresh, limit, watcher)
        return path

    return lead(job)


class _Start:
    """One start of a run. No file changes until every check has passed."""

    def __init__(
        self, config: Config, directory: RunDirectory, kept: Journal, began: float
    ) -> None:
        self._config, self._directory, self._journal, self._began = config, directory, kept, began

    def go(self, fresh: bool, time_limit: float | None, watcher: Watcher | None) -> None:
        config, directory = self._config, self._directory
        if not config.stages:
            raise InputError(
                f'{config.path.name} has no stage to run. Add [[stage]] with method = "fwi", say.'
            )
        with directory.claimed():
            earlier = None if fresh else directory.load()
            config = self._config = with_first_defaults(config, earlier)
            scanner = SharedScanner(directory.path / INDEX)
            with stopping.interruptible():
                problem = open_problem(config, scanner)
                directory.provenance = problem.provenance
                recipe = Recipe.of(config, earlier)
                self._protect_files(earlier, fresh)
                moment = self._first_moment(problem, recipe, earlier)
                if moment.finished:
                    log.info(
                        f"The run is already finished. Its model is {directory.path / RESULT}."
                    )
                    self._give_verdict()
                    return
                descriptions = problem.check()
                scorer = Scorer.of(config.model, problem.context.start)
            reporter = Reporter(problem, directory.path)
            reporter.examine(resumed=bool(moment.history))
            if fresh and directory.entries():
                log.info(f"Moved the old run to {directory.move_aside()}.")
            deadline = limits.earliest(time_limit, self._began)
            inversion = Inversion(
                problem, directory, moment, scorer, reporter, self._began, watcher
            )
            try:
                with inversion.clock.saving():
                    inversion.recorder.save(moment)
                    inversion.recorder.wait()
                    directory.write_config(config.to_toml(directory.path))
                    directory.write_index(scanner.encoded())
                self._journal.begin(directory.path / LOG)
                self._introduce(problem, moment, deadline)
                stopping.set_deadline(deadline)
                inversion.run(descriptions)
            except BaseException as error:
                raise self._wind_up(inversion, error) from error.__cause__
            finally:
                stopping.set_deadline(None)
                inversion.recorder.close()
            log.info(f"Finished. The model is {directory.path / RESULT}.")
            log.info(inversion.clock.summary())
            self._give_verdict()

    def _give_verdict(self) -> None:
        status = read_status(self._directory.path)
        if status["verdict"]:
            log.info(f"Verdict: {status['verdict']}. {' '.join(status['reasons'][:2])}")

    def _protect_files(self, earlier: Checkpoint | None, fresh: bool) -> None:
        directory = self._directory
        inputs = self._config.input_files()
        # A run may be resumed from its own config.toml, but must not overwrite anyone else's.
        if not any(entry.suffix == ".h5" for entry in directory.entries()):
            inputs.append(self._config.path)
        if used := directory.holding(inputs):
            raise InputError(
                f"{used} is an input, and a run in {directory.path} would replace it. "
                "Choose another --out, or use a copy of the file."
            )
        if earlier is None and not fresh and (entries := directory.entries()):
            raise InputError(
                f"{directory.path} holds {entries[0].name} but no checkpoint to resume from. "
                "Choose another --out, or add --fresh to move the old files aside."
            )

    def _first_moment(
        self, problem: Problem, recipe: Recipe, earlier: Checkpoint | None
    ) -> Checkpoint:
        if earlier is None or not earlier.history:
            return Checkpoint(recipe.stored(), model=arrays_of(problem.context.start))
        if changes := recipe.changes(earlier):
            more = len(changes) - _MOST_CHANGES_NAMED
            raise InputError(
                f"the run in {self._directory.path} cannot go on, since this would change work "
                f"that is done: {'; '.join(changes[:_MOST_CHANGES_NAMED])}"
                f"{f'; and {more} more' if more > 0 else ''}. Undo that, choose another --out, "
                "or add --fresh to move the old run aside."
            )
        if earlier.finished and self._directory.is_complete() and not recipe.extends(earlier):
            return earlier
        if passed := recipe.passed_cycles(earlier):
            log.warning(
                f"{passed} finished cycle(s) of stage {self._config.stages[earlier.stage].name} "
                "keep the iterations that they had. The new number holds from the cycle at hand."
            )
        cycles = earlier.cycles[:-1] if earlier.finished else earlier.cycles
        return replace(earlier, recipe=recipe.stored(), cycles=cycles, finished=False)

    def _introduce(
        self, problem: Problem, moment: Checkpoint, deadline: tuple[float, str] | None
    ) -> None:
        context = problem.context
        shots, ranks = len(context.survey.shots), context.team.size
        log.info(
            f"fwi-hpc {self._directory.release}: {self._config.path} into {self._directory.path}; "
            f"{shots} shot(s), {' x '.join(map(str, context.start.grid.shape))} cells, "
            f"{ranks} rank(s)."
        )
        if ranks > shots:
            log.warning(
                f"{ranks - shots} rank(s) have no shot. With solver.threads, fewer ranks can use "
                "the same cores."
            )
        if moment.history:
            log.info(f"Resuming after {moment.history[-1].place}.")
        if deadline:
            log.info(f"Stopping in {limits.spoken(max(deadline[0], 0))}, at {deadline[1]}.")

    def _wind_up(self, inversion: Inversion, error: BaseException) -> BaseException:
        """Leaves the directory fit to resume, and returns the error that the user should see."""
        recorder = inversion.recorder
        inversion.reporter.save_latest()
        try:
            recorder.wait()
        except WriteError as failure:
            error = failure
        saved = recorder.saved or self._directory.load()
        rows = saved.history if saved else ()
        kept = f"The checkpoint is at {rows[-1].place}" if rows else "No iteration is saved yet"
        if isinstance(error, Stopped):
            error = Stopped(error.args[0], f"{kept}; the same command goes on from there.")
        elif isinstance(error, WriteError):
            error = WriteError(f"{error}. {kept}; mend that, and the same command goes on.")
        else:
            details = getattr(error, "details", "") or "".join(traceback.format_exception(error))
            self._journal.note(details.rstrip())
        state = "stopped" if isinstance(error, Stopped) else "failed"
        self._journal.note(str(error), "" if state == "stopped" else "Failed: ")
        self._journal.note(inversion.clock.summary())
        if recorder.saved:
            with suppress(WriteError):
                recorder.publish(state, str(error))
        return error
