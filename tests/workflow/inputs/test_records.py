import pickle

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import config, io
from fwi_hpc.domain import InputError
from fwi_hpc.workflow.inputs.problem import open_problem
from tests.sea_floor import sea_floor_line


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return sea_floor_line(tmp_path_factory.mktemp("line"), '[[stage]]\nmethod = "fwi"')


def opened(line, *overrides):
    return open_problem(config.load(line, overrides))


def difference(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def all_traces(path):
    return np.vstack([gather.traces for gather in io.read_shots(path)])


def test_without_preprocessing_the_traces_are_those_of_the_file(line):
    shots = io.read_shots(line.parent / "shots.sgy")
    gather = opened(line, "solver.reciprocity=false").records.read(4)
    assert np.array_equal(gather.traces, shots[4].traces)
    assert gather.first_arrivals is None

    records = pickle.loads(pickle.dumps(opened(line).records))
    assert [shot.source for shot in records.survey.shots] == [(305, 112), (1010, 112), (1690, 112)]
    assert np.array_equal(records.read(1).traces, [shot.traces[1] for shot in shots])


# Left to themselves, the two forms of a survey may get other cells, each within the tolerance.
ONE_GRID = "solver.spacing=20"


@pytest.mark.parametrize(("grid", "bound"), [(ONE_GRID, 1e-3), ("solver.tolerance=0.01", 0.02)])
@pytest.mark.parametrize("surface", ["false", "true"])
def test_reciprocity_simulates_the_same_traces(line, tmp_path, surface, grid, bound):
    for wish in ("default", "false"):
        overrides = [f"solver.reciprocity={wish}", f"solver.free_surface={surface}", grid]
        fwi_hpc.simulate(line, tmp_path / f"{wish}.sgy", overrides=overrides)
    error = difference(all_traces(tmp_path / "default.sgy"), all_traces(tmp_path / "false.sgy"))
    assert 0 < error < bound


def test_reciprocity_gives_the_same_misfit_and_gradient(line):
    results = []
    for wish in ("true", "false"):
        f = fwi_hpc.objective(line, overrides=[f"solver.reciprocity={wish}", ONE_GRID])
        results.append(f(f.start * 0.98))
    assert results[0][0] == pytest.approx(results[1][0], rel=1e-3)
    assert difference(results[0][1], results[1][1]) < 0.01


def test_picked_and_modelled_first_arrivals_agree(line):
    picked, modelled = (
        opened(line, f"preprocess.first_arrivals={way}").records.read(0).first_arrivals
        for way in ("pick", "model")
    )
    np.testing.assert_allclose(picked, modelled, atol=0.25 / 8)


def test_the_mute_follows_the_first_arrivals_on_the_new_time_axis(line):
    steps = "preprocess={dt=0.008, max_time=1.5}"
    plain = opened(line, steps).records.read(0)
    problem = opened(line, steps, "preprocess.mute={before=0.02, after=0.2, taper=0.05}")
    muted = problem.records.read(0)
    assert muted.time == problem.context.survey.time
    assert (muted.time.dt, muted.time.samples) == (0.008, 188)
    since = muted.time.times - muted.first_arrivals[:, None]
    inside = (since > -0.02) & (since < 0.2)
    assert np.array_equal(muted.traces[inside], plain.traces[inside])
    assert not muted.traces[(since < -0.07) | (since > 0.25)].any()
    np.testing.assert_allclose(muted.traces, muted.mute * plain.traces, rtol=1e-5, atol=1e-20)


@pytest.mark.parametrize(
    "step",
    ["butterworth.band=[6, 10]", "mute={before=0, after=0.15}", "dt=0.01", "select.shot_step=2"],
)
def test_the_true_model_still_fits_the_processed_data(line, step):
    f = fwi_hpc.objective(line, overrides=[f"preprocess.{step}"])
    assert f(f.start)[0] < 0.01 * f(f.start * 0.97)[0]


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("whiten=true", "source.estimate"),
        ("dt=8", "in seconds"),
        ("butterworth.band=[200, 300]", "above 125 Hz"),
        ("first_arrivals=nothing.csv", "nothing.csv"),
    ],
)
def test_settings_that_cannot_suit_the_data_are_refused(line, override, words):
    with pytest.raises(InputError, match=words):
        opened(line, f"preprocess.{override}")
