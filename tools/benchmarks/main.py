"""Prints the table of docs/performance.md. Run it through tools/benchmark, on a quiet machine."""

import argparse

import case
import elastic
import frequency
import land_lines
import machine
import numpy as np
import three_d
import whole_runs
import with_fwi_hpc
from contest import contest, difference, row

UPDATES = case.STEPS * np.prod(np.add(case.SHAPE, 2 * case.LAYER))
# Deepwave's gradient changes by over 2% if its snapshots are any sparser.
SPARSEST = 20
# Gradients are compared in the rock, away from the edges and from the points of the spread.
ROCK = np.s_[20:-20, 16:-20]
# Before any wave comes back from Devito's weaker layers.
EARLY = np.s_[8:41, :900]
FORMS = "velocity-pressure", "pressure"
# Those layers send back some of the waves that run along the top, and that shows in a gradient.
DAMPED = 0.3


def ours(**options):
    return "fwi_hpc", options


def speed(result):
    return f"{UPDATES / result.seconds / 1e6:.0f}"


def propagation(rounds):
    for order in 4, 8:
        forms = [("devito", {"order": order, "form": f}) for f in FORMS]
        contenders = ours(order=order), ("deepwave", {"order": order}), *forms
        own, deepwave, *devitos = contest("propagation", *contenders, rounds=rounds)
        devito = min(devitos, key=lambda result: result.seconds)
        details = (
            f"{speed(own)} M cells/s; Deepwave {speed(deepwave)}, "
            f"{difference(own.values, deepwave.values, 0.02)}; Devito {speed(devito)}, "
            f"{difference(own.values[EARLY], devito.values[EARLY], 0.02)}"
        )
        ratio = min(deepwave.seconds, devito.seconds) / own.seconds
        row(f"Propagation, order {order}", f"{ratio:.2f}×", "1.5×", details)

        # A cell's update reads 3 × order + 2 numbers and does 6 × order − 1 operations.
        rate = UPDATES / own.seconds
        loads = rate * 4 * (3 * order + 2) / machine.bytes_per_second(2**14)
        work = rate * (6 * order - 1) / machine.flops()
        unskewed = rate * 20 / machine.bytes_per_second(2**29)
        details = (
            f"{work:.0%} of peak arithmetic; unskewed it would read {unskewed:.0%} of memory's rate"
        )
        row(f"Of this core's L1 load rate, order {order}", f"{loads:.0%}", "", details)


def _against(title, target, own, peer, within=0.02):
    details = (
        f"{own.seconds:.2f} s and {own.megabytes:.0f} MB, against {peer.seconds:.2f} s and "
        f"{peer.megabytes:.0f} MB; {difference(own.values[ROCK], peer.values[ROCK], within)}"
    )
    row(title, f"{peer.seconds / own.seconds:.1f}×", target, details)


def gradient(rounds):
    peer = "deepwave", {"order": 4, "every": SPARSEST}
    forms = [("devito", peer[1] | {"form": form}) for form in FORMS]
    contenders = ours(order=4), ours(order=None), peer, *forms
    same, free, theirs, *devitos = contest("gradient", *contenders, rounds=rounds)
    _against("FWI gradient, same discretisation", "5×, no more memory", same, theirs)
    _against("FWI gradient, our discretisation", "25×", free, theirs)
    devito = min(devitos, key=lambda result: result.seconds)
    _against("FWI gradient against Devito, same discretisation", "2.5×", same, devito, DAMPED)


def vti(rounds):
    options = {"order": 4, "vti": True}
    own, peer = contest("propagation", ours(**options), ("deepwave", options), rounds=rounds)
    far = np.s_[8:]
    details = f"{speed(own)} M cells/s, against {speed(peer)}; "
    details += difference(own.values[far], peer.values[far], 0.05)
    row("VTI propagation, order 4", f"{peer.seconds / own.seconds:.1f}×", "1.5×", details)
    peer = "deepwave", options | {"every": SPARSEST}
    _against("VTI gradient", "3×", *contest("gradient", ours(**options), peer, rounds=rounds))


def variants(rounds):
    """Our gradient against itself."""
    quarter = with_fwi_hpc.snapshot_bytes(order=4) // 4
    others = {"method": "jfwi"}, {"threads": 2}, {"memory": quarter}
    contenders = ours(order=4), *(ours(order=4, **options) for options in others)
    fwi, jfwi, threaded, tight = contest("gradient", *contenders, rounds=rounds + 2)
    row("JFWI gradient, in FWI gradients", f"{jfwi.seconds / fwi.seconds:.2f}", "2.1 at most", "")
    same = difference(threaded.values, fwi.values, 0)
    row("One shot on two threads", f"{fwi.seconds / threaded.seconds:.2f}×", "1.6×", same)
    details = f"{tight.megabytes:.0f} MB, against {fwi.megabytes:.0f}; "
    details += difference(tight.values, fwi.values, 0)
    row(
        "Time in a quarter of the memory",
        f"{tight.seconds / fwi.seconds:.2f}×",
        "1.6× at most",
        details,
    )

    short, long = contest("shot", ours(copies=3), ours(copies=30), rounds=rounds + 2)
    row(
        "One shot on a line ten times as long",
        f"{long.seconds / short.seconds:.2f}×",
        "1×",
        "26 and 264 km",
    )


PARTS = {
    part.__name__: part
    for part in (
        *(propagation, gradient, vti, variants),
        *(three_d.propagation_3d, three_d.gradient_3d, three_d.area_3d),
        *(whole_runs.shots, whole_runs.start, whole_runs.marmousi),
        frequency.frequency,
        elastic.elastic,
        land_lines.land,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("tools/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--rounds", type=int, default=3, help="the best of so many is kept")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    row("Measure", "Figure", "Target", "Details")
    row(*["---"] * 4)
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.rounds)
