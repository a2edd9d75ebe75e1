"""The benchmark's elastic case: the main one's grid, solid to the top, for half the time."""

import case
import numpy as np
from contest import contest, difference, row

VP_VS = 1.9
STEPS = case.STEPS // 2
#: The steps of the bare propagation, whose speed does not depend on their number.
FEW = 400
# Steps between Deepwave's snapshots, as in the acoustic case.
SPARSEST = 20
#: Where the waves have arrived within those few steps.
NEAR = np.s_[4:20]
#: Away from the edges and from the points of the spread.
ROCK = np.s_[:, 20:-20, 16:-20]


def rock():
    """vp, vs and density."""
    vp = case.earth()[0]
    return vp, vp / VP_VS, 310 * vp**0.25


def weights():
    """The misfit is ½ Σ (weights × traces)² dt."""
    return (case.DT * np.arange(STEPS)) ** 2 * np.minimum(np.arange(STEPS)[::-1] / 200, 1)


def elastic(rounds):
    floor = 0.0
    for order in 8, 4:
        programs = (f"{name}_elastic" for name in ("fwi_hpc", "deepwave", "devito"))
        own, *peers = contest(
            "propagation", *((p, {"order": order}) for p in programs), rounds=rounds
        )
        updates = FEW * np.prod(np.add(case.SHAPE, 2 * case.LAYER)) / 1e6
        details = f"{updates / own.seconds:.0f} M cells/s"
        for name, peer in zip(("Deepwave", "Devito"), peers, strict=True):
            apart = difference(own.values[NEAR, :250], peer.values[NEAR, :250], 0.02)
            details += f"; {name} {updates / peer.seconds:.0f}, {apart}"
        ratio = min(peer.seconds for peer in peers) / own.seconds
        row(f"Elastic propagation, order {order}", f"{ratio:.2f}×", "1.5×", details)
        floor = 2 * peers[1].seconds * STEPS / FEW

    contenders = ("fwi_hpc_elastic", {}), ("deepwave_elastic", {"every": SPARSEST})
    own, peer = contest("gradient", *contenders, rounds=rounds)
    details = (
        f"{own.seconds:.2f} s and {own.megabytes:.0f} MB, against {peer.seconds:.2f} s and "
        f"{peer.megabytes:.0f} MB; {difference(own.values[ROCK], peer.values[ROCK], 0.03)}. Two "
        f"propagations by Devito, with no imaging, take {floor:.2f} s"
    )
    row(
        "Elastic gradient, order 4",
        f"{peer.seconds / own.seconds:.1f}×",
        "3×, no more memory",
        details,
    )
