"""Settling the separation of a cycle, and the wavelet with which its reflectors are imaged."""

import logging
from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Model, Wavelet
from fwi_hpc.domain.units import decimals
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.objective.comparison import ArrivalSeparator, Term
from fwi_hpc.methods.objective.setup import Setup
from fwi_hpc.methods.objective.shots import KNOWN, ShotMisfit, SourceFilter
from fwi_hpc.methods.objective.total import Objective
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.picking import onset
from fwi_hpc.processing.windows import Separation, Window

log = logging.getLogger(__name__)

# Periods after its centre by which a wavelet has passed.
_TAIL = 1.4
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
    context: Context, setup: Setup, model: Model, term: Term = _EVERYTHING
) -> tuple[ArrivalSeparator, SourceFilter]:
    """The separation, and the wavelet's filters as they are before there are reflectors.

    The term must span the whole trace. Early arrivals alone would leave the filter free to put
    copies of the direct wave among the reflections.
    """
    separation, wavelet = context.separation or Separation(), setup.wavelet
    source_filter = KNOWN
    if context.estimation:
        objective = Objective(context, ShotMisfit(setup, (term,)), Velocity(model))
        source_filter = objective.estimate(model.vp)
        found = replace(objective, source_filter=source_filter).wavelets(model.vp)
        live = sorted((each for each in found if each.samples.any()), key=wavelets.peak_time)
        wavelet = live[len(live) // 2] if live else wavelet
    if not (separation.offsets or separation.delay or separation.velocity):
        line = _behind_direct_wave(context, wavelet)
        log.info("Derived [separation]: " + ", ".join(f"{k} = {list(v)}" for k, v in line.items()))
        separation = separation.model_copy(update=line)
    begins = onset(wavelet if setup.lags else context.wavelet)
    return ArrivalSeparator(separation, context.start, begins), source_filter


def _behind_direct_wave(context: Context, wavelet: Wavelet) -> dict[str, tuple[float, ...]]:
    """The direct wave is the last of the early arrivals."""
    shots, grid = context.survey.shots, context.start.grid
    deepest = max(max(shot.source[1], shot.receivers[:, 1].max()) for shot in shots)
    slowest = context.start.vp[:, : max(np.searchsorted(grid.z, deepest, "right"), 1)].min()
    drop = np.median(np.concatenate([abs(shot.receivers[:, 1] - shot.source[1]) for shot in shots]))
    farthest = max(shot.offsets.max() for shot in shots) or grid.spacing[0]
    bends = [bend for bend in (drop, 3 * drop) if grid.spacing[1] < bend < farthest]
    per_metre = 10 ** max(decimals(farthest, 2), 0)  # short numbers, as the log shows them
    offsets = np.unique(np.ceil(np.multiply([0, *bends, farthest], per_metre))) / per_metre
    passed = wavelets.peak_time(wavelet) + _TAIL / wavelets.mean_frequency(wavelet)
    times = passed + np.hypot(offsets, drop) / slowest
    return {
        "offsets": tuple(offsets.tolist()),
        "times": tuple(times.round(max(decimals(times, 3), 3)).tolist()),
    }
