"""fwi-hpc as a contender."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import case
import numpy as np

from fwi_hpc import engines
from fwi_hpc.domain import Gather, Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import Context
from fwi_hpc.parallel import Team
from fwi_hpc.processing.wavelets import ricker, trimmed
from fwi_hpc.workflow.drafting import draft
from fwi_hpc.workflow.running import run

WAVELET = trimmed(ricker(case.PEAK, case.DELAY))
RECORD = TimeAxis(case.DT, case.STEPS)


@dataclass(frozen=True)
class OneShot:
    survey: Survey
    traces: np.ndarray

    def read(self, index):
        return Gather(self.survey.shots[index], RECORD, self.traces)


def solver(order, **more):
    """The peers' discretisation or, with no order, our own choice."""
    if order is None:
        return SolverSettings(**more)
    same = {"spacing": case.SPACING, "time_step": case.DT, "absorbing_cells": case.LAYER}
    return SolverSettings(order=order, **same | {"correct_dispersion": False} | more)


def model(smooth=False, vti=False, copies=1):
    """`copies` of the earth side by side, with the shot in the middle one."""
    vp, rho = (np.tile(values, (copies, 1)) for values in case.earth(smooth, vti))
    origin = -(copies // 2) * case.SHAPE[0] * case.SPACING, 0.0
    earth = Model(Grid(vp.shape, (case.SPACING, case.SPACING), origin), vp, rho)
    return (
        replace(earth, **dict(zip(("epsilon", "delta"), case.thomsen(), strict=True)))
        if vti
        else earth
    )


def survey(spread):
    source, receivers = (case.SPACING * cells for cells in spread)
    return Survey((Shot(0, 1, tuple(source[0]), receivers),), RECORD)


def observed(settings, vti=False):
    truth, shots = model(vti=vti), survey(case.SURFACE)
    plan = engines.plan(truth, WAVELET, shots, settings)
    return OneShot(shots, plan.shot(plan.prepare(truth), shots.shots[0]).forward())


def propagation(order, vti=False):
    earth, shots = model(vti=vti), survey(case.SURFACE if vti else case.BURIED)
    plan = engines.plan(earth, WAVELET, shots, solver(order))
    shot = plan.shot(plan.prepare(earth), shots.shots[0])
    return replace(
        shot, region=ActiveRegion.everywhere(plan.scheme.mesh, plan.scheme.stepping)
    ).forward


def gradient(order, method="fwi", vti=False, **more):
    """All of it, from the velocity to the gradient on the model's grid."""
    settings = solver(order, **more)
    exact = solver(8, correct_dispersion=True)
    data = observed(exact if settings.correct_dispersion else solver(order), vti)
    start = model(smooth=True, vti=vti)
    free, bounds = np.ones(start.grid.shape, bool), (1400.0, case.FASTEST)
    team = Team(data)
    context = Context(team, data.survey, WAVELET, None, settings, None, start, free, bounds)
    joint = {"impedance": {"iterations": 1}, "max_reflection_offset": 6000, "reflection_weight": 5}
    cycle = METHODS[method].settings(**(joint if method == "jfwi" else {}))
    misfit = METHODS[method].objective(context, cycle, start)
    return lambda: misfit(start.vp)[1]


def snapshot_bytes(order):
    earth, shots = model(smooth=True), survey(case.SURFACE)
    plan = engines.plan(earth, WAVELET, shots, solver(order))
    shot = plan.shot(plan.prepare(earth), shots.shots[0])
    return 4 * shot.size(shot.intervals)


def shot(copies):
    """A rank's work for one shot's gradient."""
    earth, shots = model(smooth=True, copies=copies), survey(case.SURFACE)
    plan = engines.plan(earth, WAVELET, shots, solver(None), measured=False)
    medium = plan.prepare(earth)

    def work():
        field = plan.shot(medium, shots.shots[0]).linearize(("vp",))
        return field.adjoint(field.traces)["modulus"].values

    return work


def tomography(file):
    """`init` and `run`, without the report's figures. The result is the residuals."""

    def work():
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "line.toml")
            config.write_text(draft([Path(file)], config.parent))
            out = run(config, Path(folder, "run"), overrides=["report.enabled=false"])
            table = np.genfromtxt(out / "models/tomography/picks.csv", delimiter=",", names=True)
        return table["computed"] - table["picked"]

    work()
    return work


if __name__ == "__main__":
    case.serve(
        {"propagation": propagation, "gradient": gradient, "shot": shot, "tomography": tomography}
    )
