import numpy as np
import pytest
from scipy import special

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import band_limited, ricker, spectrum
from tests.analytic import relative_error

WAVELET, RECORD = ricker(10, 0.12), TimeAxis(0.004, 400)
VP, REFERENCE, DISTANCES = 2000.0, 8.0, np.array([600.0, 1800.0])


def traces(q, wavelet=WAVELET, depth=500.0, epsilon=0.0):
    shape = (126, 51)
    vp, rho, thomsen = (np.full(shape, value) for value in (VP, 1000.0, epsilon))
    q = q and np.full(shape, q, float)
    model = Model(Grid(shape, (20.0, 20.0)), vp, rho, thomsen, thomsen, q, REFERENCE)
    shot = Shot(0, 1, (300.0, depth), np.c_[300 + DISTANCES, [depth, depth]])
    plan = engines.plan(model, wavelet, Survey((shot,), RECORD), SolverSettings())
    return plan.shot(plan.prepare(model), shot).forward()


def constant_q_traces(q, wavelet):
    """Kjartansson's complex velocity in the Green's function."""
    length, power = 8 * RECORD.samples, np.arctan(1 / q) / np.pi
    frequencies = np.fft.rfftfreq(length, RECORD.dt)[1:]
    velocity = VP * np.cos(np.pi * power / 2) * (1j * frequencies / REFERENCE) ** power
    green = -0.25j * special.hankel2(0, 2 * np.pi * np.outer(DISTANCES, frequencies / velocity))
    spectra = np.pad(1000 * green * spectrum(wavelet, frequencies), ((0, 0), (1, 0)))
    return np.fft.irfft(spectra, length)[:, : RECORD.samples] / RECORD.dt


@pytest.mark.parametrize(("q", "epsilon"), [(20, 0), (50, 0), (150, 0), (50, 0.2)])
def test_decay_matches_q_across_the_band(q, epsilon):
    """From the spectral ratio of two receivers, over that ratio without attenuation."""
    frequencies = np.arange(2.0, 25.0)
    transform = np.exp(-2j * np.pi * np.outer(RECORD.times, frequencies))
    near, far = np.abs(traces(q, epsilon=epsilon) @ transform) / np.abs(
        traces(None, epsilon=epsilon) @ transform
    )
    velocity = VP * np.sqrt(1 + 2 * epsilon) * (frequencies / REFERENCE) ** (1 / (np.pi * q))
    measured = np.pi * frequencies * np.ptp(DISTANCES) / velocity / np.log(near / far)
    print(f"Q from {measured.min():.1f} to {measured.max():.1f}")
    np.testing.assert_allclose(measured, q, rtol=0.05)


@pytest.mark.parametrize("band", [None, (0, 4), (12, 20)], ids=str)
@pytest.mark.parametrize("q", [20, 60])
def test_every_band_sees_the_same_constant_q_earth(q, band):
    wavelet = band_limited(WAVELET, band)
    errors = relative_error(traces(q, wavelet), constant_q_traces(q, wavelet), axis=1)
    print(errors)
    assert errors.max() < 0.01 + 0.7 / q


def test_the_absorbing_layers_stay_matched():
    assert relative_error(traces(25, depth=0.0), traces(25), axis=1).max() < 0.01
