"""The misfit of the picks as a function of the velocity: each shot's rays, and their sum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fwi_hpc.domain import Array, Gather, Model, Shot
from fwi_hpc.engines.eikonal import Rays, trace
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.methods.tomography.picks import Picks, Residuals, TimeMisfit, TomographySettings
from fwi_hpc.optimize import Evaluation, Smoother
from fwi_hpc.parallel import Patch, ShotCache, Versioned
from fwi_hpc.processing.wavelets import mean_frequency


@dataclass(frozen=True, eq=False)
class ShotRays:
    """A team's tasks. It keeps each shot's latest rays, since marching costs far more than using
    them; rays that exceed their share of the memory are traced again, with the same result."""

    model: Model
    shots: Mapping[int, Shot]
    bytes_per_shot: float
    _kept: ShotCache[Rays] = field(default_factory=ShotCache)

    def times(self, gather: Gather, vp: Versioned[Array]) -> Array:
        return self._rays(gather, vp).times

    def projected(self, gather: Gather, vp: Versioned[Array], slowness: Array) -> Array:
        """The Jacobian times a change of slowness: its integral along each ray."""
        rays = self._rays(gather, vp)
        return rays.forward(slowness[rays.columns])

    def back_projected(
        self, gather: Gather, vp: Versioned[Array], values: Mapping[int, Array]
    ) -> dict[str, Patch]:
        rays = self._rays(gather, vp)
        image = rays.adjoint(values[gather.shot.index])
        return {"image": Patch(image, rays.columns.start, len(vp.value))}

    def _rays(self, gather: Gather, vp: Versioned[Array]) -> Rays:
        return self._kept.made_from(
            gather,
            vp,
            lambda values: trace(replace(self.model, vp=values), self.shots[gather.shot.index]),
            keep=lambda rays: rays.nbytes <= self.bytes_per_shot,
        )


#: The share of a rank's memory that rays may fill.
MEMORY_SHARE = 0.4
# No pick is trusted to less than this share of a period.
_PRECISION = 1 / 16


class TimeObjective:
    """A `Minimizable`. The tolerance is set once, in the model that it is made with."""

    def __init__(self, context: Context, settings: TomographySettings, model: Model) -> None:
        self.context, self.parameters = context, Velocity(model)
        self.vp_bounds = context.vp_bounds
        self.period = 1 / mean_frequency(context.wavelet)
        self.picks = Picks.of(context, settings)
        picked, team = {shot.index: shot for shot in self.picks.shots}, context.team
        share = MEMORY_SHARE * team.memory / -(-len(picked) // team.size)
        self._rays = ShotRays(model, picked, share)
        self._trace(model.vp)

        self.misfit = TimeMisfit(self.picks, settings.misfit, np.inf, settings.pick_delay)
        lags = self.picks.times - self._times
        # Two standard deviations, measured so that a third of the picks may be wild.
        spread = 2 * float(np.quantile(np.abs(lags - self.misfit.first_delays(lags)), 2 / 3))
        tolerance = settings.pick_tolerance or max(spread, _PRECISION * self.period)
        self.misfit = replace(self.misfit, tolerance=tolerance)
        self._residuals: Residuals | None = None

    def residuals(self, vp: Array) -> Residuals:
        """Makes `vp` the model along whose rays all projections run."""
        if not np.array_equal(vp, self._vp.value):
            self._trace(vp)
            self._residuals = None
        self._residuals = self._residuals or self.misfit(self._times)
        return self._residuals

    def evaluate(self, x: Array) -> Evaluation:
        residuals = self.residuals(x)
        gradient = -self._back_projected(residuals.weights * residuals.seconds) / x**2
        return Evaluation(residuals.misfit, gradient)

    def gauss_newton_product(self, x: Array, vector: Array) -> Array:
        residuals = self.residuals(x)
        change = self._collected(self._rays.projected, vector / x**2)
        return self._back_projected(self.misfit.curvature(residuals, change)) / x**2

    def hessian_diagonal(self) -> Array:
        """The coverage, spread over a wavelength, since single rays would print through."""
        model = self.parameters.model
        wavelength, (dx, dz) = model.vp * self.period, model.grid.spacing
        smooth = Smoother(model.grid.shape, (wavelength / dx, 0.25 * wavelength / dz))
        return smooth(self.coverage(model.vp)) / model.vp**4

    def coverage(self, vp: Array) -> Array:
        """Metres of ray in each cell."""
        return np.maximum(self._back_projected(np.ones_like(self.residuals(vp).seconds)), 0)

    def _trace(self, vp: Array) -> None:
        self._vp = Versioned(vp.copy())
        self._times = self._collected(self._rays.times)

    def _collected(self, task: Callable[..., Array], *args: Array) -> Array:
        team, picked = self.context.team, self._rays.shots
        return np.concatenate(team.collect(task, self._vp, *args, shots=picked))

    def _back_projected(self, values: Array) -> Array:
        team, rays, by_shot = self.context.team, self._rays, self.picks.by_shot(values)
        return team.sum(rays.back_projected, self._vp, by_shot, shots=rays.shots)["image"]
