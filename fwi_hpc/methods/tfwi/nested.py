"""The outer iteration as Biondi and Almomin print it.

The inner loop descends ½‖L(b) p − Δd‖² + ½ ε ‖τ p‖² in the background b and in p at once, with
the scales of the two gradients mixed. A line search on the plain waveform misfit follows. Both b
and p are relative changes of the modulus on the solver's mesh, so their gradients can be added.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, State
from fwi_hpc.methods.tfwi.perturbation import Perturbation, solve
from fwi_hpc.methods.tfwi.problem import Background, LagProblem
from fwi_hpc.optimize import Infeasible, dot
from fwi_hpc.processing.filters import ramp

# Trials of the outer line search, each twice or half as long as the last.
_TRIALS = 6


class ScaleMixing:
    """Splits (column, lag, row) cubes at a wavelength, by two radial filters that sum to one."""

    def __init__(self, shape: tuple[int, int], spacing: tuple[float, float], cut: float) -> None:
        x, z = (np.arange(n) / (2 * n * step) for n, step in zip(shape, spacing, strict=True))
        self._gain = ramp(cut * np.hypot(x[:, None, None], z), 1.5, 0.5)  # a squared cosine

    def long(self, cube: Array) -> Array:
        return fft.idctn(self._gain * fft.dctn(cube, axes=(0, 2)), axes=(0, 2))

    def short(self, cube: Array) -> Array:
        return cube - self.long(cube)


def update(problem: LagProblem, last: Perturbation, state: State) -> Perturbation | None:
    """The next model's perturbation, or None if the line search finds no lower misfit."""
    trial = _search(problem, last.current, _direction(problem, last.current))
    return solve(problem, trial, trial) if trial else None


def data_gradients(
    problem: LagProblem, frozen: Background, current: Background, p: Array
) -> tuple[Array, Array]:
    """Of ½‖r‖², with r = L(b) p − Δd: T′ r by b, as a cube of one lag, and L′ r by p."""
    by_p = -problem.migrate(frozen, current, 1.0, -p)[0]
    images = problem.sum(problem.shots.tomography, frozen, current, 1.0, -p, p)
    return -images["modulus"][problem.extension.cells][:, None], by_p


def _direction(problem: LagProblem, frozen: Background) -> Array:
    """The inner loop's (b − b0) + p(τ = 0), as a relative change of the modulus on the grid."""
    extension, free = problem.extension, problem.free_in_cube
    longest = problem.settings.max_relative_step
    propagator, shots = extension.propagator, problem.shots
    wavelength = problem.period / float(np.mean(1 / problem.start.model.vp))
    scales = ScaleMixing(free[:, 0].shape, propagator.spacing, wavelength)
    weight = problem.settings.lag_penalty * problem.gain * problem.periods[:, None] ** 2
    zero = slice(len(weight) // 2, len(weight) // 2 + 1)

    current, p, b = frozen, np.zeros(extension.shape), np.zeros(problem.free.shape)
    with suppress(Infeasible):
        for _ in range(problem.settings.steps):
            by_b, by_p = data_gradients(problem, frozen, current, p)
            by_b, by_p = free * by_b, free * (weight * p + by_p)
            unit = float(np.abs(by_p).max()) or 1.0
            step_b = free * scales.long(by_b + by_p[:, zero]) / -unit
            step_p = free * scales.short(by_b + by_p) / -unit

            model, on_grid = current.model, _on_grid(problem, step_b)
            change = propagator.jvp(current.medium.value, {"vp": 0.5 * model.vp * on_grid})
            data = problem.sum(shots.step_energy, frozen, current, p, step_p, change)["energy"]
            fall = -dot(by_b, step_b) - dot(by_p, step_p)
            if fall <= 0:
                break
            length = fall / (data + dot(step_p, weight * step_p))
            length /= max(1, 0.5 * length * np.abs(on_grid).max() / longest)
            p, b = p + length * step_p, b + length * on_grid
            current = _moved(problem, frozen, b)
    return b + _on_grid(problem, p[:, zero])


def _search(problem: LagProblem, start: Background, direction: Array) -> Background | None:
    """Halves the step until the waveform misfit falls, or doubles it while it goes on falling."""
    if not direction.any():
        return None
    longest = 2 * math.log1p(problem.settings.max_relative_step) / np.abs(direction).max()
    length, best, lowest = min(1, longest), None, problem.measure(start)[0]
    for count in range(_TRIALS):
        misfit = math.inf
        with suppress(Infeasible):
            trial = _moved(problem, start, length * direction)
            misfit = problem.measure(trial)[0]
        if misfit < lowest:
            halved = best is None and count > 0
            best, lowest = trial, misfit
            if halved or length == longest:
                break
            length = min(2 * length, longest)
        elif best:
            break
        else:
            length /= 2
    return best


def _on_grid(problem: LagProblem, layer: Array) -> Array:
    """From a cube of one lag."""
    extension = problem.extension
    values = np.zeros(extension.propagator.scheme.mesh.shape)
    values[extension.cells] = layer[:, 0]
    return problem.free * extension.propagator.on_grid(values)


def _moved(problem: LagProblem, start: Background, change: Array) -> Background:
    vp = start.model.vp
    bounded = np.clip(vp * np.exp(change / 2), *problem.waveform.vp_bounds)
    return problem.background(np.where(problem.free, bounded, vp))
