import numpy as np
import pytest

import fwi_hpc
from tests.workflow.case import GRID, history


@pytest.mark.parametrize("stage", [0, "detail"])
def test_the_gradient_passes_a_taylor_test(case, stage):
    f = fwi_hpc.objective(case.config, stage=stage)
    np.testing.assert_array_equal(f.start, fwi_hpc.read_model(case.folder / "start.sgy"))
    x, z = np.meshgrid(GRID.x, GRID.z, indexing="ij")
    bump = np.exp(-(((x - 500) / 200) ** 2) - ((z - 200) / 100) ** 2)
    value, gradient = f(f.start)
    rest = [f(f.start + h * bump)[0] - value - h * np.sum(gradient * bump) for h in (40, 20, 10)]
    np.testing.assert_allclose(np.divide(rest[:-1], rest[1:]), 4, rtol=0.15)


def test_it_is_the_misfit_that_a_run_starts_from(case, tmp_path):
    overrides = ["stage.macro.iterations=0"]
    fwi_hpc.run(case.config, tmp_path, overrides=overrides)
    last_of_first_cycle = [
        r for r in history(tmp_path) if (r["stage"], r["cycle"]) == ("macro", "1")
    ]
    f = fwi_hpc.objective(case.config, overrides=overrides)
    assert f(f.start)[0] == pytest.approx(float(last_of_first_cycle[-1]["misfit"]))


def test_flat_models_are_taken_and_bad_ones_refused(case):
    f = fwi_hpc.objective(case.config, stage=1)
    np.testing.assert_array_equal(f(f.start.ravel())[1], f(f.start)[1].ravel())
    for bad in (f.start.T, -f.start, f.start * np.nan):
        with pytest.raises(fwi_hpc.InputError, match="vp"):
            f(bad)
    with pytest.raises(fwi_hpc.InputError, match="no stage"):
        fwi_hpc.objective(case.config, stage=2)


@pytest.mark.parametrize("overrides", [[], ["source.estimate=true", "preprocess.dt=0.012"]])
def test_zeros_before_the_shot_change_no_misfit(case, tmp_path, overrides):
    files = fwi_hpc.open_shots(case.folder / "shots.sgy")
    time = files.survey.time
    early = fwi_hpc.Survey(files.survey.shots, fwi_hpc.TimeAxis(time.dt, time.samples + 25, -0.2))
    padded = (np.pad(files.read(shot.index).traces, ((0, 0), (25, 0))) for shot in early.shots)
    fwi_hpc.write_shots(tmp_path / "early.sgy", early, padded)
    misfits = []
    for path in case.folder / "shots.sgy", tmp_path / "early.sgy":
        keys = [f"data.files={path}", "stage.detail.band=[3, 8]", *overrides]
        function = fwi_hpc.objective(case.config, "detail", overrides=keys)
        misfits.append(function(function.start)[0])
    assert misfits[1] == pytest.approx(misfits[0], rel=1e-6)
