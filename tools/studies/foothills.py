"""Tomography and then FWI under the Canadian foothills (Gray and Marfurt 1995).

    tools/study foothills VP [--out DIR] [--set key=value ...]

VP holds 801 × 321 floats at 25 m, with 1500 m/s in the air. Vibrators and vertical geophones stand
on the ground. Their data are simulated on cells of 25 m, and inverted in a model of 50 m on cells
that each band chooses. The starting model is the straight line that best fits the true velocity
against the depth below the ground.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import fwi_hpc
from fwi_hpc.config import load
from fwi_hpc.report.models import save_panels

SCORED = 2000  # m below the ground
CONFIG = """
[model]
vp = [[0, {top:.0f}], [5000, {bottom:.0f}]]
surface = "ground.csv"
shape = [401, 85]
spacing = 50
vp_bounds = [2800, 6200]

[survey]
sources = {{ first = 250, last = 19750, count = 40, depth = 0 }}
receivers = {{ first = 0, last = 20000, step = 100, depth = 0 }}
below_surface = true
sensor = "vz"
dt = 0.008
duration = 2.9

[data]
files = "shots.sgy"
sensor = "vz"
elevations = "up"

[source]
kind = "force"
ricker = 6

[preprocess]
select = {{ max_offset = 8000, shot_step = 2 }}

[solver]
tolerance = 0.05

[report]
enabled = false

[[stage]]
method = "tomography"
cycles = 1
iterations = 4

[[stage]]
method = "fwi"
band = {{ each = [[0, 4.5], [0, 7], [0, 10]] }}
iterations = {{ each = [10, 12, 15] }}
depth_power = 0.5
min_offset = 300
offset_power = 1
misfit = "correlation"
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("vp", type=Path)
    parser.add_argument("--out", type=Path, default=Path("runs/foothills"))
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    arguments = parser.parse_args()
    folder, config = arguments.out, arguments.out / "foothills.toml"
    folder.mkdir(parents=True, exist_ok=True)

    true = np.fromfile(arguments.vp, "<f4").reshape(801, 321)[:, :169].astype(float)
    # The first cell under the air is a mixture of both, so the ground runs below it.
    ground = 25.0 * np.logical_and.accumulate(true == 1500, axis=1).sum(axis=1) + 12.5
    depths = 25.0 * np.arange(true.shape[1]) - ground[:, None]
    scored = (depths >= 0) & (depths <= SCORED)
    line = np.polyfit(depths[scored], true[scored], 1)
    config.write_text(CONFIG.format(top=np.polyval(line, 0), bottom=np.polyval(line, 5000)))
    np.savetxt(folder / "ground.csv", np.c_[25.0 * np.arange(801), ground], "%g", ",", header="x,z")
    np.save(folder / "true.npy", true)

    began = time.process_time()
    if not (folder / "shots.sgy").exists():
        fine = f"model.vp={folder / 'true.npy'}", "model.spacing=25", "model.shape=default"
        fwi_hpc.simulate(config, folder / "shots.sgy", overrides=[*fine, "solver.spacing=25"])
    run = fwi_hpc.run(config, folder / "run", overrides=arguments.overrides)

    start, true, scored = load(config).model.model(), true[::2, ::2], scored[::2, ::2]
    models = {"Starting model": start.vp}
    for stage in load(config).stages:
        vp = models[stage.name] = fwi_hpc.read_model(run / "models" / stage.name / "vp.sgy")
        ratio = np.linalg.norm((vp - true)[scored]) / np.linalg.norm((start.vp - true)[scored])
        print(f"{stage.name}: error ratio {ratio:.3f} in the top {SCORED} m of rock")
    print(f"{time.process_time() - began:.0f} s of CPU time")
    rock = {
        name: np.where(start.air, np.nan, vp) for name, vp in (models | {"Truth": true}).items()
    }
    save_panels(folder / "models.png", start.grid, rock)


if __name__ == "__main__":
    main()
