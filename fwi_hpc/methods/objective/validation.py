"""How well a model predicts the traces that were held out of its inversion."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Gather
from fwi_hpc.engines.base import Medium
from fwi_hpc.methods.base import Context, Outcome
from fwi_hpc.methods.objective.comparison import Comparison, Term
from fwi_hpc.methods.objective.settings import WaveformSettings
from fwi_hpc.methods.objective.setup import Setup
from fwi_hpc.methods.objective.shots import ShotMisfit, SourceFilter
from fwi_hpc.methods.objective.total import Objective
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.optimize import dot
from fwi_hpc.processing.source import Sums
from fwi_hpc.processing.windows import Window, held_out

# The gain control's sigma in periods, and the share of a trace's mean power that it lifts no more.
_PERIODS, _FLOOR = 1.5, 0.1


def held_out_misfit(context: Context, settings: WaveformSettings, outcome: Outcome) -> float:
    """One minus the correlation of those traces under gain control: 0 is exact, 1 unrelated.

    It is taken in the band and offsets of these settings, and is blind to smooth errors of
    amplitude, which a drifting model would otherwise seem to mend.
    """
    model = outcome.reflective
    setup, fitted = Setup.of(context, settings, model), settings.terms[-1].window
    term = Term("all", Window(fitted.min_offset, fitted.max_offset))
    shots = ShotMisfit(setup, (replace(term, window=replace(term.window, holdout=fitted.holdout)),))
    source_filter = Objective(context, shots, Velocity(model)).first_filter()
    task = _Correlation(setup, term, fitted.holdout, setup.medium, source_filter)
    sums = context.team.sum(task)
    return 1 - float(sums["correlations"] / sums["traces"]) if sums else 1.0


@dataclass(frozen=True, eq=False)
class _Correlation:
    """A team's task."""

    setup: Setup
    term: Term
    holdout: float
    medium: Medium
    source_filter: SourceFilter

    def __call__(self, gather: Gather) -> Sums:
        setup, shaper = self.setup, self.source_filter.of(gather.shot.index)
        gather = gather.select(held_out(gather.shot, self.holdout))
        comparison = Comparison(gather, setup, (self.term,), None, None)
        if not (comparison.parts and shaper):
            return {}
        (pair,) = comparison.combine(
            [setup.propagator.shot(self.medium, comparison.shot).forward()]
        )
        traces = np.array([pair.observed, pair.weights * shaper.filter(pair.modelled)], float)
        power = ndimage.gaussian_filter1d(traces**2, _PERIODS * setup.period / setup.time.dt)
        power = power.sum(axis=0)
        power += _FLOOR * power.mean(axis=1, keepdims=True) + np.finfo(float).tiny
        observed, modelled = traces / np.sqrt(power)
        norms = np.sqrt(dot(observed, observed) * dot(modelled, modelled))
        count = float(len(observed))
        return {"correlations": norms and count * dot(observed, modelled) / norms, "traces": count}
