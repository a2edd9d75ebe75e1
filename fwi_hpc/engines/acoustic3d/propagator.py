"""The engine as methods see it. `engines.base.Propagator` describes each operation."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from fwi_hpc.domain import Array, Model, Shot, Survey, Wavelet
from fwi_hpc.engines.accuracy import Fineness
from fwi_hpc.engines.acoustic3d.aperture import Aperture
from fwi_hpc.engines.acoustic3d.medium import CubeMedium, CubeUpscaling
from fwi_hpc.engines.acoustic3d.points import ArealPoints
from fwi_hpc.engines.acoustic3d.scheme import CubeScheme, choose_scheme
from fwi_hpc.engines.acoustic3d.shot import CubeShot
from fwi_hpc.engines.base import Cost, Fields, check_positions
from fwi_hpc.engines.fd.elliptic import SourceRock
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.engines.water import Sea
from fwi_hpc.optimize import Infeasible
from fwi_hpc.parallel import ShotCache
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.wavelets import mean_frequency

# The share of a rank's memory that snapshots may take when `solver.memory` is not set. Fields,
# images and rank 0's models are larger beside them than on a line.
_SNAPSHOT_SHARE = 0.4
# In cells: the distance at which the true direct wave is as strong as the mesh's at the source.
_SOURCE_RADIUS = 0.41
_SHOTS_COUNTED = 7
_UPDATES_TIMED = 2e7
# Snapshots, imaging and the work on traces add this share to the bare propagations of a gradient.
_OVERHEAD = 0.3


@dataclass(frozen=True, eq=False)
class CubePropagator:
    scheme: CubeScheme
    threads: int
    memory: float
    """Bytes for snapshots."""
    unknowns: frozenset[str]
    rocks: Mapping[tuple[float, ...], SourceRock | None]
    """By a source's position. The cycle's first medium sets them, so the misfit stays smooth."""
    sea: Sea | None = None
    """Where the mesh has ghosts."""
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
        check_positions(model.grid, survey, solver.free_surface, solver.ghosts)
        scheme = choose_scheme(model, wavelet, survey, solver, vp_max, fineness)
        frequency = mean_frequency(wavelet)
        rocks = _source_rocks(scheme, model, survey, frequency) if model.anisotropic else {}
        sea = Sea.of(model, survey, frequency) if scheme.mesh.ghosts else None
        room = solver.memory or _SNAPSHOT_SHARE * memory
        return cls(scheme, solver.threads, room, unknowns, rocks, sea)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def highest(self) -> float:
        return self.scheme.stepping.highest

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.scheme.mesh.spacing

    @property
    def vp_limit(self) -> Array | float:
        return self.scheme.vp_limit

    def __str__(self) -> str:
        return str(self.scheme)

    def prepare(self, model: Model) -> CubeMedium:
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

    def shot(self, medium: CubeMedium, shot: Shot) -> CubeShot:
        scheme, position = self.scheme, tuple(shot.source)
        if shot not in self._points:
            ends = (ArealPoints(scheme.mesh, at) for at in (np.array([position]), shot.receivers))
            surplus = cache(partial(_surplus, scheme, self.sea, position, shot.receivers))
            self._points[shot] = (*ends, surplus)
        source, receivers, surplus = self._points[shot]
        aperture = Aperture.between(scheme, medium, source, receivers)
        how = self.threads, self.memory, self.rocks.get(position), self.unknowns, surplus
        return CubeShot(scheme, medium, position, source, receivers, aperture, *how)

    def jvp(self, medium: CubeMedium, change: Fields) -> dict[str, Array]:
        return self._upscaling.jvp(medium, change)

    def vjp(self, medium: CubeMedium, images: Mapping[str, Array]) -> Fields:
        return self._upscaling.vjp(medium, images)

    def on_grid(self, illumination: Array) -> Array:
        return self.scheme.mesh.interpolate(illumination)

    def check_memory(self, medium: CubeMedium, survey: Survey, wavefields: int = 1) -> None:
        longest = max(survey.shots, key=lambda shot: shot.offsets.max())
        self.shot(medium, longest).segments(1 / wavefields)

    def cost(self, medium: CubeMedium, survey: Survey, wavefields: int = 1) -> Cost:
        shots = [self.shot(medium, survey.shots[i]) for i in sample_shots(survey, _SHOTS_COUNTED)]
        largest = max(shots, key=lambda shot: shot.aperture.cells().sum())
        sizes = largest.snapshot_sizes
        recomputed = sizes[: largest.segments(1 / wavefields)[-1].start].sum() / sizes.sum()

        cells = len(survey.shots) * np.mean([shot.aperture.cells().sum() for shot in shots])
        seconds = (2 + recomputed) * (1 + _OVERHEAD) * cells * _seconds_per_cell(largest)
        snapshots = self.memory if recomputed else 4 * wavefields * sizes.sum()
        images = 1 + 3 * (wavefields > 1)
        planes = wavefields * (largest.cells.acoustic.size + images * largest.aperture.plane)
        fields = (1 + bool(recomputed)) * largest.state_size
        return Cost(float(seconds), float(snapshots + 4 * (planes + fields)))

    @cached_property
    def _upscaling(self) -> CubeUpscaling:
        return CubeUpscaling(self.scheme.mesh, anisotropic="epsilon" in self.unknowns)


def _source_rocks(
    scheme: CubeScheme, model: Model, survey: Survey, frequency: float
) -> dict[tuple[float, ...], SourceRock | None]:
    medium, rocks = CubeUpscaling(scheme.mesh).medium(model), {}
    assert medium.anellipticity is not None
    for position in {tuple(shot.source) for shot in survey.shots}:
        places = (
            axis.index(at) for axis, at in zip(scheme.mesh.axes, np.array(position), strict=True)
        )
        near = tuple(slice(int(np.floor(i - 0.5)), int(np.ceil(i + 0.5)) + 1) for i in places)
        velocity = np.sqrt(medium.modulus[near] * medium.buoyancies[0][near]).max()
        rocks[position] = SourceRock.of(velocity / frequency, medium.anellipticity[near].max())
    return rocks


def _surplus(
    scheme: CubeScheme, sea: Sea | None, source: tuple[float, ...], receivers: Array
) -> Array | int:
    """With images of both source and receivers, the direct wave and its ghost arrive twice.

    The second pair does not depend on the rock, so it is taken out of the traces in closed form.
    """
    if sea is None:
        return 0
    stepping, nearest = scheme.stepping, _SOURCE_RADIUS * scheme.mesh.spacing[0]
    traces = sea.direct_wave(stepping.wavelet, source, receivers, stepping.record, nearest)
    return traces.astype(np.float32)


def _seconds_per_cell(shot: CubeShot) -> float:
    """Times the kernel on this machine, for a few snapshot intervals from the shot's middle."""
    cells, middle = shot.aperture.cells(), len(shot.intervals) // 2
    count = int(_UPDATES_TIMED / (cells[middle] * shot.scheme.stepping.interval)) + 1
    some, field, trials = shot.intervals[middle : middle + count], shot.source_field(), []
    for _ in range(2):  # the first one loads or compiles the kernel
        began = time.process_time()  # a busy login node must not lengthen the estimate
        field.advance(some)
        trials.append((time.process_time() - began) / shot.threads)
    return min(trials) / cells[some.start : some.stop].sum()
