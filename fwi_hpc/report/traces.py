"""Figures of the fit: observed and modelled gathers, their time shifts, and wavelets."""

from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from PIL import Image
from scipy import ndimage

from fwi_hpc.domain import Array
from fwi_hpc.domain.units import fitting_unit, shown
from fwi_hpc.report import sheet as sheets
from fwi_hpc.report.contents import Example, Fit, Results
from fwi_hpc.report.sheet import COLOURS, Sheet, raster, short, signed

# Observed and modelled traces take turns in this many blocks.
_BLOCKS = 16
_MODELLED = "#E69F00"
_LINES = ("#00E5FF", "#76FF03", "#FF4081", "#FFEA00", "#B388FF")
_MOST_BINS = 240


def gathers(stage: str, results: Results) -> Image.Image:
    fits = results.fits(short(stage))
    rows = len(next(iter(fits.values())).examples)
    sheet = Sheet(rows, len(fits), 3.6)
    for column, (moment, fit) in enumerate(fits.items()):
        for row, example in enumerate(fit.examples):
            where = f"{'depth' if fit.vertical[0] else 'x'} {shown(example.source, 'm', 4)}"
            title = f"{moment}: gather {example.number}, at {where}"
            title += ", its nearest line" * fit.areal
            axes = sheet.panel(row, column, title, _offset_label(fit), "Time (s)")
            _interleave(axes, example, fit.period)
            if row == column == 0:
                axes.legend(loc="lower left", facecolor="#444444", labelcolor="white", ncols=2)
    return sheet.picture()


def residuals(stage: str, results: Results) -> Image.Image:
    fit = results.after
    assert fit is not None
    sheet = Sheet(len(fit.examples), 2, 3.6)
    for row, example in enumerate(fit.examples):
        sets = {"Observed": example.observed}
        sets[f"Residual after {short(stage)}"] = example.observed - example.modelled
        for column, (name, traces) in enumerate(sets.items()):
            title = f"{name}: gather {example.number}"
            axes = sheet.panel(row, column, title, _offset_label(fit), "Time (s)")
            _show(axes, traces, example, fit.period)
    return sheet.picture()


def _show(axes: Axes, traces: Array, example: Example, period: float) -> tuple[Array, Array]:
    """With the observed traces' gain, so that a weak event looks it. Returns `_evenly`."""
    power = ndimage.gaussian_filter1d(example.observed**2, 1.5 * period / example.time.dt, axis=1)
    gain = np.sqrt(power + 0.0005 * power.max(axis=1, keepdims=True))
    traces = np.divide(traces, gain, np.zeros_like(traces), where=gain > 0)
    even, nearest = _evenly(example.offsets / 1e3)
    shown = np.where(nearest[:, None] >= 0, traces[nearest], 0)
    shown = ndimage.zoom(shown, (1, 3), order=3, grid_mode=True, mode="nearest")
    look = signed(1.6, sheets.SEISMIC)
    raster(axes, shown, even, example.time.times, interpolation="nearest", **look)
    return even, nearest


def _interleave(axes: Axes, example: Example, period: float) -> None:
    offsets = example.offsets / 1e3
    blocks = np.arange(len(offsets)) * min(_BLOCKS, len(offsets)) // len(offsets)
    modelled = blocks % 2 == 1
    traces = np.where(modelled[:, None], example.modelled, example.observed)
    even, nearest = _show(axes, traces, example, period)
    half, top = (even[1] - even[0]) / 2, axes.get_xaxis_transform()

    def spans(chosen: Array) -> list[tuple[float, float]]:
        parts = ndimage.find_objects(ndimage.label(chosen[nearest] & (nearest >= 0))[0])
        return [(even[part][0] - half, 2 * half * len(even[part])) for (part,) in parts]

    for name, chosen, colour in (("observed", ~modelled, "k"), ("modelled", modelled, _MODELLED)):
        axes.broken_barh(
            spans(chosen), (0.975, 0.025), transform=top, color=colour, lw=0, label=name
        )
    if not example.used.all():
        look: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.25, "lw": 0}
        axes.broken_barh(
            spans(~example.used), (0, 0.975), transform=top, label="not fitted", **look
        )
    for (name, line), colour in zip(example.lines.items(), cycle(_LINES)):
        axes.plot(offsets, line, color=colour, lw=1, label=name)


def _evenly(positions: Array) -> tuple[Array, Array]:
    """Even positions over the same range, and the trace nearest each; −1 in a gap."""
    steps = np.diff(np.unique(positions))
    step = max(np.median(steps), np.ptp(positions) / 800) if len(steps) else 0.01
    even = positions[0] + step * np.arange(max(round(np.ptp(positions) / step) + 1, 2))
    nearest = np.abs(even[:, None] - positions).argmin(axis=1)
    return even, np.where(np.abs(even - positions[nearest]) <= 1.01 * step, nearest, -1)


def shifts(stage: str, results: Results) -> Image.Image:
    fits = results.fits(short(stage))
    sheet = Sheet(2, len(fits), 2.5, bars=(-1,))
    for column, (moment, fit) in enumerate(fits.items()):
        name, unit = fitting_unit(min(fit.period / 2, 0.1), "s")
        limit = fit.period / 2 / unit
        colours = matplotlib.colormaps[sheets.SIGNED].with_extremes(under="#00002e", over="#2e0000")
        for row, arrivals in enumerate(("first arrivals", "later arrivals")):
            share = fit.skipped[row].sum() / max(fit.measured[row].sum(), 1)
            verdict = f"{share:.1%} skipped" if fit.measured[row].any() else "none modelled"
            title = f"{moment}, {arrivals}: {verdict}"
            axes = sheet.panel(row, column, title, _source_label(fit), _offset_label(fit))
            across, down, values = _by_source_and_offset(fit, row)
            mesh = axes.pcolormesh(
                across, down, values.T / unit, cmap=colours, vmin=-limit, vmax=limit
            )
            if fit.vertical[1]:
                axes.invert_yaxis()
            if column == len(fits) - 1:
                sheet.bar(mesh, f"Observed − modelled ({name})", extend="both")
    return sheet.picture()


def _by_source_and_offset(fit: Fit, row: int) -> tuple[Array, Array, Array]:
    """The cells' edges in km, and the largest shift in each cell."""
    sources, column = np.unique(_sources(fit), return_inverse=True)
    offsets = fit.offsets / 1e3
    steps = np.diff(offsets)[(np.diff(fit.gather) == 0) & (np.diff(offsets) > 0)]
    step = max(1.01 * np.median(steps), np.ptp(offsets) / _MOST_BINS) if len(steps) else 0.01
    bins = np.rint((offsets - offsets.min()) / step).astype(int)
    values = np.full((len(sources), bins.max() + 1), np.nan)
    order = np.argsort(np.nan_to_num(np.abs(fit.shifts[row]), nan=-1))
    values[column[fit.gather][order], bins[order]] = fit.shifts[row][order]
    return _between(sources), offsets.min() + step * (np.arange(bins.max() + 2) - 0.5), values


def _between(centres: Array) -> Array:
    steps = np.diff(centres) if len(centres) > 1 else np.array([0.1 * abs(centres[0]) or 0.1])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[centres[0] - steps[0] / 2], middles, [centres[-1] + steps[-1] / 2]])


def wavelets(stage: str, results: Results) -> Image.Image:
    fits = {k: fit for k, fit in results.fits(short(stage)).items() if fit.wavelets is not None}
    sheet = Sheet(1, len(fits) + 1, 2.8)
    means = sheet.panel(
        0, len(fits), "Mean, with the range over the gathers", "Amplitude", "Time (s)"
    )
    for column, (moment, fit) in enumerate(fits.items()):
        assert fit.wavelets is not None and fit.wavelet_time is not None
        times, unit = fit.wavelet_time.times, np.median(np.abs(fit.wavelets).max(axis=1)) or 1.0
        samples = fit.wavelets / unit
        loud = times[np.abs(samples).mean(axis=0) >= 0.03 * np.abs(samples).mean(axis=0).max()]
        window = min(loud[-1] + fit.period / 2, times[-1]), max(loud[0] - fit.period / 2, times[0])
        alike = "" if fit.scatter is None else f": scatter {fit.scatter:.1%}"
        axes = sheet.panel(0, column, moment + alike, _source_label(fit), "Time (s)")
        order = np.argsort(fit.sources, kind="stable")
        edges = _between(_sources(fit)[order]), _between(times)
        axes.pcolormesh(*edges, samples[order].T, **signed(1.1))
        axes.sharey(means)
        colour = COLOURS[len(fits) - 1 - column]
        means.fill_betweenx(
            times, samples.min(axis=0), samples.max(axis=0), color=colour, alpha=0.25
        )
        means.plot(samples.mean(axis=0), times, color=colour, label=moment.split()[0].lower())
    used = results.wavelets or [fit.wavelet]
    mean = np.mean([wavelet.samples for wavelet in used], axis=0)
    label = "estimated by the stage" if results.wavelets else "given"
    means.plot(mean / (np.abs(mean).max() or 1), used[0].time.times, "k--", lw=1, label=label)
    means.set_ylim(window)
    means.legend(loc="lower right")
    return sheet.picture()


def _sources(fit: Fit) -> Array:
    return fit.sources if fit.areal else fit.sources / 1e3


def _source_label(fit: Fit) -> str:
    if fit.areal:
        return "Gather"
    return "Source depth (km)" if fit.vertical[0] else "Source x (km)"


def _offset_label(fit: Fit) -> str:
    return "Receiver below source (km)" if fit.vertical[1] else "Offset (km)"
