"""Choosing Q by the decay of the early arrivals with offset (Pratt 1999; Prieux et al. 2011)."""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, Gather, InputError, Model
from fwi_hpc.engines.base import Medium
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.methods.base import Context, CycleSettings
from fwi_hpc.methods.objective import Setup
from fwi_hpc.processing.filters import ramp
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.wavelets import peak_time

_GATHERS, _BINS = 8, 12
# The early arrivals, in periods around the first one's peak.
_WINDOW = (-1.5, 3.0)
# Traces nearer than this many wavelengths hold the near field, and are often clipped.
_NEAREST = 1.0


@dataclass(frozen=True)
class Decay:
    """Rms amplitudes of the early arrivals, in bins of offset."""

    offsets: Array
    observed: Array
    losses: Array
    """1 / Q of each trial, rising from zero."""
    modelled: Array
    """(trial, bin)"""

    @property
    def scaled(self) -> Array:
        """The modelled amplitudes, each trial with the strength that fits best."""
        return self.modelled * np.exp(np.log(self.observed / self.modelled).mean(axis=1))[:, None]

    @property
    def best_loss(self) -> float:
        """The logarithm of an amplitude is nearly linear in 1 / Q, so it is interpolated."""
        losses = np.linspace(0, self.losses[-1], 2001)
        ratios = np.log(self.modelled / self.observed).T
        errors = np.std([np.interp(losses, self.losses, ratio) for ratio in ratios], axis=0)
        return float(losses[errors.argmin()])


def measure_decay(context: Context, settings: CycleSettings, trials: dict[float, Model]) -> Decay:
    """On a few gathers along the line. `trials` are the starting model, by its value of 1 / Q."""
    losses = sorted(trials)
    setup = Setup.of(context, settings, trials[losses[-1]])
    task = _Energies(
        setup, context.start, [setup.propagator.prepare(trials[loss]) for loss in losses]
    )
    shots = sample_shots(context.survey, _GATHERS)
    offsets, *energies = np.hstack(context.team.collect(task, shots=shots))

    nearest = max(settings.min_offset, _NEAREST * setup.period * context.start.vp.min())
    used = (offsets >= nearest) & (offsets <= (settings.max_offset or np.inf))
    used &= np.min(energies, axis=0) > 0
    offsets, logarithms = offsets[used], np.log(np.array(energies)[:, used]) / 2
    bins = np.digitize(offsets, np.histogram_bin_edges(offsets, _BINS)[1:-1])
    members = [bins == each for each in np.unique(bins)]
    if len(members) < 3:
        raise InputError(
            f"too few traces beyond {nearest:.4g} m of offset hold their early arrivals whole to "
            "show a decay; use longer offsets, longer records or a higher --band"
        )
    # A geometric mean, which a few loud traces do not sway.
    observed, *modelled = np.exp([logarithms[:, some].mean(axis=1) for some in members]).T
    centres = np.array([offsets[some].mean() for some in members])
    return Decay(centres, observed, np.array(losses), np.array(modelled))


@dataclass(frozen=True, eq=False)
class _Energies:
    """A team's task: offsets, then the mean square of the observed and of each trial's traces."""

    setup: Setup
    start: Model
    media: list[Medium]

    def __call__(self, gather: Gather) -> Array:
        setup, times, period = self.setup, self.setup.time.times, self.setup.period
        peaks = first_arrivals(self.start, gather.shot) + peak_time(setup.wavelet)
        whole = peaks + (_WINDOW[1] + 1) * period <= setup.recorded.end
        if not whole.any():
            return np.zeros((len(self.media) + 2, 0))
        shot = gather.shot.select(whole)
        phase = (times - peaks[whole, None]) / period
        window = ramp(phase, _WINDOW[0], _WINDOW[0] + 0.5) * ramp(phase, _WINDOW[1], _WINDOW[1] - 1)
        mute = 1 if gather.mute is None else setup.thinned(gather.mute[whole])
        modelled = (mute * setup.propagator.shot(medium, shot).forward() for medium in self.media)
        sets = setup.observed(gather.traces[whole]), *modelled
        energies = (((window * each) ** 2).sum(axis=1) / (window**2).sum(axis=1) for each in sets)
        return np.array([shot.offsets, *energies])
