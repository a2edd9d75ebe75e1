"""From a land line's files, through `init`, to its model and its report."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import config
from fwi_hpc.cli.app import execute
from fwi_hpc.domain import Grid, Model, Shot
from fwi_hpc.engines.eikonal import first_arrivals
from fwi_hpc.engines.eikonal.rays import trace
from fwi_hpc.io.sgt import write_sgt
from fwi_hpc.methods.tomography.nodes import Nodes
from fwi_hpc.workflow.appraisal.fits import Appraisal
from tests.land.line import Hammer, write_seg2
from tests.taylor import smooth_noise

QUIET = "--set=report.enabled=false"
GRID = Grid((121, 81), (1.0, 0.5), (0.0, -606.0))
GROUND = -602 + 3 * np.sin(GRID.x / 20)
STATIONS = np.c_[GRID.x, GROUND][::3]


def hillside():
    model = Model(GRID, *np.ones((2, *GRID.shape)), surface=GROUND)
    floor = 4 + 2 * np.sin(GRID.x / 15)[:, None]
    return replace(
        model, vp=300 + 20 * model.depths.clip(0) + 1300 / (1 + np.exp(floor - model.depths))
    )


def write_picks(path, scale=1.0, stated=None):
    """Those of the hillside with 0.5 ms of noise, all `scale` times as large."""
    shots = [Shot(0, 1, tuple(at), STATIONS) for at in STATIONS[::5]]
    times = np.concatenate([first_arrivals(hillside(), shot) for shot in shots])
    times += np.random.default_rng(0).normal(0, 0.0005, len(times))
    ends = np.repeat(STATIONS[::5], len(STATIONS), 0), np.tile(STATIONS, (len(shots), 1))
    errors = stated and np.full(len(times), scale * stated)
    write_sgt(path, *(scale * end for end in ends), scale * times, errors)
    return path


def inverted(folder, files, *options, run=(QUIET,)):
    path = folder / "line.toml"
    assert execute(["init", *map(str, files), "--out", str(path), *options]) == 0
    assert execute(["run", str(path), "--out", str(folder / "run"), *run]) == 0
    table = np.genfromtxt(folder / "run/models/tomography/picks.csv", delimiter=",", names=True)
    rms = np.sqrt(np.mean((table["computed"] - table["picked"]) ** 2))
    return config.load(path).model.model(), fwi_hpc.read_model(folder / "run/vp.sgy"), rms


@pytest.mark.parametrize("scale", [0.02, 1, 50])
def test_picks_alone_are_fitted_to_their_noise_at_any_scale(tmp_path, scale):
    start, vp, rms = inverted(tmp_path, [write_picks(tmp_path / "picks.sgt", scale)])
    assert 0.00035 < rms / scale < 0.0006
    np.testing.assert_allclose(vp[start.air], start.vp[start.air], rtol=1e-6)
    top = (start.depths >= 0) & (start.depths < 0.8 * scale)
    assert np.median(vp[top]) == pytest.approx(350, rel=0.2)


def test_larger_errors_give_a_smoother_model_and_the_report_models_no_waves(tmp_path, monkeypatch):
    monkeypatch.delattr(Appraisal, "fit")
    roughness = []
    for error, run in (0.0005, [QUIET]), (0.002, []):
        (folder := tmp_path / str(error)).mkdir()
        start, vp, rms = inverted(folder, [write_picks(folder / "p.sgt", stated=error)], run=run)
        assert 0.45 < (rms / error) ** 2 < 1.3
        roughness.append(
            np.diff(np.log(vp / start.vp), axis=0)[~start.air[1:] & ~start.air[:-1]].std()
        )
    assert roughness[1] < 0.6 * roughness[0]
    page = (folder / "run/report.html").read_text()
    assert "χ² = 0.5" in page and "Verdict: good" in page and "lacks" not in page
    figures = {path.name.partition("-1-")[0] for path in (folder / "run/figures").iterdir()}
    assert {"rays", "picks", "pick-residuals"} <= figures and "fit" not in figures


def test_occams_steps_resume_to_the_bit(tmp_path):
    picks, (a, b) = write_picks(tmp_path / "picks.sgt"), (tmp_path / "a", tmp_path / "b")
    cycles = "--set=stage.0.cycles=2"
    whole = inverted(a, [picks], cycles, "--set=stage.0.iterations={each=[1,2]}")[1]
    inverted(b, [picks], cycles, "--set=stage.0.iterations=1")
    fwi_hpc.run(b / "line.toml", b / "run", overrides=["stage.0.iterations=2", QUIET[6:]])
    np.testing.assert_array_equal(fwi_hpc.read_model(b / "run/vp.sgy"), whole)


def test_seg2_files_need_no_key_and_an_early_trigger_is_mended(tmp_path, capsys):
    files, *tables = write_seg2(tmp_path, Hammer(before=2, late=((3, 0.015),)))
    start, vp, rms = inverted(tmp_path, [*files, *tables], "--set=model.spacing=[1, 0.5]")
    assert "on time: shot 4 1" in capsys.readouterr().err
    assert config.load(tmp_path / "line.toml").data.corrections == (
        (4, pytest.approx(-0.015, abs=0.001)),
    )
    assert start.grid.spacing == (1, 0.5) and start.grid.x[-1] >= 47 and start.grid.z[0] == -600
    assert rms < 0.001 and np.median(vp[:, 1]) == pytest.approx(400, rel=0.25)
    assert json.loads((tmp_path / "run/appraisal/verdict.json").read_text())["verdict"] == "good"

    assert (
        execute(["preprocess", str(tmp_path / "line.toml"), f"--picks={tmp_path / 'p.sgt'}"]) == 0
    )
    assert "#s g t err" in (tmp_path / "p.sgt").read_text()


def test_picks_alone_carry_no_other_stage_and_set_knows_its_keys(tmp_path, capsys):
    picks, path = write_picks(tmp_path / "picks.sgt"), tmp_path / "line.toml"
    assert execute(["init", str(picks), f"--out={path}", "--set=model.spaceing=1"]) == 2
    assert "Did you mean `spacing`" in capsys.readouterr().err and not path.exists()
    assert execute(["init", str(picks), f"--out={path}"]) == 0
    path.write_text(path.read_text() + '[[stage]]\nmethod = "fwi"\n')
    assert execute(["check", str(path)]) == 2
    assert "needs traces" in capsys.readouterr().err


def test_first_arrivals_go_around_a_valley_and_straight_along_a_slope():
    grid = Grid((201, 101), (1.0, 1.0))
    ground = 60 - 0.5 * np.abs(grid.x - 100)
    model = Model(grid, *np.full((2, *grid.shape), 1000.0), surface=ground)
    model = replace(model, vp=np.where(model.air, 9000.0, 1000.0))
    x = np.array([60.3, 90.7, 150.2, 190.0])
    shot = Shot(0, 1, (20.0, 20.0), np.c_[x, np.interp(x, grid.x, ground)])
    np.testing.assert_allclose(
        first_arrivals(model, shot), (x - 20) * np.hypot(1, 0.5) / 1e3, rtol=0.015
    )


def test_the_jacobian_on_the_nodes_is_that_of_the_times():
    model, shot = hillside(), Shot(0, 1, tuple(STATIONS[7] + (0.4, 0.3)), np.tile(STATIONS, (2, 1)))
    nodes = Nodes.under(model, np.tile(shot.source, (82, 1)), shot.receivers)
    basis, rays = nodes.basis(model, ~model.air), trace(model, shot)
    m = smooth_noise((len(nodes.x), len(nodes.depths)), 2).ravel()
    found = rays.jacobian(-1 / model.continued(model.vp), basis) @ m
    change = 1e-6 * (basis @ m).reshape(GRID.shape)
    ahead, behind = (
        trace(replace(model, vp=model.vp * np.exp(s)), shot).times for s in (change, -change)
    )
    np.testing.assert_allclose(found, (ahead - behind) / 2e-6, atol=2e-3 * np.abs(found).max())


def test_the_example_finds_its_channel(tmp_path):
    assert execute(["demo", "land", "--out", str(tmp_path), QUIET]) == 0
    done = json.loads((tmp_path / "run/status.json").read_text())["cycles_done"]
    first, *_, last = (cycle["error_ratio"] for cycle in done)
    print(f"error ratio {first:.2f} after tomography, and {last:.2f} after FWI")
    assert last < first < 0.8


@pytest.mark.parametrize(
    ("name", "files", "most", "soil"),
    [
        ("fontaines-salees", ("picks.dat", "*.geo"), 0.00075, 155),
        ("refrapy", ("*.sgt",), 0.00097, 340),
    ],
)
def test_real_picks_are_fitted_as_well_as_by_pygimli(
    shared_data, tmp_path, name, files, most, soil
):
    start, vp, rms = inverted(tmp_path, [shared_data / "land" / name / each for each in files])
    print(f"{name}: {1e3 * rms:.2f} ms rms")
    assert most / 2 < rms <= most
    top = (start.depths >= 0) & (start.depths < 0.6)
    assert np.median(vp[top]) == pytest.approx(soil, rel=0.2)
