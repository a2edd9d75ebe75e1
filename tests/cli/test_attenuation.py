import re

import numpy as np
import pytest

from fwi_hpc import io, run, simulate
from fwi_hpc.cli.app import execute
from tests.sea_floor import CONFIG, SURVEY

ROCK = ["model.sea_floor=105", "model.epsilon=0.15", "model.delta=0.05"]
STAGE = '[report]\nenabled = false\n[[stage]]\nname = "one"\nmethod = "fwi"\niterations = 1\n'


def recorded(folder, *overrides):
    path = folder / "line.toml"
    path.write_text(CONFIG + SURVEY + STAGE)
    simulate(path, folder / "shots.sgy", overrides=[*ROCK, "survey.duration=2", *overrides])
    return path


def advice(capsys, path, *arguments):
    sets = [part for each in ROCK for part in ("--set", each)]
    code = execute(["attenuation", str(path), *sets, *arguments])
    printed = capsys.readouterr()
    return code, printed.out + printed.err


def test_it_finds_the_q_of_the_data_whatever_their_scale(tmp_path, capsys):
    path = recorded(tmp_path, "model.q=45")
    data = io.open_shots(tmp_path / "shots.sgy")
    louder = [1e4 * data.read(shot.index).traces for shot in data.survey.shots]
    io.write_shots(tmp_path / "shots.sgy", data.survey, louder)
    code, text = advice(capsys, path, "--out", str(tmp_path / "q.png"))
    assert code == 0
    assert float(re.search(r"Best fit: model.q = (\d+)", text)[1]) == pytest.approx(45, rel=0.05)
    assert (tmp_path / "q.png").read_bytes().startswith(b"\x89PNG")
    assert "Try a lower --q" in advice(capsys, path, "--q", "100", "--band", "0", "8")[1]


def test_lossless_data_and_bad_options(tmp_path, capsys):
    path = recorded(tmp_path)
    assert "leave model.q out" in advice(capsys, path, "--q", "50")[1]
    for arguments, message in (
        (["--q", "0.02"], "not 1 / Q"),
        (["--band", "9", "3"], "LOW below HIGH"),
        (["--out", "q.csv"], ".png"),
        (["--min-offset", "5000"], "too few traces"),
    ):
        code, text = advice(capsys, path, *arguments)
        assert code == 2
        assert message in text


def test_a_run_sees_the_earth_of_simulate_and_writes_it_in_every_form(tmp_path):
    # Isotropic rock, as VTI's taper against the shear wave differs from band to band.
    overrides = [ROCK[0], "model.q=30"]
    path = recorded(tmp_path, "model.q=30", "model.epsilon=0", "model.delta=0")

    def first_misfit(name, *more):
        run(path, tmp_path / name, overrides=[*overrides, "stage.one.band=[0, 4]", *more])
        return np.genfromtxt(tmp_path / name / "history.csv", delimiter=",", names=True)["misfit"][
            0
        ]

    # In a low band too, vp holds at the whole wavelet's mean frequency.
    unset = first_misfit("same")
    assert unset == pytest.approx(first_misfit("set", "model.q_frequency=8.51"), rel=0.01)
    assert unset < 0.7 * first_misfit("other", "model.q_frequency=3")
    first_misfit("vti", *ROCK)
    written = {p.stem: io.read_model(p) for p in (tmp_path / "vti/models/one").glob("*.sgy")}
    assert set(written) == {"vp", "rho", "epsilon", "delta", "eta", "vp_nmo", "vp_horizontal", "q"}
    ratio = written["vp_horizontal"] / written["vp"]
    np.testing.assert_allclose(ratio[:, [0, -1]], np.tile([1, 1.3**0.5], (101, 1)), rtol=1e-6)
