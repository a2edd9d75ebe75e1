"""What can be said of a cycle of the frequency engine before it runs."""

import logging

import numpy as np

from fwi_hpc.domain import InputError
from fwi_hpc.domain.units import shown
from fwi_hpc.engines.base import Cost
from fwi_hpc.engines.helmholtz import BATCH, Helmholtz, costs
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.frequency.objective import discretised
from fwi_hpc.methods.objective import WaveformSettings, planning
from fwi_hpc.processing.wavelets import peak_time

log = logging.getLogger(__name__)

# Damping by more than exp(−40) over the record leaves single precision.
_MOST_FADING = 40
# A record is long enough if damping leaves exp(−3) of a wave at its end.
_FADED = 3
# Reading and transforming the traces once, in Fourier transforms of them all.
_PASSES = 4


def check(context: Context, settings: WaveformSettings) -> str:
    helmholtzes = _checked(context, settings)
    finest = max(helmholtzes, key=lambda each: each.mesh.nodes)
    shots = [shot.select(settings.window.holds(shot.offsets)) for shot in context.survey.shots]
    farthest = float(max(shot.distances.max(initial=0) for shot in shots))
    if farthest < finest.near_field:
        raise InputError(
            f"all traces within the offset limits lie too near the source for {finest}; widen the "
            "limits, or raise the `frequencies`"
        )
    if _latest_wave(context, farthest, settings.damping) > context.survey.time.end:
        context.once(_warn_of_a_short_record, farthest)
    if _emits_shear(context, finest):
        context.once(_warn_of_shear)
    others = f"{len(helmholtzes)} frequencies, up to " * (len(helmholtzes) > 1)
    return f"{others}{finest}; factors of {costs.factor_bytes(finest) / 1e6:.0f} MB"


def cost(context: Context, settings: WaveformSettings) -> Cost:
    helmholtzes = _checked(context, settings)
    shots, estimation = context.survey.shots, context.estimation
    dealt = settings.batches(len(shots))
    batches = -(-max(map(len, dealt)) // BATCH)
    models = 1 + settings.iterations * planning.TRIALS.get(settings.optimizer, 2.0)
    models += (len(dealt) > 1) * settings.iterations // settings.batch_iterations
    models += settings.preconditioner == "hessian"
    twice = bool(estimation and (estimation.per, estimation.every) == ("survey", "iteration"))
    products = settings.iterations * settings.inner_iterations * (settings.optimizer == "newton")
    solves = (2 + twice) * models + (4 + twice) * products

    factorizations, each_solve = np.transpose([costs.seconds(each) for each in helmholtzes])
    samples = context.survey.time.samples * sum(len(shot.receivers) for shot in shots)
    seconds = models * factorizations.sum() + solves * batches * each_solve.sum()
    seconds += _PASSES * samples * planning.seconds_per_sample()
    memory = max(map(costs.peak_bytes, helmholtzes))
    if products or estimation:
        memory = costs.peak_bytes(*helmholtzes)
    least = models * factorizations.max() + solves * each_solve.max()
    return Cost(float(seconds), memory, float(least))


def _checked(context: Context, settings: WaveformSettings) -> list[Helmholtz]:
    """Raises `InputError` for what this engine cannot do."""
    if context.estimation and context.estimation.within:
        raise InputError(
            "source.estimate_within is a window in time around the first arrivals, which the "
            'frequency engine cannot apply to what it models; leave it out, or use engine = "time"'
        )
    end, damping = context.survey.time.end, settings.damping
    if damping and end / damping > _MOST_FADING:
        raise InputError(
            f"`damping` = {damping:g} s fades the modelled waves beyond single precision "
            f"in a record of {end:g} s; raise it above {1.01 * end / _MOST_FADING:.3g} s"
        )
    setup = planning.checked_setup(context, settings, settings.terms)
    propagator, helmholtzes = discretised(setup, settings)
    for each in helmholtzes:
        costs.check_memory(each, propagator.memory)
    return helmholtzes


def _latest_wave(context: Context, farthest: float, damping: float | None) -> float:
    """When the wave along the surface arrives, or when damping has faded all that comes."""
    model, delay = context.start, peak_time(context.wavelet)
    faded = farthest / model.fastest + _FADED * (damping or np.inf)
    return float(delay + min(farthest / np.median(model.horizontal_vp[:, 0]), faded))


def _warn_of_a_short_record(context: Context, farthest: float) -> None:
    log.warning(
        f"the records end at {shown(context.survey.time.end, 's')}, before the wave along the "
        f"surface has come {shown(farthest, 'm')} to the farthest trace. The frequency engine "
        "models what was not recorded too, so lower `max_offset`, or set a short `damping`."
    )


def _emits_shear(context: Context, helmholtz: Helmholtz) -> bool:
    model, mesh = context.start, helmholtz.mesh
    if not model.anisotropic:
        return False
    x, z = np.transpose([shot.source for shot in context.survey.shots])
    nodes = np.rint([mesh.x.index(x), mesh.z.index(z).clip(0)]).astype(int)
    return bool(helmholtz.medium(model).carries_shear[tuple(nodes)].any())


def _warn_of_shear(context: Context) -> None:
    log.warning(
        "sources lie in anelliptic rock, where the frequency engine lets them emit a slow shear "
        'wave that no real rock has. Raise delta to epsilon around them, or use engine = "time".'
    )
