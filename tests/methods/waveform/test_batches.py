from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.methods.fwi import FwiSettings
from fwi_hpc.methods.objective import Objective, Setup, ShotMisfit
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.processing.source import Estimation
from tests.methods.waveform import earth
from tests.methods.waveform.earth import START


def objective(context):
    settings = FwiSettings()
    shots = ShotMisfit(Setup.of(context, settings, START), settings.terms)
    return Objective(context, shots, Velocity(START)).with_source()


def test_the_batches_average_to_the_whole_misfit_and_gradient():
    whole = objective(earth.context())
    expected = whole.evaluate(START.vp)
    a, b = (whole.of_shots(np.array([shot])).evaluate(START.vp) for shot in (0, 1))
    assert a.value != pytest.approx(b.value, rel=1e-3)
    assert (a.value + b.value) / 2 == pytest.approx(expected.value)
    mean, size = (a.gradient + b.gradient) / 2, np.abs(expected.gradient).max()
    np.testing.assert_allclose(mean, expected.gradient, atol=1e-6 * size)


def test_a_wavelet_of_every_iteration_is_fitted_to_the_batch():
    """So the batch's gradient stays exact, and no other shot is modelled."""
    data, every = earth.records(), Estimation(every="iteration")
    spoilt = replace(data, traces=[data.traces[0], -data.traces[1]])
    clean, other = (
        objective(earth.context(each, estimation=every)).of_shots(np.array([0])).evaluate(START.vp)
        for each in (data, spoilt)
    )
    assert clean.value == other.value
