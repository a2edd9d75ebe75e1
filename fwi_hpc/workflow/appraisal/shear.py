"""Whether elastic modelling explains the data clearly better, and with which vs.

A poor starting model still has the top right: the sea floor's reflection and its multiples, or the
first tens of metres of ground. So a few gathers are compared out to some wavelengths of offset,
where a fluid floor would reflect too much and a fluid ground would carry no ground roll.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwi_hpc.config.model.shear import Relation, VpRatio, related
from fwi_hpc.config.model.water import is_marine, water_of
from fwi_hpc.domain import Array, Gather, InputError, Model, Records
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.objective import Comparison, Setup, Term, WaveformSettings
from fwi_hpc.misfits import MISFITS, Scales
from fwi_hpc.processing import source
from fwi_hpc.processing.filters import Band
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.windows import Window

#: From this `seafloor.wide_angle_excess` on, a sea floor is worth the trial.
FIRM = 1.15
# The values of vp / vs that are tried, from hard rock to mud.
_RATIOS = (1.73, 2.2, 3.0)
_GATHERS = 3
# The offsets that are compared reach this many water depths, and this many wavelengths.
_DEPTHS, _WAVELENGTHS = 4, 6
# The cells are not measured, and coarser ones get the multiples of shallow water wrong.
_TOLERANCE = 0.03


@dataclass(frozen=True)
class ElasticTrial:
    """Shares of the energy that the starting model explains, with every trace counted alike."""

    acoustic: float
    elastic: float
    relation: Relation | None
    """The best that was tried, or None for the model's own vs."""
    offset: float
    """The farthest that was compared (m)."""
    cost: float
    """The time of an elastic gradient, in acoustic ones."""

    @property
    def clearly_better(self) -> bool:
        """Whether it explains a tenth of what acoustics leave, and that is not next to nothing."""
        return self.elastic - self.acoustic > max((1 - self.acoustic) / 10, 0.05)

    @property
    def setting(self) -> Any:
        """`model.vs` as a configuration has it."""
        relation = self.relation
        return relation.model_dump() if isinstance(relation, VpRatio) else relation


def elastic_trial(context: Context, records: Records, band: Band) -> ElasticTrial | None:
    """None for a model or a survey that either engine refuses."""
    start = context.start
    marine = start.surface is None and is_marine(start.vp)
    water = water_of(start.vp) & marine
    slowest = float(start.continued(start.vp).min())
    depth = start.grid.spacing[-1] * float(np.median(water.sum(axis=-1)))
    nearest = float(np.median([shot.offsets.min() for shot in context.survey.shots]))
    offset = max(_DEPTHS * depth, nearest + _WAVELENGTHS * slowest / band[1])
    end = np.hypot(offset, 4 * depth) / (slowest if marine else slowest / 2) + 6 / band[1]
    gathers = [records.read(index) for index in sample_shots(context.survey, _GATHERS)]
    gathers = [each.select(each.shot.offsets <= offset) for each in gathers]
    solver = {"tolerance": _TOLERANCE, "time_step": None}
    context = replace(context, solver=context.solver.model_copy(update=solver))

    def tried(engine: str, model: Model) -> tuple[float, Setup]:
        setup = estimating_setup(context, model, engine=engine, band=band, max_time=end)
        found = np.concatenate([correlations(setup, each) for each in gathers])
        return float(np.mean(np.maximum(found, 0) ** 2)) if len(found) else 0.0, setup

    with suppress(InputError):
        models: dict[Relation | None, Model] = {None: start}
        if start.vs is None:
            relations: list[Relation] = [VpRatio(vp_ratio=ratio) for ratio in _RATIOS]
            relations += ["mudrock"] * marine
            models = {r: replace(start, vs=related(r, start.vp) * ~water) for r in relations}
        acoustic, plain = tried("time", start)
        fits = {relation: tried("elastic", model) for relation, model in models.items()}
        best = max(fits, key=lambda relation: fits[relation][0])
        elastic, setup = fits[best]
        some = replace(context.survey, shots=tuple(g.shot for g in gathers if len(g.traces)))
        slow, fast = (each.propagator.cost(each.medium, some).seconds for each in (setup, plain))
        return ElasticTrial(acoustic, elastic, best, offset, slow / fast)
    return None


def estimating_setup(context: Context, model: Model, **keys: Any) -> Setup:
    """On the engine's first cells, with room for a wavelet as long as an air gun's."""
    estimating = replace(context, estimation=source.Estimation(within=1.0))
    return Setup.of(estimating, WaveformSettings(**keys), model, measured=False)


def correlations(setup: Setup, gather: Gather) -> Array:
    """Of each recorded trace with the modelled one, under a wavelet that fits all alike."""
    assert setup.lags is not None
    comparison = Comparison(gather, setup, [Term("all", Window())], None, None)
    if not comparison.parts:
        return np.zeros(0)
    (pair,) = comparison.combine([setup.propagator.shot(setup.medium, comparison.shot).forward()])
    sizes = np.linalg.norm(pair.observed.astype(float), axis=1, keepdims=True)
    live = sizes[:, 0] > 0
    if not live.any():
        return np.zeros(0)
    gain = sizes.max() / sizes[live]
    weights = np.broadcast_to(pair.weights, pair.observed.shape)
    weights, observed = (
        (gain * each[live]).astype(np.float32) for each in (weights, pair.observed)
    )
    misfit = MISFITS["l2"](observed, Scales(setup.time.dt, setup.period))
    alike = source.TracePair(pair.modelled[live], weights, observed, misfit)
    modelled = weights * source.fit_gather(setup.lags, [alike]).filter(alike.modelled).astype(float)
    norms = np.linalg.norm(modelled, axis=1) * sizes.max()
    return np.divide(
        np.sum(modelled * observed, axis=1), norms, np.zeros(len(norms)), where=norms > 0
    )
