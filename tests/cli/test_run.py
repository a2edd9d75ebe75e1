import json
import os
import pty
import shutil
from contextlib import suppress

import pytest

from fwi_hpc.cli.app import execute
from tests.launching import COMMAND, ended, launch, mpich, started
from tests.workflow.case import contents, history

BAD_INPUT = {
    "data.files=lost.sgy": "lost.sgy",
    "stage.detail.iteratons=3": "iterations",
    "model.origin=[300, 0]": "outside the model",
    "solver.time_step=0.02": "time_step",
    "stage.detail.name=../up": "cannot name a folder",
    "stage.detail.name==1+1": "cannot name a folder",
    "model.score_box=[[5000, 6000], [0, 100]]": "score_box",
}


def command_line(*words):
    return execute(list(map(str, words)))


@pytest.mark.parametrize(("setting", "cause"), BAD_INPUT.items())
def test_bad_input_gets_one_message_and_changes_nothing(case, tmp_path, capsys, setting, cause):
    old = shutil.copytree(case.reference, tmp_path / "old")
    before = contents(tmp_path)
    for options in ([old, "--fresh"], [tmp_path / "new" / "run"]):
        assert command_line("run", case.config, "--set", setting, "--out", *options) == 2
        *warnings, message = capsys.readouterr().err.splitlines()
        # The model's file states another origin, which is named first.
        assert ["model.origin" in each for each in warnings] == [True] * ("origin" in setting)
        assert message.startswith("Error: ")
        assert cause in message
    assert contents(tmp_path) == before
    assert list(tmp_path.iterdir()) == [old]


def test_only_one_rank_tells_of_bad_input(case, tmp_path):
    done = launch([*mpich(2), *case.command(tmp_path, "--set", "solver.time_step=0.02")])
    assert done.returncode == 2
    assert done.stderr.count("time_step") >= done.stderr.count("Error:") == 1
    assert "Traceback" not in done.stderr


def test_mistakes_on_the_command_line(case, tmp_path, capsys):
    assert command_line("run", tmp_path / "lost.toml") == 2
    assert command_line("run", case.config, "--out", tmp_path, "--time-limit", "soon") == 2
    assert command_line("run", case.config, "--frsh") == 2
    assert command_line("status", tmp_path) == 2
    told = capsys.readouterr().err
    assert all(cause in told for cause in ("lost.toml", "'soon'", "--fresh", "holds no run"))


def test_a_run_stops_tells_its_status_and_finishes(case, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command_line("run", case.config, "--time-limit", "0") == 75
    assert command_line("status", "runs/case") == 0
    assert "stopped (not alive; the same command resumes it)" in capsys.readouterr().out
    assert command_line("run", case.config) == 0
    lines, rows = capsys.readouterr().out, history(tmp_path / "runs/case")
    assert lines.count(": misfit ") == len(rows)
    assert "\x1b" not in lines
    assert command_line("run", case.config) == 0
    assert "already finished" in capsys.readouterr().out
    assert command_line("status", "runs/case", "--json") == 0
    wanted = {"state": "finished", "alive": False, "stage": "detail", "cycle": 2, "seconds_left": 0}
    wanted["misfit"] = float(rows[-1]["misfit"])
    assert wanted.items() <= json.loads(capsys.readouterr().out).items()


def test_a_terminal_gets_a_bar_through_the_launcher(case, tmp_path):
    screen, terminal = pty.openpty()
    shown = b""
    with started([*mpich(2), *case.command(tmp_path)], stdout=terminal, TERM="xterm") as process:
        os.close(terminal)
        with suppress(OSError):  # which is how a terminal ends
            while more := os.read(screen, 1 << 16):
                shown += more
        assert ended(process).returncode == 0
    os.close(screen)
    assert any("━" in line and " left" in line for line in shown.decode().splitlines())


def test_help_lists_the_verbs():
    done = launch([*COMMAND, "--help"])
    assert all(f"  {verb} " in done.stdout for verb in ("run", "simulate", "status"))
