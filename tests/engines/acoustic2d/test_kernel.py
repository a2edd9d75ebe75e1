from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.engines.acoustic2d.reference import pressure_after
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.points import Points
from tests.analytic import relative_error
from tests.engines.acoustic2d import rough


def everywhere(operator):
    scheme = operator.scheme
    return replace(operator, region=ActiveRegion.everywhere(scheme.mesh, scheme.stepping))


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("order", [4, 8])
def test_matches_the_numpy_scheme(order, free_surface):
    shot = everywhere(rough.operator(order=order, free_surface=free_surface, spacing=(16, 14)))
    scheme, mesh = shot.scheme, shot.scheme.mesh
    source = Points(mesh, np.array([[100 + 5 * 16.0, 4 * 14.0]]))
    signal = np.hanning(60) * np.sin(np.arange(60) / 3)
    signal = np.pad(signal, (0, scheme.stepping.steps - 60)).astype(np.float32)
    field, intervals = shot.field(source.sources(signal[None]), None), 24
    field.advance(range(intervals))

    steps, cell = intervals * scheme.stepping.interval, (mesh.x.first + 5, mesh.z.first + 4)
    expected = pressure_after(scheme, shot.medium, cell, signal[:steps])
    result = field.state[: 2 * np.prod(mesh.shape)].reshape(2, *mesh.shape)[steps % 2]
    below = slice(mesh.z.first if free_surface else 0, None)
    assert np.abs(expected[: mesh.x.first - 3]).max() > 1e-3 * np.abs(expected).max()
    assert relative_error(result[:, below], expected[:, below]) < 1e-4


def test_leaving_out_cells_that_cannot_matter_changes_nothing():
    near = replace(rough.SHOT, receivers=rough.SHOT.receivers[:4])
    plan = rough.plan(spacing=8)
    shot = plan.shot(plan.prepare(rough.MODEL), near)
    assert shot.region.cells < 0.8 * everywhere(shot).region.cells
    assert relative_error(shot.forward(), everywhere(shot).forward()) < 1e-4


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_give_the_same_bits(threads):
    alone, shared = (
        rough.operator(threads=n, spacing=8).linearize(("vp", "rho")) for n in (1, threads)
    )
    np.testing.assert_array_equal(shared.traces, alone.traces)
    expected = alone.adjoint(alone.traces)
    for name, image in shared.adjoint(alone.traces).items():
        np.testing.assert_array_equal(image.values, expected[name].values)


def test_denormals_work_again_after_the_kernel():
    rough.operator().forward()
    assert np.float32(1e-38) / np.float32(16) > 0
