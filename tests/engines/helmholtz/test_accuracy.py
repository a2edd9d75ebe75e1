"""Single frequencies, against closed forms and against the two-way engine's traces."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from fwi_hpc import engines
from fwi_hpc.domain import Grid, Model, Shot, Survey, TimeAxis
from fwi_hpc.engines.helmholtz import FREQUENCY, stencil
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.processing.wavelets import ricker, spectrum
from tests.analytic import relative_error


def modelled(model, shot, hertz, damping=None, **solver):
    survey = Survey((shot,), TimeAxis(0.004, 500))
    propagator = FREQUENCY.propagator(model, ricker(15, 0.1), survey, SolverSettings(**solver))
    helmholtz = propagator.at(hertz, damping)
    return helmholtz.factorize(model).shots([shot]).data[0], helmholtz


@pytest.mark.parametrize(
    ("free_surface", "q", "damping"),
    [(False, None, None), (False, 30.0, None), (True, None, None), (True, 30.0, 0.3)],
)
def test_every_trace_is_within_two_percent_out_to_seventeen_wavelengths(free_surface, q, damping):
    """Five cells to a wavelength of 100 m. The first receivers run along the top."""
    grid, source = Grid((186, 178), (10.0, 10.0)), np.array([103.0, 37.0])
    ones = np.ones(grid.shape)
    model = Model(grid, 2000 * ones, 1500 * ones, q=q and q * ones, q_frequency=10.0)
    ways = np.outer([100, 233, 611, 1190, 1700], np.exp(1j * np.radians(np.linspace(0, 90, 13))))
    shot = Shot(0, 1, tuple(source), source + np.c_[ways.real.ravel(), ways.imag.ravel()])
    found, helmholtz = modelled(model, shot, 20.0, damping, free_surface=free_surface)
    assert helmholtz.mesh.spacing[0] == pytest.approx(20)

    hertz, power = 20 - (0.5j / np.pi / damping if damping else 0), np.arctan(1 / (q or np.inf))
    wavenumber = 2 * np.pi * hertz / 2000 / (1j * hertz / 10) ** (power / np.pi) / np.cos(power / 2)
    direct, ghost = (
        -0.25j * 1500 * special.hankel2(0, wavenumber * np.hypot(*(shot.receivers - at).T))
        for at in (source, source * (1, -1))
    )
    worst = np.abs(found / (direct - free_surface * ghost) - 1).max()
    print(f"worst trace {worst:.2%}")
    assert worst < 0.02


@pytest.mark.parametrize(("epsilon", "delta"), [(0, 0), (0.2, 0.2), (0.25, 0.05), (0.1, -0.1)])
@pytest.mark.parametrize(("cells", "most"), [(4, 1e-3), (5, 4e-4)])
def test_plane_waves_have_their_true_velocity_at_every_angle(epsilon, delta, cells, most):
    """In square cells. Plain differences would be 7% to 15% wrong."""
    k2, d2, n, one = (2 * np.pi / cells) ** 2, 1 + 2 * delta, 2 * (epsilon - delta), np.ones(1)
    m11, m12, m22, *_ = stencil.fitted(k2 * one, np.sqrt(d2), n, one, one)
    kx2 = np.linspace(0, 1, 91) * k2 / (d2 + n)
    kz2 = np.maximum((k2 - (d2 + n) * kx2) / (1 - n * kx2 / k2), 0)

    def determinant(scale):
        x, z = (4 * np.sin(scale * np.sqrt(each) / 2) ** 2 for each in (kx2, kz2))
        return (m11 - x) * (m22 - z) - m12**2

    assert np.all(determinant(1 - most) * determinant(1 + most) < 0)


def _layers(kind):
    """A lens over a dipping reflector, under smooth rock, VTI rock or a shallow sea."""
    grid = Grid((241, 81), (10.0, 10.0), (0.0, 5.0))
    x, z = np.meshgrid(grid.x, grid.z, indexing="ij")
    lens, below = np.exp(-(((x - 1100) / 300) ** 2) - ((z - 300) / 90) ** 2), z > 560 + 0.04 * x
    model = Model(grid, 1750 + 0.7 * z - 200 * lens + 400 * below, 1900 + 300.0 * below)
    if kind == "vti":
        rock = np.clip((z - 120) / 100, 0, 1)
        return replace(model, epsilon=0.2 * rock, delta=0.07 * rock * ~below)
    if kind == "sea":
        vp, rho = np.where(z < 70, 1500, model.vp), np.where(z < 70, 1000, model.rho)
        return replace(model, vp=vp, rho=rho)
    return model


@pytest.mark.parametrize(
    ("kind", "free_surface"), [("isotropic", False), ("vti", False), ("sea", False), ("sea", True)]
)
def test_the_data_are_the_transform_of_the_two_way_engines_traces(kind, free_surface):
    """From a gun at 6 m to nodes a metre above the sea floor. Far traces count as near ones do."""
    model, wavelet, time = _layers(kind), ricker(5, 0.3), TimeAxis(0.008, 560)
    shot = Shot(0, 1, (187.0, 6.0), np.c_[np.arange(450, 2300, 37.0), np.full(50, 69.0)])
    solver = SolverSettings(free_surface=free_surface, spacing=10)
    propagator = engines.plan(model, wavelet, Survey((shot,), time), solver)
    traces = propagator.shot(propagator.prepare(model), shot).forward()
    for hertz in 3.5, 7.0:
        found, helmholtz = modelled(model, shot, hertz, 3.0, free_surface=free_surface)
        expected = time.dt * traces @ np.exp(-2j * np.pi * helmholtz.hertz * time.times)
        found *= spectrum(wavelet, np.array([helmholtz.hertz]))
        error = relative_error(found * shot.offsets**0.5, expected * shot.offsets**0.5)
        print(f"{helmholtz}: {error:.2%}")
        assert error < 0.05
