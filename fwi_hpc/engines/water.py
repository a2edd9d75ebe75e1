"""The water that holds the sources and receivers, and its direct wave in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from fwi_hpc.domain import Array, InputError, Model, Survey, TimeAxis, Wavelet
from fwi_hpc.processing import wavelets
from fwi_hpc.processing.layout import trace_positions

#: The water's velocity may change by this share above a source or receiver.
CONTRAST = 0.1


@dataclass(frozen=True, eq=False)
class Water:
    """Uniform in depth, and slowly changing along the line. The arrays hold a value for each x."""

    x: Array
    vp: Array
    rho: Array
    q: Array | None = None
    q_frequency: float = 1.0

    @classmethod
    def of(cls, model: Model, survey: Survey, frequency: float) -> "Water":
        """The model's top, once it is known to reach down to every source and receiver."""
        grid, points = model.grid, np.vstack(trace_positions(survey))
        i = np.rint((points[:, 0] - grid.x[0]) / grid.spacing[0]).astype(int)
        above = np.maximum(np.searchsorted(grid.z, points[:, 1]) - 1, 0)
        in_rock = np.abs(model.vp[i, above] / model.vp[i, 0] - 1) > CONTRAST
        in_rock |= np.any([values[:, 0] for values in model.thomsen], axis=0)[i]
        if in_rock.any():
            x, z = points[in_rock][0]
            raise InputError(
                "solver.ghosts needs uniform, isotropic water above every source and receiver, "
                f"but the model has none above x = {x:g} m, z = {z:g} m; set model.sea_floor, or "
                "use solver.free_surface"
            )
        q = None if model.q is None else model.q[:, 0]
        return cls(grid.x, model.vp[:, 0], model.rho[:, 0], q, model.q_frequency or frequency)

    def direct_wave(
        self,
        wavelet: Wavelet,
        source: tuple[float, ...],
        receivers: Array,
        time: TimeAxis,
        ghost: bool,
        nearest: float = 0.0,
    ) -> Array:
        """(receiver, time) pressures ρ w ∗ (G(r) − G(r′)), with G = −(i / 4) H₀⁽²⁾(ω r / v).

        r is the distance from the source, at least `nearest`, and r′ that from its `ghost`.
        The water is taken at each trace's midpoint, so source and receiver can change places.
        """
        middle = (receivers[:, :1] + source[0]) / 2
        vp, rho = (np.interp(middle, self.x, values) for values in (self.vp, self.rho))
        latest = np.hypot(*(receivers - source).T).max(initial=0) / self.vp.min()
        length = fft.next_fast_len(2 * time.samples + int(latest / time.dt), real=True)
        hertz = fft.rfftfreq(length, time.dt)[1:]
        hertz = hertz[hertz <= wavelets.highest_frequency(wavelet, 1e-7)]
        wavenumber = 2 * np.pi * hertz / vp
        if self.q is not None:  # constant Q, after Kjartansson (1979)
            power = np.arctan(np.interp(middle, self.x, 1 / self.q)) / np.pi
            if power.any():
                wavenumber = wavenumber / (1j * hertz / self.q_frequency) ** power
                wavenumber /= np.cos(np.pi * power / 2)

        def green(depth: float) -> Array:
            distances = np.maximum(np.hypot(*(receivers - (source[0], depth)).T), nearest)
            phase = wavenumber * distances[:, None]
            if np.iscomplexobj(phase):
                return -0.25j * special.hankel2(0, phase)
            return -0.25 * (special.y0(phase) + 1j * special.j0(phase))  # ten times as fast

        field = green(source[1]) - (green(-source[1]) if ghost else 0)
        field *= rho * wavelets.spectrum(wavelet, hertz) * np.exp(2j * np.pi * hertz * time.start)
        return fft.irfft(np.pad(field, ((0, 0), (1, 0))), length)[:, : time.samples] / time.dt
