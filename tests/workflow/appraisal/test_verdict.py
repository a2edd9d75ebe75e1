"""A run checks its input first, and ends by saying how far to trust it."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import config
from fwi_hpc.cli.app import execute
from fwi_hpc.report.contents import Concern
from fwi_hpc.report.verdict import judge
from fwi_hpc.workflow import checking
from fwi_hpc.workflow.appraisal.reading import read_run

STAGE = "{ method = 'fwi', band = [0, 10], iterations = 14 }"


@pytest.fixture
def judged(case, tmp_path, capsys):
    def judged(*changes, spoil=None):
        if spoil:
            files = fwi_hpc.open_shots(case.folder / "shots.sgy")
            traces = spoil([files.read(shot.index).traces for shot in files.survey.shots])
            fwi_hpc.write_shots(tmp_path / "spoilt.sgy", files.survey, traces)
            changes += (f"data.files={tmp_path / 'spoilt.sgy'}",)
        sets = [f"--set={each}" for each in ("report.enabled=true", *changes)]
        path = case.with_stage(STAGE, tmp_path)
        assert execute(["run", str(path), "--out", str(tmp_path / "run"), *sets]) == 0
        out, err = capsys.readouterr()
        assert execute(["status", str(tmp_path / "run"), "--json"]) == 0
        status = json.loads(capsys.readouterr().out)
        assert out.splitlines()[-1].startswith(f"Verdict: {status['verdict']}. ")
        return status, err

    return judged


def test_a_good_run_says_so_in_its_report_its_status_and_its_last_line(judged, tmp_path, capsys):
    status, err = judged()
    assert (status["verdict"], status["advice"], err) == ("good", [], "")
    page = (tmp_path / "run" / "report.html").read_text()
    assert page.index("Verdict: good") < page.index('id="summary"')
    assert re.search('alt="edits".*alt="residuals-', page, re.S)
    assert execute(["status", str(tmp_path / "run")]) == 0
    assert re.search(r"Verdict +good\. The residual has", capsys.readouterr().out)


def test_reversed_polarity_is_warned_of_before_the_first_stage_and_is_bad(judged, tmp_path):
    status, err = judged(spoil=lambda gathers: [-each for each in gathers])
    assert status["verdict"] == "bad" and "source.estimate" in err
    assert "source.estimate" in status["advice"][0]
    log = (tmp_path / "run" / "run.log").read_text()
    assert log.index("source.estimate") < log.index("Stage fwi")


def test_shuffled_shots_are_bad_unless_no_model_could_fit(judged, tmp_path):
    status, _ = judged(spoil=lambda gathers: np.roll(gathers, 2, axis=0))
    assert status["verdict"] == "bad"
    run, hard = read_run(tmp_path / "run"), Concern("the floor is hard.", "", True, True)
    run = replace(run, frames=[])  # without the cells at a bound, the fit alone decides
    assert judge(run).word == "bad"
    verdict = judge(replace(run, diagnosis=replace(run.diagnosis, concerns=[hard])))
    assert verdict.word == "doubtful" and "The floor is hard." in verdict.reasons


def test_a_fit_that_was_not_measured_is_never_good(judged):
    status, _ = judged("report.enabled=false")
    assert status["verdict"] == "doubtful" and "report.enabled" in status["advice"][0]


@pytest.mark.parametrize(("line", "hard"), [("marmousi2-streamer", True), ("marmousi2", False)])
def test_a_hard_sea_floor_is_named_only_where_the_rock_is_elastic(
    shared_data, tmp_path, caplog, line, hard
):
    swell = "preprocess.butterworth = { band = [3.4, 50], order = 8 }\n"
    swell += "data.line = [[524000, 6236000], [529988, 6243984]]"
    (tmp_path / "c.toml").write_text(f"""
        model = {{ vp = "{shared_data / line}/start_vp.sgy", spacing = 20, rho = "gardner" }}
        data.files = "{shared_data / line}/shots.sgy"
        {swell * hard}
        source.estimate = true
        solver = {{ free_surface = true, tolerance = 0.1 }}
        stage = [{{ method = "fwi", band = [0, 5] }}]
    """)
    assert "Sea floor" in dict(checking.check(config.load(tmp_path / "c.toml")))
    assert ("sea floor seems hard" in caplog.text) == hard
    assert "cycle-skipped" not in caplog.text
