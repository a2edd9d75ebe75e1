import numpy as np
import pytest
from pydantic import ValidationError

from fwi_hpc import io
from fwi_hpc.config.model import ModelSettings
from fwi_hpc.domain import Grid, InputError, gardner_density

GRID = Grid((40, 30), (10.0, 10.0))
FLOOR = 35 + GRID.x / 5
WATER = GRID.z < FLOOR[:, None]
VP = np.where(WATER, 1500, 1800 + 4 * GRID.z + 100 * np.cos(GRID.x / 20)[:, None])


@pytest.fixture
def settings(tmp_path):
    def make(vp=VP, **keys):
        keys["vp"] = vp
        for key, value in keys.items():
            if isinstance(value, np.ndarray):
                keys[key] = tmp_path / f"{key}.npy"
                np.save(keys[key], value)
            elif isinstance(value, str) and "\n" in value:
                keys[key] = tmp_path / f"{key}.csv"
                keys[key].write_text(value)
        return ModelSettings(**{"spacing": 10} | keys)

    return make


def test_defaults(settings):
    model, free, bounds = settings().load()
    assert model.grid == GRID
    assert (model.rho == 1000).all()
    assert free.all()
    assert bounds == (0.8 * 1500, 1.3 * VP.max())


def test_fixed_above_fixes_only_shallower_cells(settings):
    free = settings(fixed_above=30, origin=(0, -10)).load().free
    assert not free[:, :4].any()
    assert free[:, 4:].all()


def test_gardner_leaves_the_water(settings):
    rho = settings(rho="gardner", fixed_above=200).model().rho
    np.testing.assert_array_equal(rho, np.where(WATER, 1000, gardner_density(VP)))
    land = settings(2000, shape=(3, 3), rho="gardner", fixed_above=15).model().rho
    assert (land > 2000).all()


@pytest.mark.parametrize(
    "sea_floor", ["auto", [[0, 35], [1000, 235]], "Depth (m);X (km)\n235;1,0\n35;0\n"], ids=range(3)
)
def test_a_sloping_sea_floor(settings, sea_floor):
    np.testing.assert_array_equal(settings(sea_floor=sea_floor).load().free, ~WATER)


@pytest.mark.parametrize(
    "vp",
    [
        [[0, 1500], [50, 1500], [50, 1800], [250, 2800]],
        "depth (m),vp (km/s)\n0,1.5\n50,1.5\n50,1.8\n250,2.8\n",
    ],
    ids=["pairs", "table"],
)
def test_a_start_from_velocity_against_depth(settings, vp):
    expected = np.where(GRID.z < 50, 1500, np.minimum(1550 + 5 * GRID.z, 2800))
    np.testing.assert_allclose(settings(vp, shape=(2, 30)).model().vp, [expected] * 2)
    assert (settings(vp, shape=(2, 30), sea_floor=100).model().vp[:, :10] == 1500).all()


def test_a_start_from_one_column(settings):
    model = settings(column=102, rho=VP / 2).model()
    assert (model.vp == VP[10]).all()
    assert (model.rho == VP[10] / 2).all()
    vp = settings(column=390, sea_floor="auto").model().vp
    np.testing.assert_array_equal(vp == 1500, WATER)
    assert (vp[:, 12:] == VP[39, 12:]).all()


def test_a_smoothed_start_keeps_the_water_out_of_the_rock(settings):
    vp = settings(smoothing=[60, 20]).model().vp
    np.testing.assert_array_equal(vp == 1500, WATER)
    assert vp[~WATER].min() > VP[~WATER].min()
    assert vp[10:30, 25].std() < 0.1 * VP[10:30, 25].std()


@pytest.mark.parametrize(("unit", "factor"), [("km/s", 1e3), ("ft/s", 0.3048)])
def test_velocity_units_are_recognised_and_converted(settings, unit, factor):
    with pytest.raises(InputError, match=f'model.vp_unit = "{unit}"'):
        settings(VP / factor).load()
    chosen = settings(VP / factor, vp_unit=unit, true_vp=VP / factor)
    np.testing.assert_allclose(chosen.model().vp, VP)
    np.testing.assert_allclose(chosen.load_true(GRID), VP)


def test_density_units_are_recognised_and_converted(settings):
    with pytest.raises(InputError, match=r"model\.rho_unit"):
        settings(rho=2.2).load()
    assert (settings(rho=2.2, rho_unit="g/cm3").model().rho == 2200).all()


def test_a_transposed_model_is_caught_and_turned(settings):
    with pytest.raises(InputError, match=r"model\.transpose"):
        settings(VP.T).load()
    np.testing.assert_array_equal(settings(VP.T, transpose=True).model().vp, VP)
    np.testing.assert_array_equal(settings(VP.T, transpose=False).model().vp, VP.T)


@pytest.mark.parametrize("shape", [(40, 30), (30, 40)])
def test_a_raw_model_with_x_fastest_is_caught_under_either_shape(settings, tmp_path, shape):
    VP.T.astype("f4").tofile(tmp_path / "vp.bin")
    with pytest.raises(InputError, match=r"model\.transpose = true"):
        settings(tmp_path / "vp.bin", shape=shape).load()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"vp": np.where(WATER, 0, VP)}, r"vp\.npy: trace 1, sample 1 is 0"),
        ({"rho": 0 * VP}, r"rho\.npy: trace 1, sample 1 is 0"),
        ({"rho": VP[1:]}, "39 × 30, but the model is 40 × 30"),
        ({"vp_unit": "km/s"}, r"model\.vp_unit"),
        ({"vp": 1500}, r"model\.shape"),
        ({"vp": [[0, 1500], [90, 1600], [50, 1700]], "shape": (4, 4)}, "turns back after 90"),
        ({"vp_bounds": (1.4, 5)}, r"model\.vp_bounds"),
        ({"fixed_above": 5000}, "every cell"),
        ({"column": 400}, r"model\.column"),
        ({"sea_floor": -80}, "positive down"),
        ({"vp": VP + 500, "sea_floor": "auto"}, "not water"),
    ],
    ids=range(11),
)
def test_bad_models_are_refused(settings, keys, cause):
    with pytest.raises(InputError, match=cause):
        settings(**keys).load()


def test_an_absurd_shape_is_refused(settings):
    with pytest.raises(ValidationError, match="cells"):
        settings(1500, shape=(10**6, 10**6))


def test_a_spacing_that_the_headers_contradict_is_told(settings, tmp_path, caplog):
    io.write_model(tmp_path / "vp.sgy", VP, Grid(GRID.shape, (25.0, 10.0)))
    settings(tmp_path / "vp.sgy").load()
    assert "25 m apart" in caplog.text


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (Grid(GRID.shape, (10.0, 5.0)), "5 m in z"),
        (Grid(GRID.shape, (10.0, 10.0), (-300.0, -100.0)), "model.origin = [-300, -100]"),
    ],
)
def test_the_files_grid_is_used_or_the_contradiction_named(settings, tmp_path, caplog, grid, words):
    io.write_model(tmp_path / "m.sgy", VP, grid)
    assert settings(tmp_path / "m.sgy", spacing=None).model().grid == grid
    assert not caplog.text
    for keys in {"vp": tmp_path / "m.sgy"}, {"rho": tmp_path / "m.sgy"}:
        caplog.clear()
        assert settings(**keys).model().grid == GRID
        assert words in caplog.text
    with pytest.raises(InputError, match=r"`model\.spacing` is missing"):
        settings(spacing=None).model()


def test_a_model_on_its_head_is_told_and_turned(settings, caplog):
    keys = {"vp": VP[:, ::-1], "rho": VP[:, ::-1] / 2}
    model = settings(**keys, flip="z").model()
    assert (model.vp == VP).all() and (model.rho == VP / 2).all()
    assert (settings(**keys, flip="none").model().vp == keys["vp"]).all()
    assert (settings(np.rot90(VP), transpose=True, flip="z").model().vp == VP).all()
    assert not caplog.text
    settings(**keys).model()
    settings(np.rot90(VP)).model()
    assert "upside down" in caplog.messages[0] and "looks turned" in caplog.messages[1]


def test_a_slowness_is_not_taken_for_a_velocity(settings):
    with pytest.raises(InputError, match="s2/km2"):
        settings(1e6 / VP**2).model()
    np.testing.assert_allclose(settings(1e6 / VP**2, vp_unit="s2/km2").model().vp, VP)


def test_a_start_from_a_sonic_log(settings):
    vp = settings("DEPTH,DT\nft,us/ft\n0,200\n500,-999.25\n1000,100\n", shape=(2, 30)).model().vp
    np.testing.assert_allclose(vp[0], 1524 + 5 * GRID.z)


def test_every_named_file_is_an_input(settings):
    assert [path.name for path in settings(true_vp=VP, rho=VP).input_files()] == [
        "vp.npy",
        "rho.npy",
        "true_vp.npy",
    ]


@pytest.mark.parametrize("unit", [None, "ft/s", "km/s"])
def test_a_unit_in_a_tables_heading_is_applied_once(settings, unit):
    table = "depth (m), vp (ft/s)\n0, 5000\n300, 10000\n"
    vp = settings(table, shape=GRID.shape, vp_unit=unit).model().vp
    assert vp[0, 0] == pytest.approx(1524)


@pytest.mark.parametrize(
    "key", [{"vp_unit": "ft/s"}, {"smoothing": 50}, {"column": 0}, {"transpose": True}]
)
def test_a_result_that_keys_for_the_start_would_change_is_queried(settings, tmp_path, caplog, key):
    for name in "vp.sgy", "start.sgy":
        io.write_model(tmp_path / name, VP, GRID)
    settings(tmp_path / "vp.sgy").model()
    settings(tmp_path / "start.sgy", **key).model()
    assert not caplog.text
    settings(tmp_path / "vp.sgy", **key).model()
    assert f"--set model.{next(iter(key))}=default" in caplog.text
