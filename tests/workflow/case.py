"""A tiny JFWI-then-FWI inversion, and what an undisturbed run makes of it."""

import csv
import functools
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import fwi_hpc
from tests.launching import COMMAND

GRID = fwi_hpc.Grid((48, 26), (25.0, 25.0))
SABOTEUR = [sys.executable, "-m", "tests.workflow.saboteur"]

INPUTS = """
[model]
vp = "start.sgy"
rho = 2000
spacing = 25
fixed_above = 60
vp_bounds = [1500, 2900]
true_vp = "true.sgy"

[survey]
sources = { first = 110, last = 1060, count = 5, depth = 20 }
receivers = { first = 40, last = 1140, step = 50, depth = 30 }
dt = 0.008
duration = 1.0

[data]
files = "shots.sgy"

[source]
ricker = 7

[report]
enabled = false

[separation]
offsets = [0, 1200]
times = [0.4, 1.05]
"""
STAGES = """
[[stage]]
name = "macro"
method = "jfwi"
cycles = 2
iterations = 4
smoothing = { from = 150, to = 75 }
impedance = { iterations = 3, max_offset = 400 }

[[stage]]
name = "detail"
method = "fwi"
band = { each = [[0, 8], [0, 12]] }
iterations = 8
"""


@dataclass(frozen=True)
class Case:
    folder: Path

    @property
    def config(self):
        return self.folder / "case.toml"

    def with_stage(self, stage, folder):
        """Its inputs with one other stage, given as an inline table."""
        inputs = re.sub(r'"(\w+\.sgy)"', rf'"{self.folder}/\1"', INPUTS)
        (folder / "other.toml").write_text(f"stage = [{stage}]\n{inputs}")
        return folder / "other.toml"

    @functools.cached_property
    def reference(self):
        return fwi_hpc.run(self.config, self.folder / "reference")

    def command(self, out, *options, program=COMMAND):
        return [*program, "run", self.config, "--out", out, *options]

    def assert_reproduced(self, out):
        assert history(out) == history(self.reference)
        assert models(out) == models(self.reference)


def history(directory):
    """Without the times."""
    with (directory / "history.csv").open() as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def models(directory):
    return {name: data for name, data in contents(directory).items() if name.endswith(".sgy")}


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in files}


@functools.cache
def _build(folder):
    folder.mkdir()
    x, z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
    start = 1900 + 0.5 * z
    lens = 150 * np.exp(-(((x - 600) / 200) ** 2) - ((z - 250) / 90) ** 2)
    fwi_hpc.write_model(folder / "start.sgy", start, GRID)
    fwi_hpc.write_model(folder / "true.sgy", start - lens + 300 * (z > 480), GRID)
    case = Case(folder)
    case.config.write_text(INPUTS + STAGES)
    truth = [f"model.vp={folder / 'true.sgy'}"]
    fwi_hpc.simulate(case.config, folder / "shots.sgy", overrides=truth)
    return case


@pytest.fixture(scope="session", name="case")
def case_fixture(tmp_path_factory):
    return _build(tmp_path_factory.getbasetemp() / "case")
