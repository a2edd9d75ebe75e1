import numpy as np
import pytest
from pydantic import ValidationError

from fwi_hpc.config.model import ModelSettings
from fwi_hpc.domain import InputError

SHAPE = (6, 5)
MARINE = ((0, 1500), (10, 1500), (20, 1550), (30, 2520), (40, 3680))


def model(**keys):
    return ModelSettings(**{"vp": MARINE, "shape": SHAPE, "spacing": 10} | keys).model()


def saved(path, values):
    np.save(path, np.broadcast_to(values, SHAPE))
    return path


@pytest.mark.parametrize(
    ("vs", "expected"),
    [
        (700, [0, 0, 700, 700, 700]),
        ({"vp_ratio": 2}, [0, 0, 775, 1260, 1840]),
        ("mudrock", [0, 0, 1550 / 8, 1000, 2000]),
    ],
)
@pytest.mark.parametrize("sea_floor", [None, 20])
def test_every_form_is_zero_in_water(vs, expected, sea_floor):
    np.testing.assert_allclose(model(vs=vs, sea_floor=sea_floor).vs[3], expected)


def test_a_uniform_model_at_the_speed_of_water_is_a_solid():
    assert (model(vp=1500, vs=800).vs == 800).all()


def test_a_file_has_the_unit_of_vp_and_follows_its_smoothing(tmp_path):
    vp = np.array([1.5, 1.5, 2.0, 3.0, 4.0])
    files = {"vp": saved(tmp_path / "vp.npy", vp), "vs": saved(tmp_path / "vs.npy", vp / 2)}
    earth = model(**files, vp_unit="km/s", sea_floor=20)
    np.testing.assert_allclose(earth.vs[0], [0, 0, 1000, 1500, 2000])
    smooth = model(**files, vp_unit="km/s", sea_floor=20, smoothing=10)
    assert smooth.vp[0, 2] > 2100
    np.testing.assert_allclose(smooth.vp_vs[0], [0, 0, 2, 2, 2])


def test_values_that_no_solid_has(tmp_path):
    with pytest.raises(InputError, match=r"z = 20 m it is 1400 m/s.*below 1\.15"):
        model(vs=1400)
    with pytest.raises(InputError, match=r"only 1\.73 m/s.*vp_ratio"):
        model(vs=1.73)
    with pytest.raises(InputError, match="give 0 in a fluid"):
        model(vs=saved(tmp_path / "vs.npy", -999.25))
    with pytest.raises(ValidationError, match="greater than"):
        model(vs={"vp_ratio": 0.577})
