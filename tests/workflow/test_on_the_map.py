"""Results go back where their input came from, and a few bad traces refuse no survey."""

import re
from pathlib import Path

import numpy as np
import pytest
import segyio
from segyio import su

from fwi_hpc import config, io
from fwi_hpc.cli.app import execute
from tests.io.forms import write

ORIGIN, DIRECTION = 524000 + 6236000j, 0.6 + 0.8j
LINE = "data.line=[[524000, 6236000], [524600, 6236800]]"
CONFIG = """
[model]
vp = [[0, 1500], [300, 1900]]
shape = [35, 16]
spacing = 20
origin = [-40, 0]
[data]
files = "shots.sgy"
[source]
ricker = 6
[report]
enabled = false
[[stage]]
method = "fwi"
iterations = 0
"""


def on_map(prefix, x):
    point = 10 * (ORIGIN + DIRECTION * x)
    return {f"{prefix}x": point.real, f"{prefix}y": point.imag, "scalco": -10}


def record(change=lambda number, header, samples: None, **form):
    """Two shots, whose channels count against x."""
    traces = []
    for shot, x in (11, 100), (12, 500):
        for channel, place in enumerate(range(600, -1, -60), 101):
            header = {"fldr": shot, "tracf": channel, "cdp": 7000 + x + place, "inline": 291}
            header |= on_map("s", x) | on_map("g", place) | {"sdepth": 10, "gelev": -15}
            times = 0.008 * np.arange(110) - 0.25 - abs(place - x) / 1500
            traces.append((header, (times * np.exp(-((times / 0.04) ** 2))).round(9)))
            change(len(traces), *traces[-1])
    write(Path("shots.sgy"), traces, dt=8000, binary={(3205, "i"): 291}, **form)


def command(line, *overrides):
    return execute([*line.split(), *(f"--set={each}" for each in overrides)])


def words(path, *fields):
    with segyio.open(path, strict=False) as file:
        return np.array([file.attributes(field)[:] for field in fields])


def points(path):
    x, y, scalar = words(path, su.cdpx, su.cdpy, su.scalco)
    return (x + 1j * y) / np.maximum(-scalar, 1)


def positions(files):
    return np.vstack([np.vstack([s.source, s.receivers]) for s in files.survey.shots])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("c.toml").write_text(CONFIG)
    record()


@pytest.mark.parametrize("form", [{}, {"order": "<", "code": 1}])
@pytest.mark.parametrize("verb", ["preprocess", "simulate"])
def test_shots_keep_their_headers_and_come_back_without_any_key(verb, form, capsys):
    fields = su.fldr, su.tracf, su.cdp, su.sx, su.sy, su.gx, su.gy, su.scalco, su.iline
    with segyio.open("shots.sgy", ignore_geometry=True) as file:
        before = {tuple(header[f] for f in fields) for header in file.header}
    record(**form)
    line = "data.line=[[523970, 6235960], [524600, 6236800]]"  # from x = -50
    assert (
        command(f"{verb} c.toml --out a.sgy", line, "solver.reciprocity=true", "model.origin=[0,0]")
        == 0
    )
    assert set(map(tuple, words("a.sgy", *fields).T)) == before
    with segyio.open("a.sgy", strict=False) as file:
        assert file.bin[segyio.BinField.LineNumber] == 291
    used = config.load("c.toml", [line]).data.open()
    np.testing.assert_allclose(positions(io.open_shots("a.sgy")), positions(used), atol=1e-3)


def test_a_result_lies_on_the_line_of_the_shots_and_starts_a_new_run_there(capsys):
    assert command("run c.toml --out r", LINE) == 0
    np.testing.assert_allclose(
        points("r/vp.sgy"), ORIGIN + DIRECTION * np.arange(-40, 641, 20), 0, 0.01
    )
    assert command("init shots.sgy r/vp.sgy") == 0
    first, again = config.load("c.toml", [LINE]), config.load("config.toml")
    assert again.model.model().grid == first.model.model().grid
    np.testing.assert_allclose(
        positions(again.data.open()), positions(first.data.open()), atol=0.01
    )


def test_a_result_keeps_the_numbers_of_its_start_and_another_line_is_queried(capsys):
    columns = [
        ({"cdp": 1001 + i, "inline": 50 + i, "crossline": 90 - i} | on_map("cdp", 20 * i - 40), v)
        for i, v in enumerate(np.tile(1500 + 25.0 * np.arange(16), (35, 1)))
    ]
    write(Path("start.sgy"), columns, dt=20000)
    assert command("run c.toml --out r", LINE, "model.vp=start.sgy") == 0
    assert "data.line" not in capsys.readouterr().err
    for path in "r/vp.sgy", "r/models/fwi/rho.sgy":
        kept = words(path, su.cdp, su.cdpx, su.cdpy, 233, 237).T
        names = "cdp", "cdpx", "cdpy", "inline", "crossline"
        np.testing.assert_allclose(kept, [[h[name] for name in names] for h, _ in columns], 0, 0.5)
    assert command("check c.toml", LINE, "model.vp=start.sgy", "model.origin=[0,0]") == 0
    assert "set data.line = [[523976, 6235968]," in capsys.readouterr().err


FAULTS = {
    "not finite": lambda header, samples: samples.put(5, np.nan),
    "km from the others": lambda header, samples: header.update(gx=0, gy=0),
    "starts at 9 s": lambda header, samples: header.update(delay=9000),
    "outside the model": lambda header, samples: header.update(on_map("g", -500)),
    "free surface": lambda header, samples: header.update(gelev=0),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_trace_is_left_out_by_the_key_that_is_named_or_by_any_selection(cause, capsys):
    record(lambda number, *trace: number == 14 and FAULTS[cause](*trace))
    keys = LINE, "solver.free_surface=true"
    assert command("run c.toml --out r", *keys) == 2
    (key,) = re.findall(rf"{cause}.* set ([\w.]+) = true", capsys.readouterr().err)
    remedies = f"{key}=true", "preprocess.select.exclude_traces=[[12,103]]"
    for remedy in (*remedies, "preprocess.select.exclude_channels=[103]"):
        assert command("preprocess c.toml --out a.sgy", *keys, remedy) == 0
        traces = set(map(tuple, words("a.sgy", su.fldr, su.tracf).T))
        assert (12, 103) not in traces and len(traces) == 21 - ("channels" in remedy)
    assert command("run c.toml --out r", *keys, "preprocess.select.exclude_shots=[12]") == 0


def test_a_bend_that_is_left_out_is_not_judged(capsys):
    record(lambda number, header, _: number % 11 == 1 and header.update(gx=header["gx"] + 900))
    for select, warned in ("min_offset=0", True), ("receiver_x=[0,550]", False):
        assert command("preprocess c.toml --out a.sgy", LINE, f"preprocess.select.{select}") == 0
        assert ("too crooked" in capsys.readouterr().err) == warned


@pytest.mark.parametrize("select", ["inside_model=true", "receiver_x=[-40,640]"])
def test_a_streamer_may_trail_off_the_model(select):
    survey = "[survey]\nsources = { x = [60, 500], depth = 10 }\ntowed = true\ndt = 0.008\n"
    survey += "receivers = { first = -50, step = -50, count = 4, depth = 10 }\nduration = 0.6\n"
    Path("c.toml").write_text(CONFIG.replace('[data]\nfiles = "shots.sgy"\n', survey))
    for verb in "simulate", "traveltimes":
        assert command(f"{verb} c.toml --out {verb}") == 2
        assert command(f"{verb} c.toml --out {verb}", f"preprocess.select.{select}") == 0
    assert [len(gather.traces) for gather in io.read_shots("simulate")] == [2, 4]
