"""All that a report is drawn from. The workflow fills it in from a run's directory."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwi_hpc.domain import Array, Grid, ImageGathers, Model, TimeAxis, Wavelet
from fwi_hpc.io.wells import WellLog
from fwi_hpc.processing.editing import Edits
from fwi_hpc.processing.noise import Spectra
from fwi_hpc.processing.pick_table import PickFit

# Velocities (m/s) that lie this near each other are the same, in single precision.
_NEAR = 0.01


@dataclass(frozen=True, eq=False)
class Well:
    name: str
    x: float
    log: WellLog
    smoothing: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Resolution:
    """A Gaussian's sigma in depth: the larger of a length, and a time at the local velocity."""

    metres: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Schedule:
    """A stage as it was configured."""

    name: str
    method: str
    inverts: bool
    changes: list[dict[str, str]]
    """For each cycle, the settings that vary from cycle to cycle."""
    resolution: Resolution


@dataclass(frozen=True, eq=False)
class Start:
    grid: Grid
    vp: Array
    free: Array
    vp_bounds: tuple[float, float]
    sources: Array
    """(x, z) or (x, y, z) rows."""
    stages: list[Schedule]
    wells: list[Well]
    versions: dict[str, str]
    true_vp: Array | None = None
    receivers: Array | None = None
    """In a cube, some of them for the map."""
    surface: Array | None = None
    vs: Array | None = None

    @property
    def air(self) -> Array:
        return Model(self.grid, self.vp, self.vp, surface=self.surface).air

    def rock(self, values: Array) -> Array:
        """With NaN in the air, which pictures leave blank."""
        return values if self.surface is None else np.where(self.air, np.nan, values)


@dataclass(frozen=True)
class Concern:
    """What the checks before a run warned of."""

    cause: str
    remedy: str
    lasting: bool
    """Whether it casts doubt on the model, however well that fits."""
    unfittable: bool = False
    """Whether even the true model would then fit badly."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    concerns: list[Concern]
    spectra: Spectra | None
    edits: Edits | None
    edited: bool
    """Whether the bad traces were left out."""


@dataclass(frozen=True, eq=False)
class Example:
    """One gather, observed and modelled, with its traces in their order along the spread."""

    number: int
    source: float
    offsets: Array
    time: TimeAxis
    observed: Array
    modelled: Array
    used: Array
    """True for the traces within the stage's offset limits."""
    lines: dict[str, Array]
    """Named times on each trace, such as the first arrivals; NaN where they do not apply."""


@dataclass(frozen=True, eq=False)
class Fit:
    """How one model explains the data, in one band."""

    period: float
    vertical: tuple[bool, bool]
    """Whether the sources, and the receivers, are told apart by depth, as in a well."""
    sources: Array
    """The position of each measured gather."""
    gather: Array
    offsets: Array
    shifts: Array
    """For each trace: its gather, its signed offset, and (first, later) time shifts."""
    unexplained: float
    """The residual's energy over the data's, each trace counting alike."""
    examples: list[Example]
    wavelet: Wavelet
    """The source wavelet in the band."""
    wavelet_time: TimeAxis | None = None
    wavelets: Array | None = None
    """Estimated from each gather alone."""
    areal: bool = False
    """Whether the gathers cover an area. `sources` then only count them."""

    @property
    def measured(self) -> Array:
        return np.isfinite(self.shifts)

    @property
    def skipped(self) -> Array:
        return np.abs(self.shifts) > self.period / 2

    @property
    def skipped_share(self) -> float | None:
        """Of the measured traces, those with first or later arrivals over half a period off."""
        count = self.measured.any(axis=0).sum()
        return float(self.skipped.any(axis=0).sum() / count) if count else None

    @property
    def scatter(self) -> float | None:
        """The rms difference of the gathers' wavelets from their mean, as a share of that mean."""
        if self.wavelets is None or len(self.wavelets) < 2 or not self.wavelets.any():
            return None
        return float(np.sqrt(self.wavelets.var(axis=0).sum() / (self.wavelets.mean(0) ** 2).sum()))


@dataclass(frozen=True, eq=False)
class Results:
    """What a finished stage left, besides its velocity."""

    cycles: int
    model: dict[str, Array]
    """The arrays of its last model."""
    images: dict[str, Array]
    gathers: dict[str, ImageGathers]
    wavelets: list[Wavelet]
    """Those that the stage estimated and used."""
    before: Fit | None = None
    after: Fit | None = None
    illumination: Array | None = None
    failure: str | None = None
    """Why the fit could not be measured."""
    picks: PickFit | None = None
    """Of a stage that fits times, and so models no waves."""

    def fits(self, stage: str) -> dict[str, Fit]:
        """By a title for each."""
        fits = {f"Before {stage}": self.before, f"After {stage}": self.after}
        return {title: fit for title, fit in fits.items() if fit}


@dataclass(frozen=True, eq=False)
class Frame:
    """The velocity after a cycle or, in one that is not over, after an iteration."""

    stage: str
    cycle: int
    vp: Array
    iteration: int | None = None


@dataclass(frozen=True, eq=False)
class Run:
    name: str
    start: Start
    status: dict[str, Any]
    """The keys of status.json."""
    history: list[dict[str, Any]]
    """A row for each iteration, with `stage`, `cycle`, `phase`, `iteration`, `misfit`, `terms`."""
    frames: list[Frame]
    results: dict[str, Results]
    seconds: dict[str, float]
    """Where the time went, under names to be shown."""
    config: str
    missing: list[str] = field(default_factory=list)
    """What should be in the directory, and could not be read."""
    diagnosis: Diagnosis | None = None

    @property
    def inversions(self) -> list[Schedule]:
        return [stage for stage in self.start.stages if stage.inverts]

    @property
    def updates(self) -> int:
        """Grows whenever a stage that inverts has made a step."""
        names = {stage.name for stage in self.inversions}
        return sum(row["stage"] in names for row in self.history)

    @property
    def models(self) -> dict[str, Frame]:
        """The newest velocity of each stage that inverts, by the stage's name."""
        return {frame.stage: frame for frame in self.frames}

    @property
    def cycles(self) -> list[dict[str, Any]]:
        """Those that are done, each with its `stage`, `cycle`, `ended_early` and scores."""
        return list(self.status.get("cycles_done", ()))

    @property
    def scores(self) -> dict[str, dict[int, float]]:
        """The merits that several cycles have, by the place of each cycle in the run."""
        found: dict[str, dict[int, float]] = {}
        for place, cycle in enumerate(self.cycles):
            for name, value in self.merits(cycle).items():
                found.setdefault(name, {})[place] = value
        return {name: values for name, values in found.items() if len(values) > 1}

    def merits(self, cycle: dict[str, Any]) -> dict[str, float]:
        """The method's own, and the error ratios of a model that it changed."""
        ratios = ("error_ratio", "macro_error_ratio") if cycle["stage"] in self.models else ()
        return cycle.get("merits", {}) | {name: cycle[name] for name in ratios if name in cycle}

    def phases(self, stage: Schedule) -> dict[str, list[dict[str, Any]]]:
        """The stage's history, phase by phase."""
        phases: dict[str, list[dict[str, Any]]] = {}
        for row in self.history:
            if row["stage"] == stage.name:
                phases.setdefault(row["phase"], []).append(row)
        return phases

    def at_bounds(self, vp: Array) -> tuple[Array, Array]:
        """The updated cells at the lower bound, and those at the upper one."""
        (low, high), moved = self.start.vp_bounds, np.abs(vp - self.start.vp) > _NEAR
        return moved & (vp <= low + _NEAR), moved & (vp >= high - _NEAR)
