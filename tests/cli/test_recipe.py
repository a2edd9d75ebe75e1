"""The stages that `init` drafts follow from what was measured."""

import tomllib

import numpy as np
import pytest

from fwi_hpc.config.loader import from_tables
from fwi_hpc.domain import Grid, Model, Survey, TimeAxis
from fwi_hpc.workflow.drafting.recipe import Evidence, depths, stages


def drafted(tmp_path, **evidence):
    tables = tomllib.loads(
        "\n".join(line for each in stages(Evidence(**evidence)) for line in each)
    )
    model = {"vp": 2000, "shape": [9, 9], "spacing": 10}
    return from_tables(tmp_path / "config.toml", tables | {"model": model}).stages


@pytest.mark.parametrize(
    ("evidence", "methods"),
    [
        ({"diving_depth": 700}, "jfwi fwi"),
        ({"diving_depth": 2000}, "fwi"),
        ({"diving_depth": 700, "floor_excess": 2}, "fwi"),
        ({"diving_depth": 700, "skipped": 0.15, "clear_picks": True}, "jfwi fwi"),
        ({"diving_depth": 700, "skipped": 0.5, "clear_picks": True}, "tomography jfwi fwi"),
        ({"diving_depth": 2000, "skipped": 0.5}, "fwi fwi"),
    ],
)
def test_each_measurement_brings_its_stage(tmp_path, evidence, methods):
    found = drafted(tmp_path, **evidence)
    assert [stage.method for stage in found] == [*methods.split(), "migrate"]
    assert (getattr(found[0].cycles[0], "misfit", "") == "traveltime") == (methods == "fwi fwi")


@pytest.mark.parametrize(("explained", "matched"), [(0.8, True), (0.98, False)])
def test_only_data_that_acoustics_explain_have_their_amplitudes_fitted(
    tmp_path, explained, matched
):
    macro, detail, _ = drafted(tmp_path, explained=explained)
    assert macro.cycles[0].match_amplitudes == detail.cycles[0].match_amplitudes == matched


@pytest.mark.parametrize("usable", [(0.4, 8), (3.3, 19), (6, 66), (4, 5), (3e5, 2e6)])
def test_the_bands_rise_from_above_the_noise_and_stay_in_the_signal(tmp_path, usable):
    tops = [cycle.band[1] for cycle in drafted(tmp_path, usable=usable)[-2].cycles]
    assert usable[0] < tops[0] <= tops[-1] <= usable[1]
    assert (np.divide(tops[1:], tops[:-1]) < 1.4).all()


def test_the_depth_of_diving_waves_is_that_of_the_circular_ray():
    grid, (top, slope, offset) = Grid((3, 4000), (10, 1)), (1600, 0.6, 5000)
    vp = np.tile(top + slope * grid.z, (3, 1))
    seen, time, diving = depths(Model(grid, vp, vp), Survey((), TimeAxis(0.01, 201)), offset)
    assert diving == pytest.approx(np.hypot(offset / 2, top / slope) - top / slope, rel=0.06)
    assert (seen, time) == pytest.approx((top / slope * np.expm1(slope), 2), rel=0.01)


def drafted_detail(**evidence):
    text = "\n".join(line for stage in stages(Evidence(**evidence)) for line in stage)
    return next(stage for stage in tomllib.loads(text)["stage"] if stage["name"] == "detail")


def test_in_3d_far_traces_count_and_only_poorly_fitted_data_are_matched():
    nodes = {"usable": (1.7, 7.0), "diving_depth": 3000, "areal": True, "gathers": 35}
    clean, rough = (drafted_detail(explained=share, **nodes) for share in (0.89, 0.7))
    assert clean["offset_power"] == rough["offset_power"] == 1
    assert clean["band"]["each"][0] == [0, 2] and clean["batch_size"] == 6
    assert rough["match_amplitudes"] and "match_amplitudes" not in clean
