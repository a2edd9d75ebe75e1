"""How much of the traces nearest to the source a model explains.

There even a poor start has the times right, so what it cannot explain lies with the wavelet,
the surface or the density. Ghosts, for one, make the direct wave fade much faster with distance.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fwi_hpc import engines
from fwi_hpc.domain import Array, Gather, InputError, Model, Records, Survey, TimeAxis, Wavelet
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.filters import Band, band_pass, ramp
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.picking import pick
from fwi_hpc.processing.wavelets import band_limited, mean_frequency

GATHERS, LEAST_TRACES = 3, 12
WAVELENGTHS, PERIODS = 4, 4
#: A share that leaves little doubt.
CONVINCING = 0.85


@dataclass(frozen=True)
class NearFit:
    """Shares of the energy that are explained, with every trace counted alike."""

    given: float
    """By the wavelet as it is given."""
    best: float
    """By the best wavelet for each gather."""

    @property
    def wavelet_is_wrong(self) -> bool:
        return self.given < self.best - 0.3

    def beats(self, other: "NearFit") -> bool:
        """Whether it explains a third of what the other leaves, and that is not next to nothing."""
        return self.best - other.best > max((1 - other.best) / 3, 0.05)


def near_fits(
    records: Records, model: Model, wavelet: Wavelet, solver: SolverSettings, usable: Band
) -> dict[bool, NearFit]:
    """By `free_surface`, for those of its values that the geometry allows."""
    low, high = usable
    band = 0.0, max(2.25 * low, min(high / 2, 6.0))  # low, but clear of the noise below the band
    wavelet = band_limited(wavelet, band)
    period, recorded = 1 / mean_frequency(wavelet), records.survey.time
    reach = WAVELENGTHS * period * model.vp.min()
    gathers = [_nearest(records.read(i), reach) for i in sample_shots(records.survey, GATHERS)]
    end = max(pick(gather).max() for gather in gathers) + PERIODS * period
    # The band's filter rings ahead of the first arrivals, and so before the first sample.
    lead = round(2 * period / recorded.dt)
    samples = lead + int((recorded.times <= end).sum())
    time = TimeAxis(recorded.dt, samples, recorded.start - lead * recorded.dt)
    fade = ramp(time.times, time.end, time.end - period)
    padded = (np.pad(gather.traces.astype(float), ((0, 0), (lead, 0))) for gather in gathers)
    observed = [fade * band_pass(traces, time.dt, band)[:, :samples] for traces in padded]
    survey = Survey(tuple(replace(g.shot, index=n) for n, g in enumerate(gathers)), time)

    fits = {}
    for surface in False, True:
        with suppress(InputError):
            settings = solver.model_copy(update={"free_surface": surface})
            propagator = engines.plan(model, wavelet, survey, settings)
            medium = propagator.prepare(model)
            shares = [
                _explained(traces, fade * propagator.shot(medium, shot).forward())
                for traces, shot in zip(observed, survey.shots, strict=True)
            ]
            fits[surface] = NearFit(*np.mean(shares, axis=0).clip(0, 1).tolist())
    return fits


def evident_surface(fits: dict[bool, NearFit]) -> bool | None:
    """Whether the data hold a free surface, if they show it.

    All recorded data do until they are deghosted, so to deny it takes a nearly perfect fit.
    """
    if len(fits) < 2 or abs(fits[True].best - fits[False].best) < 0.15:
        return None
    surface = fits[True].best > fits[False].best
    return surface if fits[surface].best > (0.5 if surface else CONVINCING) else None


def _nearest(gather: Gather, reach: float) -> Gather:
    shot = gather.shot
    distances = np.hypot(*(shot.receivers - shot.source).T)
    ordered = np.sort(distances)
    near = distances <= max(ordered[0] + reach, ordered[:LEAST_TRACES][-1])
    return gather.select(near)


def _explained(observed: Array, modelled: Array) -> tuple[float, float]:
    norms = np.linalg.norm(observed, axis=1, keepdims=True)
    weights = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    data, model = (fft.rfft(weights * a, 2 * a.shape[1]) for a in (observed, modelled))
    power = np.sum(np.abs(model) ** 2, axis=0)
    if not power.any():
        return 0.0, 0.0
    shaped = model * np.sum(model.conj() * data, axis=0) / (power + 1e-6 * power.max())
    given, best = (np.linalg.norm(data - a) / np.linalg.norm(data) for a in (model, shaped))
    return 1 - given**2, 1 - best**2
