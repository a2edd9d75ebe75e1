"""The table [data], and what the other tables need to know of the shots."""

import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from segyio import TraceField

from fwi_hpc import io
from fwi_hpc.config.model.building import is_gridded
from fwi_hpc.domain import InputError
from fwi_hpc.domain.units import decimals
from fwi_hpc.io.arrays import Wanted, read_stored
from fwi_hpc.io.frame import MapFrame
from fwi_hpc.io.headers import standard_word
from fwi_hpc.io.index import Index
from fwi_hpc.io.models import section_of
from fwi_hpc.io.scan import scaled
from fwi_hpc.io.shots import ShotFiles, from_index
from fwi_hpc.processing.editing import Edits
from fwi_hpc.processing.filters import Band
from fwi_hpc.processing.layout import Layout
from fwi_hpc.processing.noise import measure_spectra, signal_band
from fwi_hpc.processing.preprocess import Preprocess, Preprocessed
from fwi_hpc.processing.reciprocity import Exchange
from fwi_hpc.processing.shaping import Butterworth
from fwi_hpc.processing.swell import Swell, swell_filter
from fwi_hpc.workflow.drafting.lines import key, note, rounded
from fwi_hpc.workflow.inputs.records import measure_edits

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Data:
    shots: ShotFiles
    low_cut: Butterworth | None
    """Against swell noise."""
    edits: Edits

    @classmethod
    def of(cls, shots: ShotFiles) -> "Data":
        """`shots` keep their traces of zeros."""
        edits = measure_edits(Preprocessed(shots, Layout.whole(shots.survey), Preprocess()))
        return cls(shots, swell_filter(shots), edits)

    @property
    def areal(self) -> bool:
        return len(self.shots.survey.shots[0].source) == 3

    @property
    def swell(self) -> Swell | None:
        return Swell(below=rounded(2.2 * self.low_cut.band[0])) if self.low_cut else None

    @cached_property
    def records(self) -> Preprocessed:
        steps = Preprocess(butterworth=self.low_cut, swell=self.swell)
        layout = self.edits.layout(self.shots.survey)
        # Nodes lie far apart, so only their own gathers have many near traces.
        exchange = Exchange.choose(layout.survey, None) if self.areal else None
        return Preprocessed(self.shots, layout.then(exchange) if exchange else layout, steps)

    @cached_property
    def usable(self) -> Band:
        low, high = signal_band(self.records, measure_spectra(self.records))
        return max(low, min(self.low_cut.band[0], high / 2) if self.low_cut else 0), high

    def sea_floor(self) -> list[list[float]] | None:
        """Up to twelve [x, depth], if the headers give a water depth under every source.

        A 3-D survey gets one, for a level floor.
        """
        words = {
            "depth": standard_word(TraceField.SourceWaterDepth),
            "scalar": standard_word(TraceField.ElevationScalar),
        }
        by_file = []
        for file in self.shots.files:
            found = file.words(words)
            by_file.append(scaled(found["depth"], found["scalar"]) * file.layout.unit)
        firsts = self.shots.origins[self.shots.bounds[:-1]]
        depths = np.array([by_file[first["file"]][first["trace"]] for first in firsts])
        x, *y, z = np.transpose([shot.source for shot in self.shots.survey.shots])
        if (depths <= z.clip(0)).any():
            return None
        if y:
            return [[0.0, rounded(np.median(depths), 3)]]
        knots = np.unique(
            np.linspace(x[0], x[-1], min(len(x), 12)).round(max(decimals(np.ptp(x), 4), 0))
        )
        floor = np.interp(knots, x, depths).round(max(decimals(depths, 3), 1))
        return np.column_stack([knots, floor]).tolist()


def data_table(
    shots: list[Path], files: dict[str, Path], folder: Path, given: io.Reading
) -> tuple[list[str], Data | None]:
    """The data are None where they cannot be read as they are, with the keys that are `given`."""
    lines = ["[data]"]
    if not shots:
        return [*lines, key("files", "shots.sgy", "SEG-Y or SU: a path, a glob or a list")], None
    lines.append(key("files", named_files(shots, folder)))
    if geometry := files.get("geometry"):
        lines.append(key("geometry", io.relative_name(geometry, folder)))
    areal = _frame_of(files.get("vp"))
    line = _line_of(files["vp"]) if "vp" in files and not areal else None
    line = None if given.line else line
    given = given.model_copy(
        update={"geometry": given.geometry or geometry, "skip_bad_traces": True}
    )
    index = io.index_shots(
        shots, given.model_copy(update={"line": given.line or line}), areal=areal
    )
    if line and _lies_on_the_line(index):
        lines.append(key("line", line, "the ends of the model"))
    elif line:
        log.warning(f"The shots do not lie on the line of {files['vp']}; check model.origin")
        index = io.index_shots(shots, given, areal=False)
    elif index.findings.line and "vp" not in files:  # the drafted grid will rest on this line
        lines.append(key("line", index.findings.line, "fitted to the map; x = 0 at its first end"))
        del index.findings.warnings["line"]

    if "bad" in index.findings.warnings:
        lines.append(key("skip_bad_traces", True, "see below"))
    facts, data = index.summary(), None
    summary = "{traces} traces of {samples} samples.".format(**facts)
    if not index.findings.problems and facts["max_amplitude"]:
        data = Data.of(from_index(index, template=True))
        low, high = data.usable
        summary = f"{facts['shots']} shots, {summary} Signal from {low:.2g} to {high:.3g} Hz."
    lines += note(summary)
    for doubt in (*index.findings.problems.values(), *index.findings.warnings.values()):
        log.warning(doubt)
        lines += note(f"Check: {doubt.removeprefix(str(shots[0])).partition(': ')[2] or doubt}.")
    return lines, data


def _frame_of(model: Path | None) -> MapFrame | Literal[False] | None:
    """What `index_shots` takes as `areal`."""
    if model is None or not is_gridded(model):
        return None
    if read_stored(model, Wanted()).values.squeeze().ndim < 3:
        return False
    section = section_of(model)
    return (section and section.placed()[0]) or MapFrame()


def _line_of(model: Path) -> Any:
    """As `data.line`, from the model's x = 0 to its far end, unless x is the easting anyway."""
    section = section_of(model)
    line = section and section.line
    if not (section and line) or line.keeps_x:
        return None
    x = section.axes()[0]
    return line.rounded_ends(
        max((x.first or 0) + (x.step or 1) * (len(section.headers) - 1), x.step or 1)
    )


def _lies_on_the_line(index: Index) -> bool:
    """Shots in other coordinates than the model's are far beside its line, or far along it."""
    along = index.summary()["source_x"]
    return bool(along) and "crooked" not in index.findings.warnings and -1e4 < along[0] < 1e6


def named_files(shots: list[Path], folder: Path) -> str | list[str]:
    """A glob, where one names exactly these files in their order."""
    first = shots[0]
    if len(shots) > 3:
        pattern = first.with_name(re.sub(r"\d.*|$", "*", first.stem, count=1) + first.suffix)
        with suppress(InputError):
            if io.expand(pattern) == shots:
                return io.relative_name(pattern, folder)
    names = [io.relative_name(path, folder) for path in shots]
    return names if len(names) > 1 else names[0]
