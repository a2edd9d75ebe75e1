"""The engine as methods see it. `engines.base.Propagator` describes each operation.

A stage asks for single frequencies, by `at`. Whole traces are a sum over many of them, which is
slow, but holds this engine to the same contract as the others.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fwi_hpc.domain import Array, InputError, Model, Shot, Survey, Wavelet
from fwi_hpc.domain.units import shown
from fwi_hpc.engines import limits
from fwi_hpc.engines.base import Cost, Fields, check_positions
from fwi_hpc.engines.helmholtz import costs, pardiso
from fwi_hpc.engines.helmholtz.mesh import cell_size, choose_mesh
from fwi_hpc.engines.helmholtz.system import Helmholtz, System, Wavefields
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.optimize import Infeasible
from fwi_hpc.parallel import Patch
from fwi_hpc.processing import wavelets

# The sum repeats after so many records, and damping leaves this share of what wraps around.
_PERIOD, _WRAPPED = 1.25, 0.01
# The sum ends, and its PML is made for, these multiples of the band's highest frequency.
_LAST, _LOWEST = 1.15, 0.15
# The share of a rank's memory that factors and fields may take when `solver.memory` is not set.
_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Factorizations:
    """A model, with the factors that this rank has made of it."""

    model: Model
    systems: dict[complex, System] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "systems": {}}


@dataclass(frozen=True, eq=False)
class HelmholtzPropagator:
    model: Model
    """It chooses the meshes."""
    wavelet: Wavelet
    survey: Survey
    solver: SolverSettings
    memory: float
    """Bytes for factors and fields."""
    frequencies: Array
    """Those that make up the traces. They are complex, as in `Helmholtz`."""

    vp_limit = np.inf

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
    ) -> Self:
        check_positions(model.grid, survey, solver.free_surface)
        if solver.factorization == "pardiso":
            pardiso.library()
        highest = wavelets.highest_frequency(wavelet)
        limits.check_record(model, wavelet, survey, highest)
        period = _PERIOD * (survey.time.end - min(survey.time.start, wavelet.time.start))
        cycles = np.arange(0.5, _LAST * highest * period) + 1j * np.log(_WRAPPED) / (2 * np.pi)
        return cls(
            model, wavelet, survey, solver, solver.memory or _SHARE * memory, cycles / period
        )

    def at(self, hertz: float, damping: float | None = None) -> Helmholtz:
        """One frequency on a mesh of its own, for traces that fade as exp(−t / damping)."""
        fading = 1 / (2 * np.pi * damping) if damping else 0.0
        return self._discretised(complex(hertz, -fading), hertz, hertz)

    @cached_property
    def highest(self) -> float:
        return wavelets.highest_frequency(self.wavelet)

    @property
    def spacing(self) -> tuple[float, float]:
        dx, heights = cell_size(self.model, self.highest, self.solver)
        return dx, float(heights.min())

    def __str__(self) -> str:
        return f"{len(self.frequencies)} frequencies up to {self._band}"

    def prepare(self, model: Model) -> Factorizations:
        if not (model.vp.min() > 0 and model.rho.min() > 0):
            raise Infeasible("velocity and density must be positive")
        return Factorizations(model)

    def shot(self, medium: Factorizations, shot: Shot) -> "SynthesizedShot":
        self._band.require(medium.model)
        for hertz in self.frequencies:
            if hertz not in medium.systems:
                medium.systems[hertz] = replace(self._band, hertz=hertz).factorize(medium.model)
        systems = [medium.systems[hertz] for hertz in self.frequencies]
        return SynthesizedShot(
            systems, [each.shots([shot]) for each in systems], self._synthesis, shot
        )

    def jvp(self, medium: Factorizations, change: Fields) -> Fields:
        """Each frequency has its own chain rule, so shots deal in the model's grid."""
        return change

    def vjp(self, medium: Factorizations, images: Mapping[str, Array]) -> Fields:
        return dict(images)

    def on_grid(self, illumination: Array) -> Array:
        return self._band.mesh.interpolate(illumination)

    def check_memory(self, medium: Factorizations, survey: Survey, wavefields: int = 1) -> None:
        costs.check_memory(self._band, self.memory / (wavefields * len(self.frequencies)))

    def cost(self, medium: Factorizations, survey: Survey, wavefields: int = 1) -> Cost:
        factorization, solve = costs.seconds(self._band)
        count, room = len(self.frequencies), wavefields * costs.peak_bytes(self._band)
        return Cost(count * (factorization + 2 * len(survey.shots) * solve), count * room)

    @cached_property
    def _band(self) -> Helmholtz:
        """All of the sum has one mesh, since errors that jump with the frequency would ring."""
        return self._discretised(self.highest, _LOWEST * self.highest, self.highest)

    @cached_property
    def _synthesis(self) -> Array:
        """(frequency, time): traces are the real part of the unit sources' data times this."""
        hertz, step = self.frequencies, 2 * self.frequencies[0].real
        spectrum = wavelets.spectrum(self.wavelet, hertz)[:, None]
        return 2 * step * spectrum * np.exp(2j * np.pi * np.outer(hertz, self.survey.time.times))

    def _discretised(self, hertz: complex, lowest: float, highest: float) -> Helmholtz:
        model, solver = self.model, self.solver
        dx, heights = cell_size(model, highest, solver)
        layer = solver.absorbing_cells or 0
        limits.check_cells(model, (dx, heights.min()), layer, model.vp.min() / highest, solver)
        mesh = choose_mesh(model, self.survey, solver, lowest, highest)
        depths = [np.append(shot.receivers[:, 1], shot.source[1]) for shot in self.survey.shots]
        rows = np.unique(mesh.z.footprints(np.unique(np.concatenate(depths)))[0])
        reference = model.q_frequency or wavelets.mean_frequency(self.wavelet)
        helmholtz = Helmholtz(mesh, hertz, reference, solver.factorization, rows)
        try:
            helmholtz.require(model)
        except Infeasible as error:
            raise InputError(
                f"solver.spacing = {shown(max(dx, heights.max()), 'm')} is too coarse: {error}; "
                "lower it, or leave it out to have it chosen"
            ) from None
        return helmholtz


@dataclass(frozen=True, eq=False)
class SynthesizedShot:
    """Both a `ShotOperator` and its `Linearization`."""

    systems: list[System]
    wavefields: list[Wavefields]
    synthesis: Array
    shot: Shot
    unknowns: Collection[str] = ()

    @property
    def traces(self) -> Array:
        return self._summed([each.data for each in self.wavefields])

    def forward(self) -> Array:
        return self.traces

    def linearize(self, unknowns: Collection[str], share: float = 1.0) -> Self:
        return replace(self, unknowns=unknowns)

    def born(self, scatterers: Fields) -> Array:
        pairs = zip(self.systems, self.wavefields, strict=True)
        return self._summed([each.born(system.scatterers(scatterers)) for system, each in pairs])

    def adjoint(self, residuals: Array) -> dict[str, Patch]:
        pairs = zip(self.wavefields, self.synthesis.conj() @ residuals.T, strict=True)
        gradients = [each.adjoint([spectrum], self.unknowns) for each, spectrum in pairs]
        return {name: _whole(sum(each[name] for each in gradients)) for name in self.unknowns}

    def illumination(self, weight: Callable[[Array, Array], Array] | None = None) -> Patch:
        """Of the damped field, which serves as well for a preconditioner."""
        mesh, powers = self.systems[0].mesh, np.abs(self.synthesis[:, 0]) ** 2
        energy = sum(p * each.energy() for p, each in zip(powers, self.wavefields, strict=True))
        if weight:
            x, z = (axis.position(axis.places()) for axis in (mesh.x, mesh.z))
            energy *= weight(x[:, None] - self.shot.source[0], z - self.shot.source[1])
        return _whole(energy)

    def _summed(self, data: list[list[Array]]) -> Array:
        return (np.array(data)[:, 0].T @ self.synthesis).real.astype(np.float32)


def _whole(values: Any) -> Patch:
    return Patch(values, 0, len(values))
