"""Deepwave as a contender in the elastic case."""

import case
import deepwave
import elastic
import numpy as np
import torch
from with_deepwave import tensor


def traces(vp, vs, rho, spread, steps, order, every=1):
    source, receivers = (torch.tensor(cells[None, :, ::-1].copy()) for cells in spread)
    lamb, mu, buoyancy = rho * (vp**2 - 2 * vs**2), rho * vs**2, 1 / rho
    volume = tensor(np.cumsum(case.wavelet()[:steps]) * case.DT / case.SPACING**2)[None, None]
    rate = volume * (lamb + mu).detach()[tuple(source[0, 0])]
    out = deepwave.elastic(
        *(lamb, mu, buoyancy, case.SPACING, case.DT),
        sources={"pressure_rate": (rate, source)},
        receivers={"p": receivers},
        accuracy=order,
        pml_width=case.LAYER,
        pml_freq=case.PEAK,
        courant_number=0.7,  # or it would divide the step
        model_gradient_sampling_interval=every,
        check_output_finite=False,
    )
    return out.receiver_amplitudes_p[0]


def propagation(order):
    rock = [tensor(values) for values in elastic.rock()]
    return lambda: traces(*rock, case.BURIED, elastic.FEW, order).numpy()


def gradient(every):
    *velocities, rho = map(tensor, elastic.rock())
    weights = tensor(elastic.weights())

    def work():
        vp, vs = (each.clone().requires_grad_() for each in velocities)
        found = traces(vp, vs, rho, case.SURFACE, elastic.STEPS, 4, every)
        (0.5 * case.DT * (weights * found).square().sum()).backward()
        return np.array([vp.grad.numpy().T, vs.grad.numpy().T])

    return work


if __name__ == "__main__":
    case.serve({"propagation": propagation, "gradient": gradient})
