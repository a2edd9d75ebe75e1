import numpy as np
from scipy import fft

from fwi_hpc.processing.gains import Matching
from fwi_hpc.processing.noise import measure_spectra, signal_band
from fwi_hpc.processing.picking import pick
from fwi_hpc.processing.preprocess import Entry, Preprocess, Preprocessor
from fwi_hpc.processing.swell import Swell, onsets, swell_filter
from tests.processing.sea import TIME, streamer, swell


def with_swell(records, rms):
    for seed, traces in enumerate(records.traces):
        traces += swell(traces.shape, rms, seed)
    return records


def test_the_noise_is_measured_at_its_level():
    quiet, loud = (measure_spectra(streamer(noise=rms)) for rms in (0.01, 0.03))
    high = quiet.frequencies > 2
    # The median of a periodogram is ln 2 of its mean, and a Hann window passes 3/8 of the power.
    expected = 0.01**2 * TIME.dt * np.log(2) * 3 / 8
    assert abs(quiet.noise[high].mean() / expected - 1) < 0.15
    assert 7 < quiet.best / loud.best < 11
    assert quiet.band[0] < loud.band[0] < 9.5 < loud.band[1] < quiet.band[1]


def test_the_band_begins_above_the_swell():
    calm, rough = streamer(), with_swell(streamer(), 1)
    (low, high), (above, same) = (signal_band(r, measure_spectra(r)) for r in (calm, rough))
    assert low < 2.5 < above < 5 and abs(same / high - 1) < 0.15


def test_muted_data_have_no_noise_to_measure():
    records = streamer()
    for traces, shot in zip(records.traces, records.survey.shots, strict=True):
        traces *= TIME.times > shot.offsets[:, None] / 2400
    assert measure_spectra(records) is None


def test_bursts_are_attenuated_and_the_signal_is_kept():
    gather = streamer(noise=0).read(0)
    noisy = gather.traces.copy()
    noisy[[20, 51]] += 2 * np.sin(2 * np.pi * 3.5 * TIME.times)
    error = Swell().apply(noisy, gather.shot, TIME.dt) - gather.traces
    assert np.linalg.norm(error) < 0.15 * np.linalg.norm(noisy - gather.traces)
    kept = Swell().apply(gather.traces, gather.shot, TIME.dt)
    assert np.linalg.norm(kept - gather.traces) < 0.01 * np.linalg.norm(gather.traces)


def test_first_arrivals_are_picked_under_swell_that_hides_them():
    clean, rough = streamer(), with_swell(streamer(), 3)
    lags = onsets(rough.read(0), swell_filter(rough).band[0]) - pick(clean.read(0))
    assert np.quantile(np.abs(lags - np.median(lags)), 0.9) < 0.04


def matching():
    gather = streamer(noise=0).read(0)
    return gather.traces, Matching(gather.shot, TIME.times - 0.2, 0.1, 1500)


def test_the_gain_forgives_wide_angles_and_not_steep_ones():
    d, match = matching()
    gain = match.gain(d, 0.5 * d)
    direct, steep = (
        gain[row, np.abs(d[row, first:]).argmax() + first] for row, first in ((60, 0), (0, 150))
    )
    assert abs(direct - 0.5) < 0.03 and steep == 1
    assert (match.gain(d, 2 * d) == 1).all() and (match.gain(0 * d, d) == 1).all()


def test_the_phase_residual_holds_a_shift_and_no_amplitude():
    d, match = matching()
    spectrum = fft.rfft(d) * np.exp(-2j * np.pi * fft.rfftfreq(TIME.samples, TIME.dt) * 0.004)
    late, size = fft.irfft(spectrum), np.linalg.norm
    assert size(match.phase_residual(d, 3 * d)) < 0.01 * size(d)
    assert size(match.phase_residual(d, 3 * late) - (late - d)) < 0.2 * size(late - d)


def test_the_low_cut_does_not_ring_where_swell_begins_with_the_record():
    clean, rough = streamer(noise=0).read(0), with_swell(streamer(noise=0), 3).read(0)
    steps = Preprocess(butterworth={"band": [3.5, 50], "order": 8}, swell=True)

    def processed(gather):
        process = Preprocessor(lambda _: gather.traces, TIME, TIME, steps, None, 0.0, None)
        return process(Entry(gather.shot, None, None, None, None)).traces

    abrupt = steps.swell.apply(steps.butterworth.apply(rough.traces, TIME.dt), rough.shot, TIME.dt)
    ours, ringing = ((each - processed(clean))[:, :100] for each in (processed(rough), abrupt))
    assert ours.std() < 0.2 * ringing.std()
