"""From headers to shots: positions, grouping, time axes and tables of geometry."""

import pickle

import numpy as np
import pytest

from fwi_hpc import io
from fwi_hpc.domain import InputError
from tests.io.forms import line, samples_of, write


@pytest.fixture
def opened(tmp_path):
    def open_traces(traces, form=(), **settings):
        path = write(tmp_path / "shots.sgy", traces, **dict(form))
        return io.open_shots(path, io.Reading(**settings))

    return open_traces


def geometry(records):
    """A row for each trace: source x and z, receiver x and z."""
    return np.array([(*s.source, *r) for s in records.survey.shots for r in s.receivers])


CLEAN = np.array([(100 * s, 10, 10 * r, 15) for s in (1, 2) for r in (1, 2, 3)], float)


def changed(traces, change):
    return [(header | change(header), samples) for header, samples in traces]


def test_a_clean_file_gives_no_warning(opened, caplog):
    np.testing.assert_array_equal(geometry(opened(line())), CLEAN)
    assert not caplog.text


@pytest.mark.parametrize(
    ("fields", "settings", "depths", "warning"),
    [
        ({"sdepth": 0, "selev": -10}, {}, (10, 15), ""),
        ({"selev": -10}, {}, (10, 15), ""),
        ({"sdepth": 0, "selev": 10, "gelev": 15}, {}, (10, 15), "data.elevations"),
        ({"sdepth": 0, "selev": 10, "gelev": 15}, {"elevations": "down"}, (10, 15), ""),
        ({"sdepth": -10}, {}, (10, 15), "data.source_depth"),
        ({"sdepth": 0, "gelev": 0}, {}, (0, 0), "data.receiver_depth"),
        ({"sdepth": 0, "gelev": 0}, {"source_depth": 7, "receiver_depth": 8}, (7, 8), ""),
        ({"selev": 300, "gelev": 305}, {}, (-290, -305), "data.datum"),
        ({"selev": 300, "gelev": 305}, {"datum": 320}, (30, 15), ""),
        ({"selev": 10, "gelev": 12}, {"datum": 20}, (20, 8), ""),
        ({"sdepth": 2, "gelev": -3, "scalel": 5}, {}, (10, 15), ""),
        ({(65, "i"): 70, "gelev": 0}, {"headers": {"receiver_depth": 65}}, (10, 70), ""),
    ],
    ids=str,
)
def test_depths(opened, caplog, fields, settings, depths, warning):
    assert (
        geometry(opened(changed(line(), lambda _: fields), **settings))[:, [1, 3]] == depths
    ).all()
    assert warning in caplog.text if warning else not caplog.text


def test_feet_by_header_or_by_key(opened):
    feet = {"binary": {(3255, "h"): 2}}
    np.testing.assert_allclose(geometry(opened(line(), feet)), CLEAN * 0.3048)
    np.testing.assert_allclose(geometry(opened(line(), length_unit="ft")), CLEAN * 0.3048)
    np.testing.assert_allclose(geometry(opened(line(), feet, length_unit="m")), CLEAN)


def on_map(traces, degrees, aside=lambda x: 0):
    def place(header):
        source, receiver = (
            (
                5e5
                + 6e6j
                + (header[key] + 1j * aside(header[key])) * np.exp(1j * np.radians(degrees))
            )
            for key in ("sx", "gx")
        )
        values = 100 * np.array([source.real, source.imag, receiver.real, receiver.imag])
        return dict(zip(("sx", "sy", "gx", "gy"), values, strict=True)) | {"scalco": -100}

    return changed(traces, place)


@pytest.mark.parametrize("degrees", [20, 90, 135, 200, 270, 340])
def test_a_line_in_any_direction_runs_as_its_shots_were_numbered(opened, caplog, degrees):
    found = geometry(opened(on_map(line(), degrees)))
    np.testing.assert_allclose(found, CLEAN - [10, 0, 10, 0], atol=0.02)
    assert "data.line" in caplog.text
    assert "crooked" not in caplog.text


def test_a_stated_line_fixes_origin_and_direction(opened, caplog):
    found = geometry(opened(on_map(line(), 90), line=[[5e5, 6e6 + 1000], [5e5, 6e6]]))
    np.testing.assert_allclose(found[::-1, [0, 2]], 1000 - CLEAN[:, [0, 2]])
    assert not caplog.text


def test_a_line_nearly_along_x_keeps_its_x(opened):
    traces = changed(line(), lambda header: {"gy": header["tracf"] % 2})
    np.testing.assert_allclose(geometry(opened(traces)), CLEAN, atol=0.01)


def test_a_crooked_line_is_told(opened, caplog):
    opened(on_map(line(shots=3, receivers=30), 30, aside=lambda x: 30 * np.sin(x / 50)))
    assert "too crooked" in caplog.text


def test_arc_seconds_become_metres(opened):
    # At 60° north, an arc second of latitude is 30.948 m long.
    def place(header):
        north = {key[0] + "y": 1000 * (216000 + header[key] / 30.948) for key in ("sx", "gx")}
        return north | {"sx": 7200_000, "gx": 7200_000, "scalco": -1000, "counit": 2}

    found = geometry(opened(changed(line(), place)))
    np.testing.assert_allclose(found, CLEAN - [10, 0, 10, 0], atol=0.05)


def test_revision_2_coordinates_in_double_precision(opened):
    traces = changed(line(), lambda h: {(337, "d"): h["sx"] + 0.25, (473, "8s"): b"SEG00001"})
    form = {"binary": {(3501, "B"): 2, (3507, "i"): 1}, "extra": 1}
    np.testing.assert_array_equal(geometry(opened(traces, form)), CLEAN + np.array([0.25, 0, 0, 0]))


def test_header_bytes_can_be_overridden(opened):
    traces = changed(line(), lambda h: {(181, "i"): h["sx"], (233, "f"): h["gx"], "sx": 7, "gx": 0})
    headers = {"source_x": 181, "receiver_x": {"byte": 233, "type": "float32"}}
    np.testing.assert_array_equal(geometry(opened(traces, headers=headers)), CLEAN)
    with pytest.raises(InputError, match=r"data\.headers\.source_x: byte 239"):
        opened(traces, headers={"source_x": 239})


@pytest.mark.parametrize("missing", ["sx", "gx"])
def test_offsets_stand_in_for_missing_coordinates(opened, caplog, missing):
    traces = changed(line(), lambda h: {"offset": h["gx"] - h["sx"], missing: 0})
    np.testing.assert_array_equal(geometry(opened(traces)), CLEAN)
    assert "placed by the offset header" in caplog.text


def test_offsets_reveal_a_missing_scalar(opened, caplog):
    opened(changed(line(), lambda h: {"offset": (h["gx"] - h["sx"]) / 10}))
    assert "disagree with the offset header" in caplog.text


def test_no_geometry_is_refused_with_its_remedies(opened):
    with pytest.raises(InputError, match=r"no positions.*data\.geometry"):
        opened(line(sx=0, gx=0))


@pytest.mark.parametrize("number", [lambda h: 0, lambda h: 1, lambda h: h["tracf"]])
def test_shots_are_told_apart_without_their_numbers(opened, number):
    records = opened(changed(line(), lambda h: {"fldr": number(h)})[::-1])
    assert [shot.number for shot in records.survey.shots] == [1, 2]
    np.testing.assert_array_equal(records.read(1).traces, samples_of(line())[3:])


def test_two_shots_from_one_place_stay_two(opened, tmp_path):
    again = changed(line()[:3], lambda h: {"fldr": 9})
    assert [shot.number for shot in opened(line() + again).survey.shots] == [1, 9, 2]
    files = [write(tmp_path / name, line()) for name in "ab"]
    assert [len(shot.receivers) for shot in io.open_shots(files).survey.shots] == [3] * 4


def test_one_file_that_lacks_what_the_others_state(tmp_path, caplog):
    write(tmp_path / "a.sgy", line())
    write(tmp_path / "b.sgy", line(sx=700, sdepth=0))
    io.open_shots(tmp_path / "*.sgy")
    assert "b.sgy: unlike the other files it gives no source depth" in caplog.text
    write(tmp_path / "vp.sgy", line(sx=0, gx=0))
    with pytest.raises(InputError, match=r"vp\.sgy: .*no positions"):
        io.open_shots(tmp_path / "*.sgy")


def test_dead_auxiliary_zero_and_geophone_traces_are_left_out(opened):
    others = [({"trid": code, "sx": 100, "gx": 999}, np.ones(20)) for code in (2, 3, 6, 12)]
    zero = (line()[0][0] | {"gx": 999}, np.zeros(20))
    np.testing.assert_array_equal(geometry(opened([*others, *line(), zero])), CLEAN)


@pytest.mark.parametrize(
    ("delay", "scalar", "start"),
    [(-100, 0, -0.1), (25, 10, 0.25), (125, -10, 0.0125), (8, 77, 0.008)],
)
def test_start_time(opened, delay, scalar, start):
    assert opened(line(delay=delay, scalt=scalar)).survey.time.start == start


def test_two_sample_intervals_need_the_key(opened):
    with pytest.raises(InputError, match=r"0\.004 s.*0\.002 s.*data\.dt"):
        opened(line(dt=2000))
    assert opened(line(dt=2000), dt=0.002).survey.time.dt == 0.002


def test_differing_time_axes_are_put_on_one(tmp_path, caplog):
    def pulse(t):
        return np.exp(-(((t - 0.3) / 0.02) ** 2))

    for shot, (dt, delay, count) in enumerate(
        [(4, 0, 150), (4, 40, 150), (4, 10, 150), (1, 0, 700)]
    ):
        header = {"sx": 10 * shot, "gx": 500, "delay": delay}
        times = (delay + dt * np.arange(count)) / 1e3
        write(tmp_path / f"{shot}.sgy", [(header, pulse(times))], dt=1000 * dt)
    gathers = io.read_shots(tmp_path / "*.sgy")
    assert "time axes" in caplog.text
    for gather in gathers:
        np.testing.assert_allclose(gather.traces[0], pulse(0.004 * np.arange(150)), atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "source_x,source_depth,receiver_x,receiver_depth\n"
        + "".join(",".join(map(str, row)) + "\n" for row in CLEAN),
        "Trace;SX (km);Source Z;GX;Receiver elevation\n"
        + "".join(f"{n + 1};0,{n // 3 + 1};10;{CLEAN[n, 2]:.0f};-15\n" for n in (5, 3, 1, 0, 2, 4)),
        "FFID CHAN SOU_X Source depth REC_X REC_ELEV\n"
        + "".join(f"{s} {r} {100 * s} 10 {10 * r} -15\n" for r in (1, 2, 3) for s in (2, 1)),
        "fldr tracf scalco sx gx scalel sdepth gelev\n"
        + "".join(f"{s} {r} -10 {s}000 {r}00 5 2 -3\n" for r in (1, 2, 3) for s in (2, 1)),
        "ffid chan sx sz gx gz\n"
        + "".join(f"{s} {r} {100 * s} 10 {10 * r} 15\n" for r in (1, 2, 3, 4) for s in (2, 1)),
    ],
)
def test_geometry_from_a_table(opened, tmp_path, text):
    (tmp_path / "geometry.csv").write_text(text)
    traces = line(sx=0, gx=1, gy=5, sdepth=3, selev=-4, gelev=0)
    records = opened(traces, geometry=tmp_path / "geometry.csv")
    np.testing.assert_array_equal(geometry(records), CLEAN)
    np.testing.assert_array_equal(records.read(1).traces, samples_of(traces)[3:])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shot,source_x\n1,100\n", "no row for shot 2"),
        ("shot,source_x\n1,100\n2,5\n1,7\n", "line 4: a second row"),
        ("source_x\n1\n2\n", "2 rows for 6 traces"),
        ("shot,easting\n1,100\n2,200\n", "no column gives a position"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(opened, tmp_path, text, cause):
    (tmp_path / "geometry.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        opened(line(), geometry=tmp_path / "geometry.csv")


def test_a_table_may_give_only_the_sources_and_its_strange_columns_are_told(
    opened, tmp_path, caplog
):
    (tmp_path / "a.csv").write_text("shot,source_x,source_dpeth\n1,100,5\n2,200,5\n")
    np.testing.assert_array_equal(geometry(opened(line(sx=0), geometry=tmp_path / "a.csv")), CLEAN)
    assert "source_dpeth" in caplog.text


def test_records_pickle_without_samples_and_read_any_traces(opened):
    traces = line(samples=5000)
    packed = pickle.dumps(opened(traces))
    assert len(packed) < 3000
    found = pickle.loads(packed).read_traces(np.array([4, 0, 4]))
    np.testing.assert_array_equal(found, samples_of(traces)[[4, 0, 4]])


def test_globs_in_a_folder_with_brackets(tmp_path):
    folder = tmp_path / "línea [1]"
    folder.mkdir()
    paths = [write(folder / f"shot {n}.sgy", line()) for n in (2, 10)]
    assert io.expand([folder / "shot*.sgy", paths[0]]) == paths
    with pytest.raises(InputError, match="no file matches"):
        io.expand(folder / "*.su")
