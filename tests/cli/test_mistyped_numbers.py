import subprocess
import sys

import pytest

from fwi_hpc.cli.app import execute
from tests.cli.mistyping import LINE
from tests.launching import environment


def test_check_answers_whatever_number_a_key_is_given(tmp_path):
    command = [sys.executable, "-m", "tests.cli.mistyping"]
    variables = environment(OPENBLAS_NUM_THREADS=1)
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *answers, count = done.stdout.splitlines()
    assert [line for line in answers if line.startswith("FAULT")] == []
    assert int(count.split()[0]) > 450


@pytest.mark.parametrize("engine", ["two-way", "one-way"])
@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("solver.spacing=0.02", "solver.spacing = 0.02 m makes"),
        ("model.spacing=0.02", "check that model.spacing (0.02)"),
        ("solver.absorbing_cells=1000000", "solver.absorbing_cells = 1000000 is thicker"),
        ("source.delay=250", "would be empty: they end at 0.896 s"),
        ("source.delay=-250", "would be empty: they begin at 0 s"),
        ("survey.duration=900", "check survey.duration"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, capsys, engine, override, cause):
    (tmp_path / "c.toml").write_text(LINE)
    keys = f"--set={override}", f"--set=solver.engine={engine}"
    assert execute(["simulate", str(tmp_path / "c.toml"), "--out", str(tmp_path / "a"), *keys]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]


def test_a_refusal_names_the_key_whose_unit_made_another_fail(case, capsys):
    assert execute(["check", str(case.config), "--set=data.dt=8e-6"]) == 2
    assert "The cause may be this: data.dt = 8e-06" in capsys.readouterr().err.splitlines()[-1]
