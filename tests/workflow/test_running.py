"""What a run writes, and when it may go on."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import InputError, Stopped, config
from fwi_hpc.methods import METHODS
from fwi_hpc.workflow.store.directory import RunDirectory
from fwi_hpc.workflow.store.status import read_status
from tests.workflow.case import GRID, INPUTS, STAGES, Case, contents, history, models

ONE_MORE = '[[stage]]\nname = "last"\nmethod = "fwi"\niterations = 1\n'
USUALLY_SHORT = "cycles = 2\niterations = 2\nband = [2, 9]"
SHORT = {"tomography": "cycles = 2\niterations = 2", "migrate": ""}


def run_for(rows, path, out, **options):
    """Stops as soon as the history has so many rows."""

    def watcher(*_):
        if (out / "run.log").read_text().count(": misfit ") >= rows:
            raise Stopped("the test")

    with pytest.raises(Stopped):
        fwi_hpc.run(path, out, watcher=watcher, **options)


@pytest.fixture
def copied(case, tmp_path):
    """The case with its finished run, moved to a place where a test may change it."""
    assert case.reference.exists()
    return Case(shutil.copytree(case.folder, tmp_path / "copy"))


def test_the_directory_holds_what_the_manual_says(case):
    out = case.reference
    names = {"config.toml", "checkpoint.h5", "history.csv", "run.log", "status.json", "vp.sgy"}
    assert names < {path.name for path in out.iterdir()}
    files = models(out)
    assert files["vp.sgy"] == files["models/detail/vp.sgy"]
    assert files["models/macro/cycles/vp_002.sgy"] == files["models/macro/vp.sgy"]
    assert files["models/macro/cycles/vp_001.sgy"] != files["models/macro/vp.sgy"]
    assert fwi_hpc.read_model(out / "vp.sgy").shape == GRID.shape
    assert config.load(out / "config.toml") == config.load(case.config)

    rows, log = history(out), (out / "run.log").read_text()
    assert list(rows[0])[:6] == ["stage", "cycle", "iteration", "misfit", "seconds", "phase"]
    last = [row for row in rows if (row["stage"], row["cycle"]) == ("detail", "2")]
    assert [int(row["iteration"]) for row in last] == list(range(9))
    assert float(last[-1]["misfit"]) < float(last[0]["misfit"])
    assert log.count(": misfit ") == len(rows)
    assert "work on rank 0 only" in log.splitlines()[-2]
    assert "Verdict: " in log.splitlines()[-1]

    start, true = (fwi_hpc.read_model(case.folder / name) for name in ("start.sgy", "true.sgy"))
    ratio = np.linalg.norm(fwi_hpc.read_model(out / "vp.sgy") - true) / np.linalg.norm(start - true)
    assert f"Stage detail is done: error ratio {ratio:.3f}" in log
    assert read_status(out)["cycles_done"][-1]["error_ratio"] == pytest.approx(ratio, rel=1e-4)


def test_the_truth_changes_nothing(case, tmp_path):
    fwi_hpc.run(case.config, tmp_path, overrides=["model.true_vp=default"])
    case.assert_reproduced(tmp_path)
    assert "error ratio" not in (tmp_path / "run.log").read_text()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_resumes_after_every_iteration(copied, tmp_path, method):
    stage = f'[[stage]]\nmethod = "{method}"\n{SHORT.get(method, USUALLY_SHORT)}\n'
    copied.config.write_text(INPUTS + stage)
    whole, pieces = fwi_hpc.run(copied.config, tmp_path / "whole"), tmp_path / "pieces"
    for rows in range(1, len(history(whole)) + 1):
        run_for(rows, copied.config, pieces)
    fwi_hpc.run(copied.config, pieces)
    assert history(pieces) == history(whole)
    assert models(pieces) == models(whole)


def test_a_finished_run_is_left_alone_even_if_moved_or_given_other_resources(copied, caplog):
    out = copied.folder / "reference"
    before = contents(out)
    (copied.folder / "shots.sgy").rename(copied.folder / "shots-1.sgy")
    caplog.set_level("INFO")
    harmless = [f"data.files={copied.folder}/shots-*.sgy", "solver.memory=1GB", "survey.dt=0.004"]
    fwi_hpc.run(copied.config, out, overrides=harmless)
    assert "already finished" in caplog.text
    assert contents(out) == before


def test_added_iterations_and_stages_give_the_run_that_had_them_all_along(copied, tmp_path):
    out, more = copied.folder / "reference", ["stage.detail.iterations={each=[8, 10]}"]
    fwi_hpc.run(copied.config, out, overrides=more)
    copied.config.write_text(INPUTS + STAGES + ONE_MORE)
    fwi_hpc.run(copied.config, out, overrides=more)
    whole = fwi_hpc.run(copied.config, tmp_path / "whole", overrides=more)
    assert history(out) == history(whole)
    assert models(out) == models(whole)
    assert read_status(out)["cycles_done"] == read_status(whole)["cycles_done"]


def test_more_iterations_for_a_whole_stage_hold_from_the_cycle_at_hand(copied, caplog):
    out = copied.folder / "reference"
    before = history(out)
    fwi_hpc.run(copied.config, out, overrides=["stage.detail.iterations=10"])
    assert history(out)[:-2] == before
    assert "1 finished cycle(s) of stage detail keep" in caplog.text


def test_work_that_has_not_begun_may_change(case, tmp_path):
    run_for(3, case.config, tmp_path, overrides=["stage.detail.max_offset=500"])
    fwi_hpc.run(case.config, tmp_path)
    case.assert_reproduced(tmp_path)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("source.ricker=6", "source.ricker was 7.0 and is now 6.0"),
        ("model.rho=2100", "model.rho was 2000"),
        ("stage.macro.iterations=5", "in cycle 1, stage.macro.iterations was 4 and is now 5"),
        ("stage.macro.impedance.iterations=2", "stage.macro.impedance.iterations was 3"),
        ("stage.macro.cycles=3", "stage macro has run 2 cycle(s) and now has 3"),
        ("stage.detail.iterations=7", "stage.detail.iterations was 8 and is now 7"),
        ("stage.detail.max_time=0.9", "stage.detail.max_time was not set and is now 0.9"),
        ("stage.detail.name=fine", 'name was "detail" and is now "fine"'),
        ("model.vp={folder}/true.sgy", "true.sgy (model.vp) is not the file"),
    ],
)
def test_a_change_to_finished_work_is_refused_by_name(case, change, named):
    before = contents(case.reference)
    with pytest.raises(InputError, match="--fresh") as refusal:
        fwi_hpc.run(case.config, case.reference, overrides=[change.format(folder=case.folder)])
    assert named in str(refusal.value)
    assert contents(case.reference) == before


def test_one_changed_bit_in_the_data_is_refused(copied):
    shots = copied.folder / "shots.sgy"
    data = bytearray(shots.read_bytes())
    data[-1] ^= 1
    shots.write_bytes(data)
    with pytest.raises(InputError, match=r"shots.sgy \(data.files\) is not the file"):
        fwi_hpc.run(copied.config, copied.folder / "reference")


def test_a_setting_that_a_later_release_adds_is_no_change_at_its_default(copied, caplog):
    directory = RunDirectory(copied.folder / "reference")
    moment = directory.load()
    del moment.recipe["tables"]["solver"]["free_surface"], moment.recipe["tables"]["preprocess"]
    for cycle in moment.recipe["stages"][1]["cycles"]:
        del cycle["min_offset"]
    directory.save(moment)
    caplog.set_level("INFO")
    fwi_hpc.run(copied.config, directory.path)
    assert "already finished" in caplog.text
    for change in ("solver.free_surface=true", "stage.detail.min_offset=50"):
        with pytest.raises(InputError, match=change.partition("=")[0]):
            fwi_hpc.run(copied.config, directory.path, overrides=[change])


def test_fresh_moves_the_old_run_aside_and_leaves_other_files(copied):
    out = copied.folder / "reference"
    before = contents(out)
    (out / "notes.txt").write_text("mine")
    copied.config.write_text(INPUTS + ONE_MORE)
    for _ in range(2):
        fwi_hpc.run(copied.config, out, fresh=True)
    assert contents(copied.folder / "reference.old-1") == before
    assert history(copied.folder / "reference.old-2") == history(out)
    assert (out / "notes.txt").exists()


def test_files_that_are_not_a_runs_own_are_never_overwritten(copied, tmp_path):
    out = copied.folder / "reference"
    with pytest.raises(InputError, match="is an input"):
        fwi_hpc.run(copied.config, out, overrides=[f"model.vp={out}/vp.sgy"], fresh=True)
    (tmp_path / "vp.sgy").write_text("mine")
    with pytest.raises(InputError, match=r"holds vp\.sgy but no checkpoint"):
        fwi_hpc.run(copied.config, tmp_path)
    with pytest.raises(InputError, match="cannot hold the run"):
        fwi_hpc.run(copied.config, tmp_path / "vp.sgy")
    own = copied.config.rename(copied.folder / "config.toml")
    with pytest.raises(InputError, match="is an input"):
        fwi_hpc.run(own, copied.folder)
    assert (tmp_path / "vp.sgy").read_text() == "mine"


@pytest.mark.parametrize("damage", ["cut", "flipped", "missing"])
def test_a_damaged_checkpoint_falls_back_on_the_one_before(case, tmp_path, caplog, damage):
    run_for(12, case.config, tmp_path)
    newest = tmp_path / "checkpoint.h5"
    if damage == "flipped":
        with h5py.File(newest, "r+") as file:
            file["model/vp"][3, 3] += 1e-9
    elif damage == "cut":
        newest.write_bytes(newest.read_bytes()[:5000])
    else:
        newest.unlink()
    assert len(RunDirectory(tmp_path).load().history) == 11
    fwi_hpc.run(case.config, tmp_path)
    case.assert_reproduced(tmp_path)
    if damage != "missing":
        assert "falls back on the checkpoint before" in (tmp_path / "run.log").read_text()
        assert (tmp_path / "checkpoint.damaged.h5").exists()


def test_two_damaged_checkpoints_and_a_newer_format_are_refused(copied):
    out = copied.folder / "reference"
    with h5py.File(out / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = 2
    with pytest.raises(InputError, match=r"has format 2, from the newer.*Upgrade"):
        fwi_hpc.run(copied.config, out)
    for path in out.glob("*.h5"):
        path.write_bytes(b"")
    with pytest.raises(InputError, match=r"is damaged.*is damaged.*--fresh"):
        fwi_hpc.run(copied.config, out)


def test_a_model_that_is_not_finite_never_reaches_a_checkpoint(copied, tmp_path, monkeypatch):
    fwi = METHODS["fwi"]

    def cycle(*arguments):
        for iteration in fwi.cycle(*arguments):
            yield replace(iteration, vp=iteration.vp * (np.nan if iteration.number else 1))

    monkeypatch.setitem(METHODS, "fwi", replace(fwi, cycle=cycle))
    copied.config.write_text(INPUTS + ONE_MORE)
    with pytest.raises(FloatingPointError, match="stage last, vp is not finite"):
        fwi_hpc.run(copied.config, tmp_path / "out")
    assert len(RunDirectory(tmp_path / "out").load().history) == 1
