"""The picker of land lines, and what picks say of their time zero."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc import io
from fwi_hpc.processing.land_picking import early_period, pick_line
from fwi_hpc.processing.layout import Layout, trace_positions
from fwi_hpc.processing.onsets import FindOnsets
from fwi_hpc.processing.pick_checks import Intercept, apparent_error
from fwi_hpc.processing.pick_table import read_picks
from tests.land.line import Hammer


def picked(records, survey=None):
    period, shots = early_period(records), records.survey.shots
    found = [FindOnsets(period)(records.read(shot.index)) for shot in shots]
    return pick_line(survey or records.survey, found, period)


def true_times(line):
    return np.concatenate([line.times(shot) for shot in line.survey.shots])


@pytest.mark.parametrize(
    "line",
    [
        Hammer(),
        Hammer(interval=0.5, period=0.004, soil=150, rock=900, before=10, late=((2, 0.01),)),
        Hammer(interval=25, period=0.04, soil=700, rock=3500, shots=5),
    ],
)
def test_first_arrivals_are_picked_before_ground_roll_thirty_times_as_strong(line):
    picks = picked(line)
    errors = (picks.times - true_times(line))[np.isfinite(picks.times)]
    assert len(errors) > 0.85 * len(picks.times)
    assert np.mean(np.abs(errors) < line.period / 8) > 0.9
    assert 0.5 < np.sqrt(np.mean(errors**2)) / np.median(picks.errors) < 3
    expected = {index + 1: pytest.approx(late, abs=line.period / 10) for index, late in line.late}
    assert (picks.mistimed, picks.misplaced) == (expected, {})


def test_a_shot_at_the_wrong_station_is_named_and_not_picked():
    line = Hammer(shots=9, noise=0.02)
    shots = list(line.survey.shots)
    x, shots[4] = shots[4].source[0], replace(shots[4], source=(shots[4].source[0] + 8, 0.0))
    picks = picked(line, replace(line.survey, shots=tuple(shots)))
    assert picks.misplaced == {5: pytest.approx(x, abs=2)}
    assert np.isnan(picks.times[4 * 24 : 5 * 24]).all()


def test_a_thin_soil_is_no_delay_but_a_delay_is_found():
    line = Hammer()
    places, times = trace_positions(line.survey), true_times(line)
    assert Intercept.of(*places, times).delay() == 0
    assert Intercept.of(*places, times + 0.02).delay() == pytest.approx(0.02)
    under_soil = Intercept.of(*places, 0.004 + np.abs(places[0] - places[1])[:, 0] / 1800)
    assert (under_soil.seconds, under_soil.delay()) == (pytest.approx(0.004), 0)


def test_the_scatter_of_picks_gives_their_error():
    line = Hammer(channels=48)
    noise = np.random.default_rng(0).normal(0, 0.001, 7 * 48)
    found = apparent_error(*trace_positions(line.survey), true_times(line) + noise)
    assert found == pytest.approx(0.001, rel=0.15)


@pytest.mark.parametrize(("name", "within"), [("fontaines-salees", 0.002), ("refrapy", 0.004)])
def test_real_picks_agree_with_their_owners(shared_data, name, within):
    folder = shared_data / "land" / name
    files, table, reading = folder / "*.dat", next(folder.glob("*.sgt"), None), io.Reading()
    if table is None:
        files, table = folder / "*.seg2", folder / "picks.dat"
        reading = io.Reading(
            source_stations=folder / "shots.geo",
            receiver_stations=folder / "receivers.geo",
            corrections=folder / "file_corrections.dat",
        )
    records = io.open_shots(files, reading)
    survey, times = records.survey, picked(records).times
    owners = read_picks(table, survey, Layout.whole(survey), None, reading, every_gather=False)
    errors = np.abs(times - np.concatenate(owners.picked))
    share, near = np.isfinite(times).mean(), np.mean(errors[np.isfinite(errors)] <= within)
    print(f"{name}: {share:.1%} picked, {near:.1%} of them within {within} s")
    assert share >= 0.85 and near >= 0.9
