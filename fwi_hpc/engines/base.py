"""All that methods know of a wave engine.

With m the model and F(m) one shot's traces, the Jacobian J = ∂F/∂m comes in two factors:

    J δm = shot.born(propagator.jvp(medium, δm))
    Jᵀ r = propagator.vjp(medium, shot.linearize(names).adjoint(r))

The shot's factor runs on the rank that owns the shot, on the engine's own grid. The propagator's
factor is the same for all shots, so rank 0 applies it once, to the sum of their images.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from fwi_hpc.domain import Array, Grid, InputError, Model, Shot, Survey, Wavelet
from fwi_hpc.domain.axes import per_axis
from fwi_hpc.engines.accuracy import Fineness, refined
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.engines.topography import Flattening, UnderGround
from fwi_hpc.parallel import Block, Patch
from fwi_hpc.processing.wavelets import mean_frequency

#: Arrays on the model's grid, named after the properties of `Model` and in their units.
Fields: TypeAlias = dict[str, Array]
#: A model, and a small change of it, in the engine's own form. Both can be sent to other ranks.
Medium: TypeAlias = Any
Scatterers: TypeAlias = Any


class UnstableStep(InputError):
    """`solver.time_step` breaks the CFL condition in this model."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    """On one rank that works through all the shots."""
    memory: float
    """The most bytes that a rank holds for wavefields."""
    serial: float = 0.0
    """The part of the seconds that no number of ranks shortens."""

    def elapsed(self, share: float) -> float:
        """Seconds, if the busiest rank has this share of the shots."""
        return self.serial + share * (self.seconds - self.serial)

    def __add__(self, other: "Cost") -> "Cost":
        """One piece of work after the other."""
        memory = max(self.memory, other.memory)
        return Cost(self.seconds + other.seconds, memory, self.serial + other.serial)

    def __rmul__(self, times: float) -> "Cost":
        return Cost(times * self.seconds, self.memory, times * self.serial)


class Linearization(Protocol):
    """A shot's traces, with as much of its wavefield as the adjoint-state method needs."""

    @property
    def traces(self) -> Array: ...

    def adjoint(self, residuals: Array) -> Mapping[str, Patch | Block]:
        """Propagates (receiver, time) residuals back, and applies the imaging condition."""


class ShotOperator(Protocol):
    """One shot in one medium. Traces are float32 (receiver, time), on the survey's time axis."""

    def forward(self) -> Array:
        """F(m)"""

    def linearize(self, unknowns: Collection[str], share: float = 1.0) -> Linearization:
        """F(m), ready for gradients by these properties. It may fill this share of the memory."""

    def born(self, scatterers: Scatterers) -> Array:
        """J δm, the singly scattered traces."""

    def illumination(self, weight: Callable[[Array, Array], Array] | None = None) -> Patch | Block:
        """Σₜ p² of the source's field, times a weight by the distance (m) aside and below it."""


class Propagator(Protocol):
    """One band's discretisation, for any shot of the survey in any model on the same grid."""

    @property
    def highest(self) -> float:
        """The highest frequency (Hz) that it carries."""

    @property
    def spacing(self) -> tuple[float, ...]:
        """Its own cells (m), along each axis. Of graded rows, those in the slowest smooth rock."""

    @property
    def vp_limit(self) -> Array | float:
        """The highest velocity that its time step allows, where that is a constraint: in the whole
        model, or at each of its depths."""

    def __str__(self) -> str:
        """The band, grid and steps, for the log."""

    def prepare(self, model: Model) -> Medium:
        """Raises `Infeasible` for a model in which the scheme would be unstable."""

    def shot(self, medium: Medium, shot: Shot) -> ShotOperator: ...

    def jvp(self, medium: Medium, change: Fields) -> Scatterers:
        """For `ShotOperator.born`. Like `vjp`, it runs on the rank that prepared the medium."""

    def vjp(self, medium: Medium, images: Mapping[str, Array]) -> Fields:
        """The gradient by each property that the summed images cover, with the others held."""

    def on_grid(self, illumination: Array) -> Array:
        """Interpolates from its own cells to the model's grid."""

    def check_memory(self, medium: Medium, survey: Survey, wavefields: int = 1) -> None:
        """Raises `InputError` unless a rank can linearize a shot in so many media at once."""

    def cost(self, medium: Medium, survey: Survey, wavefields: int = 1) -> Cost:
        """Of one forward and one adjoint propagation of every shot, timed on this machine."""


@dataclass(frozen=True)
class Engine:
    """A row of the table of engines. What it does not list is refused before a run begins."""

    name: str
    plan: Callable[..., Any]
    """Makes a `Propagator` from the arguments of `propagator`."""
    dimensions: tuple[int, ...]
    properties: tuple[str, ...]
    """Those of `Model` that it models."""
    unknowns: tuple[str, ...]
    """Those that it has a Jacobian for. With none, it offers only `prepare` and `forward`."""
    sources: tuple[str, ...] = ("pressure",)
    sensors: tuple[str, ...] = ("pressure",)
    surfaces: tuple[str, ...] = ("absorbing", "free surface")
    refines: bool = False
    """Whether `plan` takes a `Fineness` last, by which `solver.tolerance` is measured and kept."""
    flattens: bool = False
    """Whether it models `Model.surface` through `topography`, as an acoustic 2-D engine can."""

    def propagator(
        self,
        model: Model,
        wavelet: Wavelet,
        survey: Survey,
        solver: SolverSettings,
        *,
        unknowns: Collection[str] = (),
        vp_max: float = 0.0,
        memory: float = np.inf,
        measured: bool = True,
        graded: bool = True,
    ) -> Propagator:
        """For the wavelet's band, on a rank with `memory` bytes.

        It serves models that differ from this one in the `unknowns`, with velocities to `vp_max`.
        Unless it is `measured`, it has the engine's first cells, which takes no modelling. Unless
        it is `graded`, its rows are of one height.
        """

        def planned(model: Model, survey: Survey, vp_max: float) -> Propagator:
            def plan(settings: SolverSettings, *fineness: Fineness) -> Propagator:
                limits = frozenset(unknowns), vp_max, memory
                return self.plan(model, wavelet, survey, settings, *limits, *fineness)

            if not self.refines:
                return plan(solver)
            # Finer cells do not lessen the error of a ground that cuts them.
            cut = solver.free_surface and self.flattens and model.air.any()
            if measured and solver.spacing is None and not cut:
                return refined(plan, model, survey, solver, graded)
            return plan(solver, Fineness(graded=graded))

        if not (self.flattens and _has_ground(model)):
            self.require(model, survey, solver, unknowns)
            return planned(model, survey, vp_max)
        self.require(replace(model, surface=None), survey, solver, unknowns)
        check_positions(model.grid, survey, solver.free_surface, solver.ghosts, model.surface)
        wavelength = model.vp[~model.air].min() / mean_frequency(wavelet)
        flattening = Flattening.of(model, solver, wavelength)
        return UnderGround.plan(planned, flattening, model, survey, vp_max)

    def require(
        self, model: Model, survey: Survey, solver: SolverSettings, unknowns: Collection[str] = ()
    ) -> None:
        user, shots = f"the {self.name} engine", survey.shots
        model.require_only(self.properties, user)
        axes = {len(model.grid.shape), *(len(shot.source) for shot in shots)}
        needs: list[tuple[str, Collection[Any], Collection[Any]]] = [
            ("model {} dimensions", axes, self.dimensions),
            ("invert for {}", unknowns, self.unknowns),
            ("model a {} source", {shot.source_kind for shot in shots}, self.sources),
            ("model {} sensors", {shot.sensor for shot in shots}, self.sensors),
            ("model the top as {}", {solver.surface}, self.surfaces),
        ]
        for action, wanted, offered in needs:
            if missing := sorted(set(wanted) - set(offered)):
                others = " or ".join(map(str, offered)) or "none"
                raise InputError(f"{user} cannot {action.format(missing[0])}; it offers {others}")
        per_axis(solver.spacing or 1.0, len(model.grid.shape), "solver.spacing")


def _has_ground(model: Model) -> bool:
    """A level one at the top of a model that begins at z = 0 is every engine's own."""
    return model.surface is not None and bool(model.surface.any() or model.grid.z[0])


_LEAVE = "to leave such traces out, set preprocess.select.inside_model = true"


def check_positions(
    grid: Grid,
    survey: Survey,
    free_surface: bool,
    ghosts: bool = False,
    ground: Array | None = None,
) -> None:
    """Sources and receivers must lie in the model, and pressure below a surface that reflects.

    `ground` is `Model.surface`.
    """
    key = "solver.free_surface" if free_surface else "solver.ghosts"
    if ground is not None:
        if ghosts:
            raise InputError("solver.ghosts is for the sea; with model.surface, leave it out")
        check_positions(grid, survey, free_surface=False)
        return _check_ground(grid, survey, free_surface, ground)
    reflects = free_surface or ghosts
    if reflects and grid.origin[-1] < 0:
        raise InputError(
            f"the model begins at z = {grid.origin[-1]:g} m, above the free surface at z = 0; "
            f"change model.origin or {key}"
        )
    names = [*"xy"[: len(grid.shape) - 1], "z"]
    boxes = {motion: modelled_box(grid, reflects, motion) for motion in (False, True)}
    for shot in survey.shots:
        for kind, points, motion in _ends(shot):
            low, high = boxes[motion]
            outside = ((points < low) | (points > high)).any(axis=1)
            if not outside.any():
                continue
            point = points[outside][0]
            if reflects and abs(point[-1]) < low[-1]:
                raise InputError(
                    f"{kind} of shot {shot.number} lies on the free surface, where the pressure "
                    f"is always zero; give its depth, or set {key} = false; {_LEAVE}"
                )
            place = ", ".join(map("{} = {:g} m".format, names, point))
            starts = [*grid.origin[:-1], 0 if reflects else grid.origin[-1]]
            ends = (axis[-1] for axis in grid.axes)
            spans = " and ".join(map("{} = {:g} to {:g} m".format, names, starts, ends))
            raise InputError(
                f"{kind} of shot {shot.number} at {place} lies outside the model, which spans "
                f"{spans}; {outside_remedy(grid, survey)}"
            )


def _ends(shot: Shot) -> list[tuple[str, Array, bool]]:
    """What a message calls each, its positions, and whether it works on a free surface."""
    return [
        ("the source", np.array([shot.source]), shot.source_kind != "pressure"),
        ("a receiver", shot.receivers, shot.sensor != "pressure"),
    ]


def _check_ground(grid: Grid, survey: Survey, free_surface: bool, ground: Array) -> None:
    """Straight lines between the columns cut the corners of real ground, by up to a cell."""
    for shot in survey.shots:
        for kind, points, motion in _ends(shot):
            depths = points[:, 1] - np.interp(points[:, 0], grid.x, ground)
            x, z = points[depths.argmin()]
            if depths.min() < -max(grid.spacing):
                raise InputError(
                    f"{kind} of shot {shot.number} at x = {x:g} m, z = {z:g} m lies "
                    f"{-depths.min():.3g} m above the ground; check the geometry and "
                    'model.surface, which may be "survey"'
                )
            if free_surface and not motion and depths.min() < 1e-3 * grid.spacing[1]:
                raise InputError(
                    f"{kind} of shot {shot.number} lies on the free surface, where the pressure is "
                    "always zero; give its depth or, for a hammer and geophones, set source.kind = "
                    '"force" and data.sensor or survey.sensor = "vz"'
                )


def modelled_box(grid: Grid, surface_reflects: bool, motion: bool = False) -> Array:
    """The lowest and the highest position that a source or a receiver may have.

    Forces and geophones, which deal in `motion`, may stand on a free surface.
    """
    slack = 1e-3 * np.array(grid.spacing)
    box = np.array([axis[[0, -1]] for axis in grid.axes]).T + np.outer([-1, 1], slack)
    if surface_reflects:
        box[0, -1] = -slack[-1] if motion else slack[-1]
    return box


def outside_remedy(grid: Grid, survey: Survey) -> str:
    """For positions outside the model. One that the survey dwarfs has its spacing in km."""
    x = np.concatenate([np.append(shot.receivers[:, 0], shot.source[0]) for shot in survey.shots])
    span = np.ptp(np.quantile(x, [0.25, 0.75]))
    if span < 20 * np.ptp(grid.x):
        return (
            f"check model.spacing, model.origin and the geometry; {_LEAVE}, or limit "
            "preprocess.select.source_x or preprocess.select.receiver_x"
        )
    return (
        f"the survey is over {span / np.ptp(grid.x):.0f} times as long, so check that "
        f"model.spacing ({grid.spacing[0]:g}) and the positions are both in metres"
    )
