import numpy as np
import pytest
import segyio

from fwi_hpc import io
from fwi_hpc.domain import Grid, Shot, Survey, TimeAxis, Wavelet
from fwi_hpc.io.models import Storage, load_model, stated_grid
from tests.io.forms import line, samples_of, write


def survey_on(time):
    receivers = np.array([[-3.3333, 7.125], [1234.5678, 0.0]])
    return Survey(
        (Shot(0, 7, (10.1, 5.0), receivers), Shot(1, 9, (20.0, 6.5), receivers[:1])), time
    )


@pytest.mark.parametrize(
    "time",
    [
        TimeAxis(0.004, 50),
        TimeAxis(1 / 3000, 50, -0.0125),
        TimeAxis(0.08, 50, 2.0),
        TimeAxis(0.001, 70000),
    ],
    ids=str,
)
def test_shots_come_back(tmp_path, time):
    survey = survey_on(time)
    rng = np.random.default_rng(0)
    traces = [rng.normal(size=(len(s.receivers), time.samples)).astype("f4") for s in survey.shots]
    io.write_shots(tmp_path / "new" / "a.sgy", survey, traces)
    gathers = io.read_shots(tmp_path / "new" / "a.sgy")
    for gather, shot, values in zip(gathers, survey.shots, traces, strict=True):
        assert (gather.shot.number, gather.shot.source) == (shot.number, shot.source)
        assert gather.time.dt == pytest.approx(time.dt, rel=1e-12)
        assert gather.time.start == time.start
        np.testing.assert_array_equal(gather.shot.receivers, shot.receivers)
        np.testing.assert_array_equal(gather.traces, values)


def test_shots_keep_the_trace_order_of_their_template(tmp_path):
    traces = [line()[i] for i in (4, 0, 5, 2, 1, 3)]
    traces.insert(2, ({"trid": 2}, np.zeros(20)))
    files = [write(tmp_path / "a", traces[:4], code=1), write(tmp_path / "b", traces[4:], su=True)]
    like = io.open_shots(files, template=True)
    io.write_shots(tmp_path / "c", like.survey, [like.read(i).traces for i in (0, 1)], like=like)
    with segyio.open(tmp_path / "c", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], samples_of(traces))
        assert segyio.dt(file) == 4000
        assert [h[segyio.su.trid] for h in file.header] == [1, 1, 2, 1, 1, 1, 1]
        assert [h[segyio.su.gx] / 100 for h in file.header] == [h.get("gx", 0) for h, _ in traces]


@pytest.mark.parametrize(
    "grid", [Grid((5, 4), (12.5, 20.0), (-25.0, 40.0)), Grid((5, 4), (1e2, 1e2))]
)
def test_a_model_has_a_trace_for_each_x(tmp_path, grid):
    values = np.arange(20.0).reshape(5, 4)
    io.write_model(tmp_path / "vp.sgy", values, grid)
    with segyio.open(tmp_path / "vp.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], values)
    np.testing.assert_array_equal(io.read_model(tmp_path / "vp.sgy"), values)
    assert stated_grid(load_model(tmp_path / "vp.sgy", "vp", Storage())) == grid


def test_wavelets_come_back(tmp_path):
    time = TimeAxis(1 / 128, 9, -0.25)
    io.write_wavelets(tmp_path / "w.sgy", [Wavelet(time, np.arange(9.0) * n) for n in (1, 2)])
    wavelet = io.read_wavelet(tmp_path / "w.sgy", trace=2)
    assert wavelet.time == time
    np.testing.assert_array_equal(wavelet.samples, 2 * np.arange(9))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def traces():
        yield np.zeros((2, 50))
        raise RuntimeError("the second shot failed")

    (tmp_path / "a.sgy").write_text("old")
    with pytest.raises(RuntimeError):
        io.write_shots(tmp_path / "a.sgy", survey_on(TimeAxis(0.004, 50)), traces())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
