import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from fwi_hpc import config, io
from fwi_hpc.cli.app import execute
from fwi_hpc.domain import Grid
from tests.io.forms import line, write

GRID = Grid((31, 20), (12.5, 10.0), (-25.0, 0.0))
VP = np.where(GRID.z < 40, 1500, 1700 + 5 * GRID.z + GRID.x[:, None] // 10)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shots(path, **form):
    return write(path, [(header, v - 50) for header, v in line(samples=200, **form)]).name


def test_files_are_known_by_content_and_named_relative_to_the_configuration(tmp_path):
    io.write_model("début vp.sgy", VP / 1000, GRID)
    np.save("density.npy", np.full(GRID.shape, 2.0))
    np.save("true.npy", VP / 1000)
    np.savetxt("signature", [[0, 0], [0.004, 1], [0.008, -1]])
    files = [shots(tmp_path / "line 1"), "début vp.sgy", "density.npy", "true.npy", "signature"]
    assert execute(["init", *files, "--out", "job/a.toml"]) == 0
    assert '"../line 1"' in (tmp_path / "job/a.toml").read_text()
    loaded = config.load("job/a.toml")
    model, free, _ = loaded.model.load()
    assert model.grid == GRID
    np.testing.assert_allclose(model.vp, VP, rtol=1e-6)
    np.testing.assert_allclose(loaded.model.load_true(GRID), VP)
    assert (model.rho == 2000).all()
    assert (free == (GRID.z >= 40)).all()
    assert loaded.source.wavelet().time.samples == 3
    assert len(loaded.data.open().survey.shots) == 2


def test_shots_alone_get_a_model_that_holds_them(tmp_path):
    files = [shots(tmp_path / f"shot{n}.sgy", sx=5e5 + 100 * n, gx=5e5) for n in range(8, 13)]
    assert execute(["init", *files]) == 0
    loaded = config.load("config.toml")
    assert loaded.data.files.name == "shot*.sgy"
    assert loaded.source.estimate
    grid = loaded.model.load().model.grid
    assert 5e5 - 200 < grid.x[0] < 5e5
    assert grid.x[-1] > 5e5 + 1200
    assert grid.z[-1] > 600


def test_a_raw_model_gets_its_shape_and_asks_for_its_spacing(tmp_path, capsys):
    VP.astype("f4").tofile("vp.bin")
    assert execute(["init", "vp.bin"]) == 0
    assert "model.spacing" in capsys.readouterr().err
    model = config.load("config.toml", ["model.spacing=10"]).model.model()
    np.testing.assert_array_equal(model.vp, VP)


def test_every_commented_key_is_a_real_one(tmp_path):
    assert execute(["init"]) == 0
    path = tmp_path / "config.toml"
    path.write_text(re.sub(r"(?m)^# (?=\w+ = )", "", path.read_text()))
    assert [stage.name for stage in config.load(path).stages] == ["macro", "detail", "image"]


def test_an_existing_file_is_kept_unless_forced(tmp_path):
    (tmp_path / "config.toml").write_text("mine")
    assert execute(["init"]) == 2
    assert (tmp_path / "config.toml").read_text() == "mine"
    assert execute(["init", "--force"]) == 0
    assert "[model]" in (tmp_path / "config.toml").read_text()


def test_a_doubtful_unit_is_left_open_or_decided_by_the_shots(tmp_path, capsys):
    np.savez("steel.npz", m=np.full(GRID.shape, 5850), dx=20, dz=20)
    assert execute(["init", "steel.npz"]) == 0
    assert "vp_unit; fill it in" in capsys.readouterr().err
    assert config.load("config.toml").model.vp_unit is None
    for unit, velocity in ("m/s", 5850), ("ft/s", 1783):
        traces = line(receivers=40, samples=300)
        for header, samples in traces:
            late = 0.002 * np.arange(300) - 0.1 - abs(header["gx"] - header["sx"]) / velocity
            samples[:] = (late * np.exp(-((late / 0.01) ** 2))).round(9)
        write(tmp_path / "shots.sgy", traces, dt=2000)
        assert execute(["init", "steel.npz", "shots.sgy", "--force"]) == 0
        assert config.load("config.toml").model.vp_unit == unit


def test_one_file_may_hold_several_properties_on_their_heads(capsys):
    arrays = {"vel": VP.T[::-1], "dens": np.full(GRID.shape[::-1], 2.0), "dx": 12.5, "dz": 10}
    savemat("earth.mat", arrays)
    Path("notes.bin").write_bytes(np.random.default_rng(0).bytes(800))
    np.save("true_vs.npy", VP / 2)
    assert execute(["init", "earth.mat", "notes.bin", "true_vs.npy"]) == 0
    assert "notes.bin is not used" in capsys.readouterr().err
    loaded = config.load("config.toml")
    model = loaded.model.model()
    assert (model.vp == VP).all() and (model.rho == 2000).all() and loaded.source.file is None
    assert model.grid.spacing == GRID.spacing and loaded.model.true_vp is None
