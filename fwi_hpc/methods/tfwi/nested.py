"""The outer iteration of Biondi and Almomin.

The inner loop descends ½‖L(b) p − Δd‖² + ½ ε ‖τ p‖² in the background b and in p at once, with
the scales of the two gradients mixed. A line search on the plain waveform misfit follows. Both b
and p are relative changes of the modulus, so their gradients can be added.

In ten iterations b moves by a hundredth of the way, as p must follow each of its steps. Its
direction is right long before that, so it is the line search that has to cross the skipped cycles.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import fft

from fwi_hpc.domain import Array, State
from fwi_hpc.methods.tfwi.perturbation import Perturbation, solve
from fwi_hpc.methods.tfwi.preconditioning import given_smoothing, preconditioner
from fwi_hpc.methods.tfwi.problem import Background, LagProblem
from fwi_hpc.optimize import Infeasible, dot
from fwi_hpc.processing.filters import ramp

# Trials of the local line search, each twice or half as long as the last.
_TRIALS = 6
# The scan's trials move the latest arrival by this many periods at most, and in all by this many
# times `max_lag`. Most arrivals come earlier, and most cells change less than the greatest.
_SCAN_STEP, _SCAN_REACH = 1 / 3, 3
# ε over `lag_penalty`. The gradient by b has the right sign only once p has settled, and ten
# steepest descents do not settle it under a weaker penalty.
_STIFFER = 16


class ScaleMixing:
    """Splits (column, lag, row) cubes at a wavelength, by two radial filters that sum to one."""

    def __init__(self, shape: tuple[int, int], spacing: tuple[float, float], cut: float) -> None:
        x, z = (np.arange(n) / (2 * n * step) for n, step in zip(shape, spacing, strict=True))
        self._gain = ramp(cut * np.hypot(x[:, None, None], z), 1.5, 0.5)  # a squared cosine

    def long(self, cube: Array) -> Array:
        return fft.idctn(self._gain * fft.dctn(cube, axes=(0, 2)), axes=(0, 2))

    def short(self, cube: Array) -> Array:
        return cube - self.long(cube)


class _Trial(NamedTuple):
    misfit: float
    background: Background | None = None


def update(problem: LagProblem, last: Perturbation, state: State) -> Perturbation | None:
    """The next model's perturbation, or None if the line search finds no lower misfit."""
    start, none = last.current, _Trial(last.waveform_misfit)
    b, detail = inner_loop(problem, start, last.shift)
    trials = [_search(problem, start, b + detail, none)]
    if problem.settings.nested_form == "preconditioned":
        trials.append(_scan(problem, start, b, none))
    best = min(trials, key=lambda trial: trial.misfit).background
    return solve(problem, best, best) if best else None


def data_gradients(
    problem: LagProblem, frozen: Background, current: Background, p: Array
) -> tuple[Array, Array]:
    """Of ½‖r‖², with r = L(b) p − Δd: T′ r by b, as a cube of one lag, and L′ r by p."""
    by_p = -problem.migrate(frozen, current, 1.0, -p)[0]
    images = problem.sum(problem.shots.tomography, frozen, current, 1.0, -p, p)
    return -images["modulus"][problem.extension.cells][:, None], by_p


def inner_loop(problem: LagProblem, frozen: Background, shift: float) -> tuple[Array, Array]:
    """b − b0 and p(τ = 0), as relative changes of the modulus on the grid."""
    extension, free, settings = problem.extension, problem.free_in_cube, problem.settings
    printed, propagator = settings.nested_form == "printed", extension.propagator
    wavelength = problem.period / float(np.mean(1 / problem.start.model.vp))
    scales = ScaleMixing(free[:, 0].shape, propagator.spacing, wavelength)
    cost = settings.lag_penalty * (1 if printed else _STIFFER) * problem.periods[:, None] ** 2
    weight = problem.gain * cost / (1 if printed else np.where(free, problem.reach, 1))
    zero, smooth = slice(len(cost) // 2, len(cost) // 2 + 1), preconditioner(problem, shift)

    def mixed(by_b: Array, by_p: Array) -> tuple[Array, Array]:
        """Eqs 15 and 16. Only its long waves let p scatter forwards, so it should keep those that
        act with a lag, for which b cannot stand in."""
        long = _on_grid(problem, free * scales.long(by_b + by_p[:, zero]))
        if printed:
            unit = float(np.abs(by_p).max()) or 1.0
            return given_smoothing(problem, long) / -unit, free * scales.short(by_b + by_p) / -unit
        short = by_p.copy()
        short[:, zero] = scales.short(by_b + by_p[:, zero])
        return -_unit(smooth(long)), -_unit(short * problem.reach / (1 + cost))

    current, p, b = frozen, np.zeros(extension.shape), np.zeros(problem.free.shape)
    with suppress(Infeasible):
        for _ in range(settings.steps):
            by_b, by_p = data_gradients(problem, frozen, current, p)
            by_b, by_p = free * by_b, free * (weight * p + by_p)
            step_b, step_p = mixed(by_b, by_p)

            change = propagator.jvp(current.medium.value, {"vp": 0.5 * current.model.vp * step_b})
            sums = problem.sum(problem.shots.step_products, frozen, current, p, step_p, change)
            stiffness = sums["pp"] + dot(step_p, weight * step_p)
            curvature = np.array([[stiffness, sums["pb"]], [sums["pb"], sums["bb"]]], float)
            on_mesh = change["modulus"][extension.cells]
            fall = -np.array([dot(by_p, step_p), dot(by_b[:, 0], on_mesh)])
            if (fall.sum() if printed else fall.max()) <= 0:
                break
            if printed:
                lengths = np.full(2, fall.sum() / curvature.sum())
            else:
                lengths = np.linalg.lstsq(curvature, fall)[0]
            lengths /= max(1, 0.5 * np.abs(lengths[1] * step_b).max() / settings.max_relative_step)
            p, b = p + lengths[0] * step_p, b + lengths[1] * step_b
            current = _moved(problem, frozen, b)
    return b, given_smoothing(problem, _on_grid(problem, p[:, zero]))


def scanned_lengths(max_lag: float, period: float, duration: float) -> Array:
    """The scan's largest changes of ln vp, for lags up to `max_lag`."""
    count = math.ceil(_SCAN_REACH * max_lag / (_SCAN_STEP * period))
    return np.arange(count + 1) * _SCAN_STEP * period / duration


def _scan(problem: LagProblem, start: Background, direction: Array, none: _Trial) -> _Trial:
    """The lowest of all the waveform misfit's minima along the direction."""
    if not direction.any():
        return none
    settings, direction = problem.settings, 2 * _unit(direction)
    duration = problem.shots.plain.setup.time.end
    lengths = scanned_lengths(problem.extension.max_lag, problem.period, duration)
    lengths = lengths[lengths <= settings.steps * math.log1p(settings.max_relative_step)]
    misfits = [none.misfit, *(_tried(problem, start, n * direction).misfit for n in lengths[1:])]
    lowest = int(np.argmin(misfits))
    if not lowest:
        return _search(problem, start, lengths[:2].sum() / 2 * direction, none)
    length = lengths[lowest]
    if np.isfinite(misfits[lowest + 1 :][:1]).any():  # the vertex of a parabola
        before, at, after = misfits[lowest - 1 : lowest + 2]
        length += lengths[1] * (before - after) / (2 * (before - 2 * at + after))
    found = _tried(problem, start, length * direction)
    return found if found.misfit < none.misfit else none


def _search(problem: LagProblem, start: Background, direction: Array, best: _Trial) -> _Trial:
    """Halves the step until the waveform misfit falls, or doubles it while it goes on falling."""
    if not direction.any():
        return best
    longest = 2 * math.log1p(problem.settings.max_relative_step) / np.abs(direction).max()
    length = min(1, longest)
    for count in range(_TRIALS):
        trial = _tried(problem, start, length * direction)
        if trial.misfit < best.misfit:
            halved, best = best.background is None and count > 0, trial
            if halved or length == longest:
                break
            length = min(2 * length, longest)
        elif best.background:
            break
        else:
            length /= 2
    return best


def _tried(problem: LagProblem, start: Background, change: Array) -> _Trial:
    try:
        background = _moved(problem, start, change)
    except Infeasible:
        return _Trial(math.inf)
    return _Trial(problem.measure(background)[0], background)


def _unit(values: Array) -> Array:
    return values / (np.abs(values).max() or 1)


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
