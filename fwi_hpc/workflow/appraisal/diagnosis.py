"""What the data and the starting model say of a run's chances. `check` and `run` both ask."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fwi_hpc.config.model.water import is_marine, water_of
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import Model
from fwi_hpc.domain.units import shown, shown_span
from fwi_hpc.processing.editing import Edits
from fwi_hpc.processing.filters import Band
from fwi_hpc.processing.noise import measure_spectra, signal_band
from fwi_hpc.processing.swell import swell_filter
from fwi_hpc.processing.wavelets import mean_frequency
from fwi_hpc.report.contents import Concern, Diagnosis
from fwi_hpc.workflow.appraisal.nearfit import (
    SURFACES,
    NearFit,
    evident_surface,
    low_band,
    near_fits,
)
from fwi_hpc.workflow.appraisal.seafloor import HARD, wide_angle_excess
from fwi_hpc.workflow.appraisal.shear import FIRM, elastic_trial
from fwi_hpc.workflow.appraisal.skipping import TOLERATED, first_arrival_lags
from fwi_hpc.workflow.inputs.problem import Problem
from fwi_hpc.workflow.inputs.records import sampled_edits
from fwi_hpc.workflow.scales import doubtful_units

log = logging.getLogger(__name__)

_HELD = {"absorbing": "no ghosts", "ghosts": "ghosts alone", "free surface": "ghosts and multiples"}
_SETTINGS = {
    "absorbing": "solver.free_surface = false and solver.ghosts = false",
    "ghosts": "solver.free_surface = false and solver.ghosts = true",
    "free surface": "solver.free_surface = true",
}
# Single bad traces are worth a warning from this share of all.
_MANY = 0.02


class Finding(NamedTuple):
    topic: str
    text: str


class Examination:
    """Its methods yield facts, and log and keep the concerns."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._config, self._context = problem, problem.config, problem.context
        self._concerns: list[Concern] = []
        stages = self._config.stages
        # Picks that are known already are all that such a run takes from its data.
        self._timed = self._config.picks_alone or bool(
            self._context.picks and stages and all(each.cycles[0].fits_picks for each in stages)
        )
        self._excess = 0.0
        self._spectra = None if self._timed else measure_spectra(problem.records)

    @property
    def diagnosis(self) -> Diagnosis:
        edits = self._problem.records.edits if self._timed else self._edits
        return Diagnosis(self._concerns, self._spectra, edits, self._config.preprocess.edit)

    def units(self) -> None:
        context = self._context
        for doubt in doubtful_units(self._config, context.start, context.survey, context.wavelet):
            self._warn(doubt, "")

    def data(self) -> Iterator[Finding]:
        """Bad traces, noise, and the band that they leave."""
        if picks := self._context.picks:
            times = np.concatenate(picks.picked)
            known = times[np.isfinite(times)]
            span = f", from {shown_span(known, 's', 3)}" if len(known) else ""
            yield Finding("Picks", f"on {len(known)} of {len(times)} traces{span}")
        if self._timed:
            return
        edits, (low, high) = self._edits, self._usable
        yield Finding("Bad traces", str(edits) + "; left out" * bool(self._applied(edits)))
        if not self._applied(edits) and (edits.named or np.mean(edits.faults > 0) > _MANY):
            self._warn(f"the data hold bad traces: {edits}.", "Set preprocess.edit = true.")
        yield Finding("Shot strength", f"differs from shot to shot by {edits.unevenness:.0%} rms")
        yield Finding("Usable band", shown_span(np.array([low, high]), "Hz", 3))
        yield Finding("Noise", self._noise())
        if low_cut := swell_filter(self._problem.records):
            self._warn(
                f"the data hold swell noise below {low_cut.band[0]:g} Hz, which would be fitted.",
                f"Set preprocess.butterworth = {spelled(low_cut.model_dump(exclude_unset=True))}, "
                "and preprocess.swell = true.",
            )
        self._bands()

    def start(self) -> Iterator[Finding]:
        """How the starting model, the wavelet and the surface suit the data."""
        cycles = [stage.cycles[0] for stage in self._config.stages]
        # JMI models no direct wave, and tomography no waveform.
        # On land the near traces hold ground roll, and the surface is in no doubt.
        waves = any(cycle.fits_first_arrivals and not cycle.fits_picks for cycle in cycles)
        # These trials are acoustic, and would blame the wavelet for what an elastic stage models.
        if waves and self._config.model.surface is None and not self._elastic:
            yield from self._near_traces()
        if not self._timed:
            yield from self._cycle_skipping()

    def shear(self) -> Iterator[Finding]:
        """After `start`. The elastic engine is tried where anything speaks for it."""
        context, (shot, *_) = self._context, self._context.survey.shots
        fitted = any(not stage.cycles[0].fits_picks for stage in self._config.stages)
        if not fitted or len(context.start.grid.shape) != 2:
            return
        if not (context.start.vs is not None or shot.sensor != "pressure" or self._excess >= FIRM):
            if self._excess:
                yield Finding(
                    "Elastic", "not tried, as the sea floor is soft; a model.vs has it tried"
                )
            return
        if not (trial := elastic_trial(context, self._problem.records, low_band(self._usable))):
            return
        vs = f"model.vs = {spelled(trial.setting)}" if trial.relation else "model.vs"
        yield Finding(
            "Elastic",
            f"to {shown(trial.offset, 'm', 2)} of offset, the starting model explains "
            f"{trial.elastic:.0%} with {vs}, and {trial.acoustic:.0%} without; an elastic "
            f"iteration takes {trial.cost:.2g} times as long",
        )
        if trial.clearly_better and not self._elastic:
            log.warning(
                "elastic modelling explains the data clearly better. Set engine = "
                f'"elastic" in the last fwi stage{f", and {vs}" if trial.relation else ""}.'
            )

    @property
    def _elastic(self) -> bool:
        return any(stage.cycles[-1].modelled_by == "elastic" for stage in self._config.stages)

    @cached_property
    def _usable(self) -> Band:
        return signal_band(self._problem.records, self._spectra)

    @cached_property
    def _edits(self) -> Edits:
        return self._problem.records.edits or sampled_edits(self._problem.records)

    def _applied(self, edits: Edits) -> bool:
        return self._config.preprocess.edit and bool(edits.faults.any())

    def _warn(
        self, cause: str, remedy: str, lasting: bool = False, unfittable: bool = False
    ) -> None:
        log.warning(f"{cause} {remedy}".rstrip())
        self._concerns.append(Concern(cause, remedy, lasting, unfittable))

    def _noise(self) -> str:
        if (spectra := self._spectra) is None:
            return "not measured, as the traces have no quiet time before their first arrivals"
        inside = (spectra.frequencies >= self._usable[0]) & (spectra.frequencies <= self._usable[1])
        ratios = spectra.recorded[:, inside].sum(axis=1) / max(spectra.noise[inside].sum(), 1e-300)
        near, far = 10 * np.log10(np.clip(ratios[[0, -1]] - 1, 0.01, 1e10))
        return (
            f"in that band, {near:.0f} dB below the signal at offsets of "
            f"{shown_span(spectra.offsets[:2], 'm', 3)}, and {far:.0f} dB at "
            f"{shown_span(spectra.offsets[-2:], 'm', 3)}"
        )

    def _bands(self) -> None:
        low, high = self._usable
        held = f"the data hold {low:.3g} to {high:.3g} Hz"
        centre = mean_frequency(self._context.wavelet)
        if not low <= centre <= high:
            self._warn(f"the wavelet is centred on {centre:.3g} Hz, but {held}.", "Check [source].")
        for stage in self._config.stages:
            bands = (c.band for c in stage.cycles if c.band)
            if band := next((band for band in bands if band[1] < low or band[0] > high), None):
                self._warn(
                    f"stage {stage.name} fits {band[0]:g} to {band[1]:g} Hz, but {held}.",
                    "It may fit noise; move its `band`.",
                )

    def _near_traces(self) -> Iterator[Finding]:
        context, records = self._context, self._problem.records

        def fits_in(model: Model, *surfaces: str) -> dict[str, NearFit]:
            return near_fits(
                records, model, context.wavelet, context.solver, self._usable, surfaces
            )

        surface, fits = context.solver.surface, fits_in(context.start, *SURFACES)
        if surface not in fits:
            return
        fit, evident = fits[surface], evident_surface(fits)
        share = fit.best if context.estimation else fit.given
        yield Finding("Near traces", f"the start explains {share:.0%} of their energy")
        if evident and fits[evident].clearly_beats(fit):
            self._warn(
                f"the data seem to hold {_HELD[evident]}: so modelled, the start explains "
                f"{fits[evident].best:.0%} of the near traces, and as configured {fit.best:.0%}.",
                f"Set {_SETTINGS[evident]}.",
                lasting=True,
            )
            return
        if fit.wavelet_is_wrong and not context.estimation:
            self._warn(
                f"the wavelet explains {fit.given:.0%} of the near traces, where another would "
                f"explain {fit.best:.0%}.",
                "Check its scale, sign and timing, or set source.estimate = true.",
                lasting=True,
            )
        if self._config.model.rho is None:
            gardner = self._config.model.model_copy(update={"rho": "gardner"}).model()
            other = fits_in(replace(context.start, rho=gardner.rho), surface)[surface]
            if other.beats(fit):
                self._warn(
                    f"with a uniform density the start explains {fit.best:.0%} of the near traces, "
                    f"and with Gardner's {other.best:.0%}.",
                    'Set model.rho = "gardner".',
                )
        yield from self._sea_floor()

    def _sea_floor(self) -> Iterator[Finding]:
        if (excess := sea_floor_excess(self._problem, self._usable)) is None:
            return
        yield Finding(
            "Sea floor", f"its wide-angle reflection is modelled {excess:.2g} times as strong"
        )
        self._excess = excess
        if excess >= HARD:
            self._warn(
                f"the sea floor seems hard: acoustic modelling makes its wide-angle reflection "
                f"{excess:.2g} times too strong, as it would where the rock carries fast shear "
                "waves. Much of the data is then beyond any acoustic model.",
                'Give model.vs, and fwi engine = "elastic". Else trust the shapes more than the '
                "velocities, and keep match_amplitudes = true. Shots from a point source also "
                "need preprocess.to_2d = true.",
                lasting=True,
                unfittable=True,
            )

    def _cycle_skipping(self) -> Iterator[Finding]:
        stage = self._config.stages[0]
        lags = first_arrival_lags(self._problem, stage.cycles[0])
        if lags is None:
            yield Finding("Start", "not judged, since the first cycle fits no first arrivals")
            return
        yield Finding(
            "Start",
            f"{1 - TOLERATED:.0%} of the first arrivals fit within {shown(lags.typical, 's', 2)}; "
            f"half a period of the first band ({lags.frequency:.2g} Hz) is "
            f"{shown(lags.half_period, 's', 2)}",
        )
        if abs(lags.delay) > lags.half_period and not self._context.estimation:
            self._warn(
                f"at the nearest offsets the data arrive {abs(lags.delay):.2g} s "
                f"{'later' if lags.delay > 0 else 'earlier'} than the wavelet predicts.",
                "Check source.delay and the time of the first sample, or set source.estimate = "
                "true.",
            )
        if lags.typical > lags.half_period:
            sense = "fast" if np.median(lags.seconds[lags.skipped]) > 0 else "slow"
            self._warn(
                f"the starting model is cycle-skipped in the first band of stage {stage.name}: it "
                f"is too {sense} for {lags.skipped.mean():.0%} of the first arrivals, mostly "
                f"beyond {shown(np.quantile(lags.offsets[lags.skipped], 0.1), 'm', 2)} of offset.",
                f"Start with a band centred below {0.5 / lags.typical:.2g} Hz, a smaller "
                "`max_offset`, a `misfit` that measures time shifts, or a better model.",
            )


def sea_floor_excess(problem: Problem, usable: Band) -> float | None:
    """`wide_angle_excess`, or None on land."""
    vp = problem.context.start.vp
    if not is_marine(vp):
        return None
    return wide_angle_excess(problem.context, problem.records, water_of(vp), low_band(usable))


def diagnose(problem: Problem) -> Diagnosis:
    """For a run, whose log gets the findings."""
    examination = Examination(problem)
    examination.units()
    for topic, text in (*examination.data(), *examination.start()):
        log.debug(f"{topic}: {text}")
    return examination.diagnosis
