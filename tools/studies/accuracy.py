"""Prints the two-way engine's errors. Usage: tools/study accuracy"""

import tempfile
from pathlib import Path

import numpy as np

import fwi_hpc
from tests.engines.acoustic2d.test_accuracy import errors_in_water

ROOT = Path(__file__).resolve().parents[2]
GAS_CLOUD = ROOT.parent / "shared" / "data" / "gas-cloud"


def against_another_solver(*solver):
    """Over all traces beyond 200 m offset together."""
    truth = [f"model.{key}={GAS_CLOUD / f'true_{key}.sgy'}" for key in ("vp", "rho")]
    with tempfile.TemporaryDirectory() as folder:
        config, out = (
            ROOT / "tests" / "reference" / "gas-cloud-defaults.toml",
            Path(folder, "s.sgy"),
        )
        fwi_hpc.simulate(config, out, overrides=[*truth, *(f"solver.{each}" for each in solver)])
        ours, theirs = (
            np.concatenate(
                [each.traces[each.shot.offsets > 200] for each in fwi_hpc.read_shots(path)]
            )
            for path in ([out], [GAS_CLOUD / "shots.sgy"])
        )
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


errors = {
    "Uniform medium, worst trace from 1 to 17 wavelengths": errors_in_water(1507, 1493).max(),
    "The same under a free surface": errors_in_water(10, 15, free_surface=True).max(),
    "The same with `ghosts`": errors_in_water(10, 15, ghosts=True).max(),
    "The same along an absorbing top": errors_in_water(10, 15).max(),
}
if GAS_CLOUD.is_dir():
    same = against_another_solver("spacing=20", "order=8", "time_step=0.002")
    errors["Gas cloud against Deepwave, both at 20 m, order 8 and 2 ms"] = same
    errors["The same, on the grid that the engine chooses"] = against_another_solver()
print("| Case | Error |\n| --- | --- |")
for case, error in errors.items():
    print(f"| {case} | {error:.2%} |")
