"""What the workflow and a method know of each other."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeAlias, TypeVar

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from fwi_hpc.domain import (
    Array,
    Gather,
    ImageGathers,
    InputError,
    Model,
    Settings,
    State,
    Survey,
    Wavelet,
)
from fwi_hpc.engines.base import Cost
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods.prior import Prior
from fwi_hpc.parallel import Team
from fwi_hpc.processing.filters import Passband
from fwi_hpc.processing.pick_table import GivenArrivals, PickFit
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.windows import Separation, Window

T = TypeVar("T")


class CycleSettings(Settings):
    """A stage's settings in one cycle, with every schedule replaced by its value."""

    stage_defaults: ClassVar[dict[str, Any]] = {}
    """The method's own `cycles`, and defaults that are schedules."""
    fits_first_arrivals: ClassVar[bool] = True
    """Whether it fits their waveforms, which a poor start makes skip a cycle."""
    fits_picks: ClassVar[bool] = False
    """Whether it needs `Gather.picks`, and no wavelet."""
    graded_rows: ClassVar[bool] = True
    """Whether the solver's rows may differ in height."""

    iterations: NonNegativeInt = 10
    """Model updates in each cycle."""
    band: Passband | None = None
    """[low, high] in Hz. Default: all that the wavelet holds."""
    min_offset: NonNegativeFloat = 0.0
    """Traces nearer than this (m) are left out."""
    max_offset: PositiveFloat | None = None
    """Traces farther than this (m) are left out."""
    max_time: PositiveFloat | None = None
    """Samples later than this (s) are left out."""

    @property
    def modelled_band(self) -> tuple[float, float] | None:
        return self.band

    @property
    def modelled_by(self) -> str:
        """A key of `engines.STAGE_ENGINES`."""
        return "time"

    @property
    def window(self) -> Window:
        return Window(self.min_offset, self.max_offset)

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The properties of the model that the wave engine must be ready to vary."""
        return "vp", "rho"

    def idle(self) -> Iterator[tuple[str, str]]:
        """Keys that have no effect with the others as they are, each with what it needs."""
        yield from ()


@dataclass(frozen=True, eq=False)
class Context:
    """What stays the same through a run. The true model is not part of it."""

    team: Team
    survey: Survey
    wavelet: Wavelet
    """The given wavelet or, where it is to be estimated and none is given, a first guess."""
    estimation: Estimation | None
    solver: SolverSettings
    separation: Separation | None
    start: Model
    free: Array
    """True in the cells that may be updated."""
    vp_bounds: tuple[float, float]
    picks: GivenArrivals | None = None
    """Those of a table, or of a picker that saw the whole survey. Else `Gather.picks` has them."""
    exchanged: bool = False
    """Whether reciprocity has made the receivers the sources."""
    prior: Prior | None = None
    _latest: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, function: Callable[..., T], *args: Any) -> T:
        """`function(self, *args)`, which is not called again until the arguments change."""
        if function not in self._latest or self._latest[function][0] != args:
            self._latest[function] = args, function(self, *args)
        return self._latest[function][1]

    def check_durations(self, settings: CycleSettings, *keys: str) -> None:
        """Settings in seconds are easily given in milliseconds."""
        length = self.survey.time.end - min(self.survey.time.start, 0)
        for key in keys:
            value = getattr(settings, key)
            if isinstance(value, float) and abs(value) > length:
                raise InputError(
                    f"`{key}` is {value:g} s, but the traces last only {length:g} s; give it in "
                    "seconds"
                )


@dataclass(frozen=True)
class Iteration:
    """One row of the history. Number 0 is the misfit before a phase's first update."""

    phase: str
    number: int
    misfit: float
    vp: Array
    terms: dict[str, float] = field(default_factory=dict)
    """Named parts of the misfit."""


@dataclass(frozen=True)
class Outcome:
    """What a cycle leaves behind."""

    model: Model
    images: dict[str, Array] = field(default_factory=dict)
    """Further results on the model's grid, written as models/STAGE/NAME.sgy."""
    wavelets: tuple[Wavelet, ...] = ()
    """Estimated wavelets on one time axis: one for the survey or one for each gather."""
    carry: State = field(default_factory=dict)
    """What the stage's next cycle finds under `state["carry"]`."""
    ended_early: str | None = None
    """Why the cycle stopped short of its iterations."""
    gathers: dict[str, ImageGathers] = field(default_factory=dict)
    """Written as models/STAGE/NAME.sgy, and shown in the report in this order."""
    merits: dict[str, float] = field(default_factory=dict)
    """Figures of merit, such as `flatness`. They are logged, and the report plots them by cycle."""
    picks: PickFit | None = None
    """Of a method that fits times. Written as models/STAGE/picks.csv."""
    illumination: Array | None = None
    """For the report, from a method with an engine of its own."""

    @property
    def reflective(self) -> Model:
        """The model with the reflectors that the cycle imaged, which is what fits the data."""
        impedance = self.images.get("impedance", self.model.impedance)
        return replace(self.model, rho=impedance / self.model.vp)


Cycle: TypeAlias = Generator[Iteration, None, Outcome]
MisfitFunction: TypeAlias = Callable[[Array], tuple[float, Array]]
#: A team's task that returns a gather's observed and modelled traces, on its own time axis.
TracePairs: TypeAlias = Callable[[Gather], tuple[Array, Array]]


@dataclass(frozen=True)
class Method:
    """A row of the table of methods. Its functions run on rank 0 and reach shots by the team."""

    settings: type[CycleSettings]
    cycle: Callable[[Context, Any, Model, State], Cycle]
    """Runs one cycle from its first model, and keeps its progress in the state.

    The workflow saves the state at every yield. Called again with that state and the same first
    model, the cycle goes on after that yield, to the bit, even if `iterations` has grown.
    `state["run"]["cycle"]` counts the run's earlier cycles, for seeds.
    """
    iterations: Callable[[Any], int]
    """The most updates that a cycle with these settings makes, in all its phases."""
    check: Callable[[Context, Any], str]
    """Raises `InputError` if the cycle cannot run; otherwise describes it in one line.

    It is quick and touches no traces, so a run calls it for every cycle before it writes a file.
    """
    objective: Callable[[Context, Any, Model], MisfitFunction] | None = None
    """The cycle's misfit and its true gradient, as a function of the velocity."""
    cost: Callable[[Context, Any], Cost] | None = None
    """The cycle's time and memory, for `check`."""
    with_other_engine: Callable[[Context, Any], tuple[CycleSettings, Cost] | None] | None = None
    """Settings that fit the same misfit with another engine, and their cost, for `check`."""
    traces: Callable[[Context, Any, Model, State], TracePairs] | None = None
    """What the report compares, for a model and a cycle's `carry`, which is empty before the stage.

    Without it the two-way engine models the traces, with the outcome's `impedance` if it has one.
    """
    validate: Callable[[Context, Any, Outcome], float] | None = None
    """The misfit of the traces that a `holdout` kept from the cycle."""
    inverts: bool = True
    """False for a method that only makes images, whose misfit the report then leaves out."""
