"""The engine as methods see it. `engines.base.Propagator` describes each operation."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Model, Shot, Survey, Wavelet
from fwi_hpc.engines.accuracy import Fineness
from fwi_hpc.engines.base import Cost, Fields, check_positions
from fwi_hpc.engines.elastic2d import reference
from fwi_hpc.engines.elastic2d.medium import ElasticMedium, ElasticUpscaling, shear_velocity
from fwi_hpc.engines.elastic2d.planning import choose_scheme
from fwi_hpc.engines.elastic2d.points import ElasticPoints, source_signal
from fwi_hpc.engines.elastic2d.scheme import ElasticScheme
from fwi_hpc.engines.elastic2d.shot import ElasticShot
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.optimize import Infeasible
from fwi_hpc.parallel import ShotCache
from fwi_hpc.processing.layout import sample_shots

# The share of a rank's memory that snapshots may take when `solver.memory` is not set.
_SNAPSHOT_SHARE = 0.7
_SHOTS_COUNTED = 7
_UPDATES_TIMED = 1e7
# Snapshots and imaging add this share to the bare propagations of a gradient.
_OVERHEAD = 0.25
# Fields, coefficients and images, as float32 arrays of the mesh's size.
_ARRAYS = 70


@dataclass(frozen=True, eq=False)
class ElasticPropagator:
    scheme: ElasticScheme
    threads: int
    memory: float
    """Bytes for snapshots."""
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
        check_positions(model.grid, survey, solver.free_surface, ground=model.surface)
        scheme = choose_scheme(model, wavelet, survey, solver, vp_max, fineness)
        return cls(scheme, solver.threads, solver.memory or _SNAPSHOT_SHARE * memory)

    @property
    def highest(self) -> float:
        return self.scheme.stepping.highest

    @property
    def spacing(self) -> tuple[float, float]:
        return self.scheme.mesh.x.spacing, self.scheme.mesh.z.spacing

    @property
    def vp_limit(self) -> float:
        return self.scheme.vp_limit

    def __str__(self) -> str:
        return str(self.scheme)

    def prepare(self, model: Model) -> ElasticMedium:
        vs, dt = shear_velocity(model), self.scheme.stepping.dt
        if not (model.rho.min() > 0 and vs.min() >= 0 and (model.vp > vs).all()):
            raise Infeasible("density must be positive, and vs between zero and vp")
        assert model.q is None or self.scheme.attenuation, "it was planned without attenuation"
        medium = self._upscaling.medium(model, self.scheme.attenuation)
        if not reference.longest_step(self._unsigned, medium.stiffest, medium.mass, dt) >= dt:
            raise Infeasible(
                f"a model with velocities up to {model.fastest:.0f} m/s is unstable at the time "
                f"step of {dt:.3g} s; raise model.vp_bounds or shorten solver.time_step"
            )
        return medium

    def shot(self, medium: ElasticMedium, shot: Shot) -> ElasticShot:
        scheme, metric = self.scheme, self.scheme.metric
        if shot not in self._points:
            self._points[shot] = (
                ElasticPoints(metric, np.array([shot.source]), shot.source_kind),
                ElasticPoints(metric, shot.receivers, shot.sensor),
                source_signal(scheme.stepping, shot),
            )
        source, receivers, signal = self._points[shot]
        fastest = medium.fastest * self._haste
        region = ActiveRegion.between(source, receivers, fastest, scheme.mesh, scheme.stepping)
        how = region, self.threads, self.memory
        return ElasticShot(scheme, medium, source, receivers, signal, *how)

    def jvp(self, medium: ElasticMedium, change: Fields) -> dict[str, Array]:
        return self._upscaling.jvp(medium, change)

    def vjp(self, medium: ElasticMedium, images: Mapping[str, Array]) -> Fields:
        return self._upscaling.vjp(medium, images)

    def on_grid(self, illumination: Array) -> Array:
        metric = self.scheme.metric
        columns, rows = metric.indices(*np.meshgrid(*metric.terrain.own.axes, indexing="ij"))
        return ndimage.map_coordinates(
            illumination, [columns, rows - HALO], order=1, mode="nearest"
        )

    def check_memory(self, medium: ElasticMedium, survey: Survey, wavefields: int = 1) -> None:
        longest = max(survey.shots, key=lambda shot: shot.offsets.max())
        self.shot(medium, longest).segments(1 / wavefields)

    def cost(self, medium: ElasticMedium, survey: Survey, wavefields: int = 1) -> Cost:
        shots = [self.shot(medium, survey.shots[i]) for i in sample_shots(survey, _SHOTS_COUNTED)]
        largest = max(shots, key=lambda shot: shot.region.cells)
        sizes = largest.snapshot_sizes
        recomputed = sizes[: largest.segments(1 / wavefields)[-1].start].sum() / sizes.sum()
        cells = len(survey.shots) * np.mean([shot.region.cells for shot in shots])
        seconds = (2 + recomputed) * (1 + _OVERHEAD) * cells * _seconds_per_cell(largest)
        snapshots = self.memory if recomputed else 4.0 * wavefields * sizes.sum()
        return Cost(float(seconds), float(snapshots + 4 * _ARRAYS * medium.mass[:, 0].size))

    def __getstate__(self) -> dict[str, Any]:
        """Without what only rank 0 needs."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _upscaling(self) -> ElasticUpscaling:
        return ElasticUpscaling(self.scheme.metric)

    @cached_property
    def _unsigned(self) -> reference.ElasticOperator:
        return reference.ElasticOperator(self.scheme.metric, unsigned=True)

    @cached_property
    def _haste(self) -> float:
        """The most by which a wave is faster in the terrain's coordinates."""
        metric = self.scheme.metric
        slope = np.abs(metric.tilts(0)[0] * metric.scales(0)).max() / metric.mesh.x.spacing
        return float((slope / 2 + np.hypot(1, slope / 2)) / metric.scales(0).min())


def _seconds_per_cell(shot: ElasticShot) -> float:
    """Times the kernel on this machine, for a few snapshot intervals from the shot's middle."""
    sizes, total = shot.snapshot_sizes, len(shot.intervals)
    count = int(total * _UPDATES_TIMED / (shot.region.cells * shot.scheme.stepping.interval)) + 1
    some, field, trials = (
        shot.intervals[max(total - count, 0) // 2 :][:count],
        shot.source_field(),
        [],
    )
    for _ in range(3):  # the first one loads or compiles the kernel
        began = time.process_time()  # a busy login node must not lengthen the estimate
        field.advance(some)
        trials.append((time.process_time() - began) / shot.threads)
    return min(trials) * sizes.sum() / sizes[some.start : some.stop].sum() / shot.region.cells
