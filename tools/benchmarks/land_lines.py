"""Tomography of two real land lines beside pyGIMLi, each from the same .sgt file to a model.

Both programs have imported their modules and compiled their kernels before they are timed.
"""

import tempfile
from pathlib import Path

import numpy as np
from contest import HERE, contest, row

from fwi_hpc import io
from fwi_hpc.io.picks import picked_survey
from fwi_hpc.io.sgt import write_sgt
from fwi_hpc.processing.layout import trace_positions

LAND = HERE.parents[2] / "shared" / "data" / "land"


def land(rounds):
    if not LAND.is_dir():
        return row("Land lines", "skipped", "5×", "needs ../shared/data")
    with tempfile.TemporaryDirectory() as folder:
        crew = LAND / "fontaines-salees"
        tables = {
            "source_stations": crew / "shots.geo",
            "receiver_stations": crew / "receivers.geo",
        }
        picks, converted = (
            picked_survey(crew / "picks.dat", io.Reading(**tables)),
            Path(folder, "f.sgt"),
        )
        write_sgt(converted, *trace_positions(picks.survey), picks.times, picks.errors)
        # pyGIMLi stops at χ² = 1. With the errors scaled so, it ends at about our misfit.
        lines = (
            ("fontaines-salees", converted, 0.75),
            ("refrapy", next(LAND.glob("refrapy/*.sgt")), 1),
        )
        for name, file, scale in lines:
            ours, theirs = (
                ("fwi_hpc", {"file": str(file)}),
                ("pygimli", {"file": str(file), "scale": scale}),
            )
            own, peer = contest("tomography", ours, theirs, rounds=rounds)
            rms = [1e3 * np.sqrt(np.mean(each.values**2)) for each in (own, peer)]
            details = (
                f"{own.seconds:.2f} s to {rms[0]:.2f} ms rms, against {peer.seconds:.1f} s to "
                f"{rms[1]:.2f} ms"
            )
            row(f"Tomography of {name}", f"{peer.seconds / own.seconds:.1f}×", "5×", details)
