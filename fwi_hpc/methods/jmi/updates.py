"""The iteration of JMI and RCJMI: a step in the reflectivity, then one in the velocity."""

import logging
from collections.abc import Callable

import numpy as np

from fwi_hpc.domain import Array, State
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.descent import updated_cells
from fwi_hpc.methods.jmi.constraint import Constraint, PrintedConstraint, Sparsity
from fwi_hpc.methods.jmi.flattening import flattened
from fwi_hpc.methods.jmi.misfit import Gradients, Misfit
from fwi_hpc.methods.jmi.setup import JmiSettings, RcjmiSettings, plan_for, reflections
from fwi_hpc.methods.jmi.source import restored, stored
from fwi_hpc.methods.jmi.stretching import Stretching
from fwi_hpc.optimize import Smoother, dot
from fwi_hpc.processing.wavelets import mean_frequency

log = logging.getLogger(__name__)

_DIM = 0.01  # of the greatest illumination: dimmer cells are not boosted further
_HALF_LIFE = 12  # iterations of the stage, of `illumination_floor`
# A single Gaussian would ring around a body's edges, and leave its interior for last.
_SCALES = (1, 3, 9)
_MAX_REFLECTIVITY = 0.9
_EDGE = 0.005  # the reflectivity across which RCJMI flattens half as much
_MAX_SLOWNESS_STEP = 0.05
# The largest changes by which the curvature is probed: small, but well above rounding.
_REFLECTIVITY_PROBE, _SLOWNESS_PROBE = 0.01, 0.002
# The constraint is no descent on the data, so the misfit may exceed its least value by this much.
_TOLERATED = 1.25
_HALVINGS = 4
_PATIENCE = 12  # iterations over which progress is judged, since the misfit zigzags
# The peak of a first image: what is believed, and what it is made when the wavelet is not.
_PLAUSIBLE_IMAGE, _TYPICAL_IMAGE = (1e-3, 1.0), 0.05
_IMAGED = 3  # iterations until the reflectivity holds a new band, and a wavelet can be fitted


class Updates:
    """Works on a cycle's state, which holds all that the next iteration needs."""

    def __init__(self, context: Context, settings: JmiSettings, state: State) -> None:
        self._context, self._settings, self._state = context, settings, state
        plan, source = plan_for(context, settings), state["source"]
        task = reflections(context, settings, plan, source)
        self.misfit = Misfit(
            context.team, task, len(context.survey.shots), restored(source["wavelets"])
        )
        self._reflecting, self._coverage = context.free & plan.reflecting, plan.mesh.coverage

        spacing, typical_vp = np.array(plan.grid.spacing), float(np.median(context.start.vp))
        cells = np.array(settings.sigma(typical_vp * task.period)) / spacing
        self._smoothers = [Smoother(plan.grid.shape, tuple(cells * scale)) for scale in _SCALES]
        wavelength = typical_vp / mean_frequency(context.wavelet)
        self._flattening = settings.flattening * wavelength

        self._sparsity = Sparsity()
        self._constraint: Constraint | PrintedConstraint | None = None
        if isinstance(settings, RcjmiSettings):
            printed, half_wavelength = settings.constraint_form == "printed", wavelength / 2
            self._sparsity = Sparsity(settings.sparsity, settings.sparsity_corner)
            self._constraint = (PrintedConstraint if printed else Constraint)(
                plan.grid,
                settings.constraint_rate if printed else settings.constraint,
                1 + settings.gardner_exponent,
                settings.low_cut_sigma or half_wavelength,
                half_wavelength if settings.median_width is None else settings.median_width,
            )

    def terms(self) -> dict[str, float]:
        terms = {"data": self._state["misfit"]}
        if self._sparsity.weight:
            terms["penalty"] = self._sparsity.value(self._state["reflectivity"])
        return terms

    def begin(self) -> None:
        state = self._state
        state["recent"] = np.zeros(0)
        self._measure()
        if not state["reflectivity"].any():
            self._calibrate()

    def adopt(self, reflectivity: Array, scaled: bool) -> None:
        """Takes given reflectors in place of none. Unless both they and the wavelet have their true
        size, they get the factor that fits the data best."""
        state, reflectivity = self._state, reflectivity * self._reflecting
        if not (scaled and state["source"]["calibrated"]):
            probe = _scaled(reflectivity, np.abs(reflectivity).max(), _REFLECTIVITY_PROBE)
            slowness = 1 / state["vp"]
            curvature = self.misfit.curvature((slowness, 0 * probe), (slowness, probe), 0)
            reflectivity = probe * -dot(state["gradient"], probe) / curvature
        state["reflectivity"] = np.clip(reflectivity, -_MAX_REFLECTIVITY, _MAX_REFLECTIVITY)
        del state["least"]
        self._measure()

    def iterate(self) -> bool:
        """False, with the model as it was, if no step keeps the misfit in check."""
        state, estimation = self._state, self._context.estimation
        both = self._settings.invert_vp
        found = self._advance(self._reflectivity_step(), by_slowness=both)
        if found and both:
            found = self._advance(self._velocity_step(found)) or self._measure()
        state["number"] += 1
        due = state["number"] == _IMAGED or (
            state["number"] > _IMAGED and estimation and estimation.every == "iteration"
        )
        if found and estimation and due and not state["source"]["settled"]:
            model = state["vp"], state["reflectivity"]
            self._use(stored(self.misfit.better_wavelets(*model, estimation, self._settings.band)))
        state["recent"] = np.append(state["recent"], state["misfit"])[-2 * _PATIENCE :]
        return found is not None

    def stalled(self) -> bool:
        recent, share = self._state["recent"], self._settings.min_decrease
        if not share or len(recent) < 2 * _PATIENCE:
            return False
        return bool(recent[_PATIENCE:].min() > (1 - share) * recent[:_PATIENCE].min())

    def _reflectivity_step(self) -> Callable[[float], tuple[Array, Array]]:
        vp, reflectivity = self._state["vp"], self._state["reflectivity"]
        step = self._image_step(self._sparsity.stiffness(reflectivity))
        limit = _MAX_REFLECTIVITY
        return lambda share: (vp, np.clip(reflectivity + share * step, -limit, limit))

    def _image_step(self, stiffness: Array | float) -> Array:
        state = self._state
        slowness, reflectivity = 1 / state["vp"], state["reflectivity"]
        light = state["illumination"]
        gradient = (state["gradient"] + stiffness * reflectivity) * self._reflecting
        boost = 1 / (self._coverage * self._lit(light, _DIM))
        direction = self._conjugate("image", gradient, -boost * gradient)
        probe = _scaled(direction, np.abs(direction).max(), _REFLECTIVITY_PROBE)
        after = slowness, reflectivity + probe
        curvature = self.misfit.curvature((slowness, reflectivity), after, state["number"])
        return probe * -dot(gradient, probe) / (curvature + dot(probe, stiffness * probe))

    def _velocity_step(self, found: Gradients) -> Callable[[float], tuple[Array, Array]]:
        state, free = self._state, updated_cells(self._context, self._settings)
        vp, reflectivity = state["vp"], state["reflectivity"]
        assert found.by_slowness is not None
        slowness, gradient = 1 / vp, found.by_slowness
        stretching = Stretching(slowness, reflectivity, free)
        if stretched := self._settings.reflectivity == "pseudo-time":
            # Without the sparsity's part, stretching would be used to undo that term.
            sparse = self._sparsity.stiffness(reflectivity) * reflectivity
            gradient = stretching.gradient(gradient, found.by_reflectivity + sparse)

        def moved(change: Array) -> tuple[Array, Array]:
            return stretching(change) if stretched else (slowness + change, reflectivity)

        age = (state.get("earlier", 0) + state["number"]) / _HALF_LIFE
        floor = max(self._settings.illumination_floor * 0.5**age, _DIM)
        light = self._lit(self._smooth(found.illumination), floor)
        boost = free / (self._coverage * np.sqrt(light))
        direction = self._conjugate("velocity", gradient, -boost * self._smooth(boost * gradient))
        probe = _scaled(direction, np.abs(direction * vp).max(), _SLOWNESS_PROBE)
        curvature = self.misfit.curvature(
            (slowness, reflectivity), moved(probe), state["number"] + 1
        )
        step = probe * min(-dot(gradient, probe) / curvature, _MAX_SLOWNESS_STEP / _SLOWNESS_PROBE)

        if self._flattening:
            first, spacing = state["first_vp"], self._context.start.grid.spacing
            weight = np.full(vp.shape, self._flattening)
            if self._constraint:  # its steps must stay, and all between them should be level
                weight[:, :-1] /= 1 + (reflectivity[:, 1:] / _EDGE) ** 2
            update = flattened(np.log((slowness + step) * first), weight, spacing, free)
            step = free * (np.exp(update) / first - slowness)

        fit_scale = getattr(self._settings, "fit_scale", None)
        if fit_scale is None:
            fit_scale = not state["source"]["calibrated"]

        def taken(share: float) -> tuple[Array, Array]:
            new_slowness, image = moved(share * step)
            new, image = 1 / new_slowness, image * self._reflecting
            if self._constraint:
                new += share * self._constraint.change(
                    new, image, self._reflecting, state["number"] + 1, fit_scale
                )
            return np.where(free, np.clip(new, *self._context.vp_bounds), vp), image

        return taken

    def _lit(self, light: Array, floor: float) -> Array | float:
        """What a gradient is divided by."""
        if self._settings.preconditioner == "none":
            return 1.0
        return light + (floor * light.max() or 1)

    def _smooth(self, values: Array) -> Array:
        return np.sum([smoother(values) for smoother in self._smoothers], axis=0)

    def _conjugate(self, name: str, gradient: Array, descent: Array) -> Array:
        """Polak and Ribière's direction, from the preconditioned steepest descent."""
        direction, last = descent, self._state.get(name)
        if self._settings.optimizer == "cg":
            if last and last["slope"]:
                weight = np.clip(dot(gradient - last["gradient"], descent) / last["slope"], 0, 1)
                conjugate = descent + weight * last["direction"]
                direction = conjugate if dot(conjugate, gradient) < 0 else descent
            slope = dot(gradient, descent)
            self._state[name] = {"gradient": gradient, "direction": direction, "slope": slope}
        return direction

    def _advance(
        self, step: Callable[[float], tuple[Array, Array]], by_slowness: bool = False
    ) -> Gradients | None:
        """Takes the step, or as much of it as keeps the misfit near its least value so far."""
        state = self._state
        for halvings in range(_HALVINGS):
            vp, reflectivity = step(0.5**halvings)
            found = self.misfit(vp, reflectivity, by_slowness)
            if found.misfit + self._sparsity.value(reflectivity) <= _TOLERATED * state["least"]:
                state.update(vp=vp, reflectivity=reflectivity)
                return self._note(found)
        return None

    def _measure(self) -> Gradients:
        return self._note(self.misfit(self._state["vp"], self._state["reflectivity"]))

    def _note(self, found: Gradients) -> Gradients:
        state = self._state
        state.update(
            misfit=found.misfit, gradient=found.by_reflectivity, illumination=found.illumination
        )
        state["least"] = min(state.get("least", np.inf), sum(self.terms().values()))
        return found

    def _use(self, wavelets: State) -> None:
        state = self._state
        state["source"] = state["source"] | {"wavelets": wavelets}
        self.misfit.use(restored(wavelets))
        for outdated in ("least", "image", "velocity"):
            state.pop(outdated, None)
        self._measure()

    def _calibrate(self) -> None:
        """Reflections alone cannot tell a loud source from strong reflectors."""
        source = self._state["source"]
        peak = float(np.abs(self._image_step(0.0)).max())
        self._state.pop("image", None)
        if not peak or (source["settled"] and _PLAUSIBLE_IMAGE[0] < peak < _PLAUSIBLE_IMAGE[1]):
            return
        factor = peak / _TYPICAL_IMAGE
        if source["settled"]:
            log.warning(
                f"The data are not in the wavelet's units: they ask for a reflectivity of "
                f"{peak:.2g}. The wavelet is multiplied by {factor:.3g}, so the reflectivity is "
                "only relative."
            )
        self._state["source"] = source | {"calibrated": False}
        self._use(source["wavelets"] | {"samples": factor * source["wavelets"]["samples"]})


def _scaled(direction: Array, size: float, wanted: float) -> Array:
    return direction * (wanted / size) if size else direction
