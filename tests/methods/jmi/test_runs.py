"""JMI as a stage like any other."""

import copy

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.methods.jmi import RCJMI
from fwi_hpc.processing.source import Estimation
from fwi_hpc.workflow.appraisal.fits import Appraisal
from fwi_hpc.workflow.appraisal.reading import read_run
from tests.launching import COMMAND, PATIENCE, mpich, started
from tests.methods.jmi.earth import GRID, START, TRUTH, context
from tests.methods.waveform.earth import run_cycle
from tests.workflow.case import history, models

CONFIG = """
[model]
vp = "start.sgy"
spacing = [30, 15]

[survey]
sources = { first = 60, last = 1140, count = 18, depth = 11 }
receivers = { first = 7, last = 1190, step = 61, depth = 14 }
dt = 0.008
duration = 0.72

[data]
files = "shots.sgy"

[source]
ricker = 12

[solver]
engine = "one-way"
round_trips = 1

[report]
enabled = false

[[stage]]
name = "macro"
method = "rcjmi"
band = { each = [[4, 10], [4, 18]] }
iterations = { each = [2, ITERATIONS] }
"""
THEN_FWI = """
[[stage]]
method = "fwi"
band = [0, 8]
iterations = 1
"""


def test_a_cycle_resumes_to_the_bit_from_any_iteration():
    setting, state, saved = context(estimation=Estimation("survey", "iteration")), {}, []
    settings = RCJMI.settings(iterations=4, band=(4, 14))
    for last in RCJMI.cycle(setting, settings, START, state):  # noqa: B007
        saved.append(copy.deepcopy(state))
    for number in 0, 3:
        rows, _ = run_cycle(RCJMI, setting, state=saved[number], iterations=4, band=(4, 14))
        assert [row.number for row in rows] == list(range(number + 1, 5))
        assert rows[-1].misfit == last.misfit
        assert np.array_equal(rows[-1].vp, last.vp)


def test_three_ranks_and_a_restart_give_the_same_files_and_fwi_can_follow(tmp_path):
    config = tmp_path / "case.toml"
    fwi_hpc.write_model(tmp_path / "start.sgy", START.vp, GRID)
    fwi_hpc.write_model(tmp_path / "true.sgy", TRUTH.vp, GRID)
    config.write_text(CONFIG.replace("ITERATIONS", "1"))
    fwi_hpc.simulate(config, tmp_path / "shots.sgy", overrides=[f"model.vp={tmp_path}/true.sgy"])
    with started([*mpich(3), *COMMAND, "run", config, "--out", tmp_path / "resumed"]) as process:
        assert process.wait(PATIENCE) == 0

    config.write_text(CONFIG.replace("ITERATIONS", "3") + THEN_FWI)
    resumed, whole = (fwi_hpc.run(config, tmp_path / name) for name in ("resumed", "whole"))
    assert models(resumed) == models(whole)
    assert history(resumed) == history(whole)
    assert history(whole)[-1]["stage"] != "macro"
    assert fwi_hpc.read_model(whole / "models/macro/reflectivity.sgy").any()


def test_nodes_are_fired_and_the_report_and_a_later_run_get_jmis_own_results(tmp_path, monkeypatch):
    config = tmp_path / "case.toml"
    fwi_hpc.write_model(tmp_path / "start.sgy", TRUTH.vp, GRID)
    text = CONFIG.replace("step = 61", "step = 290").replace("count = 18", "count = 37")
    config.write_text(text.replace("ITERATIONS", "4") + "invert_vp = false")
    fwi_hpc.simulate(config, tmp_path / "shots.sgy")
    keys = ["solver.engine=two-way", "stage.0.avo_gradient=0"]
    monkeypatch.delattr(Appraisal, "illumination")  # the two-way engine's
    monkeypatch.setattr("fwi_hpc.workflow.appraisal.reporter.write_report", lambda *_: None)
    first = fwi_hpc.run(config, tmp_path / "first", overrides=[*keys, "report.enabled=true"])
    assert "5 shot(s)" in (first / "run.log").read_text()
    reached = float(history(first)[-1]["misfit"])
    assert reached < 0.05
    (results,) = read_run(first).results.values()
    assert results.illumination.shape == GRID.shape
    assert results.after.unexplained < 0.3

    keys += ["stage.0.band=[4, 18]", "stage.0.iterations=0"]
    image = first / "models/macro/reflectivity.sgy"
    second = fwi_hpc.run(
        config, tmp_path / "second", overrides=[*keys, f"model.reflectivity={image}"]
    )
    assert float(history(second)[0]["misfit"]) == pytest.approx(reached, rel=0.01)
    with pytest.raises(fwi_hpc.InputError, match='set that to "image"'):
        fwi_hpc.run(
            config, tmp_path / "third", overrides=[f"model.reflectivity={tmp_path}/start.sgy"]
        )
