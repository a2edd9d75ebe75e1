"""A flat reflector under a uniform layer, where depth and moveout are known."""

from dataclasses import replace

import numpy as np
import pytest
import segyio

import fwi_hpc
from fwi_hpc.cli.app import execute
from fwi_hpc.methods.migration import _Result
from fwi_hpc.methods.migration.gathers import MigrationSettings, OffsetClasses
from fwi_hpc.parallel import Stopped
from tests.launching import COMMAND, launch, mpich

GRID = fwi_hpc.Grid((121, 91), (20.0, 10.0))
VELOCITY, DEPTH, FREQUENCY = 2000.0, 605.0, 10.0
WAVELENGTH = VELOCITY / FREQUENCY
CONFIG = f"""
[model]
vp = {VELOCITY}
rho = 2000
shape = [121, 91]
spacing = [20, 10]

[survey]
sources = {{ first = 500, last = 1900, step = 100, depth = 10 }}
receivers = {{ first = 0, last = 2400, step = 40, depth = 10 }}
dt = 0.004
duration = 1.2

[data]
files = "shots.sgy"

[source]
ricker = {FREQUENCY}

[solver]
tolerance = 0.05

[report]
enabled = false

[[stage]]
method = "fwi"

[[stage]]
name = "look"
method = "migrate"
positions = [1200]
offset_classes = 6
max_offset = 900
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reflector")
    (folder / "flat.toml").write_text(CONFIG)
    fwi_hpc.write_model(
        folder / "rho.sgy", np.tile(2000 + 600.0 * (GRID.z > DEPTH), (121, 1)), GRID
    )
    overrides = [f"model.rho={folder / 'rho.sgy'}"]
    fwi_hpc.simulate(folder / "flat.toml", folder / "shots.sgy", overrides=overrides)
    return folder / "flat.toml"


@pytest.fixture(scope="module")
def true(config):
    return config.parent / "true", fwi_hpc.migrate(config, config.parent / "true")


def depths(traces):
    """Of each trace's largest positive sample, between samples."""
    rows, best = np.arange(len(traces)), traces.argmax(axis=1)
    before, peak, after = (traces[rows, best + step] for step in (-1, 0, 1))
    return GRID.z[best] + GRID.spacing[1] * 0.5 * (before - after) / (before - 2 * peak + after)


def gather(directory):
    with segyio.open(directory / "gathers.sgy", ignore_geometry=True) as file:
        assert set(file.attributes(segyio.TraceField.CDP_X)[:]) == {1200}
        return file.attributes(segyio.TraceField.offset)[:], file.trace.raw[:]


def test_a_reflector_is_a_positive_peak_at_its_depth_with_nothing_above(true):
    image = fwi_hpc.read_model(true[0] / "image.sgy")[40:81]
    assert np.abs(depths(image) - DEPTH).max() < WAVELENGTH / 20
    assert np.abs(image[:, GRID.z < DEPTH - WAVELENGTH]).max() < 0.1 * image.max()


def test_gathers_are_flat_in_the_true_velocity(true):
    offsets, traces = gather(true[0])
    assert offsets.tolist() == [0, 180, 360, 540, 720, 900]
    assert np.abs(depths(traces) - DEPTH).max() < WAVELENGTH / 20
    assert not traces[-1, GRID.z < 400].any()  # the outer mute
    assert true[1]["flatness"] > 0.8
    assert true[1]["velocity_ratio"] == pytest.approx(1, abs=0.011)


@pytest.mark.parametrize("ratio", [0.95, 1.05])
def test_gathers_bend_as_the_velocity_is_wrong(config, true, tmp_path, ratio):
    merits = fwi_hpc.migrate(config, tmp_path, overrides=[f"model.vp={ratio * VELOCITY}"])
    offsets, traces = gather(tmp_path)
    expected = 10 + np.sqrt((ratio * (DEPTH - 10)) ** 2 + (ratio**2 - 1) * (offsets / 2) ** 2)
    found = depths(traces)
    assert np.abs(found - expected).max() < WAVELENGTH / 20
    assert 0.6 < (found[-1] - found[0]) / (expected[-1] - expected[0]) < 1.4
    assert merits["flatness"] < true[1]["flatness"]
    assert merits["velocity_ratio"] == pytest.approx(ratio, abs=0.016)


def test_vti_data_are_flat_in_the_vti_model_and_bend_up_in_an_isotropic_one(config, tmp_path):
    vti = ["model.epsilon=0.15", "model.delta=0.1"]
    earth = [*vti, f"model.rho={config.parent / 'rho.sgy'}"]
    fwi_hpc.simulate(config, tmp_path / "vti.sgy", overrides=earth)
    data = [f"data.files={tmp_path / 'vti.sgy'}"]
    fwi_hpc.migrate(config, tmp_path / "vti", overrides=[*data, *vti])
    assert np.abs(depths(gather(tmp_path / "vti")[1]) - DEPTH).max() < WAVELENGTH / 20
    assert fwi_hpc.migrate(config, tmp_path / "plain", overrides=data)["velocity_ratio"] < 0.95


def test_an_estimated_wavelet_corrects_a_wrong_delay(config, tmp_path):
    overrides = ["source.delay=0.1", "source.estimate=true", "stage.look.offset_classes=3"]
    fwi_hpc.migrate(config, tmp_path, overrides=overrides)
    image = fwi_hpc.read_model(tmp_path / "image.sgy")[40:81]
    assert np.abs(depths(image) - DEPTH).max() < WAVELENGTH / 20


def test_illumination_is_compensated_in_depth_and_along_the_line(config, tmp_path):
    """Two like reflectors, one twice as deep, under three times as many shots on the left."""
    rho = 2000 * 1.1 ** ((GRID.z > 355) + 1.0 * (GRID.z > 705))
    fwi_hpc.write_model(tmp_path / "rho.sgy", np.tile(rho, (121, 1)), GRID)
    x = [*range(100, 1200, 60), *range(1300, 2400, 180)]
    overrides = [f"model.rho={tmp_path / 'rho.sgy'}", f"survey.sources={{x={x}, depth=10}}"]
    fwi_hpc.simulate(config, tmp_path / "two.sgy", overrides=overrides)
    keys = "offset_classes=3", "max_offset=2400", "max_reflection_angle=90"
    overrides = [f"data.files={tmp_path / 'two.sgy'}", *(f"stage.look.{key}" for key in keys)]
    fwi_hpc.migrate(config, tmp_path / "out", overrides=overrides)
    image = fwi_hpc.read_model(tmp_path / "out" / "image.sgy")
    peaks = [image[x : x + 9, z : z + 6].mean(axis=0).max() for x in (31, 81) for z in (33, 68)]
    assert max(peaks) < 1.5 * min(peaks)


def test_a_stopped_migration_resumes_on_two_ranks_to_the_bit(config, true, tmp_path, monkeypatch):
    add = _Result.add

    def stop_at_the_fifth(self, number, image):
        add(self, number, image)
        if number == 4:
            raise Stopped("a test")

    monkeypatch.setattr(_Result, "add", stop_at_the_fifth)
    assert execute(["migrate", str(config), "--out", str(tmp_path)]) == 75
    result = launch([*mpich(2), *COMMAND, "migrate", config, "--out", tmp_path])
    assert result.returncode == 0, result.stderr
    assert "Resuming after look cycle 1, migration iteration 1" in result.stdout
    assert f"flatness {true[1]['flatness']:.3f} (1 is flat" in result.stdout
    for name in "image.sgy", "gathers.sgy":
        assert (tmp_path / name).read_bytes() == (true[0] / name).read_bytes()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("positions=[5000]", "`positions` holds 5000 m"),
        ("min_offset=4000", "need several offsets"),
        ("iterations=3", "iterations"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(config, tmp_path, setting, message):
    with pytest.raises(fwi_hpc.InputError, match=message):
        fwi_hpc.migrate(config, tmp_path / "out", overrides=[f"stage.look.{setting}"])
    assert not (tmp_path / "out").exists()


def test_sparse_shots_get_wider_offset_classes(config):
    survey = fwi_hpc.open_shots(config.with_name("shots.sgy")).survey
    sparse = replace(survey, shots=survey.shots[::3])
    counts = [len(OffsetClasses.of(MigrationSettings(), s, GRID).offsets) for s in (survey, sparse)]
    assert counts == [9, 3]


def test_a_file_with_no_migrate_stage_still_takes_its_settings(config):
    plain = config.with_name("plain.toml")
    plain.write_text(CONFIG.partition('[[stage]]\nname = "look"')[0])
    (stage,) = fwi_hpc.config.load(plain, ["stage.migrate.positions=3"], only="migrate").stages
    assert (stage.name, stage.cycles[0].positions) == ("migrate", 3)
