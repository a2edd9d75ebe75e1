"""The two-way engine under a sloping ground, with forces and geophones, against exact answers."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from fwi_hpc import engines
from fwi_hpc.domain import Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.conformal import ConformalMap
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker, spectrum
from tests.analytic import relative_error
from tests.engines.acoustic2d.rough import wholes
from tests.taylor import assert_taylor, smooth_noise

GRID, WAVELET, TIME = (
    Grid((81, 81), (10.0, 10.0), (0, -600)),
    ricker(12, 0.12),
    TimeAxis(0.004, 130),
)
VP, RHO = 2000.0, 1800.0
UNIFORM = Model(GRID, np.full(GRID.shape, VP), np.full(GRID.shape, RHO))
AXES = {"pressure": None, "force": 1j, "vz": 1j, "vx": 1 + 0j}
#: Tolerances that choose, among `hilly` hills, the conformal map and cut cells.
MAPPED, CUT = 0.04, 0.05
X = np.array([130.0, 213, 296, 507, 588, 671])


def exact(shot, ground=None, reflection=-1.0):
    """From the source, and its image in the plane through a point along a direction, as x + i z."""
    length = 8 * TIME.samples
    frequencies = np.fft.rfftfreq(length, TIME.dt)[1:]
    k, receivers = 2 * np.pi * frequencies / VP, (shot.receivers @ [1, 1j])[:, None]

    def pressure(source, at):
        def direct(origin):
            return -0.25j * RHO * special.hankel2(0, k * np.abs(at - origin))

        if ground is None:
            return direct(source)
        point, along = ground
        return direct(source) + reflection * direct(point + np.conj(source - point) * along**2)

    def slope(function, place, axis):
        """b ∂ / ∂ axis"""
        if axis is None:
            return function(place)
        return (function(place + 0.01 * axis) - function(place - 0.01 * axis)) / 0.02 / RHO

    def fired(at):
        return slope(lambda s: pressure(s, at), complex(*shot.source), AXES[shot.source_kind])

    spectra = slope(fired, receivers, AXES[shot.sensor]) * spectrum(WAVELET, frequencies)
    if shot.sensor != "pressure":
        spectra = -spectra / (2j * np.pi * frequencies)
    return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), length)[:, : TIME.samples] / TIME.dt


def planned(model, shots, free_surface=True, **more):
    keys = {key: more.pop(key) for key in ("spacing", "tolerance") if key in more}
    solver = SolverSettings(free_surface=free_surface, **keys)
    return engines.plan(model, WAVELET, Survey(shots, TIME), solver, measured=False, **more)


def traces(model, shot, propagator=None, **more):
    propagator = propagator or planned(model, (shot,), **more)
    return propagator.shot(propagator.prepare(model), shot).forward()


def worst(found, expected):
    error = relative_error(found, expected, axis=1).max()
    print(f"worst trace {error:.2%}")
    return error


def under(ground, x, depth):
    return np.c_[x, np.interp(x, GRID.x, ground) + depth]


def hilly():
    ground = -480 + 45 * np.sin(GRID.x / 90) + 0.08 * GRID.x
    model = replace(UNIFORM, surface=ground)
    vp = 1900 + 0.8 * model.depths + 80 * smooth_noise(GRID.shape, 3, 1)
    return replace(
        model, vp=np.where(model.air, 340, vp), rho=RHO + 200 * smooth_noise(GRID.shape, 3, 2)
    )


@pytest.mark.parametrize("kind", ["pressure", "force"])
@pytest.mark.parametrize("sensor", ["vz", "vx", "pressure"])
def test_forces_and_geophones_match_the_exact_answer(kind, sensor):
    shot = Shot(0, 1, (403.0, -217.0), np.c_[X, np.linspace(-431, -352, 6)], kind, sensor)
    assert worst(traces(UNIFORM, shot, free_surface=False), exact(shot)) < 0.02


@pytest.mark.parametrize("degrees", [0, 15, -30])
@pytest.mark.parametrize(
    ("kind", "sensor", "depth"),
    [("pressure", "pressure", 14), ("force", "vz", 0), ("force", "vx", 23)],
)
def test_a_plane_ground_reflects_as_a_mirror(degrees, kind, sensor, depth):
    along = np.exp(1j * np.radians(degrees))
    ground = -347.3 + along.imag / along.real * (GRID.x - 400)
    model = replace(UNIFORM, surface=ground)
    model = replace(model, vp=np.where(model.air, 340, VP), rho=np.where(model.air, 1.2, RHO))
    shot = Shot(
        0, 1, tuple(under(ground, [403.0], depth)[0]), under(ground, X, depth), kind, sensor
    )
    assert worst(traces(model, shot), exact(shot, (400 - 347.3j, along))) < 0.02


def test_the_slopes_of_a_ridge_are_mirrors_too():
    """In a right-angled ridge the images are exact. It is too high for a map, so cells are cut."""
    apex, ground = 400 - 590j, -590 + np.abs(GRID.x - 400)
    shot = Shot(0, 1, (470.0, -380.0), np.c_[[300.0, 380, 520, 560], [-400.0, -300, -260, -390]])
    image = apex + np.conj(complex(*shot.source) - apex) * 1j
    mirror = (apex, np.exp(-0.25j * np.pi))
    expected = exact(shot, mirror) - exact(replace(shot, source=(image.real, image.imag)), mirror)
    assert worst(traces(replace(UNIFORM, surface=ground), shot), expected) < 0.2


def test_cut_cells_come_near_the_map_for_a_hammer_and_geophones_on_hills():
    model = hilly()
    source, receivers = under(model.surface, [403.0], 0)[0], under(model.surface, X, 0)
    shot = Shot(0, 1, tuple(source), receivers, "force", "vz")
    cut, mapped = (traces(model, shot, tolerance=each, spacing=10) for each in (CUT, MAPPED))
    assert 0.01 < worst(cut, mapped) < 0.2


def test_a_geophone_on_a_step_of_density_feels_the_continuous_flux():
    step = replace(UNIFORM, rho=np.where(GRID.z > -305, 2 * RHO, RHO) + 0 * UNIFORM.rho)
    shot = Shot(0, 1, (403.0, -480.0), np.c_[X, np.full(6, -305.0)], sensor="vz")
    found = traces(step, shot, free_surface=False, spacing=10)
    assert worst(found, exact(shot, (-305j, 1), reflection=1 / 3)) < 0.05


def test_the_map_follows_the_ground_and_can_be_undone():
    ground = hilly().surface
    found = ConformalMap.onto(GRID.x, ground, 3.0, 1.0)
    points = under(ground, X, np.array([0, 0, 3, 10, 50, 200])) @ [1, 1j]
    w = found.inverse(points)
    np.testing.assert_allclose(w.imag[:2], 0, atol=0.1)
    np.testing.assert_allclose(found(w)[0], points, atol=0.1)


@pytest.mark.parametrize("tolerance", [MAPPED, CUT])
def test_hammer_and_geophone_can_change_places_among_hills(tolerance):
    model = hilly()
    ends = under(model.surface, [213.0, 588], np.array([0, 8]))
    shots = tuple(Shot(0, 1, tuple(a), b[None], "force", "vz") for a, b in (ends, ends[::-1]))
    propagator = planned(model, shots, tolerance=tolerance)
    assert ("follow the ground" in str(propagator)) == (tolerance == MAPPED)
    there, back = (traces(model, shot, propagator) for shot in shots)
    assert relative_error(there, back) < 1e-3
    copy, medium = pickle.loads(pickle.dumps((propagator, propagator.prepare(model))))
    np.testing.assert_array_equal(copy.shot(medium, shots[0]).forward(), there)


@pytest.mark.parametrize(
    ("unknown", "tolerance"), [("vp", MAPPED), ("rho", MAPPED), ("vp", CUT), ("rho", CUT)]
)
def test_the_jacobian_passes_the_dot_and_taylor_tests_and_spares_the_air(unknown, tolerance):
    model = hilly()
    source, receivers = under(model.surface, [403.0], 0)[0], under(model.surface, X, 0)
    shot = Shot(0, 1, tuple(source), receivers, "force", "vz")
    propagator = planned(model, (shot,), tolerance=tolerance, unknowns=[unknown], vp_max=3000)
    medium, step = propagator.prepare(model), 10 * (0.5 + smooth_noise(GRID.shape, 2, 5))
    born = propagator.shot(medium, shot).born(propagator.jvp(medium, {unknown: step}))
    observed = traces(model, shot, propagator) - 2 * born

    def misfit(values):
        medium = propagator.prepare(replace(model, **{unknown: values}))
        wavefield = propagator.shot(medium, shot).linearize([unknown])
        residuals = wavefield.traces - observed
        gradient = propagator.vjp(medium, wholes(wavefield.adjoint(residuals)))[unknown]
        return 0.5 * np.square(residuals, dtype=float).sum(), gradient

    gradient = misfit(getattr(model, unknown))[1]
    assert np.sum(gradient * step) == pytest.approx(
        2 * np.square(born, dtype=float).sum(), rel=2e-3
    )
    assert not gradient[model.air].any()
    assert_taylor(misfit, getattr(model, unknown), step)


def test_what_cannot_be_modelled_is_refused():
    model, rock = hilly(), np.full(GRID.shape, 0.1)
    shot = Shot(0, 1, tuple(under(model.surface, [403.0], 30)[0]), under(model.surface, X, 0))
    for words, changed, one in [
        ("where the pressure is always zero", model, shot),
        ("above the ground", model, replace(shot, receivers=shot.receivers - (0, 30))),
        ("not level", replace(model, epsilon=rock, delta=rock), replace(shot, sensor="vz")),
    ]:
        with pytest.raises(InputError, match=words):
            planned(changed, (one,))
    with pytest.raises(InputError, match="geophone in anisotropic rock"):
        planned(replace(UNIFORM, epsilon=rock, delta=rock), (replace(shot, sensor="vz"),), False)
