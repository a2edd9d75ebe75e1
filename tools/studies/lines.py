"""Streamer lines from elastic earths, with the sea's faults. No engine of the package makes them.

They have surface multiples, an air gun with bubbles, noise, swell, uneven shots and bad channels.
"""

from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
from scipy import ndimage, signal

import fwi_hpc

CELL, DEPTH, STEP, SAMPLING, SPONGE = 15.0, 15.0, 0.002, 4, 40


@dataclass(frozen=True)
class Line:
    seed: int
    water: tuple[float, float]
    """Its depth (m) at either end."""
    cable: float
    noise: float
    swell: float
    bodies: tuple[tuple[float, float, float, float, float], ...]
    """x, z, half width and half height (m), and the change of velocity (m/s)."""
    dip: float = 0.0
    throw: float = 0.0
    """Of a fault in the middle of the line (m)."""
    duration: float = 4.0

    grid = fwi_hpc.Grid((481, 161), (CELL, CELL))
    box = ((1500, 5700), (300, 2000))

    def models(self):
        """The true vp, and a start that hangs from the sea floor and knows only the trend."""
        rng, (x, z) = np.random.default_rng(self.seed), np.meshgrid(*self.grid.axes, indexing="ij")
        floor = np.interp(x, x[[0, -1], 0], self.water)
        below = z - floor
        level = below + (self.dip * (x - 3600) + self.throw * (x > 4200 - 0.5 * z)) * below / 1500
        tops = np.cumsum(rng.uniform(90, 260, 30))
        layers = rng.normal(0, 70, 31)[np.searchsorted(tops, level)] * np.clip(below / 400, 0, 1)
        vp = 1680 + 0.62 * level + layers + 400 * (z > 2080 + self.dip * (x - 3600))
        for x0, z0, width, height, change in self.bodies:
            vp += change * (((x - x0) / width) ** 2 + ((z - z0) / height) ** 2 < 1)
        start = 1680 + 0.62 * below + 400 * ndimage.gaussian_filter1d(1.0 * (z > 2080), 15)
        return [
            np.where(below < 0, 1500.0, each) for each in (ndimage.gaussian_filter(vp, 0.5), start)
        ]

    def write(self, folder: Path) -> dict[str, int]:
        """Writes shots.sgy, start_vp.sgy and true_vp.sgy, and returns the bad channels."""
        rng, (vp, start) = np.random.default_rng(self.seed + 1000), self.models()
        offsets = np.arange(150, self.cable, 2 * CELL)
        bad = dict(zip(("dead", "reversed", "noisy"), rng.choice(60, 3, False) + 1, strict=True))
        time = fwi_hpc.TimeAxis(STEP * SAMPLING, round(self.duration / STEP / SAMPLING))
        shots, gathers = [], []
        for index, x in enumerate(np.arange(1650, 7100, 210.0)):
            places = x - offsets[offsets < x - 100]
            receivers = np.column_stack([places, np.full(len(places), DEPTH)])
            channels = np.arange(len(places)) + 1
            shots.append(fwi_hpc.Shot(index, index + 1, (x, DEPTH), receivers, channels=channels))
            gathers.append(rng.uniform(0.85, 1.15) * shoot(vp, x, places, time.samples * SAMPLING))
        size = np.median([gather.std(axis=1).mean() for gather in gathers])
        for gather in gathers:
            gather += size * self.noise * coloured(rng, gather.shape, time.dt, 15)
            bursts = rng.lognormal(0, 0.8, (len(gather), 1))
            gather += size * self.swell * bursts * coloured(rng, gather.shape, time.dt, 1.6)
            for fault, row in ((f, n - 1) for f, n in bad.items() if n <= len(gather)):
                gather[row] *= {"dead": 0, "reversed": -1, "noisy": 1}[fault]
                gather[row] += (fault == "noisy") * 6 * size * rng.standard_normal(time.samples)
        folder.mkdir(parents=True, exist_ok=True)
        fwi_hpc.write_shots(folder / "shots.sgy", fwi_hpc.Survey(tuple(shots), time), gathers)
        fwi_hpc.write_model(folder / "start_vp.sgy", start, self.grid)
        fwi_hpc.write_model(folder / "true_vp.sgy", vp, self.grid)
        return {fault: int(number) for fault, number in bad.items()}


LINES = {
    "slope": Line(1, (260, 440), 4200, 0.25, 1.0, ((3300, 1250, 1000, 220, -380),), dip=0.06),
    "shelf": Line(
        2,
        (120, 150),
        3300,
        0.1,
        4.0,
        ((2700, 900, 650, 160, -300), (4800, 1400, 600, 200, 350)),
        throw=140,
        duration=3.6,
    ),
}


def coloured(rng, shape, dt, highest):
    """Noise of unit rms below this frequency."""
    low_pass = signal.butter(4, highest, fs=1 / dt, output="sos")
    noise = signal.sosfilt(low_pass, rng.standard_normal((shape[0], 3 * shape[1])))[:, -shape[1] :]
    return noise / noise.std()


def air_gun(steps):
    """A pulse and three bubbles, with little below 3 Hz and above 14 Hz."""
    spikes = np.zeros(steps)
    spikes[[10, 75, 135, 190]] = 1, 0.45, 0.2, 0.08
    return signal.sosfilt(signal.butter(4, (3.5, 11), "band", fs=1 / STEP, output="sos"), spikes)


def shoot(vp, x, places, steps):
    """Pressure traces of one shot, from the part of the model around its cable."""
    first, last = max(int(places.min() / CELL) - 30, 0), int(x / CELL) + 50
    vp = np.pad(vp[first:last], ((SPONGE, SPONGE), (2, SPONGE)), "edge")
    water = vp == 1500
    rho = np.where(water, 1000, 310 * vp**0.25)
    mu = rho * np.where(water, 0, np.maximum((vp - 1360) / 1.16, 500)) ** 2  # the mudrock line
    corners = np.minimum.reduce([np.roll(mu, (-i, -j), (0, 1)) for i in (0, 1) for j in (0, 1)])
    lightness = [2 / (rho + np.roll(rho, -1, axis)) for axis in (0, 1)]
    i, j = np.indices(vp.shape)
    inside = np.maximum.reduce([SPONGE - i, i - i.max() + SPONGE, j - j.max() + SPONGE, 0 * i])
    rock = np.array([*lightness, rho * vp**2 - 2 * mu, 2 * mu, corners]) * STEP / CELL
    columns = np.rint(np.append(places, x) / CELL).astype(int) - first + SPONGE
    sponge = np.exp(-((0.008 * inside) ** 2))
    return _steps(rock.astype("f4"), sponge.astype("f4"), 1e6 * air_gun(steps), columns)[
        :, ::SAMPLING
    ]


@numba.njit(fastmath=True)
def _steps(rock, sponge, wavelet, columns):
    """Velocity and stress on Virieux's grid, of order 4. Row 2 is the sea's surface."""
    (nx, nz), row = sponge.shape, 2 + round(DEPTH / CELL)
    # A trace of noise keeps the numbers normal, and so fast.
    fields = (1e-12 * np.random.random((5, nx, nz))).astype(np.float32)  # noqa: NPY002
    vx, vz, xx, zz, xz = fields[0], fields[1], fields[2], fields[3], fields[4]
    traces, a, b = np.zeros((len(columns) - 1, len(wavelet))), np.float32(9 / 8), np.float32(1 / 24)
    for n in range(len(wavelet)):
        for i in range(2, nx - 2):
            for k in range(nz - 4):
                j = k + 2
                fx = a * (xx[i + 1, j] - xx[i, j]) - b * (xx[i + 2, j] - xx[i - 1, j])
                fx += a * (xz[i, j] - xz[i, k + 1]) - b * (xz[i, j + 1] - xz[i, k])
                fz = a * (zz[i, j + 1] - zz[i, j]) - b * (zz[i, j + 2] - zz[i, k + 1])
                fz += a * (xz[i, j] - xz[i - 1, j]) - b * (xz[i + 1, j] - xz[i - 2, j])
                vx[i, j] = sponge[i, j] * (vx[i, j] + rock[0, i, j] * fx)
                vz[i, j] = sponge[i, j] * (vz[i, j] + rock[1, i, j] * fz)
            vz[i, 1] = vz[i, 2]
        for i in range(2, nx - 2):
            for k in range(1, nz - 4):
                j = k + 2
                ex = a * (vx[i, j] - vx[i - 1, j]) - b * (vx[i + 1, j] - vx[i - 2, j])
                ez = a * (vz[i, j] - vz[i, k + 1]) - b * (vz[i, j + 1] - vz[i, k])
                shear = a * (vx[i, j + 1] - vx[i, j]) - b * (vx[i, j + 2] - vx[i, k + 1])
                shear += a * (vz[i + 1, j] - vz[i, j]) - b * (vz[i + 2, j] - vz[i - 1, j])
                both = rock[2, i, j] * (ex + ez)
                xx[i, j] = sponge[i, j] * (xx[i, j] + both + rock[3, i, j] * ex)
                zz[i, j] = sponge[i, j] * (zz[i, j] + both + rock[3, i, j] * ez)
                xz[i, j] = sponge[i, j] * (xz[i, j] + rock[4, i, j] * shear)
        xx[columns[-1], row] -= wavelet[n]
        zz[columns[-1], row] -= wavelet[n]
        zz[:, 1] = -zz[:, 3]
        for r in range(len(traces)):
            traces[r, n] = -zz[columns[r], row]
    return traces
