"""The benchmark's parts in a cube."""

import cube
import numpy as np
from contest import contest, difference, row

UPDATES = cube.FEW * np.prod(np.add(cube.SHAPE, 2 * cube.LAYER))
# Devito keeps a snapshot at every so many steps: two for each period of the highest frequency.
SPARSEST = 20
# Gradients are compared in the rock, away from the edges and from the points of the spread.
ROCK = np.s_[20:-20, 20:-20, 12:-20]


def ours(**options):
    return "fwi_hpc_3d", options


def propagation_3d(rounds):
    for order in 4, 8:
        forms = ({"order": order, "form": form} for form in ("velocity-pressure", "pressure"))
        peers = ("deepwave_3d", {"order": order}), *(("devito_3d", form) for form in forms)
        own, deepwave, *devitos = contest("propagation", ours(order=order), *peers, rounds=rounds)
        devito = min(devitos, key=lambda result: result.seconds)
        details = f"{UPDATES / own.seconds / 1e6:.0f} M cells/s"
        for name, peer in ("Deepwave", deepwave), ("Devito", devito):
            apart = difference(own.values, peer.values, 0.02)
            details += f"; {name} {UPDATES / peer.seconds / 1e6:.0f}, {apart}"
        ratio = min(deepwave.seconds, devito.seconds) / own.seconds
        row(f"3-D propagation, order {order}", f"{ratio:.2f}×", "1.3×", details)


def gradient_3d(rounds):
    """Against Devito."""
    contenders = ours(order=4), ours(order=None), ours(order=4, threads=2)
    peer = "devito_3d", {"order": 4, "every": SPARSEST}
    same, free, threaded, theirs = contest("gradient", *contenders, peer, rounds=rounds)
    for title, target, own in ("same", "3×, no more memory", same), ("our", "10×", free):
        details = (
            f"{own.seconds:.1f} s and {own.megabytes:.0f} MB, against {theirs.seconds:.1f} s and "
            f"{theirs.megabytes:.0f} MB; {difference(own.values[ROCK], theirs.values[ROCK], 0.5)}"
        )
        ratio = f"{theirs.seconds / own.seconds:.1f}×"
        row(f"3-D FWI gradient, {title} discretisation", ratio, target, details)
    ratio = f"{same.seconds / threaded.seconds:.2f}×"
    row("One 3-D shot on two threads", ratio, "1.7×", difference(threaded.values, same.values, 0))


def area_3d(rounds):
    small, large = contest("shot", ours(copies=1), ours(copies=2), rounds=rounds + 2)
    ratio = f"{large.seconds / small.seconds:.2f}×"
    row("One 3-D shot in four times the area", ratio, "1×", "5 × 5 and 10 × 10 km")
