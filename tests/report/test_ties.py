import numpy as np
import pytest
from scipy.special import ndtr

from fwi_hpc.domain import Grid
from fwi_hpc.io.wells import WellLog
from fwi_hpc.report.contents import Resolution, Well
from fwi_hpc.report.ties import Tie

GRID = Grid((3, 101), (100.0, 10.0))
DEPTH = np.arange(100, 900, 0.25)


def tie(depth, vp, resolution, smoothing=None):
    model = np.outer([2000, 2200, 2600], np.ones(101))
    return Tie.of(Well("w", 150, WellLog(depth, vp), smoothing), GRID, model, resolution)


def test_thin_beds_average_to_the_velocity_that_keeps_their_travel_time():
    found = tie(DEPTH, np.where(DEPTH % 2 < 1, 2000.0, 3000.0), Resolution(30, 0))
    assert found.log[10:90] == pytest.approx(2400, rel=0.003)
    assert found.model == pytest.approx(2400)
    assert found.rms < 5


def test_a_step_is_smoothed_to_the_resolution():
    vp = np.where(DEPTH < 600, 2000.0, 3000.0)
    found = tie(DEPTH, vp, Resolution(10, 0.025))
    assert found.sigma == 50
    slowness = 1 / 2000 + (1 / 3000 - 1 / 2000) * ndtr((GRID.z - 600) / 50)
    assert found.log[15:85] == pytest.approx(1 / slowness[15:85], rel=0.003)
    assert tie(DEPTH, vp, Resolution(10, 0.025), smoothing=20).sigma == 20


def test_nothing_is_compared_where_nothing_was_logged():
    found = tie(DEPTH, np.where(np.abs(DEPTH - 500) < 100, np.nan, 2500), Resolution(30, 0))
    assert np.isnan(found.log[[5, 45, 55, 95]]).all()
    assert found.rms == pytest.approx(100)


def test_a_sparse_log_such_as_check_shots_is_interpolated():
    found = tie(np.array([100.0, 500, 900]), np.full(3, 2500.0), Resolution(0, 0))
    assert found.log[11:90] == pytest.approx(2500)
    rising = tie(np.array([100.0, 500, 900]), np.array([1800.0, 2400, 3000]), Resolution(0, 0))
    assert rising.log[12:89] == pytest.approx(1650 + 1.5 * GRID.z[12:89], abs=0.5)
