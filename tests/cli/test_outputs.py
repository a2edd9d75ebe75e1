"""No command and no function destroys a file of the user's."""

import os
from pathlib import Path

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import io
from fwi_hpc.cli.app import execute

MODEL = """
[model]
vp = [[0, 1500], [300, 1900]]
shape = [31, 16]
spacing = 20
[survey]
sources = { x = [100, 500], depth = 10 }
receivers = { first = 0, last = 600, step = 60, depth = 15 }
dt = 0.008
duration = 0.8
[source]
ricker = 6
[report]
enabled = false
[[stage]]
method = "fwi"
iterations = 1
"""
COMMANDS = {
    "simulate": "simulate c.toml --out",
    "traveltimes": "traveltimes c.toml --out",
    "preprocess": "preprocess c.toml --out",
    "picks": "preprocess c.toml --picks",
    "init": "init shots.sgy --force --out",
}
GRID = fwi_hpc.Grid((3, 2), (10, 10))


def command(line):
    return execute(line.split())


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def spoil(path):
    with Path(path).open("r+b") as file:
        file.seek(-2, os.SEEK_END)
        file.write(b"77")


@pytest.fixture(autouse=True)
def line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("c.toml").write_text(MODEL + '[data]\nfiles = "shots.sgy"\n')
    assert command("simulate c.toml --out shots.sgy --set model.vp=1600") == 0


@pytest.mark.parametrize("name", COMMANDS)
def test_only_its_own_unchanged_output_is_replaced(name, capsys):
    Path("out").write_text("mine")
    for _ in range(2):
        assert command(f"{COMMANDS[name]} out") == 0
    assert capsys.readouterr().err.count("has been moved to out.old-1") == 1
    spoil("out")
    edited = Path("out").read_bytes()
    assert command(f"{COMMANDS[name]} out") == 0
    kept = {name: data for name, data in files().items() if ".old" in name}
    assert kept == {"out.old-1": b"mine", "out.old-2": edited}


def test_a_table_is_recognised_without_extended_attributes(monkeypatch):
    monkeypatch.delattr(os, "setxattr")
    for line in "traveltimes c.toml --out", "traveltimes c.toml --out", COMMANDS["picks"]:
        assert command(f"{line} t.csv") == 0
    assert [path.name for path in Path().glob("*.old*")] == ["t.csv.old-1"]


@pytest.mark.parametrize("name", COMMANDS)
def test_inputs_runs_and_pipes_are_refused(name, capsys):
    spoil("shots.sgy")
    Path("link.sgy").symlink_to("shots.sgy")
    Path("r/models").mkdir(parents=True)
    Path("r/checkpoint.h5").touch()
    os.mkfifo("pipe")
    before = files()
    causes = {"shots.sgy": "the input", "link.sgy": "the input", "pipe": "a pipe", "r": "folder"}
    causes |= {"r/vp.sgy": "to the run", "r/models/a/b.sgy": "to the run", "n" * 300: "too long"}
    for out, cause in causes.items():
        assert command(f"{COMMANDS[name]} {out}") == 2
        assert cause in capsys.readouterr().err
    assert files() == before and Path("pipe").is_fifo()


def test_synthetic_data_may_be_made_again_but_no_other_output_becomes_data(capsys):
    assert command("simulate c.toml --out shots.sgy") == 0
    assert command("preprocess c.toml --out clean.sgy --set data.files=*.sgy") == 2
    assert "would then read" in capsys.readouterr().err
    spoil("shots.sgy")
    assert command("simulate c.toml --out more.sgy --set data.files=*.sgy") == 2
    assert sorted(files()) == ["c.toml", "shots.sgy"]


def test_a_run_keeps_what_was_edited_and_is_not_its_own_data():
    run = "run c.toml --out r --set data.files=**/*.sgy*"
    Path("shots.sgy.old-1").write_text("earlier")
    assert command(run) == 0
    assert command(f"{run} --set stage.0.iterations=2") == 0
    assert not list(Path("r").rglob("*.old*"))
    spoil("r/vp.sgy")
    Path("r/config.toml").write_text("# my notes\n" + Path("r/config.toml").read_text())
    before = files()
    assert command(f"{run} --set stage.0.iterations=3") == 0
    for name in "r/vp.sgy", "r/config.toml":
        assert files()[f"{name}.old-1"] == before[name] != files()[name]
    with pytest.raises(fwi_hpc.InputError, match="belongs to the run"):
        fwi_hpc.write_model("r/vp.sgy", np.ones(GRID.shape), GRID)


def test_the_functions_follow_the_same_rule(caplog):
    shots, before = io.open_shots("shots.sgy"), files()
    with pytest.raises(fwi_hpc.InputError, match="the input"):
        fwi_hpc.write_shots("shots.sgy", shots.survey, [], like=shots)
    for value in 1, 2:
        fwi_hpc.write_model("shots.sgy", np.full(GRID.shape, value), GRID)
    assert caplog.text.count("has been moved") == 1
    assert files()["shots.sgy.old-1"] == before["shots.sgy"]


def test_the_demo_leaves_the_users_files_in_its_folder(capsys):
    Path("fwi.toml").write_text(MODEL)
    Path("shots.sgy").rename("start_vp.sgy")
    before = files()
    assert command("demo fwi --out . --data-only --fresh") == 2
    assert "start_vp.sgy is not the example's own" in capsys.readouterr().err
    assert files() == before
