"""What a run would meet, found in seconds: its inputs, its grids, its cost and its risks."""

import logging
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import groupby

import numpy as np

from fwi_hpc import engines
from fwi_hpc.config import Config, Stage
from fwi_hpc.domain import Array, InputError, Model, Survey, Wavelet
from fwi_hpc.domain.axes import axis_names
from fwi_hpc.domain.units import decimals, shown, shown_span
from fwi_hpc.engines.base import Cost, check_positions
from fwi_hpc.methods import METHODS
from fwi_hpc.optimize.directions import PAIRS
from fwi_hpc.parallel import Team
from fwi_hpc.processing.layout import trace_positions
from fwi_hpc.processing.wavelets import band_limited, mean_frequency, peak_time
from fwi_hpc.workflow.appraisal.diagnosis import Examination, Finding
from fwi_hpc.workflow.appraisal.scores import Scorer
from fwi_hpc.workflow.inputs.problem import Problem, open_problem
from fwi_hpc.workflow.inputs.records import planned_survey
from fwi_hpc.workflow.scales import warn_of_units
from fwi_hpc.workflow.scheduler.limits import spoken

log = logging.getLogger(__name__)

# Python, its libraries and the compiled kernels.
_BASE_MEMORY = 280e6
# A rank holds its traces as read, filtered and weighted, in float32.
_BYTES_PER_SAMPLE = 12
# For each cell of a cube, rank 0 holds models and gradients, and the pairs of L-BFGS.
_BYTES_PER_CELL, _BYTES_PER_PAIR = 140, 8
# Another engine is named if it takes less than this share of the time.
_FASTER = 0.7


def check(config: Config, ranks: int | None = None) -> Iterator[Finding]:
    """Yields facts and logs warnings. Raises the `InputError` with which a run would end."""
    if config.data is None and not (config.picks_alone and config.stages):
        yield from _simulation(config)
        return
    problem = open_problem(config)
    context = problem.context
    Scorer.of(config.model, context.start)
    examination = Examination(problem)
    examination.units()
    yield from _geometry(context.start, context.survey, recorded=not config.picks_alone)
    yield Finding("Updates", _updates(problem))
    yield from examination.data()
    if not config.picks_alone:
        yield Finding("Wavelet", _wavelet(context.wavelet, context.estimation is not None))
    if not config.stages:
        top = config.solver.free_surface, config.solver.ghosts, context.start.surface
        check_positions(context.start.grid, context.survey, *top)
        log.warning("there is no [[stage]], which `run` needs.")
        return
    descriptions = problem.check()
    yield from examination.start()
    yield from examination.shear()
    yield from _stages(problem, descriptions, ranks or context.team.size)


def _simulation(config: Config) -> Iterator[Finding]:
    if config.survey is None:
        raise InputError(
            f"{config.path.name} has no geometry. Add [data] to invert, or [survey] to simulate."
        )
    model, wavelet = config.model.model(), config.source.wavelet()
    survey = planned_survey(config, model)[0].survey
    warn_of_units(config, model, survey, wavelet)
    yield from _geometry(model, survey)
    yield Finding("Wavelet", _wavelet(wavelet, False))
    engines.check_shear([config.solver.engine], model, "solver.engine")
    if config.solver.engine != "one-way":
        engine = engines.for_solver(config.solver.engine, model)
        propagator = engine.propagator(model, band_limited(wavelet, None), survey, config.solver)
        yield Finding("Simulation", str(propagator))
    if config.stages:
        log.warning("there is no [data] table, which `run` needs; `simulate` can make the data.")


def _span(values: Array) -> str:
    low, high = (
        f"{round(float(value), max(decimals(values, 3), 1)) + 0.0:.10g}"
        for value in (values.min(), values.max())
    )
    return low if low == high else f"{low} to {high}"


def _geometry(model: Model, survey: Survey, recorded: bool = True) -> Iterator[Finding]:
    grid, time = model.grid, survey.time
    yield Finding(
        "Model",
        f"{' × '.join(map(str, grid.shape))} cells of "
        f"{' × '.join(map('{:g}'.format, grid.spacing))} m; {_spans(grid.axes)}; "
        f"vp {_span(model.vp.round())} m/s",
    )
    if model.surface is not None:
        yield Finding("Ground", f"at z {shown_span(model.surface, 'm', 4)}")
    yield from _rock(model)
    sources, receivers = trace_positions(survey)
    for topic, points in ("Sources", sources), ("Receivers", receivers):
        count = len(np.unique(points @ [1, 1j, np.pi][: points.shape[1]]))
        yield Finding(topic, f"{count} at {_spans(points.T)}")
    offsets = np.concatenate([shot.offsets for shot in survey.shots])
    step = shown(time.dt, "s", 6)
    axis = f"; {time.samples} samples of {step} from {time.start:g} to {time.end:g} s"
    yield Finding(
        "Traces", f"{len(sources)} at offsets of {shown_span(offsets, 'm', 4)}" + axis * recorded
    )
    extent = np.ptp(np.vstack([sources, receivers]), axis=0)
    if np.all(extent < 0.1 * np.array([*map(np.ptp, grid.axes)])):
        log.warning(
            f"the survey spans only {extent[0]:g} m of a model {np.ptp(grid.x):g} m long. Check "
            "model.spacing, and the coordinates as `fwi-hpc inspect` shows them."
        )


def _spans(axes: Sequence[Array] | Array) -> str:
    spans = (shown_span(axis, "m", 4) for axis in axes)
    return ", ".join(map("{} {}".format, axis_names(len(axes)), spans))


def _rock(model: Model) -> Iterator[Finding]:
    if model.anisotropic:
        named = zip(("epsilon", "delta", "eta"), (*model.thomsen, model.eta), strict=True)
        ranges = ", ".join(f"{name} {a.min():.3g} to {a.max():.3g}" for name, a in named)
        yield Finding(
            "Anisotropy", f"{ranges}; horizontal vp {_span(model.horizontal_vp.round())} m/s"
        )
    if model.q is not None:
        where = f"{model.q_frequency:.3g} Hz" if model.q_frequency else "the wavelet's centre"
        yield Finding("Attenuation", f"Q {_span(model.q)}; vp holds at {where}")


def _updates(problem: Problem) -> str:
    free, (low, high) = problem.context.free, problem.context.vp_bounds
    top = problem.context.start.grid.z[free.argmax(axis=-1)[free.any(axis=-1)]]
    where = f"{free.mean():.0%} of the cells, from z {shown_span(top, 'm', 4)} down"
    return f"{where}; vp {low:.0f} to {high:.0f} m/s"


def _wavelet(wavelet: Wavelet, estimated: bool) -> str:
    centre = (
        round(peak_time(wavelet), max(decimals(1 / mean_frequency(wavelet), 2), 3)) + 0.0
    )  # never "-0"
    shape = f"centred on {shown(mean_frequency(wavelet), 'Hz')} and {centre:g} s"
    return f"estimated from the data; the first guess is {shape}" if estimated else shape


def _stages(problem: Problem, descriptions: dict[str, list[str]], ranks: int) -> Iterator[Finding]:
    context, stages = problem.context, problem.config.stages
    shots = len(context.survey.shots)
    share = -(-shots // ranks) / shots  # that of the busiest rank
    total, unknown = Cost(0, 0), []
    for stage in stages:
        topic = f"Stage {stage.name}"
        estimate, count = METHODS[stage.method].cost, len(stage.cycles)
        summary = f"{stage.method}, {count} cycle{'s' * (count > 1)}"
        if estimate:
            cost = sum(map(cache(partial(estimate, context)), stage.stand_ins()), Cost(0, 0))
            total += cost
            summary += f"; {spoken(cost.elapsed(share))}, {_size(cost.memory)} of wavefields"
        else:
            unknown.append(stage.name)
        yield Finding(topic, summary)
        if estimate:
            yield from _faster_engine(problem, stage, cost, share)
        for text, run in groupby(enumerate(descriptions[stage.name], 1), lambda pair: pair[1]):
            yield Finding(f"  cycle {_span(np.array([number for number, _ in run]))}", text)

    without = f", without {', '.join(unknown)}" if unknown else ""
    samples = (
        sum(len(shot.receivers) for shot in context.survey.shots) * context.survey.time.samples
    )
    memory = _BASE_MEMORY + total.memory + _BYTES_PER_SAMPLE * share * samples
    summary = f"about {_size(memory)} for a rank{without}"
    if context.start.vp.ndim == 3:
        first = memory + _BYTES_PER_CELL * context.start.vp.size
        longest = max(getattr(cycle, "iterations", 0) for s in stages for cycle in s.stand_ins())
        memory = first + _BYTES_PER_PAIR * min(max(longest - 1, 0), PAIRS) * context.start.vp.size
        summary += f", and {_size(memory)} for rank 0, which holds the models"
    yield Finding("Memory", summary)
    yield Finding(
        "Time",
        f"about {spoken(total.elapsed(share))} on {ranks} rank{'s' * (ranks > 1)} like this one"
        f"{without}; up to {shots} ranks can share the shots",
    )
    _warn_of_memory(memory, context.team, ranks)


def _faster_engine(problem: Problem, stage: Stage, own: Cost, share: float) -> Iterator[Finding]:
    if not (alternative := METHODS[stage.method].with_other_engine):
        return
    try:
        found = list(map(cache(partial(alternative, problem.context)), stage.stand_ins()))
        others = [each[0] for each in found if each]
        problem.check_mute(stage.name, others)
    except InputError:
        return  # it cannot run this stage
    if not all(found):
        return
    cost = sum((each[1] for each in found if each), Cost(0, 0))
    if cost.elapsed(share) < _FASTER * own.elapsed(share):
        choice = f'engine = "{others[0].modelled_by}"'
        yield Finding("  faster", f"{choice} fits the same in {spoken(cost.elapsed(share))}")


def _warn_of_memory(memory: float, team: Team, ranks: int) -> None:
    if ranks == team.size and memory > team.memory:
        log.warning(
            f"a rank has only {_size(team.memory)} here. Lower solver.memory, or spread the run "
            "over more nodes."
        )


def _size(memory: float) -> str:
    return f"{memory / 1e9:.1f} GB" if memory >= 1e9 else f"{memory / 1e6:.0f} MB"
