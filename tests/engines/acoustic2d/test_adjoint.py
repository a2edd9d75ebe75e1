from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.domain import InputError, Shot
from fwi_hpc.engines.fd.checkpointing import segments
from tests.analytic import relative_error
from tests.engines.acoustic2d import rough
from tests.engines.acoustic2d.rough import GRID, MODEL, SHOT
from tests.taylor import smooth_noise

SOLVERS = [{}, {"free_surface": True}, {"order": 4, "spacing": GRID.spacing}, {"spacing": 7}]
CHANGE = {
    "vp": 5 * smooth_noise(GRID.shape, 1, seed=5),
    "rho": 10 * smooth_noise(GRID.shape, 1, seed=6),
}


def along_change(gradient):
    return sum(np.sum(gradient[name] * CHANGE[name]) for name in CHANGE)


def test_clock_dot_test():
    stepping, random = rough.plan().scheme.stepping, np.random.default_rng(0)
    stepped = random.standard_normal((3, stepping.steps), np.float32)
    traces = random.standard_normal((3, stepping.record.samples), np.float32)
    forward = np.sum(stepping.to_record(stepped) * traces, dtype=float)
    assert np.sum(stepped * stepping.from_record(traces), dtype=float) == pytest.approx(
        forward, 1e-4
    )


def test_upscaling_dot_test():
    plan = rough.plan()
    medium = plan.prepare(MODEL)
    change = plan.jvp(medium, CHANGE)
    images = {name: smooth_noise(medium.modulus.shape, 1, len(name)) for name in change}
    forward = sum(np.sum(change[name] * images[name]) for name in change)
    assert along_change(plan.vjp(medium, images)) == pytest.approx(forward)


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_born_is_the_derivative_and_the_gradient_its_adjoint(solver):
    plan = rough.plan(**solver)
    medium = plan.prepare(MODEL)
    shot = plan.shot(medium, SHOT)
    born = shot.born(plan.jvp(medium, CHANGE))

    def shifted(sign):
        model = replace(
            MODEL, vp=MODEL.vp + sign * CHANGE["vp"], rho=MODEL.rho + sign * CHANGE["rho"]
        )
        return plan.shot(plan.prepare(model), SHOT).forward()

    assert relative_error(born, (shifted(1) - shifted(-1)) / 2) < 5e-3
    residuals = np.roll(born, 1, axis=1) * np.linspace(1, 2, len(born))[:, None]
    images = rough.wholes(shot.linearize(("vp", "rho")).adjoint(residuals))
    backward = along_change(plan.vjp(medium, images))
    assert backward == pytest.approx(np.sum(born * residuals), rel=3e-4)


@pytest.mark.parametrize("free_surface", [False, True])
def test_source_and_receiver_can_change_places(free_surface):
    plan, ends = rough.plan(free_surface=free_surface), np.array([[103.0, 5.0], [920.0, 437.0]])
    there, back = (
        plan.shot(plan.prepare(MODEL), Shot(0, 1, tuple(a), b[None])).forward()
        for a, b in (ends, ends[::-1])
    )
    assert relative_error(there, back) < 1e-4


def test_recomputing_gives_the_same_bits():
    ample = rough.operator(spacing=8)
    tight = replace(ample, memory=4 * ample.size(ample.intervals) / 3)
    assert len(tight.segments(1)) >= 3
    residuals = ample.forward()
    expected = ample.linearize(("vp", "rho")).adjoint(residuals)
    field = tight.linearize(("vp", "rho"))
    for _ in range(2):  # migration uses one field for many residuals
        for name, image in field.adjoint(residuals).items():
            np.testing.assert_array_equal(image.values, expected[name].values)


@pytest.mark.parametrize("room", [1000, 400, 150, 105])
def test_segments_cover_all_and_fit(room):
    sizes, state = np.random.default_rng(1).integers(1, 9, 200), 4
    parts = segments(sizes, state, room)
    assert [index for part in parts for index in part] == list(range(200))
    assert all(sizes[part].sum() + n * state <= room for n, part in enumerate(parts))


def test_too_little_memory_names_the_key():
    with pytest.raises(InputError, match=r"solver\.memory"):
        rough.operator(memory="100 kB").linearize(("vp", "rho"))


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_units_of_the_residuals_do_not_matter(unit):
    field = rough.operator().linearize(("vp", "rho"))
    plain, scaled = (field.adjoint(field.traces * np.float64(s))["modulus"] for s in (1, unit))
    assert relative_error(scaled.values / unit, plain.values) < 1e-4
