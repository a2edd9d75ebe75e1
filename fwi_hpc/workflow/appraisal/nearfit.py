"""How much of the traces nearest to the source a model explains.

There even a poor start has the times right, so what it cannot explain lies with the wavelet,
the surface or the density. Ghosts, for one, make the direct wave fade much faster with distance.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fwi_hpc import engines
from fwi_hpc.config.model.water import water_of
from fwi_hpc.domain import Array, Gather, InputError, Model, Records, Survey, TimeAxis, Wavelet
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.filters import Band, band_pass, ramp
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.picking import pick
from fwi_hpc.processing.wavelets import band_limited, mean_frequency

GATHERS, LEAST_TRACES = 3, 12
PERIODS = 4
#: The reach, by the model's axes. In an area, most of the traces within a reach lie at its rim.
WAVELENGTHS = {2: 4.0, 3: 1.5}
#: A share that leaves little doubt.
CONVINCING = 0.85
# An error of this size in the traces is a quarter of a percent of their energy.
_TOLERANCE = 0.05
#: The keys of [solver] for each kind of top.
SURFACES = {
    "absorbing": {"free_surface": False, "ghosts": False},
    "ghosts": {"free_surface": False, "ghosts": True},
    "free surface": {"free_surface": True, "ghosts": False},
}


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

    def clearly_beats(self, other: "NearFit") -> bool:
        """Whether it explains much more, or two thirds of a fair amount that the other leaves."""
        return self.best - other.best >= min(max(2 * (1 - other.best) / 3, 0.03), 0.15)


def low_band(usable: Band) -> Band:
    """Low, so that times fit, but clear of the noise below the usable band."""
    low, high = usable
    return 0.0, max(min(2.25 * low, max(1.7 * low, 7.0)), min(high / 2, 6.0))


def near_fits(
    records: Records,
    model: Model,
    wavelet: Wavelet,
    solver: SolverSettings,
    usable: Band,
    surfaces: Iterable[str] = SURFACES,
) -> dict[str, NearFit]:
    """By the kind of top, for those of the `surfaces` that the geometry allows."""
    band = low_band(usable)
    wavelet = band_limited(wavelet, band)
    period, recorded = 1 / mean_frequency(wavelet), records.survey.time
    reach = WAVELENGTHS[model.vp.ndim] * period * model.vp.min()
    gathers = [_nearest(records.read(i), reach) for i in sample_shots(records.survey, GATHERS)]
    # Picks of single traces go astray in noise. A sea floor's first multiple tells ghosts apart.
    first = np.quantile(np.concatenate([pick(gather) for gather in gathers]), 0.9)
    floor = model.grid.spacing[-1] * np.median(water_of(model.vp).sum(axis=-1))
    end = max(first, 4 * floor / model.vp.min()) + PERIODS * period
    # The band's filter rings ahead of the first arrivals, and so before the first sample.
    lead = round(2 * period / recorded.dt)
    samples = lead + int((recorded.times <= end).sum())
    time = TimeAxis(recorded.dt, samples, recorded.start - lead * recorded.dt)
    fade = ramp(time.times, time.end, time.end - period)
    padded = (np.pad(gather.traces.astype(float), ((0, 0), (lead, 0))) for gather in gathers)
    observed = [fade * band_pass(traces, time.dt, band)[:, :samples] for traces in padded]
    survey = Survey(tuple(replace(g.shot, index=n) for n, g in enumerate(gathers)), time)

    solver, fits = solver.model_copy(update={"tolerance": max(solver.tolerance, _TOLERANCE)}), {}
    for surface in surfaces:
        with suppress(InputError):
            settings = solver.model_copy(update=SURFACES[surface])
            propagator = engines.plan(model, wavelet, survey, settings)
            medium = propagator.prepare(model)
            shares = [
                _explained(traces, fade * propagator.shot(medium, shot).forward())
                for traces, shot in zip(observed, survey.shots, strict=True)
            ]
            fits[surface] = NearFit(*np.mean(shares, axis=0).clip(0, 1).tolist())
    return fits


def evident_surface(fits: dict[str, NearFit]) -> str | None:
    """The kind of top that the data show, if they do.

    All recorded data hold ghosts and multiples until those are removed, so to deny the free
    surface takes a nearly perfect fit.
    """
    if "free surface" not in fits or len(fits) < 2:
        return None
    free, best = fits["free surface"], max(fits, key=lambda surface: fits[surface].best)
    if best != "free surface" and fits[best].clearly_beats(free) and fits[best].best > CONVINCING:
        return best
    return "free surface" if free.best > 0.5 and free.clearly_beats(fits["absorbing"]) else None


def _nearest(gather: Gather, reach: float) -> Gather:
    distances = gather.shot.distances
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
