"""The frequency engine as users meet it: on ranks, in `check`, and in its demo."""

import sys

import pytest

import fwi_hpc
from fwi_hpc import InputError, config
from fwi_hpc.cli.app import execute
from fwi_hpc.engines.helmholtz import costs
from fwi_hpc.workflow.appraisal.scores import Scorer
from fwi_hpc.workflow.checking import check
from tests.launching import launch, mpich

SCRIPT = [sys.executable, "-m", "tests.methods.frequency.on_ranks"]


def test_any_number_of_ranks_gives_the_same_bits_and_factorises_no_more_than_it_must():
    """Of three ranks, two share the higher frequency's three batches."""
    runs = launch(SCRIPT), launch([*mpich(3), *SCRIPT])
    assert not any(run.returncode for run in runs), [run.stderr for run in runs]
    (alone, *counts), (shared, *each) = (run.stdout.split() for run in runs)
    assert alone == shared
    assert (counts, each) == (["2"], ["1", "1", "1"])


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """With a quarter of its shots."""
    folder, fewer = tmp_path_factory.mktemp("demo"), "survey.sources.step=600"
    keys = [f"--set={fewer}", "--set=survey.sources.count=8"]
    assert execute(["demo", "frequency", "--out", str(folder), "--data-only", *keys]) == 0
    return folder / "frequency.toml"


def test_the_demo_finds_the_gas_and_a_holdout_judges_it(demo, tmp_path):
    keys = ["frequencies={each=[[3], [4.5]]}", "iterations=8", "holdout=0.1"]
    overrides = ["report.enabled=false", *(f"stage.groups.{each}" for each in keys)]
    out = fwi_hpc.run(demo, tmp_path, overrides=overrides)
    model, log = config.load(demo).model, (out / "run.log").read_text()
    score = Scorer.of(model, model.load().model)(fwi_hpc.read_model(out / "vp.sgy"))
    assert score.error_ratio < 0.95 and score.macro_error_ratio < 0.75
    assert "the records end" not in log and "held" in log


def test_check_gives_the_memory_of_the_factors_and_names_a_faster_engine(demo, monkeypatch):
    """The machine's paces are set, since no test may depend on a time."""

    def findings(seconds, engine):
        monkeypatch.setattr(costs, "seconds", lambda helmholtz: (seconds, seconds))
        keys = [f"stage.groups.engine={engine}", "stage.groups.frequencies=[3, 4]"]
        return str(list(check(config.load(demo, keys))))

    quick = findings(1e-9, "frequency")
    assert "factors of" in quick and "faster" not in quick
    assert 'engine = "time" fits the same' in findings(1e3, "frequency")
    assert 'engine = "frequency" fits the same' in findings(1e-9, "time")


def test_a_mute_behind_the_first_arrival_is_refused(demo, tmp_path):
    with pytest.raises(InputError, match=r"preprocess\.mute\.after is a window in time"):
        fwi_hpc.run(demo, tmp_path, overrides=["preprocess.mute.after=1"])
