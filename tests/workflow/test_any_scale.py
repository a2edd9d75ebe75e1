"""The same survey in a water tank and at sea gives the same velocities."""

import numpy as np

import fwi_hpc

LINE = """
[model]
vp = [[0, 1500], [100{e}, 1500], [100{e}, 1600], [400{e}, 1900]]
shape = [61, 31]
spacing = 15{e}
sea_floor = 100{e}
[survey]
sources = {{ first = 103{e}, step = 231{e}, count = 4, depth = 21{e} }}
receivers = {{ first = 15{e}, step = 24.5{e}, count = 36, depth = 31{e} }}
dt = 0.008{e}
duration = 0.9{e}
[data]
files = "shots.sgy"
[source]
ricker = {ricker}
[report]
enabled = false
[[stage]]
method = "jfwi"
cycles = 1
iterations = 1
impedance = {{ iterations = 1 }}
[[stage]]
method = "fwi"
iterations = 2
offset_power = 0.5
[[stage]]
method = "migrate"
"""
TRUTH = "model.vp=[[0, 1500], [100{e}, 1500], [100{e}, 1650], [280{e}, 1750], [280{e}, 2000]]"


def test_a_run_does_not_depend_on_the_scale(tmp_path):
    results = []
    for power in 0, -5:
        folder, e = tmp_path / str(power), f"e{power}"
        folder.mkdir()
        (folder / "c.toml").write_text(LINE.format(e=e, ricker=9 / 10**power))
        fwi_hpc.simulate(folder / "c.toml", folder / "shots.sgy", overrides=[TRUTH.format(e=e)])
        out = fwi_hpc.run(folder / "c.toml", folder / "run")
        image = fwi_hpc.read_model(out / "image.sgy")
        results.append((fwi_hpc.read_model(out / "vp.sgy"), image / np.linalg.norm(image)))
    (sea, image_at_sea), (tank, image_in_tank) = results
    update = sea - fwi_hpc.objective(tmp_path / "0" / "c.toml", "fwi").start
    assert np.linalg.norm(tank - sea) < 1e-3 * np.linalg.norm(update)
    assert np.linalg.norm(image_in_tank - image_at_sea) < 0.01
