"""The extended perturbation that explains a residual, and the misfit that it leaves.

The extended misfit is the least ½‖L p − Δd‖² + ½ ⟨p, W p⟩. It is found in data space, from
(I + L W⁻¹ L′) y = Δd and p = W⁻¹ L′ y. Cut short there, the iteration still gives the background a
useful gradient; cut short on p itself, it often gives one of the wrong sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.methods.tfwi.problem import Background, LagProblem
from fwi_hpc.optimize import dot

# The share of the residual's energy at which float32 ends the iteration.
_SOLVED = 1e-7


@dataclass(frozen=True, eq=False)
class _Traces:
    """The traces `weight` Δd + L `source`, with L′ of them.

    Every iterate has this form, so the ranks need keep no traces from one product to the next.
    """

    weight: float
    source: Array
    migrated: Array

    def plus(self, factor: float, other: "_Traces") -> "_Traces":
        return _Traces(
            self.weight + factor * other.weight,
            self.source + factor * other.source,
            self.migrated + factor * other.migrated,
        )


@dataclass(frozen=True, eq=False)
class Perturbation:
    problem: LagProblem
    frozen: Background
    current: Background
    misfit: float
    p: Array
    y: _Traces

    @cached_property
    def energy(self) -> Array:
        """The share of p's energy at each lag, with the gain by distance taken out."""
        energy = (self.p * self.y.migrated).sum(axis=(0, 2)) / self.problem.lag_cost
        return energy / energy.sum() if energy.any() else 1.0 * (self.problem.periods == 0)

    @property
    def focusing(self) -> float:
        """1 if all of p lies at zero lag, and a half if its rms lag is half a period."""
        return 1 / (1 + 4 * dot(self.energy, self.problem.periods**2))

    @property
    def waveform_misfit(self) -> float:
        return self._measured[0]

    @property
    def shift(self) -> float:
        return self._measured[1]

    def gradient(self) -> Array:
        """The misfit's derivative by the velocity, −T′(p) y. It is exact once p has converged."""
        return self._tomography(self.p)

    def lag_gradient(self) -> Array:
        """The gradient without its part that only makes L stronger, which would make the model
        drift. That part comes from what p has in common with W p."""
        cost = self.problem.lag_cost
        common = dot(self.energy, cost) / dot(self.energy, cost**2)
        return self._tomography(self.p * (1 - common * cost[:, None]))

    def _tomography(self, scatterers: Array) -> Array:
        problem, current, y = self.problem, self.current, self.y
        task = problem.shots.tomography
        images = problem.sum(task, self.frozen, current, y.weight, y.source, scatterers)
        return -problem.dt * problem.extension.propagator.vjp(current.medium.value, images)["vp"]

    @cached_property
    def _measured(self) -> tuple[float, float]:
        return self.problem.measure(self.frozen)


def solve(
    problem: LagProblem, frozen: Background, current: Background, iterations: int | None = None
) -> Perturbation:
    """By conjugate gradients, for as many iterations as the settings say unless given."""
    iterations = iterations or problem.settings.perturbation_iterations
    freedom = problem.reach / (
        problem.settings.lag_penalty * problem.gain * problem.lag_cost[:, None]
    )
    migrated, energy = problem.migrate(frozen, current, 1.0)

    def squared(traces: _Traces) -> float:
        along = traces.weight * energy + dot(migrated, traces.source)
        return traces.weight * along + dot(traces.source, traces.migrated)

    nothing = np.zeros_like(migrated)
    residual = direction = _Traces(1.0, nothing, migrated)
    y, left, misfit = _Traces(0.0, nothing, nothing), energy, 0.0
    for remaining in reversed(range(iterations)):
        if left <= _SOLVED * energy:
            break
        p = freedom * direction.migrated
        length = left / (squared(direction) + dot(p, direction.migrated))
        y, misfit = y.plus(length, direction), misfit + 0.5 * length * left
        if remaining:
            scattered = _Traces(0.0, p, problem.migrate(frozen, current, 0.0, p)[0])
            residual = residual.plus(-length, direction.plus(1.0, scattered))
            before, left = left, squared(residual)
            direction = residual.plus(left / before, direction)
    return Perturbation(problem, frozen, current, problem.dt * misfit, freedom * y.migrated, y)


# Time shifts below this share of the least so far prove a model better, whatever its misfit.
_CLOSER = 0.8
#: In periods: the default `min_shift`, and the finest shift that says how long a step should be.
SMALL_SHIFT = 0.1


def excess(found: Perturbation, state: State) -> float:
    """The extended misfit over the lowest so far.

    Late arrivals are explained more cheaply than punctual ones, so a first good step may raise
    the misfit. Where the shifts have clearly fallen, the count therefore begins anew.
    """
    if "shifts" not in state or found.shift < _CLOSER * state["shifts"].min():
        return 1.0
    return found.misfit / state["lowest"] if state["lowest"] else np.inf


def remember(found: Perturbation, state: State) -> None:
    if excess(found, state) <= 1:
        state["lowest"] = found.misfit
    state["vp"] = found.current.model.vp
    state["shifts"] = np.append(state.get("shifts", ()), found.shift)


def aligned(problem: LagProblem, state: State) -> bool:
    """Shifts that were small from the start are those of the direct wave, and prove nothing."""
    given, (first, latest) = problem.settings.min_shift, state["shifts"][[0, -1]]
    return bool(latest <= (SMALL_SHIFT * problem.period if given is None else given) < first)
