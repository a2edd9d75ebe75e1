"""Small cases on which FWI skips a cycle, inverted with TFWI and with FWI alone.

    tools/study tfwi [CASE ...] [--set key=value ...]

Each line gives the error ratio after TFWI, after FWI from there, and after FWI alone with about
as many propagations. For `1-d` it is the error of the mean slowness that is left.
"""

import argparse
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import toml

import fwi_hpc
from fwi_hpc import io
from fwi_hpc.config import load
from fwi_hpc.engines.acoustic2d.wavefield import Wavefield
from fwi_hpc.workflow.demonstrating import CONFIGS
from fwi_hpc.workflow.examples.crosswell import GRID, band_pass, lenses

NO_SETTINGS = [{"name": "macro", "method": "tfwi"}, {"name": "detail", "method": "fwi"}]
DIVING = {
    "model": {"vp_bounds": [1400, 3300], "score_box": [[600, 2370], [90, 510]]},
    "survey": {
        "sources": {"first": 90, "last": 2880, "count": 8, "depth": 90},
        "receivers": {"first": 30, "last": 2970, "step": 60, "depth": 90},
        "duration": 2.7,
    },
    "stage": [
        {"name": "macro", "method": "tfwi", "iterations": 6},
        {"name": "detail", "method": "fwi", "iterations": 30, "smoothing": 120},
    ],
}
# The example of Biondi and Almomin: one trace at 4 km, 5 to 20 Hz.
ONE_D = {
    "model": {"vp_bounds": [1050, 1350], "score_box": [[90, 4090], [0, 120]]},
    "survey": {
        "sources": {"x": 90, "depth": 60},
        "receivers": {"x": 4090, "depth": 60},
        "duration": 4.6,
    },
    "stage": [
        {"name": "macro", "method": "tfwi", "smoothing": 2000},
        {"name": "detail", "method": "fwi", "smoothing": 2000, "preconditioner": "none"},
    ],
}
#: The truth, the uniform start, and what differs from configs/tfwi.toml.
CASES = {
    "crosswell": (lenses(), 2000, {}),
    "defaults": (lenses(), 2000, {"stage": NO_SETTINGS}),
    "slow": (lenses(1750), 2000, {}),
    "swapped": (lenses(fast=(2000, 650), slow=(900, 1100)), 2000, {}),
    "diving": (np.tile(1600 + 1.2 * np.minimum(GRID.z, 1200), (100, 1)), 1700, DIVING),
    "1-d": (np.full((141, 5), 1130.0), 1200, ONE_D),
}


class Propagations:
    """Counts the wavefields that this process makes."""

    def __init__(self):
        self.count, make = 0, Wavefield.__init__

        def counted(field, *args):
            self.count += 1
            make(field, *args)

        Wavefield.__init__ = counted


def prepare(name, folder):
    true, start, changes = CASES[name]
    tables = tomllib.loads((CONFIGS / "tfwi.toml").read_text())
    for key, change in changes.items():
        tables[key] = change if key == "stage" else tables[key] | change
    config, grid = folder / "case.toml", fwi_hpc.Grid(true.shape, GRID.spacing)
    config.write_text(toml.dumps(tables))
    io.write_model(folder / "true_vp.sgy", true, grid)
    io.write_model(folder / "start_vp.sgy", np.full(true.shape, float(start)), grid)
    wavelet = band_pass(5, 20) if name == "1-d" else band_pass(5.5, 10.5)
    io.write_wavelets(folder / "wavelet.sgy", [wavelet])
    earth = [f"model.vp={folder / 'true_vp.sgy'}", "solver.tolerance=0.005"]
    fwi_hpc.simulate(config, folder / "shots.sgy", overrides=earth)
    return config, grid


def run_case(name, folder, overrides, propagations):
    (config, grid), (true, start, _) = prepare(name, folder), CASES[name]
    settings = load(config, overrides)
    (x0, x1), (z0, z1) = settings.model.score_box
    box = np.ix_((grid.x >= x0) & (grid.x <= x1), (grid.z >= z0) & (grid.z <= z1))
    true, shots = true[box], len(settings.survey.survey().shots)

    def error(vp):
        return abs(np.mean(1 / vp - 1 / true)) if name == "1-d" else np.linalg.norm(vp - true)

    def invert(out, *more):
        chosen = ["report.enabled=false", *overrides, *more]
        began, propagations.count = time.process_time(), 0
        run = fwi_hpc.run(config, folder / out, overrides=chosen, fresh=True)
        spent = propagations.count / shots, time.process_time() - began
        models = (io.read_model(run / "models" / s / "vp.sgy")[box] for s in ("macro", "detail"))
        return *models, *spent

    macro, detail, count, seconds = invert("tfwi")
    alone = ["stage.macro.iterations=0", f"stage.detail.iterations={round(count / 2.2)}"]
    _, plain, plain_count, _ = invert("fwi", *alone)
    ratios = [error(vp) / error(start) for vp in (macro, detail, plain)]
    likeness = np.corrcoef(detail.ravel(), true.ravel())[0, 1] if np.ptp(true) else np.nan
    print(
        f"{name}: TFWI {ratios[0]:.3f}, then FWI {ratios[1]:.3f} (correlation {likeness:.2f}), "
        f"{count:.0f} propagations a shot, {seconds:.0f} s of CPU; "
        f"FWI alone {ratios[2]:.3f} with {plain_count:.0f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--out", type=Path, help="keep the runs in this folder")
    options, propagations = parser.parse_args(), Propagations()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases or CASES:
            folder = (options.out or Path(scratch)) / name
            folder.mkdir(parents=True, exist_ok=True)
            run_case(name, folder, options.set, propagations)


if __name__ == "__main__":
    main()
