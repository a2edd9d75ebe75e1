"""Keeps `solver.tolerance` by measuring, for any engine that can plan finer cells.

An engine's first cells follow from the slowest velocity, which says nothing of thin layers, guided
waves or a sensor beside an interface. So two shots are modelled again with thinner rows and with
narrower columns, and the cells shrink along an axis for as long as that changes the traces.

It is serial and depends only on its arguments, so ranks and restarts cannot change the choice.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, InputError, Model, Shot, Survey
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.layout import sample_shots

if TYPE_CHECKING:
    from fwi_hpc.engines.base import Propagator

log = logging.getLogger(__name__)

#: Cells shrink by this factor from one level to the next.
STEP = 2**0.5
#: Within this many cells of the source, a grid cannot resolve the direct wave.
NEAR_FIELD = 2
_SHOTS, _TRACES = 2, 48
# Cells that begin finer than the model's shrink by no more levels. Others end as the model's.
_MOST_BELOW_THE_MODEL = 3
# Finer cells must bring the error down to this share, unless it leaves the traces useless.
_GAIN, _USELESS = 0.75, 0.5
# An error of this many tolerances draws a warning.
_MISSED = 1.5


@dataclass(frozen=True)
class Fineness:
    """How many levels finer than an engine's first choice its cells are."""

    across: int = 0
    """Along the horizontal axes."""
    down: int = 0
    graded: bool = True
    """Whether the rows may differ in height."""

    def spacing(self, first: tuple[float, ...], own: tuple[float, ...]) -> tuple[float, ...]:
        """Uniform cells. Those that begin no finer than the model's `own` end as those."""
        levels = [self.across] * (len(first) - 1) + [self.down]
        sizes = (size / STEP**level for size, level in zip(first, levels, strict=True))
        return tuple(
            least if least <= began and size <= 1.1 * least else size
            for size, began, least in zip(sizes, first, own, strict=True)
        )


@dataclass(frozen=True)
class _Direction:
    name: str
    axis: int
    ahead: int
    """Cells are compared with those so many levels on."""
    raised: float
    """Those have an error too, so the difference is raised by this factor."""
    patience: int
    """Levels within which the error must fall."""

    def finer(self, fineness: Fineness, levels: int) -> Fineness:
        return replace(fineness, **{self.name: getattr(fineness, self.name) + levels})


# The error of rows jumps from level to level, as flat interfaces fall between them in other ways.
_DOWN, _ACROSS = _Direction("down", -1, 2, 1.15, 4), _Direction("across", 0, 1, 1.4, 2)

Plan: TypeAlias = Callable[[SolverSettings, Fineness], "Propagator"]


def refined(
    plan: Plan, model: Model, survey: Survey, solver: SolverSettings, graded: bool = True
) -> "Propagator":
    """The first of `plan`'s propagators that keeps the tolerance in this model, or its finest."""
    fineness = Fineness(graded=graded)
    first = plan(solver, fineness)
    # A given step or layer would not suit the finer cells.
    free = solver.model_copy(update={"time_step": None, "absorbing_cells": None})
    ladder = _Ladder(plan, model, free, first if free == solver else plan(free, fineness), fineness)
    shots = (survey.shots[index] for index in sample_shots(survey, _SHOTS))
    probes = [probe for shot in shots if (probe := _Probe.of(shot, first.spacing))]
    if not probes:
        return first
    try:
        error = max(ladder.climb(probe) for probe in probes)
        if own_rows := ladder.is_own(-1):
            error = float(np.hypot(error, ladder.ambiguity(probes[-1])))
        _tell(ladder.current, error, solver, model, own_rows)
    except InputError as refusal:
        log.warning(f"solver.tolerance may be missed, as finer cells cannot be tried: {refusal}.")
    if ladder.level == fineness:
        return first
    return ladder.current if free == solver else _as_given(plan, solver, ladder.level)


@dataclass(frozen=True, eq=False)
class _Probe:
    """A shot with some of its receivers."""

    shot: Shot
    far: Array
    """Which receivers lie beyond twice the near field."""

    @classmethod
    def of(cls, shot: Shot, spacing: tuple[float, ...]) -> "_Probe | None":
        cells = np.hypot.reduce((shot.receivers - shot.source) / spacing, axis=1)
        clear = np.flatnonzero(cells >= NEAR_FIELD)
        if not len(clear):
            return None
        kept = np.zeros(len(cells), bool)
        kept[clear[np.linspace(0, len(clear) - 1, _TRACES).round().astype(int)]] = True
        return cls(shot.select(kept), cells[kept] >= 2 * NEAR_FIELD)

    def difference(self, traces: Array, finer: Array) -> float:
        """The greater of two relative L2 errors: of the far traces together, which the loud ones
        lead, and of each trace, in the mean. A nearly silent trace counts by its neighbours."""
        errors, sizes = (np.square(a, dtype=float).sum(axis=1) for a in (traces - finer, finer))
        if not sizes.any():
            return 0.0
        each = np.mean(errors / np.maximum(sizes, max(0.1 * np.median(sizes), 1e-6 * sizes.max())))
        together = errors[self.far].sum() / max(sizes[self.far].sum(), 1e-6 * sizes.max())
        return float(np.sqrt(max(each, together)))


class _Ladder:
    """Propagators from the first one on."""

    def __init__(
        self,
        plan: Plan,
        model: Model,
        solver: SolverSettings,
        first: "Propagator",
        level: Fineness,
    ) -> None:
        self._plan, self._own, self._solver = plan, model.grid.spacing, solver
        self.level = self._lowest = level
        self._at = cache(lambda wanted: first if wanted == level else plan(solver, wanted))
        medium = cache(lambda propagator: propagator.prepare(model))
        self._traces: Callable[..., Array] = cache(
            lambda probe, each: each.shot(medium(each), probe.shot).forward()
        )
        self._most = {
            way: _MOST_BELOW_THE_MODEL if first.spacing[way.axis] < self._own[way.axis] else np.inf
            for way in (_DOWN, _ACROSS)
        }

    @property
    def current(self) -> "Propagator":
        return self._at(self.level)

    def is_own(self, axis: int) -> bool:
        """Whether the cells are the model's own along this axis."""
        return self.current.spacing[axis] == self._own[axis]

    def climb(self, probe: _Probe) -> float:
        """Returns the error that is left. The two directions' errors are taken as independent."""
        tolerance = self._solver.tolerance
        down = self._along(_DOWN, probe, 0.9 * tolerance)
        left = max(tolerance**2 - down**2, (0.45 * max(tolerance, down)) ** 2) ** 0.5
        return float(np.hypot(down, self._along(_ACROSS, probe, left)))

    def ambiguity(self, probe: _Probe) -> float:
        """What the model's own rows leave open: the change when they are halved."""
        *across, down = self.current.spacing
        halved = self._solver.model_copy(update={"spacing": (*across, down / 2)})
        return self._change(probe, self._plan(halved, self._lowest))

    def _along(self, way: _Direction, probe: _Probe, goal: float) -> float:
        """Where finer cells have stopped helping, it goes back to the first that were as good."""
        levels, errors = [], []
        while not self.is_own(way.axis):
            levels.append(self.level)
            finer = self._at(way.finer(self.level, way.ahead))
            errors.append(way.raised * self._change(probe, finer))
            if errors[-1] <= goal or getattr(self.level, way.name) >= self._most[way]:
                return errors[-1]
            earlier = min(errors[: -way.patience], default=np.inf)
            if earlier < _USELESS and min(errors) > _GAIN * earlier:
                first = next(n for n, error in enumerate(errors) if _GAIN * error <= min(errors))
                self.level = levels[first]
                self._most[way] = getattr(self.level, way.name)
                return errors[first]
            self.level = way.finer(self.level, 1)
        return 0.0

    def _change(self, probe: _Probe, finer: "Propagator") -> float:
        return probe.difference(self._traces(probe, self.current), self._traces(probe, finer))


def _as_given(plan: Plan, solver: SolverSettings, fineness: Fineness) -> "Propagator":
    """With the user's layers, and the user's time step unless the refined cells need a shorter."""
    try:
        return plan(solver, fineness)
    except InputError as error:
        if solver.time_step is None:
            raise
        log.warning(f"The cells that keep solver.tolerance take their own step, since {error}.")
        return plan(solver.model_copy(update={"time_step": None}), fineness)


def _tell(
    chosen: "Propagator", error: float, solver: SolverSettings, model: Model, own_rows: bool
) -> None:
    log.info(f"Measured an error of {error:.2%} against finer cells, {chosen}.")
    if error <= _MISSED * solver.tolerance:
        return
    missed = f"solver.tolerance = {solver.tolerance:g} is not reached up to {chosen.highest:.3g} Hz"
    if own_rows:
        log.warning(
            f"{missed}: the model's own cells of {model.grid.spacing[-1]:.3g} m are too coarse for "
            f"its contrasts, and finer ones change the traces by {error:.1%}. Sample the model "
            "more finely, or raise the tolerance."
        )
    else:
        log.warning(
            f"{missed}: finer cells still change the traces by {error:.1%}. Give a smaller "
            "solver.spacing, smooth the model's sharpest contrasts, or raise the tolerance."
        )
