"""SEG-2, station tables, corrections and .sgt."""

import numpy as np
import pytest

from fwi_hpc import InputError, io
from fwi_hpc.io.picks import picked_survey
from fwi_hpc.io.sgt import write_sgt
from fwi_hpc.processing.layout import trace_positions
from tests.land.line import Hammer, seg2, write_seg2

SAMPLES = np.arange(-12.0, 12).reshape(3, 8) * 100
SGT = "3 # points\n#x y\n0 601\n5 600\n10 598.5\n3 # picks\n#{}\n"


def texts(*more):
    return [
        (f"RECEIVER_LOCATION {10 + 5 * n}", "SOURCE_LOCATION 2.5", "SAMPLE_INTERVAL 0.00025", *more)
        for n in range(3)
    ]


def read(tmp_path, content, **keys):
    (tmp_path / "17.dat").write_bytes(content)
    (gather,) = io.read_shots(tmp_path / "17.dat", io.Reading(**keys))
    return gather


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 4, 5])
def test_every_plain_format_is_read_and_descaled(tmp_path, order, code):
    gather = read(tmp_path, seg2(SAMPLES, texts("DESCALING_FACTOR 2.5E-001"), (), order, code))
    np.testing.assert_array_equal(gather.traces, SAMPLES / 4)
    assert (gather.shot.number, gather.shot.source, gather.time.dt) == (17, (2.5, 0), 0.00025)
    np.testing.assert_array_equal(gather.shot.receivers[:, 0], [10, 15, 20])


def test_packed_floats_have_an_exponent_each_and_ones_complement(tmp_path):
    words = [0xF310, 5, 0xFFFF - 5, 7, 0xFFFF - 1]
    gather = read(tmp_path, seg2([words] * 3, texts(), code=3))
    np.testing.assert_array_equal(gather.traces[0], [5, -10, 56, -32768])


@pytest.mark.parametrize(
    ("common", "own", "start", "x"),
    [
        ((), ("DELAY -0.01",), -0.01, 2.5),
        (("INSTRUMENT SUMMIT X One",), ("DELAY 0.2",), -0.2, 2.5),
        (("UNITS FEET",), ("delay  0,001",), 0.001, 0.762),
    ],
)
def test_the_dialects_of_delays_and_lengths(tmp_path, common, own, start, x):
    gather = read(tmp_path, seg2(SAMPLES, texts(*own), common))
    assert (gather.time.start, gather.shot.source[0]) == pytest.approx((start, x))


def test_a_third_coordinate_is_a_height(tmp_path):
    gather = read(tmp_path, seg2(SAMPLES, texts("SOURCE_LOCATION 2.5 0 612.25")))
    assert gather.shot.source == (2.5, -612.25)


def test_a_damaged_file_is_refused_wherever_it_is_cut(tmp_path):
    whole = seg2(SAMPLES, texts())
    for size in range(8, len(whole), 23):
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path, whole[:size])
    with pytest.raises(InputError, match="header of trace 1 is damaged"):
        read(tmp_path, whole.replace(b"\x22\x44", b"\0\0", 1))


def test_stations_place_the_traces_and_corrections_move_shots(tmp_path):
    line = Hammer(shots=3)
    files, shots, receivers = write_seg2(tmp_path, line)
    tables = {"source_stations": shots, "receiver_stations": receivers}
    plain = io.read_shots(files, io.Reading(**tables))
    assert [each.shot.source for each in plain] == [(s.source[0], -600) for s in line.survey.shots]
    np.testing.assert_array_equal(plain[0].shot.receivers[:, 0], 2.0 * np.arange(24))

    (tmp_path / "log.csv").write_text("shot,station,time (ms)\n1,3,\n3,1,\n2,,-2.5\n")
    mended = io.read_shots(files, io.Reading(**tables, corrections=tmp_path / "log.csv"))
    assert [each.shot.number for each in mended] == [3, 2, 1]
    assert mended[1].time.start == pytest.approx(-0.0025)
    np.testing.assert_array_equal(mended[1].traces, plain[1].traces)
    np.testing.assert_array_equal(mended[0].traces[:, 10:], plain[2].traces[:, :-10])

    receivers.write_text("".join(receivers.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="no row for the receiver station 124"):
        io.read_shots(files, io.Reading(**tables))
    with pytest.raises(InputError, match="give seconds"):
        io.read_shots(files, io.Reading(**tables, corrections=((2, -70.0),)))


def test_topography_gives_each_station_its_height(tmp_path):
    (tmp_path / "topo.txt").write_text("0 600\n20 604\n")
    shot = read(tmp_path, seg2(SAMPLES, texts()), topography=tmp_path / "topo.txt").shot
    assert [shot.source[1], *shot.receivers[:, 1]] == [-600.5, -602, -603, -604]


def test_sgt_is_read_by_its_tokens_and_written_back(tmp_path):
    path = tmp_path / "picks.txt"
    path.write_text(SGT.format("g s valid t/ms err") + "2 1 1 12 0.5\n3 1 1 20 1\n1 3 0 99 1\n0\n")
    for _ in range(2):
        found = picked_survey(path)
        sources, receivers = trace_positions(found.survey)
        assert (sources.tolist(), receivers.tolist()) == (
            [[0, -601]] * 2,
            [[5, -600], [10, -598.5]],
        )
        np.testing.assert_allclose([found.times, found.errors], [[0.012, 0.02], [0.0005, 0.001]])
        write_sgt(path := tmp_path / "again.sgt", sources, receivers, found.times, found.errors)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1 2 0.01\n1 3 0.02\n", "ends after 2 of its 3 picks"),
        ("1 2 0.01\n1 4 0.02\n3 1 0.02\n", "line 9: there is no point 4"),
        ("1 2 0.01\n1 3 x\n3 1 0.02\n", "line 9"),
        ("1 2 10\n1 3 20\n3 1 20\n", "Give metres and seconds"),
    ],
)
def test_a_faulty_sgt_is_refused(tmp_path, rows, words):
    (tmp_path / "picks.sgt").write_text(SGT.format("s g t") + rows)
    with pytest.raises(InputError, match=words):
        picked_survey(tmp_path / "picks.sgt")
