"""A `tfwi` stage's keys, what a cycle holds fixed, and the extended operators over all shots."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from fwi_hpc.domain import Array, InputError, Model, State
from fwi_hpc.engines.acoustic2d.extended import Extension
from fwi_hpc.engines.base import Medium
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.descent import Sigma, UpdateSettings, updated_cells
from fwi_hpc.methods.objective import KNOWN, Objective, Setup, ShotMisfit, Term, separate
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.methods.tfwi.shots import LagShots, Media, typical_shift
from fwi_hpc.optimize import dot
from fwi_hpc.parallel import Versioned
from fwi_hpc.processing.windows import Window


class TfwiSettings(UpdateSettings):
    """Tomographic FWI: the large-scale velocity, from a start that is over a cycle wrong."""

    fits_first_arrivals: ClassVar[bool] = False
    graded_rows: ClassVar[bool] = False

    iterations: NonNegativeInt = 10
    """The most outer iterations in each cycle. Each models the residual anew."""
    scheme: Literal["data-space", "nested"] = "data-space"
    """`nested` is the scheme of Biondi and Almomin, with a line search on the waveform misfit."""
    nested_form: Literal["preconditioned", "printed"] = "preconditioned"
    """`printed` is that scheme with no preconditioner and a local line search, which stays in a
    skipped cycle."""
    arrivals: Literal["all", "early"] = "all"
    """`early` fits only what comes before [separation]."""
    offset_power: float = Field(0.0, ge=-4, le=4)
    """Traces are weighted by their offset in km to this power."""
    time_power: float = Field(0.0, ge=-4, le=4)
    """Samples are weighted by their time in s to this power."""

    max_lag: PositiveFloat | None = None
    """The largest time lag (s). It must cover the travel-time errors. Default: the measured time
    shifts and one and a half periods more, and at least three periods."""
    lag_penalty: PositiveFloat = 0.03
    """What a lag of one period costs, over the gain of the extended Born operator."""
    min_shift: NonNegativeFloat | None = None
    """End the cycle once the measured time shifts have fallen to this (s). Default: a tenth of a
    period."""
    inner_iterations: PositiveInt | None = None
    """Steps of the background in one outer iteration. Default: 3, or 10 for `nested`."""
    perturbation_iterations: PositiveInt = 4
    """Conjugate-gradient iterations of each solve for the extended perturbation."""
    max_relative_step: float = Field(0.05, gt=0, le=0.5)
    """The most by which one step changes a cell's velocity, as a share of it."""

    smoothing_wavelengths: Sigma = (1.2, 0.6)
    """The same sigma in local wavelengths, where `smoothing` is not set."""
    depth_power: float = Field(1.5, ge=0, le=6)
    """Updates grow by this power of the depth below the survey, and the extended perturbation by
    this power of the distance from it."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.scheme != "nested":
            yield "nested_form", 'scheme = "nested"'
        elif self.nested_form == "printed":
            yield "smoothing_wavelengths", 'nested_form = "preconditioned"'

    @property
    def steps(self) -> int:
        return self.inner_iterations or (10 if self.scheme == "nested" else 3)

    @property
    def window(self) -> Window:
        return Window(self.min_offset, self.max_offset, self.offset_power, self.time_power)

    @property
    def term(self) -> Term:
        return Term(self.arrivals, self.window)


log = logging.getLogger(__name__)

# The solver's grid is made for this share of the slowest velocity that may change.
_SLOWING = 0.87
# In periods: how far the lags go beyond the measured shifts, and at least.
_LAG_MARGIN, LEAST_LAG = 1.5, 3.0


@dataclass(frozen=True, eq=False)
class Background:
    model: Model
    medium: Versioned[Medium]


def roomy_setup(context: Context, settings: TfwiSettings, model: Model) -> Setup:
    """With a grid that still serves after the large changes that this method makes."""
    free, vp = updated_cells(context, settings), model.vp.copy()
    slowest = np.where(free, vp, np.inf).argmin()
    vp.flat[slowest] = max(_SLOWING * vp.flat[slowest], context.vp_bounds[0])
    setup = Setup.of(context, settings, replace(model, vp=vp))
    return replace(setup, medium=setup.propagator.prepare(model))


@dataclass(frozen=True, eq=False)
class LagProblem:
    """Δd is the residual in a `frozen` background, and L and T act in the `current` one."""

    context: Context
    settings: TfwiSettings
    waveform: Objective
    """The plain waveform misfit, whose estimated wavelet is held."""
    start: Background
    shots: LagShots
    gain: float = 1.0
    """‖L g‖² / ‖g‖² for g = L′ Δd at the start, which frees the penalty's weight of units."""

    @classmethod
    def of(
        cls, context: Context, settings: TfwiSettings, model: Model, state: State
    ) -> "LagProblem":
        """The state keeps the lags, but not the gain, which holds only on this release's mesh."""
        setup = roomy_setup(context, settings, model)
        separator = separate(context, setup, model) if settings.arrivals == "early" else None
        waveform = Objective(
            context, ShotMisfit(setup, (settings.term,), separator), Velocity(model)
        )
        source_filter = waveform.estimate(model.vp) if context.estimation else KNOWN
        start = Background(model, Versioned(setup.medium))

        def reaching(max_lag: float) -> LagProblem:
            shots = LagShots(
                waveform.shots, source_filter, Extension.of(setup.propagator, setup.medium, max_lag)
            )
            return cls(
                context, settings, replace(waveform, source_filter=source_filter), start, shots
            )

        if "max_lag" not in state:
            state["max_lag"] = settings.max_lag or reaching(0.0)._covering_lag()
        problem = reaching(state["max_lag"])
        if not problem.free_in_cube.any():
            raise InputError(
                f"the depths that TFWI may update hold none of this band's cells of "
                f"{setup.propagator.spacing[-1]:.3g} m; widen `min_depth` and `max_depth`"
            )
        return replace(problem, gain=problem._gain())

    @property
    def extension(self) -> Extension:
        return self.shots.extension

    @property
    def period(self) -> float:
        return self.waveform.period

    @property
    def dt(self) -> float:
        """Misfits are sums over the samples times this."""
        return self.shots.plain.setup.time.dt

    @cached_property
    def free(self) -> Array:
        return updated_cells(self.context, self.settings)

    @cached_property
    def free_in_cube(self) -> Array:
        """(column, 1, row)"""
        grid = self.start.model.grid
        axes = zip(self.extension.positions, grid.origin, grid.spacing, strict=True)
        i, j = (np.rint((at - origin) / step).astype(int) for at, origin, step in axes)
        inside = np.outer(i < grid.shape[0], (j >= 0) & (j < grid.shape[1]))
        return (inside & self.free.take(i, 0, mode="clip").take(j, 1, mode="clip"))[:, None]

    @cached_property
    def stations(self) -> Array:
        """Rows of (x, z), for all sources and receivers."""
        shots = self.context.survey.shots
        return np.unique(np.vstack([np.vstack([s.source, s.receivers]) for s in shots]), axis=0)

    @cached_property
    def reach(self) -> Array:
        """How freely each cell of a cube may scatter.

        Near a source or receiver the fields are so strong that echoes from there would explain any
        late arrival, at no lag.
        """
        from scipy.spatial import KDTree

        cells = np.stack(np.meshgrid(*self.extension.positions, indexing="ij"), axis=-1)
        distances = KDTree(self.stations).query(cells)[0]
        return self.free_in_cube * self._spreading(distances)[:, None]

    @property
    def periods(self) -> Array:
        """The lags, in periods."""
        return self.extension.lags / self.period

    @property
    def lag_cost(self) -> Array:
        return self.periods**2 + 0.25

    @property
    def depth_gain(self) -> Array:
        """For each depth of the model. Between wells there is none."""
        return self._spreading(self.start.model.grid.z - self.stations[:, 1].max())

    def background(self, vp: Array) -> Background:
        model = replace(self.start.model, vp=vp)
        return Background(model, Versioned(self.extension.propagator.prepare(model)))

    def measure(self, background: Background) -> tuple[float, float]:
        """The plain waveform misfit, and the size of the time shifts."""
        sums = self.context.team.sum(self.shots.measure, background.medium)
        return 0.5 * self.dt * float(sums["energy"]), typical_shift(sums["votes"], self.dt)

    def migrate(
        self, frozen: Background, current: Background, weight: float, p: Array | None = None
    ) -> tuple[Array, float]:
        """L′ y and ‖y‖², for y = weight Δd + L p."""
        sums = self.sum(self.shots.migrate, frozen, current, weight, p)
        return sums["cube"], float(sums["energy"])

    def sum(
        self, task: Callable[..., Any], frozen: Background, current: Background, *args: Any
    ) -> Mapping[str, Array]:
        return self.context.team.sum(task, Media(frozen.medium, current.medium), *args)

    def _spreading(self, distances: Array) -> Array:
        wavelength = self.period * self.start.model.vp.min()
        return np.maximum(distances / wavelength, 1) ** self.settings.depth_power

    def _covering_lag(self) -> float:
        shift = self.measure(self.start)[1]
        lag = max(shift + _LAG_MARGIN * self.period, LEAST_LAG * self.period)
        log.info(f"Derived max_lag = {lag:.3g} s, from time shifts of up to {shift:.3g} s")
        return lag

    def _gain(self) -> float:
        migrated = self.migrate(self.start, self.start, 1.0)[0]
        p = self.reach * migrated
        if not p.any():
            return 1.0
        peak = float(np.abs(p).max())  # L L′ of data in any unit could leave float32
        return self.migrate(self.start, self.start, 0.0, p / peak)[1] * peak**2 / dot(p, migrated)
