"""fwi-hpc as a contender in a cube."""

from dataclasses import replace

import cube
import numpy as np
from case import serve

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.acoustic3d.aperture import Aperture
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker, trimmed


def planned(order, spread, steps, wavelet, copies=1, **more):
    """On the peers' discretisation or, with no order, on our own choice."""
    same = {"spacing": cube.SPACING, "time_step": cube.DT, "absorbing_cells": cube.LAYER}
    same |= {"order": order, "correct_dispersion": False}
    margin = [((copies - 1) * size // 2,) * 2 for size in cube.SHAPE[:2]]
    vp, rho = (np.pad(values, [*margin, (0, 0)], "edge") for values in cube.earth(smooth=True))
    origin = *(-cube.SPACING * before for before, _ in margin), 0.0
    model = Model(Grid(vp.shape, (cube.SPACING,) * 3, origin), vp, rho)
    source, receivers = (cube.SPACING * cells for cells in spread)
    shot = Shot(0, 1, tuple(source[0]), receivers)
    solver = SolverSettings(**(same if order else {}) | more)
    survey = Survey((shot,), TimeAxis(cube.DT, steps))
    return engines.plan(model, trimmed(ricker(*wavelet)), survey, solver), model, shot


def propagation(order):
    plan, model, shot = planned(order, cube.BURIED, cube.FEW, cube.BRIEF)
    whole = Aperture.everywhere(plan.scheme)
    return replace(plan.shot(plan.prepare(model), shot), aperture=whole).forward


def gradient(order, **more):
    """Of half the traces' energy, from the velocity to the gradient on the model's grid."""
    plan, model, shot = planned(order, cube.CARPET, cube.STEPS, cube.RICKER, **more)

    def work():
        medium = plan.prepare(model)
        field = plan.shot(medium, shot).linearize(("vp",))
        block = field.adjoint(cube.DT * field.traces)["modulus"]
        del field
        image = np.zeros(block.shape, np.float32)
        window = tuple(map(slice, block.start, np.add(block.start, block.values.shape)))
        np.multiply(block.values, block.scale, out=image[window])
        return plan.vjp(medium, {"modulus": image})["vp"]

    return work


def shot(copies):
    """A rank's work for one shot's gradient, in a model so many times as long and as wide."""
    source, receivers = cube.CARPET
    near = receivers[np.abs(receivers - source).max(axis=1) <= 24]
    options = {"spacing": 2 * cube.SPACING, "time_step": None}
    plan, model, only = planned(8, (source, near), cube.STEPS, cube.RICKER, copies, **options)
    medium = plan.prepare(model)

    def work():
        field = plan.shot(medium, only).linearize(("vp",))
        return field.adjoint(field.traces)["modulus"].values

    return work


if __name__ == "__main__":
    serve({"propagation": propagation, "gradient": gradient, "shot": shot})
