"""What every row of the table of engines must do, for all that the row says it supports."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pytest

from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines import ENGINES
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker
from tests.analytic import relative_error, uniform_traces
from tests.engines.acoustic2d.rough import wholes
from tests.taylor import assert_taylor, smooth_noise

SURFACES = {"absorbing": {}, "free surface": {"free_surface": True}, "ghosts": {"ghosts": True}}
GRID, WAVELET, TIME = Grid((81, 50), (15.0, 10.0)), ricker(12, 0.12), TimeAxis(0.004, 180)
WATER = Model(GRID, np.full(GRID.shape, 2000.0), np.full(GRID.shape, 1000.0))
SHOT = Shot(0, 1, (503.0, 17.0), np.c_[np.linspace(590, 800, 8), np.linspace(22, 29, 8)])
ROCK = GRID.z > 150
#: For each property: its values under the water, and a small change of it.
PROPERTIES = {
    "vp": (2150 + 100 * smooth_noise(GRID.shape, 3, 1), 15.0),
    "rho": (1500 + 300 * smooth_noise(GRID.shape, 2, 2), 30.0),
    "epsilon": (0.15 + 0.03 * smooth_noise(GRID.shape, 3, 3), 0.01),
    "delta": (0.05, 0.01),
    "q": (40.0, 2.0),
    "vs": (1150 + 100 * smooth_noise(GRID.shape, 3, 4), 8.0),
}
GROUND = 6 + 5 * np.sin(GRID.x / 90)
#: The sensor of which each kind of source is the transpose.
RECIPROCAL = {"pressure": "pressure", "force": "vz"}
IN_WATER = {"vp": WATER.vp, "rho": WATER.rho, "q": 1e6}
#: Against the analytic solution, and under reciprocity. The one-way engine fades out flat waves,
#: and is not symmetric where the rock changes sideways, so a run never exchanges its survey.
ERRORS = {"two-way": (0.03, 1e-4), "one-way": (0.07, 0.07), "frequency": (0.03, 1e-4)}
ERRORS["elastic"] = 0.03, 1e-3  # a force in water leaves eddies, which cost digits
ARGUMENTS = {"surfaces": "surface", "unknowns": "unknown", "properties": "name", "sources": "kind"}


def rows(*columns):
    """Parametrizes over the engines, and over what each lists in these columns of the table."""
    cases = [(name,) for name in ENGINES]
    for column in columns:
        cases = [(*case, each) for case in cases for each in getattr(ENGINES[case[0]], column)]
    return pytest.mark.parametrize(["engine", *(ARGUMENTS[each] for each in columns)], cases)


def rough(*names):
    """The ground stays flat, and has tests of its own."""
    names = set(names) - {"surface"}
    rock = {name: np.where(ROCK, PROPERTIES[name][0], IN_WATER.get(name, 0)) for name in names}
    return replace(WATER, **{n: np.broadcast_to(v, GRID.shape).copy() for n, v in rock.items()})


def planned(engine, model, surface="absorbing", shots=(SHOT,), whole=False, **more):
    solver = SolverSettings(**SURFACES[surface], spacing=more.pop("spacing", None))
    more["measured"] = engine != "elastic"  # which has tests of that, and takes long over it
    propagator = ENGINES[engine].propagator(model, WAVELET, Survey(shots, TIME), solver, **more)
    if engine == "frequency" and not whole:  # what holds for each frequency needs only two
        return replace(propagator, frequencies=propagator.frequencies[[13, 21]])
    return propagator


def traces(propagator, model, shot=SHOT):
    return propagator.shot(propagator.prepare(model), shot).forward()


def gradient(propagator, medium, wavefield, residuals):
    return propagator.vjp(medium, wholes(wavefield.adjoint(residuals)))


def test_these_tests_know_all_that_the_table_lists():
    for engine in ENGINES.values():
        assert set(engine.properties) <= {*PROPERTIES, "surface"}
        assert set(engine.surfaces) <= set(SURFACES) and engine.dimensions == (2,)
        assert set(engine.sources) <= set(RECIPROCAL)


@rows("surfaces")
def test_a_density_step_reflects_as_images_of_the_source(engine, surface):
    """At one velocity, the reflection coefficient is the same for every angle."""
    depth, coefficient = 205.0, 0.5
    layered = replace(WATER, rho=np.where(GRID.z > depth, 3 * WATER.rho, WATER.rho))
    propagator = planned(engine, layered, surface, spacing=(15, 10), whole=True)
    found = traces(propagator, layered) - traces(propagator, WATER)

    def bounces(count):
        """From the step so often, and in between from the surface."""
        image = replace(SHOT, source=(503.0, 2 * count * depth - 17))
        ghost = replace(SHOT, source=(503.0, 2 * count * depth + 17))
        own, ghosted = (
            uniform_traces(each, TIME, WAVELET, 2000, 1000, surface != "absorbing")
            for each in (image, ghost)
        )
        return -((-coefficient) ** count) * (own - ghosted * (surface != "absorbing"))

    multiples = bounces(2) + bounces(3) if surface == "free surface" else 0
    assert np.linalg.norm(bounces(2)) > 0.3 * np.linalg.norm(bounces(1))
    assert relative_error(found, bounces(1) + multiples) < ERRORS[engine][0]


@rows("surfaces", "sources")
def test_source_and_receiver_can_change_places(engine, surface, kind):
    model, ends = rough(*ENGINES[engine].properties), np.array([[503.0, 17.0], [711.0, 43.0]])
    shots = tuple(
        Shot(0, 1, tuple(a), b[None], kind, RECIPROCAL[kind]) for a, b in (ends, ends[::-1])
    )
    if "surface" in ENGINES[engine].properties and surface == "free surface":
        model = replace(model, surface=GROUND)
    if (surface, kind) == ("ghosts", "force"):
        with pytest.raises(InputError, match="ghosts needs pressure"):
            planned(engine, model, surface, shots)
        return
    propagator = planned(engine, model, surface, shots)
    there, back = (traces(propagator, model, shot) for shot in shots)
    assert relative_error(there, back) < ERRORS[engine][1]


@rows("properties")
def test_every_property_changes_the_traces(engine, name):
    model = rough(*ENGINES[engine].properties)
    if name == "surface":
        flat, hilly = (replace(model, surface=each) for each in (0 * GROUND, GROUND))
        changed, plain = (traces(planned(engine, m, "free surface"), m) for m in (hilly, flat))
        assert relative_error(changed, plain) > 0.1
        return
    more = getattr(model, name) + 5 * PROPERTIES[name][1] * ROCK
    propagator = planned(engine, model, vp_max=2600)
    changed = traces(propagator, replace(model, **{name: more}))
    assert relative_error(changed[:, 60:], traces(propagator, model)[:, 60:]) > 1e-3


@rows("surfaces", "unknowns")
def test_the_jacobian_passes_the_dot_and_taylor_tests(engine, surface, unknown):
    model = rough(*ENGINES[engine].properties)
    propagator = planned(engine, model, surface, unknowns=[unknown], vp_max=2600)
    step = PROPERTIES[unknown][1] * (GRID.z > 200) * (0.5 + smooth_noise(GRID.shape, 2, 5))
    medium = propagator.prepare(model)
    shot = propagator.shot(medium, SHOT)
    born = shot.born(propagator.jvp(medium, {unknown: step}))
    residuals = np.roll(born, 1, axis=1) * np.linspace(1, 2, len(born))[:, None]
    back = gradient(propagator, medium, shot.linearize([unknown]), residuals)[unknown]
    assert np.sum(back * step) == pytest.approx(np.sum(born * residuals), rel=1e-3)

    observed = shot.forward() - 2 * born

    def misfit(values):
        medium = propagator.prepare(replace(model, **{unknown: values}))
        wavefield = propagator.shot(medium, SHOT).linearize([unknown])
        residuals = wavefield.traces - observed
        value = 0.5 * np.square(residuals, dtype=float).sum()
        return value, gradient(propagator, medium, wavefield, residuals)[unknown]

    assert_taylor(misfit, getattr(model, unknown), step)


@pytest.mark.parametrize("engine", [name for name, row in ENGINES.items() if row.flattens])
@pytest.mark.parametrize("kind", RECIPROCAL)
def test_a_flattened_ground_is_felt_and_keeps_reciprocity(engine, kind):
    """tests/land has its exact answers and its Jacobian."""
    flat, ends = rough("vp", "rho"), np.array([[503.0, 17.0], [711.0, 43.0]])
    shots = [Shot(0, 1, tuple(a), b[None], kind, RECIPROCAL[kind]) for a, b in (ends, ends[::-1])]
    model = replace(flat, surface=GROUND)
    hilly, level = (planned(engine, each, "free surface", tuple(shots)) for each in (model, flat))
    there, back = (traces(hilly, model, shot) for shot in shots)
    assert relative_error(there, back) < 10 * ERRORS[engine][1]
    assert relative_error(there, traces(level, flat, shots[0])) > 0.02


@rows()
def test_a_copy_on_another_rank_gives_the_same_bits(engine):
    model = rough(*ENGINES[engine].properties)
    propagator = planned(engine, model)
    medium = propagator.prepare(model)
    expected = propagator.shot(medium, SHOT).forward()
    propagator, medium = pickle.loads(pickle.dumps((propagator, medium)))
    assert (expected.dtype, expected.shape) == (np.float32, (len(SHOT.receivers), TIME.samples))
    np.testing.assert_array_equal(propagator.shot(medium, SHOT).forward(), expected)


@rows()
def test_all_that_the_table_does_not_list_is_refused(engine):
    row, cube = ENGINES[engine], Grid((4, 4, 4), (10.0, 10.0, 10.0))
    others = {each.name for each in fields(Model)} - {"grid", "q_frequency", "vs", *row.properties}
    others -= {"surface"} if row.flattens else set()
    cases = [
        ("3 dimensions", {"model": Model(cube, np.ones(cube.shape), np.ones(cube.shape))}),
        *[("a force source", {"shots": (replace(SHOT, source_kind="force"),)})]
        * ("force" not in row.sources),
        *[("vz sensors", {"shots": (replace(SHOT, sensor="vz"),)})] * ("vz" not in row.sensors),
        ("invert for q", {"unknowns": ["q"]}),
        *((name, {"model": replace(WATER, **{name: WATER.vp})}) for name in others),
    ]
    for words, change in cases:
        with pytest.raises(InputError, match=f"the {engine} engine cannot.*{words}"):
            planned(engine, **{"model": WATER} | change)
