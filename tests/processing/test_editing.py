import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.processing.editing import Measure, find_edits
from fwi_hpc.processing.noise import measure_spectra, signal_band
from fwi_hpc.processing.quality import Defect
from tests.processing.sea import streamer, swell


def edits_of(records):
    measure = Measure(signal_band(records, measure_spectra(records)))
    return find_edits(
        records.survey, [measure(records.read(s.index)) for s in records.survey.shots]
    )


def spoil(records, dead, flipped, noisy):
    rng = np.random.default_rng(2)
    for traces in records.traces:
        traces[dead] *= 0.01
        traces[flipped] *= -1
        traces[noisy] += rng.standard_normal(traces[noisy].shape)
    return records


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
@pytest.mark.parametrize("waves", [0, 1])
def test_sound_data_lose_no_trace(noise, waves):
    records = streamer(noise=noise)
    for seed, traces in enumerate(records.traces):
        traces += swell(traces.shape, waves, seed)
    edits = edits_of(records)
    assert not edits.named and np.mean(edits.faults > 0) < 0.01


@pytest.mark.parametrize(
    ("dead", "flipped", "noisy", "words"),
    [
        ([14], [17], [59], "dead channel 15; reversed channel 18; noisy channel 60"),
        ([0], [79], [1], "dead channel 1; reversed channel 80; noisy channel 2"),
        ([30], [32, 33], [35], "dead channel 31; reversed channels 33, 34; noisy channel 36"),
    ],
)
def test_bad_channels_are_named_and_no_good_one(dead, flipped, noisy, words):
    records = spoil(streamer(), dead, flipped, noisy)
    edits = edits_of(records)
    assert str(edits) == words
    kept = edits.layout(records.survey).survey.shots[3].channels
    assert set(range(80)) - set(kept - 1) == {*dead, *flipped, *noisy}


@pytest.mark.parametrize(
    ("fixed", "words"), [(True, "receiver at x = 4340 m"), (False, "channel at an offset of 660 m")]
)
def test_without_channel_numbers_they_are_named_by_place(fixed, words):
    records = spoil(streamer(fixed=fixed, channels=False), [], [17], [])
    assert str(edits_of(records)) == f"reversed {words}"


def test_single_traces_and_a_misfire_go_and_their_channels_stay():
    records = streamer()
    records.traces[1][20] *= -1
    records.traces[2][40, 100] += 100
    records.traces[4] *= 0.05
    edits = edits_of(records)
    assert str(edits) == "1 single reversed trace; 1 single noisy trace; misfired shot 105"
    assert np.count_nonzero(edits.faults) == 82 and edits.faults[100] == Defect.REVERSED
    assert [shot.number for shot in edits.layout(records.survey).survey.shots].count(105) == 0


def test_the_strength_of_each_shot_is_measured():
    records, strengths = streamer(), np.array([1, 1.2, 1, 0.8, 1, 1, 1.1])
    for traces, strength in zip(records.traces, strengths, strict=True):
        traces *= strength
    np.testing.assert_allclose(edits_of(records).strengths, strengths, rtol=0.02)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("gas-cloud-streamer", "dead channel 15; reversed channel 18; noisy channel 60"),
        ("marmousi2-streamer", "dead channel 7; reversed channel 57; noisy channel 46"),
        ("marmousi2", ""),
        ("gas-cloud-vti", ""),
    ],
)
def test_the_reference_lines(shared_data, line, words):
    edits = edits_of(fwi_hpc.open_shots(shared_data / line / "shots.sgy", template=True))
    assert "; ".join(each for each in edits.findings if "single" not in each) == words
    assert np.mean(edits.faults > 0) < (0.03 if words else 0.002)
