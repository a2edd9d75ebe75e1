"""Figures of the data's quality: signal and noise, and the traces that were found bad."""

import numpy as np
from PIL import Image

from fwi_hpc.processing.editing import Edits
from fwi_hpc.processing.noise import Spectra
from fwi_hpc.processing.quality import Defect
from fwi_hpc.report.sheet import COLOURS, GREY, Sheet

_MOST_DOTS = 40_000


def spectra(found: Spectra) -> Image.Image:
    sheet = Sheet(1, 2, 2.8)
    powers = sheet.panel(0, 0, "Spectra of the median trace", "Frequency (Hz)", "Power (dB)")
    ratios = sheet.panel(0, 1, "Signal over noise", "Frequency (Hz)", "Ratio (dB)")
    peak, edges = found.recorded.max(), found.offsets
    for place, (recorded, ratio) in enumerate(zip(found.recorded, found.ratios, strict=True)):
        label = f"offsets {edges[place]:.4g} to {edges[place + 1]:.4g} m"
        powers.plot(found.frequencies, 10 * np.log10(recorded / peak), label=label)
        ratios.plot(found.frequencies, 10 * np.log10(np.maximum(ratio, 0.01)))
    powers.plot(found.frequencies, 10 * np.log10(found.noise / peak), "k--", label="noise")
    powers.set_ylim(-70, 5)
    powers.legend(loc="upper right")
    ratios.axhline(0, color=GREY, lw=0.8)
    ratios.set_ylim(-15, min(10 * np.log10(found.ratios.max()) + 5, 70))
    strong = found.frequencies[found.recorded.max(axis=0) > 1e-4 * peak]
    for axes in powers, ratios:
        axes.set_xlim(0, min(1.2 * strong.max(), found.frequencies[-1]))
    return sheet.picture()


def edits(found: Edits, applied: bool) -> Image.Image:
    sheet = Sheet(1, 2, 3.2)
    title = "Traces left out" if applied else "Bad traces in a sample of the shots, not left out"
    axis = int(np.ptp(found.receivers, axis=0).argmax())
    names = ("Source x (km)", "Offset (km)") if axis == 0 else ("Source depth (km)", "Depth (km)")
    traces = sheet.panel(0, 0, title, *names)
    across = found.sources[:, axis] / 1e3
    down = found.receivers[:, axis] / 1e3 - across * (axis == 0)
    if found.receivers.shape[1] == 3:
        across, down = found.receivers[:, :2].T / 1e3
        traces.set(xlabel="Receiver x (km)", ylabel="Receiver y (km)")
    step = len(across) // _MOST_DOTS + 1
    traces.plot(across[::step], down[::step], ".", ms=1.5, color="#cccccc", rasterized=True)
    for fault, colour in zip(list(Defect)[1:], COLOURS, strict=False):
        if (bad := found.faults == fault).any():
            label = f"{fault.name.lower()} ({bad.sum()})"
            traces.plot(across[bad], down[bad], "s", ms=2.5, color=colour, label=label)
    if found.faults.any():
        traces.legend()
    title = f"Strength of the shots: {found.unevenness:.0%} rms"
    shots = sheet.panel(0, 1, title, "Shot, along the line", "Over its neighbours'")
    shots.plot(np.arange(len(found.strengths)) + 1, found.strengths, "o-", ms=3)
    shots.set_ylim(0, min(max(1.5, 1.1 * found.strengths.max()), 5))
    return sheet.picture()
