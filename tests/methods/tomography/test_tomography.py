"""Whole runs on a short line, whose table of picks the tests may spoil."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.cli.app import execute
from fwi_hpc.config import load
from fwi_hpc.methods.tomography import objective
from fwi_hpc.processing.picking import onset
from fwi_hpc.workflow.appraisal.fits import Appraisal
from fwi_hpc.workflow.examples import channel
from fwi_hpc.workflow.inputs.problem import open_problem
from tests.launching import COMMAND, launch, mpich
from tests.taylor import assert_taylor, smooth_noise
from tests.workflow.case import history, models

GRID = fwi_hpc.Grid((61, 21), (20.0, 20.0))
X, Z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
START = 1700 + 2.0 * Z
TRUTH = START - 250 * np.exp(-(((X - 600) / 160) ** 2) - ((Z - 80) / 70) ** 2)
BOX = (np.abs(X - 600) <= 300) & (Z <= 160)

CONFIG = """
model = { vp = "start.sgy", spacing = 20 }
data = { files = "shots.sgy" }
report = { enabled = false }

[survey]
sources = { first = 53, last = 1153, count = 6, depth = 7 }
receivers = { first = 10, last = 1190, count = 40, depth = 12 }
dt = 0.004
duration = 1.0

[[stage]]
method = "tomography"
"""


@dataclass(frozen=True)
class Line:
    folder: Path

    @property
    def config(self):
        return self.folder / "line.toml"

    def picks(self, spoil=lambda times, shots: times):
        """The override that names a table of the true times, as `spoil` leaves them."""
        header, *lines = (self.folder / "times.csv").read_text().splitlines()
        rows = np.loadtxt(lines, delimiter=",")
        rows[:, -1] = spoil(rows[:, -1], rows[:, 0].astype(int))
        np.savetxt(self.folder / "picks.csv", rows, "%.5f", ",", header=header, comments="")
        return f"preprocess.first_arrivals={self.folder / 'picks.csv'}"

    def invert(self, out, *overrides):
        fwi_hpc.run(self.config, out, overrides=overrides)
        return fwi_hpc.read_model(out / "vp.sgy")


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    line = Line(tmp_path_factory.mktemp("tomography"))
    line.config.write_text(CONFIG)
    fwi_hpc.write_model(line.folder / "start.sgy", START, GRID)
    fwi_hpc.write_model(line.folder / "true.sgy", TRUTH, GRID)
    truth = f"model.vp={line.folder / 'true.sgy'}"
    fwi_hpc.simulate(line.config, line.folder / "shots.sgy", overrides=[truth, "source.ricker=15"])
    times = ["traveltimes", str(line.config), "--out", str(line.folder / "times.csv")]
    assert execute([*times, "--set", truth]) == 0
    return line


def error_ratio(vp, start=START, truth=TRUTH, box=BOX):
    ratio = np.linalg.norm((vp - truth)[box]) / np.linalg.norm((start - truth)[box])
    print(f"error ratio {ratio:.3f}")
    return ratio


def logged(out, merit):
    return float(re.findall(rf"{merit}\W+?(-?\d[\d.e-]*)", (out / "run.log").read_text())[-1])


def wild(times, shots):
    """A fifth of the picks are on later events."""
    rng = np.random.default_rng(0)
    return times + (rng.random(len(times)) < 0.2) * rng.uniform(0.05, 0.25, len(times))


def test_example_recovers_its_shallow_anomalies_from_automatic_picks(tmp_path):
    quiet = ["--set", "report.enabled=false"]
    assert execute(["demo", "tomography", "--out", str(tmp_path), *quiet]) == 0
    grid, earths = channel.from_1d_start()
    vp, truth = fwi_hpc.read_model(tmp_path / "run/vp.sgy"), earths["true_vp"]
    box = np.outer(np.abs(grid.x - 1500) <= 900, (grid.z >= 40) & (grid.z <= 400))
    assert error_ratio(vp, earths["start_vp"], truth, box) < 0.45
    for i, j in (115, 15), (190, 18):
        share = (vp[i, j] - truth[0, j]) / (truth[i, j] - truth[0, j])
        print(f"{share:.0%} of the anomaly at x = {grid.x[i]:g} m")
        assert 0.5 < share < 1.2
    np.testing.assert_array_equal(vp[:, :4], 1500)


def test_needs_neither_a_wavelet_nor_picks_and_fits_no_modelled_arrivals(line, tmp_path):
    vp = line.invert(tmp_path / "bare")
    assert error_ratio(vp) < 0.5
    np.testing.assert_array_equal(
        line.invert(tmp_path / "m", "preprocess.first_arrivals=model"), vp
    )
    coverage = fwi_hpc.read_model(tmp_path / "bare/models/tomography/coverage.sgy")
    assert coverage[:, :8].mean() > 100
    assert coverage[0, -1] == 0


def test_a_constant_delay_is_found_only_where_the_nearest_picks_show_it(line, tmp_path):
    prompt = line.invert(tmp_path / "prompt", line.picks())
    late = line.invert(tmp_path / "late", line.picks(lambda times, shots: times + 0.21))
    assert error_ratio(prompt) < 0.3
    # Only the late picks get a delay, and its estimate has an error.
    np.testing.assert_allclose(late, prompt, rtol=0.015)
    assert logged(tmp_path / "prompt", "pick.delay") == 0
    assert logged(tmp_path / "late", "pick.delay") == pytest.approx(0.21, abs=0.002)


def test_each_gather_may_have_its_own_delay(line, tmp_path):
    table = line.picks(lambda times, shots: times + 0.1 + 0.04 * np.sin(2.0 * shots))
    assert error_ratio(line.invert(tmp_path / "each", table, "stage.0.pick_delay=gather")) < 0.4
    assert error_ratio(line.invert(tmp_path / "one", table)) > 0.6


def test_wild_picks_lose_their_pull(line, tmp_path):
    table = line.picks(wild)
    assert error_ratio(line.invert(tmp_path / "cauchy", table)) < 0.5
    assert logged(tmp_path / "cauchy", "outliers") == pytest.approx(0.2, abs=0.05)
    assert error_ratio(line.invert(tmp_path / "l2", table, "stage.0.misfit=l2")) > 0.7


def test_vti_times_give_the_vertical_velocity_only_with_epsilon(line, tmp_path):
    vti, table = ["model.epsilon=0.15", "model.delta=0.05"], tmp_path / "times.csv"
    sets = [f"--set={key}" for key in (*vti, f"model.vp={line.folder / 'true.sgy'}")]
    assert execute(["traveltimes", str(line.config), f"--out={table}", *sets]) == 0
    picks = f"preprocess.first_arrivals={table}"
    assert error_ratio(line.invert(tmp_path / "vti", picks, *vti)) < 0.4
    leaning = line.invert(tmp_path / "isotropic", picks)[BOX] / TRUTH[BOX]
    assert leaning.mean() == pytest.approx(np.sqrt(1.3), abs=0.04)


def test_gaps_in_a_table_are_not_fitted(line):
    table = line.picks(lambda times, shots: np.where(np.arange(240) % 13, -1, times))
    misfit, _ = fwi_hpc.objective(line.config, overrides=[table, "stage.0.pick_delay=0"])(TRUTH)
    assert np.sqrt(2 * misfit) < 1e-5


@pytest.mark.parametrize(
    "keys",
    [[], ["misfit=l2", "pick_delay=0.01"], ["misfit=huber", "pick_delay=gather"], ["misfit=l1"]],
)
def test_gradient_passes_the_taylor_test(line, keys):
    overrides = [line.picks(wild), *(f"stage.0.{key}" for key in keys)]
    function = fwi_hpc.objective(line.config, overrides=overrides)
    vp = START + 60 * smooth_noise(GRID.shape, 4, seed=1)
    change = smooth_noise(GRID.shape, 4)
    assert_taylor(function, vp, 2e-3 * change, accuracy=1e-5)
    # Longer steps cross the kinks at which one ray takes over from another.
    central = (function(vp + 5 * change)[0] - function(vp - 5 * change)[0]) / 10
    assert central == pytest.approx(np.sum(function(vp)[1] * change), rel=0.02)


def test_ranks_restarts_and_memory_change_no_bit(line, tmp_path, monkeypatch):
    keys = [line.picks(wild), "stage.0.cycles=1", "stage.0.smoothing=[100, 40]"]
    line.invert(tmp_path / "whole", *keys)

    sets = [word for key in [*keys, "stage.0.iterations=2"] for word in ("--set", key)]
    done = launch([*mpich(2), *COMMAND, "run", line.config, "--out", tmp_path / "parts", *sets])
    assert done.returncode == 0, done.stderr
    monkeypatch.setattr(objective, "MEMORY_SHARE", 0)
    line.invert(tmp_path / "parts", *keys)
    assert history(tmp_path / "parts") == history(tmp_path / "whole")
    assert models(tmp_path / "parts") == models(tmp_path / "whole")


def test_report_draws_picks_and_reflections_on_its_gathers(line):
    (line.folder / "base.csv").write_text("0 300\n1200 300\n")
    horizons = f'report.horizons=[[[0, 200], [1200, 250]], "{line.folder / "base.csv"}"]'
    problem = open_problem(load(line.config, [horizons, "source.ricker=15", line.picks()]))
    context, config = problem.context, problem.config
    reflectors = config.report.reflectors(GRID)
    appraisal = Appraisal(context, config.stages[0].cycles[0], None, 2, context.start, reflectors)
    example = appraisal.fit(context.start).examples[0]
    assert np.isfinite(example.lines["first arrival of the data"]).all()
    nearest = example.lines["reflection from horizon 2"].min() - onset(context.wavelet)
    assert nearest == pytest.approx(0.5 * np.log(2300**2 / (1714 * 1724)), abs=0.003)


def test_check_counts_the_traces_and_estimates_the_time(line, capsys):
    assert execute(["check", str(line.config), "--set", "stage.0.max_offset=5000"]) == 0
    output = capsys.readouterr()
    assert "240 traces in 6 gathers" in output.out
    assert "without tomography" not in output.out
    assert not output.err


def test_a_start_in_which_no_ray_dives_is_warned_of_and_the_remedy_works(line, tmp_path, capsys):
    keys = ["model.vp=1800", "model.shape=[61, 21]"]
    assert execute(["check", str(line.config), *(f"--set={key}" for key in keys)]) == 0
    (remedy,) = re.findall(r"no ray dives.*?(model.vp = .*\]\])", capsys.readouterr().err, re.S)
    assert error_ratio(line.invert(tmp_path, keys[1], remedy), start=1800) < 0.5


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("stage.0.band=[0, 8]", "preprocess.butterworth"),
        ("stage.0.min_offset=3000", "leave no first arrivals"),
        ("stage.0.max_time=0.001", "no first arrival to fit"),
        ("stage.0.pick_delay=40", "give it in seconds"),
        ("stage.0.min_depth=900", "no cell to update"),
        ("model.origin=[500, 0]", "outside the model"),
        ("report.horizons=[900]", "the model ends at 400 m"),
    ],
)
def test_settings_that_cannot_work_are_refused(line, tmp_path, key, message):
    with pytest.raises(fwi_hpc.InputError, match=message):
        line.invert(tmp_path / "run", key)
