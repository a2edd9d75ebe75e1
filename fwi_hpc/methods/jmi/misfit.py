"""The data's misfit over all shots, relative to their energy, and the wavelets that enter it."""

from dataclasses import dataclass

import numpy as np

from fwi_hpc.domain import Array, InputError, Wavelet
from fwi_hpc.engines import oneway
from fwi_hpc.methods.jmi.estimation import fit_filters
from fwi_hpc.methods.jmi.shots import Reflections
from fwi_hpc.parallel import Team
from fwi_hpc.processing.filters import Band, band_pass
from fwi_hpc.processing.matching import Lags
from fwi_hpc.processing.source import Estimation

# A step length needs no more than every third shot, where that leaves this many.
_STRIDE, _ENOUGH_SHOTS = 3, 6


@dataclass(frozen=True, eq=False)
class Gradients:
    """On the model's grid."""

    misfit: float
    by_reflectivity: Array
    by_slowness: Array | None
    illumination: Array
    """For the slowness where its gradient was asked for, and otherwise for the reflectivity."""


class Misfit:
    def __init__(
        self, team: Team, task: Reflections, shots: int, wavelets: tuple[Wavelet, ...]
    ) -> None:
        self._team, self._task, self._plan, self._shots = team, task, task.plan, shots
        _ = task.plan.extrapolators  # made before the task travels, or the other ranks redo them
        self._energy = float(team.sum(task.energy).get("energy", 0))
        if not self._energy:
            raise InputError(
                "no data are left inside the band, the offsets, max_time and the mute of the "
                "direct wave; widen them, or check [separation]"
            )
        self.use(wavelets)

    def use(self, wavelets: tuple[Wavelet, ...]) -> None:
        self._wavelets = wavelets
        self._sources = np.array([self._plan.frequencies.of_wavelet(each) for each in wavelets])

    def __call__(self, vp: Array, reflectivity: Array, by_slowness: bool = False) -> Gradients:
        plan, taped = self._plan, oneway.BOTH if by_slowness else oneway.REFLECTIVITY
        medium, scale = plan.decoupled(1 / vp, reflectivity), self._energy**-0.5
        sums = self._team.sum(self._task.gradients, medium, self._sources, taped, scale)
        gradients = sums["gradients"]
        return Gradients(
            float(sums["misfit"]),
            plan.reflectivity_gradient(gradients[..., 0]),
            plan.slowness_gradient(gradients[..., 1]) if by_slowness else None,
            plan.mesh.average(sums["illumination"]),
        )

    def curvature(
        self, before: tuple[Array, Array], after: tuple[Array, Array], turn: int
    ) -> float:
        """Gauss-Newton's, along a small move between two pairs of slowness and reflectivity."""
        media = self._plan.decoupled(*before), self._plan.decoupled(*after)
        for stride in (_STRIDE, 1) if self._shots >= _STRIDE * _ENOUGH_SHOTS else (1,):
            shots = range(turn % stride, self._shots, stride)
            sums = self._team.sum(self._task.change, *media, self._sources, shots=shots)
            if sums.get("energy"):
                return float(sums["energy"]) * self._shots / len(shots) / self._energy
        return np.inf

    def better_wavelets(
        self, vp: Array, reflectivity: Array, estimation: Estimation, band: Band | None
    ) -> tuple[Wavelet, ...]:
        """Corrected inside the band only, as the next cycle needs the rest of their spectra."""
        task, old = self._task, self._wavelets
        lags = Lags.covering(-task.period, task.period, task.time.dt, 0.5 / task.time.dt)
        medium = self._plan.decoupled(1 / vp, reflectivity)
        filters = fit_filters(self._team, estimation, lags, task.ask, medium, self._sources)
        better = []
        for index, correction in enumerate(filters):
            wavelet = old[index % len(old)]
            time, samples = wavelet.time, wavelet.samples
            if correction:
                longer = correction.shaped(Wavelet(time, band_pass(samples, time.dt, band)))
                first = round((time.start - longer.time.start) / time.dt)
                samples = samples + longer.samples[first : first + time.samples]
            better.append(Wavelet(time, samples))
        return tuple(better)
