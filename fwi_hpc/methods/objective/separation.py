"""Settling the separation of a cycle, and the wavelet with which its reflectors are imaged."""

import logging
from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Model, Wavelet
from fwi_hpc.domain.units import decimals
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.objective.comparison import ArrivalSeparator, Term
from fwi_hpc.methods.objective.setup import Setup
from fwi_hpc.methods.objective.shots import ShotMisfit, SourceFilter
from fwi_hpc.methods.objective.total import Objective
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.picking import onset
from fwi_hpc.processing.windows import Separation, Window

log = logging.getLogger(__name__)

# Periods after its centre by which a wavelet has passed.
_TAIL = 1.4
# Near traces were muted if this share of their energy comes after the direct wave's time, and the
# estimate, which may only be later than the first guess, leaves this share unexplained.
_MUTED, _UNEXPLAINED = 0.85, 0.65
# The amplitude of a trace's reflections, as a share of its direct wave's: the order of magnitude.
_REFLECTED = 0.1
_EVERYTHING = Term("all", Window())


def separate(
    context: Context, setup: Setup, model: Model, arrivals: bool = False
) -> ArrivalSeparator:
    """What [separation] leaves open is derived from the wavelet and the starting model.

    `arrivals` says that the first arrivals will be asked for, whatever the separation.
    """
    given = context.separation
    if given and (given.offsets or given.velocity) and not arrivals:
        return ArrivalSeparator(given, context.start)
    return separate_with_source(context, setup, model)[0]


def separate_with_source(
    context: Context, setup: Setup, model: Model, term: Term = _EVERYTHING, needs_early: bool = True
) -> tuple[ArrivalSeparator, SourceFilter]:
    """The separation, and the wavelet's filters as they are before there are reflectors.

    The term must span the whole trace. Early arrivals alone would leave the filter free to put
    copies of the direct wave among the reflections. Unless the method `needs_early` arrivals, they
    may have been muted.
    """
    separation, wavelet = context.separation or Separation(), setup.wavelet
    objective = Objective(context, ShotMisfit(setup, (term,)), Velocity(model))
    source_filter = objective.first_filter()
    if context.estimation:
        if not needs_early:
            source_filter = _unless_muted(objective, source_filter)
        found = replace(objective, source_filter=source_filter).wavelets(model.vp)
        live = sorted((each for each in found if each.samples.any()), key=wavelets.peak_time)
        wavelet = live[len(live) // 2] if live else wavelet
    if not (separation.offsets or separation.delay or separation.velocity):
        line = _behind_direct_wave(context, wavelet)
        log.info("Derived [separation]: " + ", ".join(f"{k} = {list(v)}" for k, v in line.items()))
        separation = separation.model_copy(update=line)
    begins = onset(wavelet if setup.lags else context.wavelet)
    return ArrivalSeparator(separation, context.start, begins), source_filter


def short_offset(context: Context, setup: Setup, least: float = 0.0) -> float:
    """The nearest offset (m) that is at least this, and two wavelengths more."""
    nearest = np.median([shot.offsets.min() for shot in context.survey.shots])
    return float(max(nearest, least) + 2 * setup.period * context.start.vp.min())


def _unless_muted(objective: Objective, estimate: SourceFilter) -> SourceFilter:
    """The estimate rests on the direct wave. Where that was muted, the first guess must do."""
    context, setup = objective.context, objective.shots.setup
    far = short_offset(context, setup)
    passed = wavelets.peak_time(setup.wavelet) + _TAIL * setup.period
    behind = (0.0, far), (passed, passed + far / context.start.vp.min())
    whole = Term("all", Window(max_offset=far))
    terms = whole, replace(whole, window=Window(max_offset=far, mute=behind))
    sizes = replace(objective, shots=ShotMisfit(setup, terms), source_filter=estimate).sizes()
    if not sizes:
        return estimate
    (residual, _), (energy, late) = 2 * sizes["values"], sizes["energies"]
    if late <= _MUTED * energy or residual <= _UNEXPLAINED * energy:
        return estimate
    log.warning(
        "The near traces lack the direct wave, from which a wavelet is estimated before there are "
        "reflectors. The first guess is used with the data's strength; give a good one in [source]."
    )
    return SourceFilter.constant(objective.scale() / _REFLECTED)


def _behind_direct_wave(context: Context, wavelet: Wavelet) -> dict[str, tuple[float, ...]]:
    """The direct wave is the last of the early arrivals."""
    shots, grid = context.survey.shots, context.start.grid
    deepest = max(max(shot.source[-1], shot.receivers[:, -1].max()) for shot in shots)
    slowest = context.start.vp[..., : max(np.searchsorted(grid.z, deepest, "right"), 1)].min()
    drop = np.median(
        np.concatenate([abs(shot.receivers[:, -1] - shot.source[-1]) for shot in shots])
    )
    farthest = max(shot.offsets.max() for shot in shots) or grid.spacing[0]
    bends = [bend for bend in (drop, 3 * drop) if grid.spacing[-1] < bend < farthest]
    per_metre = 10 ** max(decimals(farthest, 2), 0)  # short numbers, as the log shows them
    offsets = np.unique(np.ceil(np.multiply([0, *bends, farthest], per_metre))) / per_metre
    passed = wavelets.peak_time(wavelet) + _TAIL / wavelets.mean_frequency(wavelet)
    times = passed + np.hypot(offsets, drop) / slowest
    return {
        "offsets": tuple(offsets.tolist()),
        "times": tuple(times.round(max(decimals(times, 3), 3)).tolist()),
    }
