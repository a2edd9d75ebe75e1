"""Which figures a report has, in which order, and how to read each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from fwi_hpc.domain.units import shown
from fwi_hpc.report import cubes
from fwi_hpc.report.contents import Diagnosis, Results, Run
from fwi_hpc.report.summary import shear_ties


@dataclass(frozen=True)
class Plate:
    """A figure that any rank can draw. Only a rank that does so imports matplotlib."""

    name: str
    """What its file is called after."""
    figure: str
    """The function that draws it, as `module:name` in this package."""
    arguments: tuple[Any, ...]
    edition: int = 0
    """While a run goes on, the plate is drawn again only when this changes."""

    def draw(self) -> Any:
        from fwi_hpc.report.sheet import style

        with style():
            return resolve_name(f"{__package__}.{self.figure}")(*self.arguments)


@dataclass(frozen=True)
class Chapter:
    title: str
    guide: str
    plates: list[Plate]
    absent: str = ""
    """What is said when there is no plate. With nothing to say, the chapter is left out."""
    sliders: dict[str, Plate] = field(default_factory=dict)
    """Plates that draw `Slides`, by their headings."""


def _quality(diagnosis: Diagnosis) -> Iterator[Plate]:
    if diagnosis.spectra:
        yield Plate("spectra", "quality:spectra", (diagnosis.spectra,))
    if diagnosis.edits:
        yield Plate("edits", "quality:edits", (diagnosis.edits, diagnosis.edited))


def _of_a_cube(run: Run, cell: tuple[int, ...]) -> Chapter:
    from fwi_hpc.report.slices import Cuts

    start = run.start
    wells = {well.name: (well.x, well.y) for well in start.wells}
    survey = start.grid, start.sources, start.receivers, wells, start.grid.axes[1][cell[1]]
    return Chapter(
        "Map and slices",
        "By reciprocity, the nodes of an OBN survey are modelled as its sources. Each slider "
        "begins where the velocity has changed most.",
        [Plate("map", "slices:survey_map", survey, run.updates)],
        sliders={
            title: Plate(name, "slices:slides", (Cuts.of(run, axis, cell[axis]),), run.updates)
            for title, name, axis in (
                ("Inlines", "inlines", 1),
                ("Crosslines", "crosslines", 0),
                ("Depth slices", "depths", 2),
            )
        },
    )


def chapters(run: Run) -> list[Chapter]:
    """A cube's sections are those of one inline."""
    whole, first, where = run, [], ""
    if cubes.is_cube(run):
        cell = cubes.busiest(run)
        first, run = [_of_a_cube(run, cell)], cubes.inline(run, cell[1])
        y = shown(whole.start.grid.axes[1][cell[1]], "m", 5)
        where = f" These, the images and the illumination are the inline at y = {y}."
    grid = run.start.grid

    def each(
        kind: str, has: Callable[[Results], object], figure: str, *first: Any
    ) -> Iterator[Plate]:
        for number, stage in enumerate(run.start.stages, 1):
            if (results := run.results.get(stage.name)) and has(results):
                yield Plate(f"{kind}-{number}-{stage.name}", figure, (*first, stage.name, results))

    def by_lag(results: Results) -> bool:
        return any(found.axis == "lag" for found in results.gathers.values())

    lit = {name: r.illumination for name, r in run.results.items() if r.illumination is not None}
    misfits = [Plate("misfit", "progress:misfits", (run,), run.updates)]
    unmeasured = "This is modelled when a stage ends, unless report.enabled is false."
    if all(stage.method == "tomography" for stage in run.start.stages):
        unmeasured = ""
    cycles = Plate("cycles", "slider:slides", (run,), run.updates)
    return [
        *first,
        Chapter(
            "Models",
            "All velocities share one colour scale, and all differences another." + where,
            [Plate("models", "models:velocities", (run,), run.updates)],
            sliders={"Cycle by cycle": cycles} if run.frames else {},
        ),
        Chapter(
            "Ray coverage",
            "Below the deepest ray, and wherever few pass, the model is only the starting model "
            "and what smoothness carries there.",
            [
                *each(
                    "rays", lambda r: r.picks and len(grid.shape) == 2, "picks:coverage", run.start
                )
            ],
        ),
        Chapter(
            "First arrivals",
            "Residuals should look like noise of the size of the picks' errors, which the dashed "
            "lines mark. A row of one colour is a shot with a wrong trigger or position, a column "
            "a misplaced receiver, and a trend with offset a model that is too smooth or at a "
            "bound.",
            [
                *each("picks", lambda results: results.picks, "picks:times"),
                *each("pick-residuals", lambda results: results.picks, "picks:residuals"),
            ],
        ),
        Chapter(
            "Data quality",
            "Noise is measured before the first arrivals of the far traces, after preprocessing. "
            "Below 0 dB, an inversion fits more noise than signal. A streamer's bad channel is a "
            "level line on the map of the traces, and a bad fixed receiver a slanting one.",
            [*_quality(run.diagnosis)] if run.diagnosis else [],
        ),
        Chapter(
            "Images",
            "Reflectors should be continuous and sharp. Where they sag or blur under one place, "
            "the velocity above is in doubt.",
            [*each("images", lambda r: r.images and not r.picks, "models:images", run.start)],
        ),
        Chapter(
            "Misfit",
            "Each shaded or white band is a cycle. The misfit jumps between cycles when the band, "
            "the offsets or the weights change, so compare it only within one.",
            misfits * any(map(run.phases, run.inversions))
            + [Plate("scores", "progress:scores", (run,), len(run.cycles))] * bool(run.scores),
        ),
        Chapter(
            "Trace fit",
            "Observed and modelled traces take turns, as the strip at the top marks, with the same "
            "gain. Where the model is right, events run on across the joins. A stage starts "
            "without the reflectors that the one before only imaged, so it may begin with a worse "
            "fit than that one ended with.",
            [*each("fit", lambda results: results.after, "traces:gathers")],
            unmeasured,
        ),
        Chapter(
            "Residuals",
            "Observed less modelled traces, with the observed ones' gain. Noise is what should be "
            "left. An event that runs across many traces is something that the model misses, or "
            "has in the wrong place.",
            [*each("residuals", lambda results: results.after, "traces:residuals")][-1:],
        ),
        Chapter(
            "Time shifts",
            "Grey is in step. Red: the model is too fast; blue: too slow. Near black is "
            "cycle-skipped: over half a period off. White has no trace, or no modelled arrival "
            "that resembles the observed one. Of a trace's later arrivals, the worst is shown.",
            [*each("shifts", lambda results: results.after, "traces:shifts")],
            unmeasured,
        ),
        Chapter(
            "Wavelets",
            "A wavelet is estimated from each gather alone, with all offsets weighted alike. If "
            "the source was steady and the model is right, they agree. The scatter is their rms "
            "difference from their mean, as a share of it.",
            [
                *each(
                    "wavelets",
                    lambda r: r.after and r.after.wavelets is not None,
                    "traces:wavelets",
                )
            ],
        ),
        Chapter(
            "Image gathers",
            "By offset, events are flat in the right velocity. They bend down with offset where "
            "the velocity above them is too high, and up where it is too low. By time lag, the "
            "energy gathers at zero as the velocity comes right.",
            [
                *each("gathers", lambda results: results.gathers, "gathers:gathers", grid.z),
                *each("focusing", by_lag, "gathers:focusing"),
            ],
            'For image gathers, add a [[stage]] with method = "migrate" and start the run again: '
            "it goes on from where it ended."
            if unmeasured
            else "",
        ),
        Chapter(
            "Wells",
            "The log is smoothed to what the stage can resolve, by a Gaussian of the given sigma. "
            "No inversion reads it.",
            [
                Plate(f"well-{number}-{well.name}", "wells:well", (whole, well), run.updates)
                for number, well in enumerate(whole.start.wells, 1)
            ]
            + [
                Plate(
                    f"well-{number}-{well.name}-vs", "shear:well", (whole, well), len(run.results)
                )
                for number, well in enumerate(whole.start.wells, 1)
                if shear_ties(whole, well)
            ],
            "To compare the models with a log, add [[report.wells]] with its file and x to the "
            "configuration, and run fwi-hpc report DIR --config FILE.",
        ),
        Chapter(
            "Illumination",
            "Where it is dark, little energy arrives in time to be recorded, and the model stays "
            "near the start whatever the earth is like.",
            [
                Plate("illumination", "models:illumination", (grid, name, lit[name]), len(lit))
                for name in list(lit)[-1:]
            ],
        ),
    ]
