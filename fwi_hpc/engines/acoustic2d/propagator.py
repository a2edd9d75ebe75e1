"""The engine as methods see it. `engines.base.Propagator` describes each operation."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, InputError, Model, Shot, Survey, Wavelet
from fwi_hpc.engines.accuracy import Fineness
from fwi_hpc.engines.acoustic2d.elliptic_taper import EllipticTapers
from fwi_hpc.engines.acoustic2d.medium import AcousticMedium, Upscaling
from fwi_hpc.engines.acoustic2d.scheme import Scheme, choose_scheme
from fwi_hpc.engines.acoustic2d.sea_floor import anelliptic_share, floor_of
from fwi_hpc.engines.acoustic2d.shot import AcousticShot
from fwi_hpc.engines.base import Cost, Fields, check_positions
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.cut_cells import CutCells, CutPoints
from fwi_hpc.engines.fd.dipoles import Dipoles, Fluxes
from fwi_hpc.engines.fd.points import Points
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.engines.topography import directions
from fwi_hpc.engines.water import Water
from fwi_hpc.optimize import Infeasible
from fwi_hpc.parallel import ShotCache
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.wavelets import mean_frequency

# The share of a rank's memory that snapshots may take when `solver.memory` is not set.
_SNAPSHOT_SHARE = 0.7
# In cells: the distance at which the true direct wave is as strong as the mesh's at the source.
_SOURCE_RADIUS = 0.32
_SHOTS_COUNTED = 7
_UPDATES_TIMED = 2e7
# Snapshots, imaging and the work on traces add this share to the bare propagations of a gradient.
_OVERHEAD = 0.35
# Fields, coefficients and images, as float32 arrays of the mesh's size.
_ARRAYS = 32


@dataclass(frozen=True, eq=False)
class AcousticPropagator:
    scheme: Scheme
    threads: int
    memory: float
    """Bytes for snapshots."""
    unknowns: frozenset[str]
    tapers: EllipticTapers | None = None
    water: Water | None = None
    """Where the mesh has ghosts."""
    in_the_sea: Array | None = None
    """In place of the tapers, where the whole survey lies in the sea: see `sea_floor`."""
    first: Model | None = None
    """The model that it was planned for, where anisotropy is averaged by its moduli."""
    fluxes: Fluxes | None = None
    """For forces and geophones."""
    _points: ShotCache = field(default_factory=ShotCache, init=False)

    @classmethod
    def plan(
        cls,
        model: Model,
        wavelet: Wavelet,
        survey: Survey,
        solver: SolverSettings,
        unknowns: frozenset[str],
        vp_max: float,
        memory: float,
        fineness: Fineness,
    ) -> Self:
        """A model that still has a `surface` has rock in its air, as `topography` leaves it."""
        ground = model.surface if model.air.any() and solver.free_surface else None
        if ground is not None:
            solver = solver.model_copy(update={"free_surface": False})
            fineness = replace(fineness, graded=False)
        check_positions(model.grid, survey, solver.free_surface, solver.ghosts)
        scheme = choose_scheme(model, wavelet, survey, solver, vp_max, fineness)
        if ground is not None:
            scheme = replace(scheme, cut=CutCells.of(scheme.mesh, scheme.weights, ground))
        fluxes = None
        if any(
            (shot.source_kind, shot.sensor) != ("pressure", "pressure") for shot in survey.shots
        ):
            _check_motion(model, survey, solver)
            medium = Upscaling(scheme.mesh).medium(model)
            fluxes = Fluxes(scheme.weights, medium.buoyancy_x, medium.buoyancy_z)
            stepping = replace(scheme.stepping, integrated=survey.shots[0].sensor != "pressure")
            scheme = replace(scheme, stepping=stepping)
        tapers = in_the_sea = None
        if model.anisotropic:
            frequency = mean_frequency(wavelet)
            if (floor := floor_of(model, survey)) is None:
                tapers = EllipticTapers(Upscaling(scheme.mesh).medium(model), frequency)
            else:
                in_the_sea = anelliptic_share(model, floor, survey, scheme.mesh, 1 / frequency)
        room = solver.memory or _SNAPSHOT_SHARE * memory
        water = Water.of(model, survey, mean_frequency(wavelet)) if scheme.mesh.ghosts else None
        first = model if model.anisotropic or "epsilon" in unknowns else None
        return cls(scheme, solver.threads, room, unknowns, tapers, water, in_the_sea, first, fluxes)

    @property
    def highest(self) -> float:
        return self.scheme.stepping.highest

    @property
    def spacing(self) -> tuple[float, float]:
        return self.scheme.mesh.x.spacing, self.scheme.mesh.z.spacing

    @property
    def vp_limit(self) -> Array | float:
        return self.scheme.vp_limit

    def __str__(self) -> str:
        return str(self.scheme)

    def prepare(self, model: Model) -> AcousticMedium:
        scheme, dt = self.scheme, self.scheme.stepping.dt
        if not (model.vp.min() > 0 and model.rho.min() > 0):
            raise Infeasible("velocity and density must be positive")
        assert model.q is None or scheme.attenuation, "it was planned without attenuation"
        medium = self._upscaling.medium(model, scheme.attenuation)
        if not medium.longest_step(scheme.mesh, scheme.weights, dt) >= dt:
            raise Infeasible(
                f"a model with velocities up to {model.fastest:.0f} m/s is unstable at the time "
                f"step of {dt:.3g} s; raise model.vp_bounds or shorten solver.time_step"
            )
        return medium

    def shot(self, medium: AcousticMedium, shot: Shot) -> AcousticShot:
        mesh = self.scheme.mesh
        if shot not in self._points:
            ends = zip((np.array([shot.source]), shot.receivers), directions(shot), strict=True)
            points = [self._placed(*end) for end in ends]
            self._points[shot] = (
                *points,
                cache(partial(_surplus, self.scheme, self.water, shot.source, shot.receivers)),
            )
        source, receivers, surplus = self._points[shot]
        region = ActiveRegion.between(source, receivers, medium.fastest, mesh, self.scheme.stepping)
        taper = self.tapers.at(source) if self.tapers else None
        how = self.threads, self.memory, taper, self.unknowns, surplus, self.in_the_sea
        return AcousticShot(self.scheme, medium, source, receivers, region, *how)

    def jvp(self, medium: AcousticMedium, change: Fields) -> dict[str, Array]:
        return self._upscaling.jvp(medium, change)

    def vjp(self, medium: AcousticMedium, images: Mapping[str, Array]) -> Fields:
        return self._upscaling.vjp(medium, images)

    def on_grid(self, illumination: Array) -> Array:
        return self.scheme.mesh.interpolate(illumination)

    def check_memory(self, medium: AcousticMedium, survey: Survey, wavefields: int = 1) -> None:
        longest = max(survey.shots, key=lambda shot: shot.offsets.max())
        self.shot(medium, longest).segments(1 / wavefields)

    def cost(self, medium: AcousticMedium, survey: Survey, wavefields: int = 1) -> Cost:
        shots = [self.shot(medium, survey.shots[i]) for i in sample_shots(survey, _SHOTS_COUNTED)]
        largest = max(shots, key=lambda shot: shot.region.cells)
        whole = largest.size(largest.intervals)
        recomputed = 1 - largest.size(largest.segments(1 / wavefields)[-1]) / whole

        cells = len(survey.shots) * np.mean([shot.region.cells for shot in shots])
        seconds = (2 + recomputed) * (1 + _OVERHEAD) * cells * _seconds_per_cell(largest)
        snapshots = self.memory if recomputed else 4 * wavefields * whole
        return Cost(
            float(seconds), snapshots + 4 * _ARRAYS * float(np.prod(self.scheme.mesh.shape))
        )

    def _placed(self, positions: Array, along: Array | None) -> Points:
        """`along` are the `directions` of forces or geophones."""
        mesh, cut = self.scheme.mesh, self.scheme.cut
        if along is None:
            return CutPoints(mesh, cut, positions, None) if cut else Points(mesh, positions)
        assert self.fluxes, "it was planned for pressure alone"
        if cut is None:
            return Dipoles(mesh, positions, along, self.fluxes)
        cells = mesh.x.index(positions[:, 0]) - 0.5, mesh.z.index(positions[:, 1])
        buoyancy = ndimage.map_coordinates(self.fluxes.buoyancy_x, cells, order=1)
        return CutPoints(mesh, cut, positions, along * buoyancy)

    @cached_property
    def _upscaling(self) -> Upscaling:
        return Upscaling(self.scheme.mesh, "epsilon" in self.unknowns, self.first)


def _check_motion(model: Model, survey: Survey, solver: SolverSettings) -> None:
    """Forces and geophones deal in the slope of one pressure, which an anisotropic rock lacks."""
    if solver.ghosts:
        raise InputError(
            "solver.ghosts needs pressure sources and sensors; set solver.free_surface instead"
        )
    if len({shot.sensor == "pressure" for shot in survey.shots}) > 1:
        raise InputError("hydrophones and geophones cannot be modelled in one survey")
    grid, rock = model.grid, np.any(model.thomsen, axis=0)
    for shot in survey.shots if model.anisotropic else ():
        for at, along in zip(
            (np.array([shot.source]), shot.receivers), directions(shot), strict=True
        ):
            cells = (
                ((at - grid.origin) / grid.spacing).astype(int).clip(0, np.subtract(grid.shape, 1))
            )
            if along is not None and rock[tuple(cells.T)].any():
                raise InputError(
                    f"shot {shot.number} has a force or a geophone in anisotropic rock, which the "
                    "two-way engine cannot model; set epsilon and delta to zero around the stations"
                )


def _surplus(
    scheme: Scheme, water: Water | None, source: tuple[float, ...], receivers: Array
) -> Array | int:
    """With images of both source and receivers, the direct wave and its ghost arrive twice.

    The second pair does not depend on the rock, so it is taken out of the traces in closed form.
    """
    if water is None:
        return 0
    stepping, nearest = scheme.stepping, _SOURCE_RADIUS * scheme.mesh.x.spacing
    traces = water.direct_wave(stepping.wavelet, source, receivers, stepping.record, True, nearest)
    return traces.astype(np.float32)


def _seconds_per_cell(shot: AcousticShot) -> float:
    """Times the kernel on this machine, for a few snapshot intervals from the shot's middle."""
    sizes, total = shot.region.snapshot_sizes, len(shot.intervals)
    share = min(_UPDATES_TIMED / (shot.region.cells * shot.scheme.stepping.interval), 1)
    first = int(total * (1 - share) / 2)
    some = range(first, min(first + max(round(total * share), 1), total))
    field, trials = shot.source_field(), []
    for _ in range(3):  # the first one loads or compiles the kernel
        began = time.process_time()  # a busy login node must not lengthen the estimate
        field.advance(some)
        trials.append((time.process_time() - began) / shot.threads)
    return min(trials) * sizes.sum() / sizes[some.start : some.stop].sum() / shot.region.cells
