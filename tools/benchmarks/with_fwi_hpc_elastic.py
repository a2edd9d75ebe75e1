"""fwi-hpc as a contender in the elastic case."""

from dataclasses import replace

import case
import elastic
import numpy as np
from with_fwi_hpc import WAVELET, solver, survey

from fwi_hpc.domain import Grid, Model, TimeAxis
from fwi_hpc.engines.elastic2d import ELASTIC
from fwi_hpc.engines.fd.active_region import ActiveRegion


def planned(spread, steps, order):
    vp, vs, rho = elastic.rock()
    model = Model(Grid(vp.shape, (case.SPACING, case.SPACING)), vp, rho, vs=vs)
    shots = replace(survey(spread), time=TimeAxis(case.DT, steps))
    plan, shot = ELASTIC.propagator(model, WAVELET, shots, solver(order)), shots.shots[0]
    plan.shot(plan.prepare(model), shot).source_field().advance(range(1))  # loads the kernel
    return plan, model, shot


def propagation(order):
    """Our steps begin before the record and end after it, so it is shortened to as many steps."""
    extra = planned(case.BURIED, elastic.FEW, order)[0].scheme.stepping.steps - elastic.FEW
    plan, model, shot = planned(case.BURIED, elastic.FEW - extra + 15, order)
    assert plan.scheme.stepping.steps >= elastic.FEW
    whole = ActiveRegion.everywhere(plan.scheme.mesh, plan.scheme.stepping)
    return replace(plan.shot(plan.prepare(model), shot), region=whole).forward


def gradient():
    """All of it, from the velocities to the gradients by both on the model's grid."""
    plan, model, shot = planned(case.SURFACE, elastic.STEPS, 4)

    def work():
        medium = plan.prepare(model)
        field = plan.shot(medium, shot).linearize(("vp", "vs"))
        patch = field.adjoint(case.DT * elastic.weights() ** 2 * field.traces)["stiffness"]
        image = np.zeros(medium.stiffness.shape)
        image[patch.start : patch.start + len(patch.values)] = patch.values
        by = plan.vjp(medium, {"stiffness": image})
        return np.array([by["vp"], by["vs"]])

    return work


if __name__ == "__main__":
    case.serve({"propagation": propagation, "gradient": gradient})
