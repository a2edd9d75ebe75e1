"""Runs that meet another release: a later one with other defaults, or an earlier one."""

import shutil
from dataclasses import replace
from typing import Any, ClassVar

import h5py
import pytest

import fwi_hpc
from fwi_hpc import InputError, config
from fwi_hpc.config.defaults import defaults_of, with_defaults
from fwi_hpc.config.loader import TABLES
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.waveform.joint_settings import ImpedanceSettings, JfwiSettings
from fwi_hpc.workflow.store.checkpoint import FORMAT
from tests.workflow.case import INPUTS, contents, history, models
from tests.workflow.test_running import run_for

STAGE = """
[preprocess]
select = { shots = [3] }

[[stage]]
method = "jfwi"
iterations = 1
impedance = { iterations = 1 }
"""


class LaterSolver(SolverSettings):
    tolerance: float = 0.05
    novelty: int = 3


class LaterImpedance(ImpedanceSettings):
    time_power: float = 2.0


class LaterJfwi(JfwiSettings):
    stage_defaults: ClassVar[dict[str, Any]] = {"cycles": 2, "first_step": {"each": [20, 10]}}
    impedance: LaterImpedance = LaterImpedance()
    novelty: bool = True


@pytest.fixture
def survey(case, tmp_path):
    for file in case.folder.glob("*.sgy"):
        shutil.copy(file, tmp_path)
    (tmp_path / "survey.toml").write_text(INPUTS + STAGE)
    return tmp_path / "survey.toml"


def upgrade(monkeypatch):
    monkeypatch.setitem(TABLES, "solver", LaterSolver)
    monkeypatch.setitem(METHODS, "jfwi", replace(METHODS["jfwi"], settings=LaterJfwi))


def test_a_run_keeps_its_defaults_under_a_release_that_changes_and_adds_some(
    survey, tmp_path, monkeypatch
):
    whole, out = fwi_hpc.run(survey, tmp_path / "whole"), tmp_path / "out"
    run_for(6, survey, out)
    upgrade(monkeypatch)
    run_for(9, out / "config.toml", out)  # which states every default
    run_for(12, survey, out)
    fwi_hpc.run(survey, out)
    assert history(out) == history(whole)
    assert models(out) == models(whole)
    log = (out / "run.log").read_text()
    for kept in ("solver.tolerance = 0.01", "stage.0.cycles = 6", "impedance.time_power = 1"):
        assert kept in log
    with pytest.raises(InputError, match=r"solver\.tolerance was 0\.01 and is now 0\.05"):
        fwi_hpc.run(survey, out, overrides=["solver.tolerance=0.05"])


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("solver.tolerance=0.1", "solver.tolerance=default"),
        ("preprocess.to_2d=true", "preprocess.to_2d=false"),
        ("preprocess.to_2d=false", "preprocess.to_2d=true"),
        ("solver.engine=two-way", "solver.engine=one-way"),  # JMI's defaults depend on it
    ],
)
def test_a_change_by_the_user_is_not_taken_for_one_of_the_defaults(survey, tmp_path, first, then):
    run_for(1, survey, tmp_path / "out", overrides=[first])
    with pytest.raises(InputError, match=first.partition("=")[0]):
        fwi_hpc.run(survey, tmp_path / "out", overrides=[then])


def test_schedules_that_grow_are_no_change_of_defaults(survey):
    def load(*keys):
        survey.write_text(INPUTS + '[[stage]]\nmethod = "tomography"\n' + "\n".join(keys))
        return config.load(survey)

    first = defaults_of(load())
    assert first["stage.0.cycles"] == 4
    for longer in (load("cycles = 5"), load("iterations = { each = [3, 3, 3, 3, 3] }")):
        assert with_defaults(longer, first) == (longer, {})


@pytest.mark.parametrize("newest", ["newer", "damaged"])
def test_a_newer_format_is_refused_and_nothing_changes(survey, tmp_path, newest):
    out = tmp_path / "out"
    run_for(2, survey, out)
    newer = out / ("checkpoint.h5" if newest == "newer" else "checkpoint.previous.h5")
    with h5py.File(newer, "w") as file:  # of a later format, only these two are known
        file.attrs.update(format=FORMAT + 1, release=b"9.1")
    if newest == "damaged":
        (out / "checkpoint.h5").write_bytes(b"")
    before = contents(out)
    with pytest.raises(InputError, match=rf"format {FORMAT + 1}, .* fwi-hpc 9\.1;.*Upgrade"):
        fwi_hpc.run(survey, out)
    assert contents(out) == before
