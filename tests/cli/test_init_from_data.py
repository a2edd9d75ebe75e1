"""What `init` and `check` learn from the traces themselves."""

import functools

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import config, io
from fwi_hpc.cli.app import execute
from fwi_hpc.domain import Grid
from fwi_hpc.workflow.inputs.records import open_records
from tests.io.forms import write

GRID = Grid((101, 41), (20.0, 20.0))
FLOOR = 150
VP = np.tile(np.where(GRID.z < FLOOR, 1500, 1800 + 1.5 * (GRID.z - FLOOR)), (GRID.shape[0], 1))
SURVEY = """
model = { vp = "vp.sgy", spacing = 20 }
source = { file = "wavelet.sgy" }
[survey]
sources = { first = 100, last = 300, count = 2, depth = 10 }
receivers = { first = 400, last = 1900, step = 25, depth = 15 }
dt = 0.004
duration = 1.6
"""
EAST_OF_NORTH = np.exp(0.9j)


def on_map(x):
    """In centimetres."""
    point = 100 * (452_000 + 6_710_000j + x * EAST_OF_NORTH)
    return point.real, point.imag


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    """A marine line in map coordinates, with water depths in its headers."""

    @functools.cache
    def delivery(ghosts, rho):
        folder = tmp_path_factory.mktemp("delivery")
        (folder / "survey.toml").write_text(SURVEY)
        io.write_model(folder / "vp.sgy", VP, GRID)
        io.write_wavelets(
            folder / "wavelet.sgy", [config.source.SourceSettings(ricker=8).wavelet()]
        )
        earth = [f"solver.free_surface={str(ghosts).lower()}", f"model.rho={rho}"]
        fwi_hpc.simulate(folder / "survey.toml", folder / "plain.sgy", overrides=earth)
        records, traces = fwi_hpc.open_shots(folder / "plain.sgy"), []
        for shot in records.survey.shots:
            common = {"fldr": shot.number, "sdepth": 10, "gelev": -15, (61, "i"): FLOOR}
            for (x, _), samples in zip(
                shot.receivers, records.read(shot.index).traces, strict=True
            ):
                places = zip(
                    ("sx", "sy", "gx", "gy"), (*on_map(shot.source[0]), *on_map(x)), strict=True
                )
                traces.append((common | {"scalco": -100, **dict(places)}, samples))
        write(folder / "shots.sgy", traces, code=1)
        cdps = [
            dict(zip(("cdpx", (185, "i")), on_map(x), strict=True), scalco=-100) for x in GRID.x
        ]
        write(folder / "start.sgy", list(zip(cdps, VP, strict=True)), dt=20_000)
        return folder

    return delivery


@pytest.fixture
def drafted(delivery, tmp_path):
    def drafted(*names, ghosts=True, rho="gardner"):
        files = [str(delivery(ghosts, rho) / name) for name in names]
        assert execute(["init", *files, "--out", str(tmp_path / "config.toml")]) == 0
        return config.load(tmp_path / "config.toml")

    return drafted


@pytest.mark.parametrize("ghosts", [True, False])
def test_the_surface_is_told_from_the_near_traces(drafted, ghosts, capsys):
    draft = drafted("shots.sgy", "start.sgy", ghosts=ghosts)
    assert draft.solver.free_surface == ghosts
    assert "GUESS" not in draft.path.read_text()
    assert execute(["check", str(draft.path)]) == 0
    assert capsys.readouterr().err == ""
    wrong = f"--set=solver.free_surface={str(not ghosts).lower()}"
    assert execute(["check", str(draft.path), wrong]) == 0
    assert f"Set solver.free_surface = {str(ghosts).lower()}" in capsys.readouterr().err


@pytest.mark.parametrize("rho", ["gardner", 1000])
def test_the_density_is_told_from_the_sea_floors_reflection(drafted, rho, capsys):
    draft = drafted("shots.sgy", "start.sgy", rho=rho)
    assert draft.model.rho == rho
    assert execute(["check", str(draft.path), "--set=model.rho=default"]) == 0
    assert ('Set model.rho = "gardner"' in capsys.readouterr().err) == (rho == "gardner")


def test_shots_are_placed_on_the_line_of_a_model_in_map_coordinates(drafted):
    draft = drafted("shots.sgy", "start.sgy")
    assert draft.model.model().grid == GRID
    sources = [shot.source[0] for shot in draft.data.open().survey.shots]
    np.testing.assert_allclose(sources, [100, 300], atol=0.02)


def test_a_wavelet_is_believed_only_if_it_fits(drafted, delivery, tmp_path, capsys):
    assert not drafted("shots.sgy", "start.sgy", "wavelet.sgy").source.estimate
    wavelet = io.read_wavelet(delivery(True, "gardner") / "wavelet.sgy")
    io.write_wavelets(tmp_path / "reversed.sgy", [fwi_hpc.Wavelet(wavelet.time, -wavelet.samples)])
    path = tmp_path / "config.toml"
    assert execute(["check", str(path), f"--set=source.file={tmp_path / 'reversed.sgy'}"]) == 0
    assert "Check its scale, sign and timing" in capsys.readouterr().err
    path.unlink()
    assert drafted("shots.sgy", "start.sgy", tmp_path / "reversed.sgy").source.estimate


def test_without_a_model_one_is_fitted_to_the_first_arrivals(drafted, capsys):
    draft = drafted("shots.sgy")
    assert draft.data.line and capsys.readouterr().err == ""
    model, free, _ = draft.model.load()
    z = model.grid.z
    assert (model.vp[:, z < FLOOR] == 1500).all() and not free[:, z < FLOOR].any()
    seen = (z > FLOOR + 50) & (z < 500)
    np.testing.assert_allclose(model.vp[0, seen], np.interp(z[seen], GRID.z, VP[0]), rtol=0.07)
    assert [stage.method for stage in draft.stages][::-1][:2] == ["migrate", "fwi"]
    assert draft.stages[0].method == "tomography"


def test_swell_noise_is_filtered_and_not_taken_for_the_signal(drafted, delivery, tmp_path, capsys):
    folder, rng = delivery(True, "gardner"), np.random.default_rng(0)
    clean = fwi_hpc.open_shots(folder / "plain.sgy")
    survey, noisy = clean.survey, []
    for shot in survey.shots:
        traces = clean.read(shot.index).traces
        phases = 2 * np.pi * (0.8 * survey.time.times + rng.random((len(traces), 1)))
        noisy.append(traces + 3 * np.median(traces.std(axis=1)) * np.sin(phases))
    io.write_shots(tmp_path / "noisy.sgy", survey, noisy)
    draft = drafted(tmp_path / "noisy.sgy", "vp.sgy")
    assert 1.5 < draft.preprocess.butterworth.band[0] < 4
    assert draft.stage("detail").cycles[-1].band[1] > 7
    assert "swell" in capsys.readouterr().err
    for options, warned in ([], False), (["--set=preprocess=default"], True):
        assert execute(["check", str(draft.path), *options]) == 0
        err = capsys.readouterr().err
        assert ("swell" in err) == warned and "cycle-skipped" not in err
    slow = ["--set=preprocess=default", "--set=model.vp=1300", "--set=model.shape=[101, 41]"]
    assert execute(["check", str(draft.path), *slow, "--set=model.sea_floor=default"]) == 0
    assert "too slow" in capsys.readouterr().err


def test_data_without_multiples_get_their_ghosts(drafted, delivery, tmp_path, capsys):
    survey = delivery(True, "gardner") / "survey.toml"
    fwi_hpc.simulate(
        survey, tmp_path / "s.sgy", overrides=["solver.ghosts=true", "model.rho=gardner"]
    )
    draft = drafted(tmp_path / "s.sgy", "vp.sgy")
    assert draft.solver.surface == "ghosts"
    wrong = "--set=solver={free_surface=true}"
    assert execute(["check", str(draft.path), wrong]) == 0
    assert "solver.ghosts = true" in capsys.readouterr().err


def test_bad_channels_are_named_by_init_and_check(drafted, delivery, tmp_path, capsys):
    folder = delivery(True, "gardner")
    shots = ["survey.sources.count=4", "solver.free_surface=true", "model.rho=gardner"]
    files = fwi_hpc.open_shots(
        fwi_hpc.simulate(folder / "survey.toml", tmp_path / "s.sgy", overrides=shots)
    )
    factors = np.ones((61, 1))
    factors[[9, 30], 0] = 0, -1
    strengths = 1, 1.3, 0.8, 1
    spoilt = [factors * size * files.read(n).traces for n, size in enumerate(strengths)]
    io.write_shots(tmp_path / "bad.sgy", files.survey, spoilt)
    draft = drafted(tmp_path / "bad.sgy", "vp.sgy")
    assert "dead channel 10; reversed channel 31." in draft.path.read_text()

    records, _ = open_records(draft, None)
    assert [len(shot.receivers) for shot in records.survey.shots] == [59] * 4
    gains = [np.ptp(records.read(n).traces[0]) / np.ptp(files.read(n).traces[0]) for n in range(4)]
    assert np.ptp(gains) < 0.15
    capsys.readouterr()
    assert execute(["check", str(draft.path), "--set=preprocess.edit=false"]) == 0
    assert "reversed channel 31. Set preprocess.edit = true" in capsys.readouterr().err


def test_a_start_that_skips_cycles_gets_tomography_first(drafted, tmp_path):
    io.write_model(tmp_path / "fast.sgy", np.where(VP > 1500, 5500, VP), GRID)
    assert drafted("plain.sgy", tmp_path / "fast.sgy").stages[0].method == "tomography"
    (tmp_path / "config.toml").unlink()
    assert drafted("plain.sgy", "vp.sgy").stages[0].method != "tomography"
