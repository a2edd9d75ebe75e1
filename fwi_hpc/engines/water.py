"""The water that holds the sources and receivers, and its direct wave in closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from fwi_hpc.domain import Array, Grid, InputError, Model, Survey, TimeAxis, Wavelet
from fwi_hpc.domain.axes import axis_names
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
        grid = model.grid
        _check_water(model, survey)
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
        loss = None if self.q is None else np.interp(middle, self.x, 1 / self.q)

        def green(wavenumber: Array, depth: float) -> Array:
            distances = np.maximum(np.hypot(*(receivers - (source[0], depth)).T), nearest)
            phase = wavenumber * distances[:, None]
            if np.iscomplexobj(phase):
                return -0.25j * special.hankel2(0, phase)
            return -0.25 * (special.y0(phase) + 1j * special.j0(phase))  # ten times as fast

        def field(wavenumber: Array) -> Array:
            return green(wavenumber, source[1]) - (green(wavenumber, -source[1]) if ghost else 0)

        return _pressures(field, wavelet, time, latest, vp, rho, loss, self.q_frequency)


@dataclass(frozen=True, eq=False)
class Sea:
    """The water of a cube. The arrays hold a value for each x and y."""

    grid: Grid
    vp: Array
    rho: Array
    loss: Array | None
    """1 / Q"""
    q_frequency: float

    @classmethod
    def of(cls, model: Model, survey: Survey, frequency: float) -> "Sea":
        _check_water(model, survey)
        loss = None if model.q is None else 1 / model.q[..., 0]
        top = model.vp[..., 0].copy(), model.rho[..., 0].copy()
        return cls(model.grid, *top, loss, model.q_frequency or frequency)

    def direct_wave(
        self,
        wavelet: Wavelet,
        source: tuple[float, ...],
        receivers: Array,
        time: TimeAxis,
        nearest: float,
    ) -> Array:
        """As `Water.direct_wave` with its ghost, for G = exp(−i ω r / v) / (4π r)."""
        cells = (((receivers + source) / 2 - self.grid.origin) / self.grid.spacing)[:, :2].T

        def at_midpoints(values: Array) -> Array:
            return ndimage.map_coordinates(values, cells, order=1, mode="nearest")[:, None]

        own, ghost = (
            np.maximum(np.hypot.reduce(receivers - point, axis=1), nearest)[:, None]
            for point in (source, (*source[:2], -source[2]))
        )

        def field(k: Array) -> Array:
            return (np.exp(-1j * k * own) / own - np.exp(-1j * k * ghost) / ghost) / (4 * np.pi)

        vp, rho = at_midpoints(self.vp), at_midpoints(self.rho)
        loss = None if self.loss is None else at_midpoints(self.loss)
        latest = ghost.max(initial=0) / self.vp.min()
        return _pressures(field, wavelet, time, latest, vp, rho, loss, self.q_frequency)


def _check_water(model: Model, survey: Survey) -> None:
    grid, points = model.grid, np.vstack(trace_positions(survey))
    cells = np.rint((points - grid.origin) / grid.spacing).astype(int)
    column = tuple(cells[:, :-1].T)
    above = np.maximum(np.searchsorted(grid.z, points[:, -1]) - 1, 0)
    in_rock = np.abs(model.vp[*column, above] / model.vp[*column, 0] - 1) > CONTRAST
    in_rock |= np.any([values[..., 0] for values in model.thomsen], axis=0)[column]
    if in_rock.any():
        place = ", ".join(
            map("{} = {:g} m".format, axis_names(len(grid.shape)), points[in_rock][0])
        )
        raise InputError(
            "solver.ghosts needs uniform, isotropic water above every source and receiver, but the "
            f"model has none above {place}; set model.sea_floor, or use solver.free_surface"
        )


def _pressures(
    field: Callable[[Array], Array],
    wavelet: Wavelet,
    time: TimeAxis,
    latest: float,
    vp: Array,
    rho: Array,
    loss: Array | None,
    q_frequency: float,
) -> Array:
    """ρ w ∗ G, with G the `field` of (trace, frequency) wavenumbers. The water is (trace, 1)."""
    length = fft.next_fast_len(2 * time.samples + int(latest / time.dt), real=True)
    hertz = fft.rfftfreq(length, time.dt)[1:]
    hertz = hertz[hertz <= wavelets.highest_frequency(wavelet, 1e-7)]
    wavenumber = 2 * np.pi * hertz / vp
    if loss is not None and loss.any():  # constant Q, after Kjartansson (1979)
        power = np.arctan(loss) / np.pi
        wavenumber = wavenumber / (1j * hertz / q_frequency) ** power
        wavenumber /= np.cos(np.pi * power / 2)
    spectra = field(wavenumber)
    spectra *= rho * wavelets.spectrum(wavelet, hertz) * np.exp(2j * np.pi * hertz * time.start)
    return fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), length)[:, : time.samples] / time.dt
