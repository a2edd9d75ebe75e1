"""From a configuration to what the methods work on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

from fwi_hpc.config import Config
from fwi_hpc.domain import InputError
from fwi_hpc.engines import check_shear
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.io import ShotFiles
from fwi_hpc.io.placing import Provenance
from fwi_hpc.methods import IN_CUBES, METHODS
from fwi_hpc.methods.base import Context, CycleSettings
from fwi_hpc.parallel import Team
from fwi_hpc.processing.preprocess import Preprocessed
from fwi_hpc.processing.wavelets import mean_frequency
from fwi_hpc.workflow.inputs.provenance import provenance_of
from fwi_hpc.workflow.inputs.records import open_inputs, source_of
from fwi_hpc.workflow.inputs.scanning import SharedScanner
from fwi_hpc.workflow.inputs.unrecorded import NoTraces
from fwi_hpc.workflow.scales import doubtful_units

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Problem:
    config: Config
    records: Preprocessed
    """The data as the methods see them, after preprocessing and reciprocity."""
    context: Context
    provenance: Provenance = field(default_factory=Provenance)

    def check(self) -> dict[str, list[str]]:
        """A line on each cycle of each stage. Raises `InputError` for one that cannot run."""
        for well in self.config.report.wells:
            well.load(self.context.start.grid)
        self.config.report.reflectors(self.context.start.grid)
        used = {cycle.modelled_by for stage in self.config.stages for cycle in stage.cycles}
        check_shear(used, self.context.start, "a stage's `engine`")
        lines: dict[str, list[str]] = {stage.name: [] for stage in self.config.stages}
        for stage in self.config.stages:
            self.check_mute(stage.name, stage.cycles)
            for key, need in stage.idle().items():
                log.warning(f"stage.{stage.name}.{key} has no effect, as it needs {need}.")
            describe = cache(partial(METHODS[stage.method].check, self.context))
            for number, settings in enumerate(stage.stand_ins(), 1):
                try:
                    about = "" if settings == stage.cycles[number - 1] else "about "
                    lines[stage.name].append(about + describe(settings))
                except InputError as error:
                    cause = f"stage {stage.name}, cycle {number}: {error}{self._suspect()}"
                    raise InputError(cause) from None
        return lines

    def check_mute(self, stage: str, cycles: Sequence[CycleSettings]) -> None:
        """A mute before the first arrival takes away only noise, which no engine models."""
        mute = self.config.preprocess.mute
        late = mute is not None and mute.after is not None
        if late and any(cycle.modelled_by == "frequency" for cycle in cycles):
            raise InputError(
                f"stage {stage}: preprocess.mute.after is a window in time, which the "
                "frequency engine cannot apply to what it models; set the stage's `damping` in its "
                'place, or use engine = "time"'
            )

    def _suspect(self) -> str:
        """A key in the wrong unit often makes another one fail."""
        context = self.context
        doubts = doubtful_units(self.config, context.start, context.survey, context.wavelet)
        return f". The cause may be this: {doubts[0]}" if doubts else ""


def open_problem(config: Config, scanner: SharedScanner | None = None) -> Problem:
    """Reads the model, the wavelet and the headers. Inside `lead`, the team has all the ranks."""
    model, free, vp_bounds = config.model.load(on_land=config.picks_alone)
    if len(model.grid.shape) == 3:
        _refuse_methods_of_lines(config)
    records, wavelet = open_inputs(config, model, scanner)
    if model.q_frequency is None:  # every band must see the same earth
        unfiltered = (
            config.source.wavelet() if config.source.ricker or config.source.file else wavelet
        )
        model = replace(model, q_frequency=mean_frequency(unfiltered))
    team = Team(records)
    context = Context(
        team=team,
        survey=records.survey,
        wavelet=wavelet,
        estimation=source_of(config).estimation,
        solver=fitted(config.solver, team),
        separation=config.separation,
        start=model,
        free=free,
        vp_bounds=vp_bounds,
        picks=records.given,
        exchanged=records.layout.exchanged,
        prior=config.model.load_prior(model),
    )
    assert isinstance(records.files, ShotFiles | NoTraces)
    return Problem(config, records, context, provenance_of(config, model.grid, records.files.line))


def _refuse_methods_of_lines(config: Config) -> None:
    for stage in config.stages:
        engine = stage.cycles[0].modelled_by
        if stage.method not in IN_CUBES or engine != "time":
            what = f'engine = "{engine}"' if stage.method in IN_CUBES else stage.method
            raise InputError(
                f"stage {stage.name}: {what} is 2-D only, but the model is 3-D; use one of "
                f'{", ".join(IN_CUBES)} with engine = "time"'
            )


def fitted(solver: SolverSettings, team: Team) -> SolverSettings:
    """With no more threads than a rank has cores."""
    if solver.threads <= team.cores:
        return solver
    log.warning(
        f"solver.threads is {solver.threads}, but a rank has only {team.cores} core(s) to itself, "
        "and will use no more. Start fewer ranks, or give each more cores, as with "
        "`srun --cpus-per-task` or `mpiexec --bind-to none`."
    )
    return solver.model_copy(update={"threads": team.cores})
