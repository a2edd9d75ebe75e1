"""The report's opening: what came of the run, in plain sentences and one table."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import numpy as np

from fwi_hpc.domain import Array
from fwi_hpc.domain.units import shown, shown_span
from fwi_hpc.report.contents import Run, Schedule, Well
from fwi_hpc.report.ties import Tie
from fwi_hpc.report.verdict import BEND

_STATES = {
    "running": "is still running",
    "starting": "is starting again",
    "stopped": "was stopped",
    "killed": "was killed",
    "failed": "failed",
}
_HEADS = (
    *("Stage", "Method", "Cycles done", "Mean frequency"),
    *("Traces cycle-skipped", "Residual energy", "Wavelet scatter"),
)
_UNITS = {"pick_rms": "s", "pick_residual": "s", "pick_delay": "s", "outliers": "of the picks"}
_MOST_LISTED = 4


def sentences(run: Run) -> list[str]:
    parts = (
        _state,
        _edits,
        _misfits,
        _skipping,
        _bounds,
        _early_ends,
        _merits,
        _wells,
        _truth,
        _gaps,
    )
    return [sentence for part in parts for sentence in part(run)]


def judged(merits: Mapping[str, float]) -> str:
    """A method's figures of merit, with the meaning of those that need one."""
    words = []
    for name, value in merits.items():
        if name == "flatness":
            words.append(f"flatness {value:.3f} (1 is flat, 0 is unrelated)")
        elif name == "velocity_ratio":
            words.append(_bend(value - 1))
        else:
            words.append(f"{name.replace('_', ' ')} {value:.3g} {_UNITS.get(name, '')}".rstrip())
    return _listed(words)


def _bend(excess: float) -> str:
    if abs(excess) < 0.0075:
        return "no overall bend"
    bend, fault = ("down", "high") if excess > 0 else ("up", "low")
    words = f"a bend {bend}, as if the velocity were {abs(excess):.1%} too {fault}"
    if abs(excess) < BEND[0]:
        words += "; thin layers and lenses can cause that much even in the true velocity"
    return words


def merit_title(name: str) -> str:
    return name.replace("_", " ").capitalize() + (f" ({_UNITS[name]})" if name in _UNITS else "")


def ties(run: Run, well: Well) -> dict[str, tuple[Tie, Tie]]:
    """For each stage with a model: the start's tie and the stage's, at the stage's resolution."""
    start, stages = run.start, {stage.name: stage for stage in run.start.stages}
    models = {name: frame.vp for name, frame in run.models.items()}
    return {
        name: (
            Tie.of(well, start.grid, start.vp, stages[name].resolution),
            Tie.of(well, start.grid, vp, stages[name].resolution),
        )
        for name, vp in (models or {start.stages[0].name: start.vp}).items()
    }


def shear_ties(run: Run, well: Well) -> dict[str, tuple[Tie, Tie]]:
    """Of vs and of vp / vs, in the starting model and the last stage's; none without both vs."""
    start, log = run.start, well.log
    if start.vs is None or log.vs is None or np.isfinite(log.vs).sum() < 2:
        return {}
    stages = [
        s for s in run.inversions if s.name in run.results and "vs" in run.results[s.name].model
    ]
    models = {"starting model": {"vp": start.vp, "vs": start.vs}}
    models |= {f"stage {stage.name}": run.results[stage.name].model for stage in stages[-1:]}
    resolution = (stages or start.stages)[-1].resolution
    return {
        title: Tie.of_shear(well, start.grid, model["vp"], model["vs"], resolution)
        for title, model in models.items()
    }


def table(run: Run) -> list[list[str]]:
    """A heading and a row for each stage. Columns with nothing to show are left out."""
    rows = [_row(run, stage) for stage in run.start.stages]
    heads = [head for head in _HEADS if any(head in row for row in rows)]
    heads = list(dict.fromkeys([*heads, *(head for row in rows for head in row)]))
    return [heads, *([row.get(head, "") for head in heads] for row in rows)]


def _row(run: Run, stage: Schedule) -> dict[str, str]:
    done = [cycle for cycle in run.cycles if cycle["stage"] == stage.name]
    row = {"Stage": stage.name, "Method": stage.method}
    row["Cycles done"] = f"{len(done)} of {len(stage.changes)}"
    fits = run.results[stage.name].fits("").values() if stage.name in run.results else ()
    if fits:
        row["Mean frequency"] = shown(1 / next(iter(fits)).period, "Hz", 2)
    measures: dict[str, list[float | None]] = {
        "Traces cycle-skipped": [fit.skipped_share for fit in fits],
        "Residual energy": [fit.unexplained for fit in fits],
        "Wavelet scatter": [fit.scatter for fit in fits],
    }
    for head, values in measures.items():
        if any(value is not None for value in values):
            row[head] = " → ".join("–" if value is None else f"{value:.1%}" for value in values)
    for name, value in (run.merits(done[-1]) if done else {}).items():
        row[merit_title(name)] = f"{value:.3f}" if abs(value) >= 0.1 else f"{value:.3g}"
    return row


def _state(run: Run) -> Iterator[str]:
    status = run.status
    if status["state"] == "finished":
        yield "The run is finished."
        return
    state, where = _STATES.get(status["state"], status["state"]), ""
    if status.get("stage"):
        where = " in cycle {cycle} of {cycles} of stage {stage}".format(**status)
    yield f"The run {state}{where}, so this report shows only the work so far."
    if status["state"] == "failed" and status.get("message"):
        yield f"It failed with: {status['message']}"


def _edits(run: Run) -> Iterator[str]:
    if run.diagnosis and run.diagnosis.edited and run.diagnosis.edits:
        edits = run.diagnosis.edits
        yield f"Trace editing left out {np.mean(edits.faults > 0):.1%} of the traces: {edits}."


def _misfits(run: Run) -> Iterator[str]:
    """Cycle by cycle, since each may have its own band, offsets and weights."""
    for stage in run.inversions:
        phases = run.phases(stage)
        if not phases:
            continue
        phase = "velocity" if "velocity" in phases else list(phases)[-1]
        cycles = [list(rows) for _, rows in groupby(phases[phase], lambda row: row["cycle"])]
        falls = [1 - c[-1]["misfit"] / c[0]["misfit"] for c in cycles if c[0]["misfit"] > 0]
        what = f"In {stage.name}, the {f'{phase} ' if len(phases) > 1 else ''}misfit"
        if not any(falls):
            yield f"{what} has not changed."
        elif len(falls) == 1:
            yield f"{what} {'fell' if falls[0] > 0 else 'rose'} by {_share(abs(falls[0]))}."
        elif len(falls) <= _MOST_LISTED and min(falls) >= 0:
            yield f"{what} fell by {_listed(list(map(_share, falls)))} in its {len(falls)} cycles."
        else:
            rose = f", and rose in {sum(fall < 0 for fall in falls)}" if min(falls) < 0 else ""
            span = f"{_share(max(min(falls), 0))} to {_share(max(*falls, 0))}"
            yield f"{what} fell by {span} in each of {sum(f >= 0 for f in falls)} cycles{rose}."


def _skipping(run: Run) -> Iterator[str]:
    for name, results in run.results.items():
        if results.failure:
            yield f"The fit of {name} could not be measured: {results.failure}"
    measured = [(name, each) for name, each in run.results.items() if each.after]
    timed = {name: each.picks for name, each in run.results.items() if each.picks}
    yield from (f"The model of {name} fits {fit}." for name, fit in timed.items())
    if not measured and timed:
        return
    if not measured:
        why = "report.enabled is false" if run.results else "no stage has ended"
        if not any(each.failure for each in run.results.values()):
            yield f"Cycle skipping has not been measured, as {why}."
        return
    name, results = measured[-1]
    fit, before = results.after, results.before
    assert fit is not None
    moment = f"After {name}" if name in run.models else "In this model"
    if fit.skipped_share is None:
        yield f"{moment}, no trace is modelled well enough to tell whether it is cycle-skipped."
    else:
        earlier = before.skipped_share if before else None
        was = "" if earlier is None else f" ({earlier:.1%} before that stage)"
        yield (
            f"{moment}, {fit.skipped_share:.1%} of the traces are still cycle-skipped{was}: they "
            f"have an arrival that is over half a period ({shown(fit.period / 2, 's', 2)}) off."
        )
    later = fit.measured[1].sum() / max(fit.measured.any(axis=0).sum(), 1)
    blind = f", and later arrivals are modelled on only {later:.0%} of the traces" * int(
        later < 0.5
    )
    yield f"The residual has {_share(fit.unexplained)} of the data's energy{blind}."


def _bounds(run: Run) -> Iterator[str]:
    if not run.frames:
        return
    start, (low, high) = run.start, run.start.vp_bounds
    lower, upper = run.at_bounds(run.frames[-1].vp)
    if not (lower.any() or upper.any()):
        yield f"The model stays inside its bounds of {low:.0f} and {high:.0f} m/s."
    for side, bound, cells in (("lower", low, lower), ("upper", high, upper)):
        if cells.any():
            columns, *along_y, rows = np.nonzero(cells)
            y = "".join(f", y = {_range(start.grid.axes[1][each])}" for each in along_y)
            yield (
                f"{cells.sum()} cell(s), {_share(cells.sum() / start.free.sum())} of the free "
                f"ones, sit at the {side} bound of {bound:.0f} m/s, mostly at x = "
                f"{_range(start.grid.x[columns])}{y} and {_range(start.grid.z[rows])} deep."
            )


def _early_ends(run: Run) -> Iterator[str]:
    ended = [cycle for cycle in run.cycles if cycle.get("ended_early")]
    if run.cycles and run.inversions and not ended:
        yield "No cycle ended early."
    for (stage, why), own in groupby(ended, lambda cycle: (cycle["stage"], cycle["ended_early"])):
        numbers = [str(cycle["cycle"]) for cycle in own]
        cycles = f"Cycle{'s' * (len(numbers) > 1)} {_listed(numbers)}"
        yield f"{cycles} of {stage} ended early ({why})."


def _merits(run: Run) -> Iterator[str]:
    for stage, cycle in {cycle["stage"]: cycle for cycle in run.cycles}.items():
        if cycle.get("merits"):
            yield f"Stage {stage} ends with {judged(cycle['merits'])}."


def _wells(run: Run) -> Iterator[str]:
    for well in run.start.wells:
        start, last = list(ties(run, well).values())[-1]
        was = f", and the start by {start.rms:.0f} m/s" if run.models else ""
        yield f"At {well.name}, the model misses the well's log by {last.rms:.0f} m/s rms{was}."
        for title, (vs, ratio) in list(shear_ties(run, well).items())[-1:]:
            yield (
                f"There, the {title} misses the shear log by {vs.rms:.0f} m/s rms, and vp / vs by "
                f"{ratio.rms:.2f}."
            )


def _truth(run: Run) -> Iterator[str]:
    if run.inversions and run.cycles and "error_ratio" in run.cycles[-1]:
        yield (
            "Against the known answer, the error ratio is {error_ratio:.3f} and the macro error "
            "ratio {macro_error_ratio:.3f} (1 is no gain, 0 is exact).".format(**run.cycles[-1])
        )


def _gaps(run: Run) -> Iterator[str]:
    if run.missing:
        more = len(run.missing) - _MOST_LISTED
        names = run.missing[:_MOST_LISTED] + [f"{more} more"] * (more > 0)
        yield f"The report lacks what is in {_listed(names)}, which cannot be read."


def _share(value: float) -> str:
    return f"{value:.0%}" if 0.1 <= value < 0.99 else f"{value:.1%}"


def _range(positions: Array) -> str:
    return shown_span(np.quantile(positions, (0.05, 0.95), method="nearest"), "m", 3)


def _listed(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)
