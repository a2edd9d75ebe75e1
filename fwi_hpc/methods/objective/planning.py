"""What can be said of a waveform cycle before it runs."""

import time
from functools import cache

import numpy as np
from scipy import fft

from fwi_hpc.domain import InputError
from fwi_hpc.engines.base import Cost
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.descent import updated_cells
from fwi_hpc.methods.objective.comparison import Term
from fwi_hpc.methods.objective.settings import NORMS, WaveformSettings
from fwi_hpc.methods.objective.setup import Setup

_NAMES = {"all": "traces", "early": "early arrivals", "reflections": "reflections"}
# Gradients in one iteration: the line search tries a second step now and then.
TRIALS = {"lbfgs": 1.15, "cg": 2.0, "newton": 1.15}
# See `_passes`: resampling and comparing, measuring time shifts, and reading and filtering.
_PER_GRADIENT, _PER_SHIFT, _PER_CYCLE = 25, 40, 1000


def check(context: Context, settings: WaveformSettings, terms: tuple[Term, ...]) -> str:
    setup = checked_setup(context, settings, terms)
    setup.propagator.check_memory(setup.medium, context.survey, len(terms[0].signs))
    return str(setup.propagator)


def checked_setup(context: Context, settings: WaveformSettings, terms: tuple[Term, ...]) -> Setup:
    """Raises `InputError` if the settings leave nothing to fit or to update."""
    context.check_durations(settings, "max_shift")
    updated_cells(context, settings)
    setup = Setup.of(context, settings, context.start, measured=False)
    for term in terms:
        check_window(context, setup, term)
    within = context.estimation and context.estimation.within
    if within and not any(
        (setup.resolved(s) & (s.offsets <= within)).any() for s in context.survey.shots
    ):
        raise InputError(
            f"no trace within source.estimate_within = {within:g} m lies clear of the source's "
            "near field; raise it, or remove it"
        )
    highest = setup.propagator.highest
    if max(settings.frequencies or [0]) > highest:
        raise InputError(
            f"`frequencies` go above {highest:.3g} Hz, where the wavelet ends; lower them"
        )
    return setup


def check_window(context: Context, setup: Setup, term: Term) -> None:
    """A term with nothing in its window would let a run end as if it had worked."""
    shots, window, name = context.survey.shots, term.window, _NAMES[term.part]
    offsets = np.concatenate([shot.offsets for shot in shots])
    held = window.holds(offsets)
    if not held.any():
        raise InputError(
            f"the offset limits {window.min_offset:g} to {window.max_offset or np.inf:g} m leave "
            f"no {name}, as the data's offsets run from {offsets.min():g} to {offsets.max():g} m; "
            "widen them"
        )
    if term.part != "reflections" and not np.concatenate([*map(setup.resolved, shots)])[held].any():
        raise InputError(
            f"all {name} within the offset limits lie too near the source for this band's cells "
            f"of {setup.propagator.spacing[0]:.3g} m; widen the limits or the `band`"
        )
    separation = context.separation
    if term.part == "all" or not separation or not (separation.offsets or separation.delay):
        return
    line = separation.line(offsets[held]) if separation.offsets else np.array(separation.delay)
    end = setup.time.times[-1 - setup.margins[1]]
    if term.part == "reflections" and line.min() > end - setup.period:
        raise InputError(
            f"[separation] leaves no reflections: they begin at {line.min():g} s and the traces "
            f"end at {end:g} s; its times are in seconds"
        )
    if term.part == "early" and separation.offsets and line.max() < setup.wavelet.time.start:
        raise InputError(f"[separation] leaves no early arrivals: they end at {line.max():g} s")


def cost(
    context: Context, settings: WaveformSettings, models: int = 1, measured: bool = True
) -> Cost:
    products = 2 * settings.inner_iterations * (settings.optimizer == "newton")
    gradients = 1 + settings.iterations * (TRIALS.get(settings.optimizer, 2.0) + products)
    if (batches := len(settings.batches(len(context.survey.shots)))) > 1:
        gradients = (gradients + settings.iterations // settings.batch_iterations) / batches
    # Forward modelling for the wavelet, the amplitudes and the held-out traces.
    extras = context.estimation, getattr(settings, "match_amplitudes", False), settings.holdout
    gradients += 0.5 * sum(map(bool, extras))
    if context.estimation and context.estimation.every == "iteration":
        gradients *= 1.5 if context.estimation.per == "survey" else 1.1
    setup = Setup.of(context, settings, context.start, measured)
    samples = setup.time.samples * sum(len(shot.receivers) for shot in context.survey.shots)
    traces = Cost(samples * _passes(context, settings, gradients) * seconds_per_sample(), 0)
    return traces + models * gradients * setup.propagator.cost(setup.medium, context.survey, models)


def _passes(context: Context, settings: WaveformSettings, gradients: float) -> float:
    """The work on traces, in Fourier transforms of them all. On coarse grids it matters."""
    each = _PER_GRADIENT * (2 if context.estimation else 1) + _PER_SHIFT * (
        settings.misfit not in NORMS
    )
    return gradients * each + _PER_CYCLE


@cache
def seconds_per_sample() -> float:
    """Of a Fourier transform on this machine."""
    traces, trials = np.ones((64, 1024)), []
    for _ in range(5):
        began = time.process_time()
        fft.rfft(traces)
        trials.append(time.process_time() - began)
    return min(trials) / traces.size
