"""The benchmark's 3-D survey: one node under a carpet of shots, by reciprocity."""

import numpy as np
from scipy import ndimage

SHAPE, SPACING = (200, 200, 100), 25.0
DT, STEPS, LAYER = 0.003, 400, 14
#: A peak frequency and a delay, for the gradient and for the bare propagation.
RICKER, BRIEF = (3.0, 0.45), (10.0, 0.14)
#: The steps of the bare propagation, whose speed does not depend on their number.
FEW = 100

_LINES = range(20, 181, 8)
CARPET = np.array([[100, 100, 6]]), np.array([(i, k, 4) for i in _LINES for k in _LINES])
#: Where the waves have arrived within those few steps.
BURIED = np.array([[100, 100, 50]]), np.array([(i, 101, 52) for i in range(96, 105)])


def earth(smooth=False):
    """Velocity and density: layers with a lens of gas, or their smoothed version."""
    x, y, z = np.ix_(*(SPACING * np.arange(size) for size in SHAPE))
    vp = 1700 + 0.55 * z + 60 * np.sign(np.sin(z / 90))
    lens = ((x - 2600) / 900) ** 2 + ((y - 2400) / 600) ** 2 + ((z - 550) / 120) ** 2
    vp = vp - 300 * np.exp(-(lens**2))
    if smooth:
        vp = ndimage.gaussian_filter1d(vp, 6, mode="nearest")
    return np.where(z < 200, 1500, vp), np.where(z < 200, 1000, 310 * vp**0.25)


def wavelet(steps, peak, delay):
    phase = (np.pi * peak * (DT * np.arange(steps) - delay)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)
