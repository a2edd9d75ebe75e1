"""Deepwave as a contender in a cube. Its arrays are (z, y, x), with a long axis fastest."""

import cube
import deepwave
import numpy as np
import torch
from case import serve
from with_deepwave import tensor


def propagation(order):
    vp, rho = map(tensor, cube.earth(smooth=True))
    source, receivers = (torch.tensor(cells[None, :, ::-1].copy()) for cells in cube.BURIED)
    rate = np.cumsum(cube.wavelet(cube.FEW, *cube.BRIEF)) * cube.DT / cube.SPACING**3
    options = {
        "sources": {"volume_rate": (tensor(rate)[None, None], source)},
        "receivers": {"p": receivers},
        "accuracy": order,
        "pml_width": cube.LAYER,
        "pml_freq": cube.BRIEF[0],
        "courant_number": 0.8,  # or it would divide the step
        "check_output_finite": False,
    }

    def work():
        out = deepwave.acoustic(vp, rho, cube.SPACING, cube.DT, **options)
        return out.receiver_amplitudes_p[0].numpy()

    return work


if __name__ == "__main__":
    serve({"propagation": propagation})
