"""A gradient at 20.6 Hz on the overthrust model, by the frequency engine and in the time domain."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from contest import difference, row

from fwi_hpc import InputError, config, engines
from fwi_hpc.domain import Gather, Survey
from fwi_hpc.engines.helmholtz import pardiso
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods.base import Context
from fwi_hpc.methods.fwi import FWI
from fwi_hpc.parallel import Team
from fwi_hpc.workflow.inputs.records import planned_survey

CONFIG = Path(__file__).parents[2] / "tests" / "reference" / "overthrust.toml"
# The time domain pays for each shot, so a few along the line stand for all.
SAMPLED = 24, 71, 118, 165
MISFIT = {"frequencies": (20.6,), "damping": 2.0, "min_offset": 300, "offset_power": 0.5}


@dataclass(frozen=True)
class Repeated:
    """The sampled shots' traces serve for all, since no time depends on them."""

    survey: Survey
    traces: list

    def read(self, index):
        return Gather(self.survey.shots[index], self.survey.time, self.traces[index % len(SAMPLED)])


def frequency(rounds):
    settings = config.load(CONFIG)
    (start, free, bounds), wavelet = settings.model.load(), settings.source.wavelet()
    whole = planned_survey(settings, start)[0].survey
    some = tuple(replace(whole.shots[i], index=place) for place, i in enumerate(SAMPLED))
    sampled = replace(whole, shots=some)
    truth = config.load(CONFIG, [f"model.vp={settings.model.true_vp}"]).model.model()
    propagator = engines.plan(truth, wavelet, sampled, SolverSettings(), measured=False)
    traces = [propagator.shot(propagator.prepare(truth), shot).forward() for shot in some]

    def gradient(survey, engine, rounds, **solver):
        team, solver = Team(Repeated(survey, traces)), SolverSettings(**solver)
        context = Context(team, survey, wavelet, None, solver, None, start, free, bounds)
        misfit, seconds = FWI.objective(context, FWI.settings(engine=engine, **MISFIT), start), []
        for _ in range(rounds):
            began = time.process_time()
            value, slope = misfit(start.vp)
            seconds.append(time.process_time() - began)
        return min(seconds), value, slope

    rounds = max(rounds, 2)  # the first in the time domain also filters the traces
    stepped, expected, slope = gradient(sampled, "time", rounds)
    few, value, found = gradient(sampled, "frequency", rounds)
    solved, shots = gradient(whole, "frequency", rounds)[0], len(whole.shots)
    rock = np.s_[:, 8:]  # two wavelengths below the spread
    details = (
        f"{solved:.1f} s for {shots} shots and {few:.1f} s for {len(some)}, against "
        f"{stepped / len(some):.2f} s a shot; misfits {abs(value / expected - 1):.1%} and "
        f"gradients {difference(found[rock], slope[rock], 0.1)}"
    )
    ratio = stepped * shots / len(some) / solved
    row("Overthrust gradient at 20.6 Hz, over the time domain", f"{ratio:.0f}×", "40×", details)
    try:
        pardiso.library()
    except InputError:
        return
    other = gradient(whole, "frequency", 1, factorization="pardiso")[0]
    row("The same with PARDISO", f"{ratio * solved / other:.0f}×", "", f"{other:.1f} s")
