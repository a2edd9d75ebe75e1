"""Prints a digest of all that an objective computes, and how often each rank factorised."""

import hashlib
from unittest import mock

import numpy as np

from fwi_hpc.domain import TimeAxis
from fwi_hpc.engines.helmholtz import Helmholtz
from fwi_hpc.methods.frequency import FrequencyObjective
from fwi_hpc.methods.fwi import FWI
from fwi_hpc.methods.parameters import Velocity
from fwi_hpc.parallel import is_leader, lead, spread
from fwi_hpc.processing.source import Estimation
from tests.methods.waveform import earth


def factorizations(_):
    return Helmholtz.factorize.call_count


def job():
    survey = earth.line_of(np.linspace(50, 1150, 70), [200.0, 600.0, 1000.0], TimeAxis(0.008, 200))
    noise = np.random.default_rng(0).standard_normal((70, 3, 200)).astype(np.float32)
    context = earth.context(earth.InMemory(survey, list(noise)), estimation=Estimation())
    settings = FWI.settings(engine="frequency", frequencies=(4, 5), misfit="l1", optimizer="newton")
    objective = FrequencyObjective.of(context, settings, earth.START, Velocity(earth.START))
    x = earth.START.vp
    found = objective.evaluate(x)
    product = objective.gauss_newton_product(x, earth.TRUTH.vp - x)
    arrays = np.float64(found.value), found.gradient, product, objective.hessian_diagonal()
    assert all(each.any() for each in arrays)
    digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
    return digest, *spread(factorizations, range(context.team.size))


if __name__ == "__main__":
    with mock.patch.object(Helmholtz, "factorize", autospec=True, side_effect=Helmholtz.factorize):
        result = lead(job)
    if is_leader():
        print(*result)
