"""The wavelet stays right where the data are muted, loud on a few traces, or in another unit."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.methods import METHODS
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.wavelets import spectrum
from tests.methods.waveform.earth import LINE, WAVELET, context, records, run_cycle

HERTZ = np.array([5.0, 6, 7])


def spoilt(change):
    data = records()
    pairs = zip(data.traces, data.survey.shots, strict=True)
    return replace(data, traces=[change(t.copy(), shot).astype("f4") for t, shot in pairs])


def shapes(outcome):
    """Each estimate's spectrum over the true wavelet's."""
    return np.array([spectrum(each, HERTZ) / spectrum(WAVELET, HERTZ) for each in outcome.wavelets])


def test_muted_early_arrivals_leave_the_first_guess_its_shape(caplog):
    times = records().survey.time.times
    data = spoilt(lambda traces, shot: 1e4 * traces * (times > LINE.line(shot.offsets)[:, None]))
    setting = context(data, estimation=Estimation())
    _, outcome = run_cycle(METHODS["rwi"], setting, iterations=0, impedance={"iterations": 1})
    assert np.abs(np.angle(shapes(outcome))).max() < 0.05
    assert 2e3 < np.abs(shapes(outcome)).mean() < 5e4
    assert "lack the direct wave" in caplog.text


@pytest.mark.parametrize(
    "keys", [{"misfit": "l1", "frequencies": (5, 6, 7)}, {"misfit": "correlation"}]
)
def test_loud_traces_do_not_spoil_the_wavelet_of_any_misfit(keys):
    def loud(traces, shot):
        traces[[8, 25]] = 30 * np.abs(traces).max() * np.random.default_rng(0).normal(size=(2, 290))
        return traces

    def estimate(data):
        setting = context(data, estimation=Estimation("gather"))
        return shapes(run_cycle(METHODS["fwi"], setting, iterations=0, band=(0, 14), **keys)[1])

    assert np.abs(estimate(spoilt(loud)) - estimate(records())).max() < 0.1


@pytest.mark.parametrize("misfit", ["correlation", "traveltime"])
@pytest.mark.parametrize("unit", [4.0**-6, 4.0**4])
def test_misfits_that_ignore_amplitudes_ignore_the_datas_unit(misfit, unit):
    scaled, plain = (
        run_cycle(METHODS["fwi"], context(data), iterations=2, misfit=misfit)[1].model.vp
        for data in (spoilt(lambda traces, shot: unit * traces), records())
    )
    np.testing.assert_allclose(scaled, plain, atol=0.1)
