import numpy as np
import pytest

from fwi_hpc.domain import InputError, Shot, Survey, TimeAxis
from fwi_hpc.processing.layout import Layout
from fwi_hpc.processing.pick_table import read_picks, write_picks
from fwi_hpc.processing.reciprocity import Exchange
from fwi_hpc.processing.selection import Selection

RECEIVERS = np.column_stack([np.arange(0.0, 1001, 100), np.full(11, 5.0)])
SHOTS = tuple(
    Shot(i, 7 + i, (x, 5.0), RECEIVERS, channels=np.arange(11, 0, -1))
    for i, x in enumerate([200.0, 450.0])
)
SURVEY = Survey(SHOTS, TimeAxis(0.004, 500))
TIMES = [0.1 + shot.offsets / 2000 for shot in SHOTS]
ROWS = [
    (shot.number, shot.source[0], x, time)
    for shot, times in zip(SHOTS, TIMES, strict=True)
    for x, time in zip(RECEIVERS[:, 0], times, strict=True)
]


@pytest.fixture
def read(tmp_path):
    def read(lines, encoding="utf-8", layout=None):
        (tmp_path / "picks.csv").write_text("\n".join(lines), encoding=encoding)
        return read_picks(tmp_path / "picks.csv", SURVEY, layout or Layout.whole(SURVEY)).times

    return read


@pytest.mark.parametrize("flip", [1, -1])
def test_written_picks_read_back_on_the_surface_and_in_wells(tmp_path, flip):
    shots = (Shot(s.index, s.number, s.source[::flip], RECEIVERS[:, ::flip]) for s in SHOTS)
    survey = Survey(tuple(shots), SURVEY.time)
    write_picks(tmp_path / "picks.csv", survey, TIMES)
    found = read_picks(tmp_path / "picks.csv", survey, Layout.whole(survey))
    np.testing.assert_allclose(found.times, TIMES)


def test_repeated_shots_and_two_cables_keep_their_own_picks(tmp_path):
    cables = np.vstack([RECEIVERS, RECEIVERS + np.array([0, 50])])
    survey = Survey(tuple(Shot(i, 7 + i, (200.0, 5.0), cables) for i in range(2)), SURVEY.time)
    times = np.linspace(0.1, 1, 44).reshape(2, 22)
    write_picks(tmp_path / "picks.csv", survey, times)
    found = read_picks(tmp_path / "picks.csv", survey, Layout.whole(survey))
    np.testing.assert_allclose(found.times, times, atol=1e-5)


def test_tables_as_people_save_them(read):
    np.testing.assert_allclose(read(f"{s} {x + 3} {t}" for _, s, x, t in ROWS[::-1]), TIMES)
    rows = (f"{1000 * t:.1f};{n};{x / 1000}".replace(".", ",") for n, _, x, t in ROWS)
    spreadsheet = ["Line 12, first breaks", "Time (ms);FFID;Receiver X (km)", *rows]
    np.testing.assert_allclose(read(spreadsheet, "utf-16"), TIMES)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("FFID,CHAN,time (ms)", lambda n, s, x, t: f"{n},{11 - x / 100},{1000 * t}"),
        ("SOURCE CHAN FB_PICK", lambda n, s, x, t: f"{n} {11 - x / 100} {1000 * t}"),
        ("fldr tracf sx gx t", lambda n, s, x, t: f"{n} {11 - x / 100} {s + 5e5} {x + 5e5} {t}"),
        ("source x;channel;pick", lambda n, s, x, t: f"{s};{11 - x / 100};{t}"),
        ("ffid offset time", lambda n, s, x, t: f"{n} {x - s} {t}"),
    ],
)
def test_picks_by_the_numbers_of_their_traces(read, caplog, header, row):
    np.testing.assert_allclose(read([header, *(row(*each) for each in ROWS)]), TIMES)
    assert not caplog.text


def test_picks_in_a_water_tank_come_back(tmp_path):
    shots = (Shot(s.index, s.number, (s.source[0] / 3e5, 1e-4), RECEIVERS / 3e5) for s in SHOTS)
    survey, times = Survey(tuple(shots), SURVEY.time), np.divide(TIMES, 3e5)
    write_picks(tmp_path / "picks.csv", survey, times)
    found = read_picks(tmp_path / "picks.csv", survey, Layout.whole(survey))
    np.testing.assert_allclose(found.times, times, rtol=1e-3)


def test_picks_of_traces_that_are_left_out_are_not_judged(read):
    rows = (f"{s} {x} {t if n == 7 else 99}" for n, s, x, t in ROWS)
    found = read(rows, layout=Selection(shots=(7,)).layout(SURVEY))
    np.testing.assert_allclose(found, TIMES[:1])


def test_missing_picks_follow_the_moveout(read):
    rows = [f"{s},{x},{t if i % 4 == 1 else -999}" for i, (_, s, x, t) in enumerate(ROWS)]
    np.testing.assert_allclose(read(rows), TIMES)


def test_picks_follow_their_traces_through_reciprocity(read):
    found = read((f"{s} {x} {t}" for _, s, x, t in ROWS), layout=Exchange.choose(SURVEY, True))
    np.testing.assert_allclose(found, np.transpose(TIMES))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([f"{s} {x} {1000 * t}" for _, s, x, t in ROWS], r"line 1: .*time \(ms\)"),
        ([f"{n} {x} {t}" for n, _, x, t in ROWS], "22 of 22 picks lie on no trace"),
        ([f"{s} {x} {t}" for _, s, x, t in ROWS[:11]], "no pick for the gather at x = 450"),
        ([f"{s} {x} {t} 0.01" for _, s, x, t in ROWS], "4 unnamed columns"),
        (["sx gx time", "200 0 0.2", "200 0 0.3", "450 0 0.3"], "lines 2 and 3"),
    ],
)
def test_tables_that_cannot_be_meant_are_refused(read, lines, words):
    with pytest.raises(InputError, match=words):
        read(lines)
