"""Whatever is written comes back the same, at any scale, and other programs open it."""

import warnings

import numpy as np
import pytest
import segyio

from fwi_hpc import io
from fwi_hpc.domain import Grid, ImageGathers, Shot, Survey, TimeAxis, Wavelet
from fwi_hpc.io.line import MapLine
from fwi_hpc.io.models import Storage, load_model, section_of, stated_grid
from fwi_hpc.io.placing import Provenance
from fwi_hpc.io.writer import write_gathers, write_planned, write_section
from tests.io.test_arrays import WRITERS

SEEDS = range(60)


def random(seed):
    """A generator, and a cell from 10 µm to 10 km: a round one for even seeds."""
    rng = np.random.default_rng(seed)
    cell = 10 ** rng.uniform(-5, 4)
    return rng, cell if seed % 2 else float(f"{cell:.2g}")


def whereabouts(rng, cell):
    """Half of the lines that are large enough lie on a map: in metres or feet, in any direction."""
    if cell < 1 or rng.random() < 0.5:
        return Provenance()
    origin = complex(*rng.uniform(-6e6, 6e6, 2))
    direction = rng.choice([1, -1, 1j, np.exp(2j * np.pi * rng.random())])
    line = MapLine(origin, direction, (rng.choice([1, 0.3048]),) * 2)
    return Provenance(line, datum=rng.choice([0, 612.5, -30]))


def time_axis(rng, cell):
    dt = cell / rng.choice([2500, 3000])
    return TimeAxis(dt, int(rng.integers(2, 40)), dt * rng.choice([0, -7, 11.3, 4000]))


def assert_others_read(path, values, **options):
    with warnings.catch_warnings(action="ignore"):
        import obspy

        np.testing.assert_array_equal([trace.data for trace in obspy.read(path)], values)
    with segyio.open(path, **options) as file:
        np.testing.assert_array_equal(file.trace.raw[:], values)
        assert file.bin[segyio.BinField.Interval] == segyio.dt(file) > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_surveys(tmp_path, caplog, seed):
    rng, cell = random(seed)
    time, given = time_axis(rng, cell), whereabouts(rng, cell)
    corner = cell * np.array([rng.choice([0, -300, 2000]), rng.choice([1, -20])])

    def points(count):
        found = corner + cell * rng.uniform(0, [100, 30], (count, 2))
        return found[np.argsort(found[:, 0])]

    shots = []
    for index, source in enumerate(points(3)):
        count = rng.integers(2, 7)
        channels = rng.permutation(count) + 101
        shots.append(Shot(index, 40 - index, tuple(source), points(count), channels=channels))
    traces = [rng.normal(size=(len(s.receivers), time.samples)).astype("f4") for s in shots]
    write_planned(io.Output(tmp_path / "a", "test"), Survey(tuple(shots), time), traces, given)

    near = {"rtol": 0, "atol": (0.02 if given.line else 1e-3 * cell)}
    for gather, shot, values in zip(io.read_shots(tmp_path / "a"), shots, traces, strict=True):
        assert (gather.shot.number, gather.time) == (shot.number, time)
        np.testing.assert_allclose(gather.shot.source, shot.source, **near)
        np.testing.assert_allclose(gather.shot.receivers, shot.receivers, **near)
        np.testing.assert_array_equal(gather.shot.channels, shot.channels)
        np.testing.assert_array_equal(gather.traces, values)
    assert not caplog.text
    assert_others_read(tmp_path / "a", np.vstack(traces), strict=False)  # it is no cube


def test_a_streamers_shots_are_a_cube_of_shots_and_offsets(tmp_path):
    cable = np.column_stack([-50.0 * np.arange(1, 4), np.full(3, 9)])
    shots = (Shot(n, 7 + n, (25.0 * n, 5.0), cable + np.array([25 * n, 0])) for n in range(4))
    traces = np.arange(60, dtype="f4").reshape(4, 3, 5)
    io.write_shots(tmp_path / "a", Survey(tuple(shots), TimeAxis(0.004, 5)), traces)
    with segyio.open(tmp_path / "a") as file:
        np.testing.assert_array_equal(segyio.tools.cube(file), traces[None])


@pytest.mark.parametrize("seed", SEEDS)
def test_models_gathers_and_wavelets(tmp_path, seed):
    rng, cell = random(seed)
    spacing = cell, cell * rng.choice([1, 0.5, 2.5])
    origin = cell * rng.choice([0, -30.5, 2000]), cell * rng.choice([0, -3, 12.25])
    grid = Grid(tuple(rng.integers(9, 30, 2).tolist()), spacing, origin)
    values, given = rng.uniform(1500, 4000, grid.shape).astype("f4"), whereabouts(rng, cell)
    output = io.Output(tmp_path / "a", "test")

    write_section(output, values, grid, given)
    stored = load_model(output, "vp", Storage())
    found = stated_grid(stored)
    np.testing.assert_array_equal(stored.values, values)
    np.testing.assert_allclose(found.spacing + found.origin, spacing + origin, rtol=1e-12)
    if given.line:
        np.testing.assert_allclose(section_of(output).points, given.line.at(grid.x), 0, 0.1)
    assert_others_read(output.path, values)

    axis, step = [("offset", cell), ("lag", cell / 3000)][seed % 3 == 0]
    gathers = ImageGathers(
        axis, step * np.arange(-1, 2), grid.x[[1, 4]], values[:6].reshape(2, 3, -1)
    )
    write_gathers(output, gathers, grid, given)
    assert_others_read(output.path, values[:6])

    time = time_axis(rng, cell)
    samples = rng.normal(size=(1 + seed % 2, time.samples)).astype("f4")
    io.write_wavelets(output, [Wavelet(time, each) for each in samples])
    assert io.read_wavelet(output, trace=1).time == time
    assert_others_read(output.path, samples)

    form = list(WRITERS)[seed % len(WRITERS)]
    smooth = np.sort(values, axis=1) * rng.choice([1, 1e-3, -1e-4])
    WRITERS[form](tmp_path / "b", smooth[:, :5].repeat(2, axis=1))
    back = io.read_model(tmp_path / "b", (len(values), 10), transpose=False, name="true_vp")
    np.testing.assert_allclose(back, smooth[:, :5].repeat(2, axis=1), rtol=2e-6, err_msg=form)


def test_a_note_is_not_believed_once_the_fields_have_changed(tmp_path):
    io.write_model(tmp_path / "a", np.ones((4, 4)), Grid((4, 4), (10, 10), (0, 0)))
    with segyio.open(tmp_path / "a", "r+") as file:
        file.bin.update(hdt=5000)
        for index, header in enumerate(file.header):
            header.update({segyio.su.cdpx: 300 + 20 * index, segyio.su.dt: 5000})
    found = stated_grid(load_model(tmp_path / "a", "vp", Storage()))
    assert found == Grid((4, 4), (20, 5), (300, 0))
