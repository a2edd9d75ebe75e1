"""Exact elastic traces: in a uniform solid, on a half-space, and from a sea floor."""

import numpy as np
from scipy import special

from fwi_hpc.domain import Wavelet
from fwi_hpc.processing.wavelets import highest_frequency, spectrum


def synthesised(response, time, wavelet):
    """`response` takes ω, as (frequency,), to (receiver, frequency). Damping moves ω off poles."""
    length, damping = 2 * time.samples, 3 / time.end
    hertz = np.fft.rfftfreq(length, time.dt)
    hertz = hertz[hertz < 1.3 * highest_frequency(wavelet)]
    faded = Wavelet(wavelet.time, wavelet.samples * np.exp(-damping * wavelet.time.times))
    spectra = response(2 * np.pi * hertz - 1j * damping) * spectrum(faded, hertz)
    traces = np.fft.irfft(spectra, length)[:, : time.samples] / time.dt
    return traces * np.exp(damping * time.times)


def in_a_solid(shot, time, wavelet, vp, vs, rho, q=None, tuned=None):
    """From the Green's tensor, with a constant Q after Kjartansson (1979)."""
    apart = shot.receivers - shot.source
    r = np.hypot(*apart.T)[:, None]
    towards = dict(zip(("vx", "vz"), (apart / r).T[..., None], strict=True))
    share = 1 - (vs / vp) ** 2  # (λ + μ) / (λ + 2 μ)

    def response(omega):
        power = np.arctan(1 / q) / np.pi if q else 0
        faster = np.cos(np.pi * power / 2) * (1j * omega / (2 * np.pi * (tuned or 1))) ** power
        kp, ks = omega / (vp * faster), omega / (vs * faster)
        gp, gs = (-0.25j * special.hankel2(0, k * r) for k in (kp, ks))
        dp, ds = (0.25j * k * special.hankel2(1, k * r) for k in (kp, ks))
        if shot.source_kind == "pressure":
            if shot.sensor == "pressure":
                return rho * share**2 * gp
            return 1j * share * dp * towards[shot.sensor] / omega
        if shot.sensor == "pressure":
            return -share * dp * towards["vz"]
        both, same = towards[shot.sensor] * towards["vz"], shot.sensor == "vz"
        bend = kp**2 * gp - ks**2 * gs
        tensor = ks**2 * gs * same + both * bend + (ds - dp) / r * (same - 2 * both)
        return 1j * tensor / (rho * omega)

    return synthesised(response, time, wavelet)


def _wavenumbers(time, wavelet, fastest, slowest, farthest):
    """For the sum of Bouchon (1981), whose repeated sources are heard too late."""
    step = 2 * np.pi / (1.1 * (farthest + fastest * time.end))
    last = 6 * np.pi * highest_frequency(wavelet) / slowest
    k = np.arange(step / 2, last, step)
    return k, step / np.pi * np.cos(np.pi / 2 * np.clip(2 * k / last - 1, 0, 1)) ** 2


def on_a_half_space(distances, sensor, time, wavelet, vp, vs, rho, dip=0.0):
    """Lamb's problem: a vertical force on a plane surface. Only vz allows a dip (radians)."""
    k, weights = _wavenumbers(time, wavelet, vp, vs, np.abs(distances).max())
    k, phases = k[:, None], np.outer(distances, k)

    def response(omega):
        a, b = (np.sqrt(k**2 - (omega / v) ** 2) for v in (vp, vs))
        ks2 = (omega / vs) ** 2
        over = 1j * omega / (rho * vs**2 * ((2 * k**2 - ks2) ** 2 - 4 * k**2 * a * b))
        if sensor == "vx":
            return weights * np.sin(phases) @ (k * (2 * k**2 - ks2 - 2 * a * b) * over)
        mixed = np.cos(dip) ** 2 * a + np.sin(dip) ** 2 * b
        return weights * np.cos(phases) @ (-ks2 * mixed * over)

    return synthesised(response, time, wavelet)


def from_a_sea_floor(offsets, height, time, wavelet, water, rock):
    """Plane waves with Zoeppritz's coefficient. `height` is the source's and receivers', added."""
    (vw, rho_w), (vp, vs, rho) = water, rock
    k, weights = _wavenumbers(time, wavelet, vp, vw, offsets.max())
    k, phases = k[:, None], np.outer(offsets, k)

    def response(omega):
        w, a, b = (np.sqrt(k**2 - (omega / v) ** 2) for v in (vw, vp, vs))
        sine2 = (k * vs / omega) ** 2
        below = rho * ((1 - 2 * sine2) ** 2 / a - 4 * sine2 * b * (vs / omega) ** 2)
        coefficient = (below - rho_w / w) / (below + rho_w / w)
        return weights * np.cos(phases) @ (rho_w * coefficient * np.exp(-w * height) / (2 * w))

    return synthesised(response, time, wavelet)


def rayleigh_speed(vp, vs):
    square = (vs / vp) ** 2
    roots = np.roots([1, -8, 24 - 16 * square, -16 * (1 - square)])
    return vs * np.sqrt(roots[np.abs(roots.imag) < 1e-9].real.min())
