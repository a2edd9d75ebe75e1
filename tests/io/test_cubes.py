"""Cubes and areal surveys, as other software writes them."""

import numpy as np
import pytest
import segyio

from fwi_hpc import io
from fwi_hpc.config.model.settings import ModelSettings
from fwi_hpc.domain import Grid, InputError
from fwi_hpc.io.frame import covers_an_area, path_order

GRID = Grid((6, 5, 8), (25.0, 50.0, 10.0))
VP = 1500 + 20 * GRID.z + np.arange(30.0).reshape(6, 5, 1)
CORNER, TURN = 431_000 + 6_200_000j, 0.8 + 0.6j


def foreign(path, cells, hand=1):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, GRID.z, len(cells)
    with segyio.create(path, spec) as file:
        for number, (i, k) in enumerate(cells):
            at = CORNER + TURN * complex(25 * i, hand * 50 * k)
            place = {181: round(100 * at.real), 185: round(100 * at.imag), 71: -100}
            file.header[number] = place | {189: 100 + 2 * k, 193: 7 + i, 115: 8, 117: 10_000}
            file.trace[number] = VP[i, k].astype(np.float32)
    return path


CELLS = [(i, k) for k in range(5) for i in range(6)]


def test_a_cube_comes_back_as_it_was_written(tmp_path):
    io.write_model(tmp_path / "vp.sgy", VP, GRID)
    model = ModelSettings(vp=tmp_path / "vp.sgy").model()
    assert model.grid == GRID
    assert np.array_equal(model.vp, VP)


@pytest.mark.parametrize("hand", [1, -1])
@pytest.mark.parametrize("cells", [CELLS, sorted(CELLS), CELLS[::-1]], ids=range(3))
def test_the_headers_place_a_turned_cube_in_any_order(tmp_path, cells, hand):
    settings = ModelSettings(vp=foreign(tmp_path / "vp.sgy", cells, hand))
    model = settings.model()
    assert model.grid == GRID
    assert np.array_equal(model.vp, VP)
    point = np.array([CORNER + TURN * complex(60, hand * 110)])
    assert settings.frame(GRID).local(point) == pytest.approx(60 + 110j, abs=0.05)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [(CELLS[:-1], "inline 108, crossline 12"), ([*CELLS, CELLS[0]], "repeat an inline")],
    ids=["gap", "twice"],
)
def test_a_cube_has_one_trace_for_each_bin(tmp_path, cells, cause):
    with pytest.raises(InputError, match=cause):
        io.read_model(foreign(tmp_path / "vp.sgy", cells))


def test_several_cables_cover_an_area_and_a_feathered_one_does_not():
    along = -100.0 - 25 * np.arange(80)
    cables = (along + 100j * np.arange(4)[:, None]).ravel()
    assert covers_an_area(np.zeros(len(cables), complex), cables)
    assert not covers_an_area(np.zeros(len(along), complex), along * np.exp(0.2j))


def test_shuffled_receivers_are_put_row_by_row():
    points = TURN * (50.0 * np.arange(12) + 50j * np.arange(5)[:, None]).ravel()
    labels = np.random.default_rng(0).permutation(len(points))
    steps = np.abs(np.diff(points[path_order(points, labels)]))
    assert np.count_nonzero(steps > 51) == 4
