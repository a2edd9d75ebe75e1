"""The kernel against the plain scheme, against itself, and against its own transpose."""

from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import TimeAxis
from fwi_hpc.engines.elastic2d import differences, reference, wavefield
from fwi_hpc.engines.fd.active_region import ActiveRegion
from fwi_hpc.engines.fd.simd import HALO
from fwi_hpc.engines.fd.weights import TAYLOR
from fwi_hpc.optimize import Infeasible
from tests.analytic import relative_error
from tests.engines.acoustic2d.rough import wholes
from tests.engines.elastic2d.cases import GRID, hills, planned, sea
from tests.taylor import assert_taylor, smooth_noise

CASES = {"sea": sea, "hills": hills}
COARSE = {"free_surface": True, "tolerance": 0.2}


def gradient(propagator, medium, field, residuals):
    return propagator.vjp(medium, wholes(field.adjoint(residuals)))


def everywhere(shot):
    return replace(shot, region=ActiveRegion.everywhere(shot.scheme.mesh, shot.scheme.stepping))


@pytest.mark.parametrize("order", [4, 8])
def test_the_closure_and_its_transpose_are_differences(order):
    matrices, weights = differences.vertical(TAYLOR[order], 30, "solid")
    places = np.arange(30) + np.array([[0], [0.5]])
    assert weights.min() > 0.3
    for matrix, (start, to) in zip(matrices, differences.ENDS, strict=True):
        slope = matrix @ np.cos(0.3 * places[start] + 1)
        np.testing.assert_allclose(
            slope[:20], -0.3 * np.sin(0.3 * places[to, :20] + 1), atol=0.3**3 / 2
        )
        back = -matrix.T @ (weights[to] * np.sin(0.3 * places[to])) / weights[start]
        np.testing.assert_allclose(
            back[:20], 0.3 * np.cos(0.3 * places[start, :20]), atol=0.3**3 / 2
        )


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_makes_the_plain_step(case):
    model, shot = CASES[case]()
    propagator = planned(model, shot, **COARSE)
    mesh, stepping = propagator.scheme.mesh, propagator.scheme.stepping
    still = {
        "before": replace(mesh.x.before, nepers=1e-12),
        "after": replace(mesh.x.after, nepers=1e-12),
    }
    mesh = replace(
        mesh,
        x=replace(mesh.x, **still),
        z=replace(mesh.z, after=replace(mesh.z.after, nepers=1e-12)),
    )
    metric = replace(propagator.scheme.metric, mesh=mesh)
    propagator = replace(propagator, scheme=replace(propagator.scheme, metric=metric))
    medium = propagator.prepare(model)
    field = everywhere(propagator.shot(medium, shot)).field(None, None)

    u = before = np.random.default_rng(0).standard_normal(medium.mass.shape)
    u[:HALO] = u[-HALO:] = 0
    plane = wavefield.in_strips(u).ravel()
    field.state[: 2 * len(plane)] = np.tile(plane, 2)
    field.advance(range(2))
    operator = reference.ElasticOperator(metric, medium.welded)
    for _ in range(2 * stepping.interval):
        u, before = (
            reference.step(operator, (medium.stiffness, medium.mass), stepping.dt, u, before),
            u,
        )
    found = wavefield.from_strips(field.state[: len(plane)], mesh.x.size, 2)
    assert relative_error(found, u) < 1e-5


@pytest.mark.parametrize("case", CASES)
def test_the_cells_that_are_left_out_do_not_matter(case):
    model, shot = CASES[case]()
    propagator = planned(model, shot.select(slice(2)), TimeAxis(0.004, 90), free_surface=True)
    some = propagator.shot(propagator.prepare(model), shot.select(slice(2)))
    assert some.region.cells < 0.9 * everywhere(some).region.cells
    assert relative_error(some.forward(), everywhere(some).forward()) < 5e-4


@pytest.mark.parametrize("case", CASES)
def test_threads_and_recomputing_change_no_bit(case):
    model, shot = CASES[case]()
    model = replace(model, q=np.full(GRID.shape, 50.0))
    propagator = planned(model, shot, TimeAxis(0.004, 500), **COARSE)
    plain = propagator.shot(propagator.prepare(model), shot)
    tight = replace(plain, memory=4 * 0.8 * plain.snapshot_sizes.sum())
    assert len(tight.segments(1.0)) > 1
    fields = [each.linearize(["rho"]) for each in (plain, tight, replace(plain, threads=2))]
    first, *others = [field.adjoint(fields[0].traces) for field in fields]
    for images in [*others, fields[1].adjoint(fields[0].traces)]:
        for name, patch in first.items():
            np.testing.assert_array_equal(images[name].values, patch.values)


@pytest.mark.parametrize("unknown", ["vp", "vs", "rho"])
@pytest.mark.parametrize(
    ("case", "kinds", "q"),
    [
        ("sea", ("pressure", "pressure"), None),
        ("sea", ("pressure", "vx"), 40.0),
        ("hills", ("force", "vz"), None),
    ],
)
def test_the_jacobian_passes_the_dot_and_taylor_tests(case, kinds, q, unknown):
    """The change reaches the source, the receivers, the surface and the PML."""
    model, shot = CASES[case]()
    model = replace(model, q=q and np.full(GRID.shape, q))
    shot = replace(shot, source_kind=kinds[0], sensor=kinds[1])
    propagator = planned(model, shot, vp_max=3200, **COARSE)
    step = 0.005 * getattr(model, unknown) * (0.5 + smooth_noise(GRID.shape, 1, 5))
    medium = propagator.prepare(model)
    operator = propagator.shot(medium, shot)
    born = operator.born(propagator.jvp(medium, {unknown: step})).astype(float)
    residuals = np.roll(born, 1, axis=1) * np.linspace(1, 2, len(born))[:, None]
    back = gradient(propagator, medium, operator.linearize([unknown]), residuals)[unknown]
    assert np.sum(back * step) == pytest.approx(np.sum(born * residuals), rel=1e-3, abs=0)
    assert not back[model.air].any()

    observed = operator.forward() - 2 * born

    def misfit(values):
        medium = propagator.prepare(replace(model, **{unknown: values}))
        field = propagator.shot(medium, shot).linearize([unknown])
        residuals = field.traces - observed
        return 0.5 * np.sum(residuals**2), gradient(propagator, medium, field, residuals)[unknown]

    assert_taylor(misfit, getattr(model, unknown), step)


@pytest.mark.parametrize("case", CASES)
def test_a_model_is_refused_a_little_before_it_turns_unstable(case):
    model, shot = CASES[case]()
    propagator = planned(model, shot, **COARSE)
    with pytest.raises(Infeasible, match="unstable"):
        propagator.prepare(model.with_vp(1.1 * model.vp))
    medium, operator = (
        propagator.prepare(model),
        reference.ElasticOperator(propagator.scheme.metric),
    )
    u = np.random.default_rng(0).standard_normal(medium.mass.shape)
    for _ in range(60):
        u = operator(medium.stiffness, u / np.linalg.norm(u)) / medium.mass
    assert 0.7 < propagator.scheme.stepping.dt * np.sqrt(np.linalg.norm(u)) / 2 < 0.96
