"""Whether the sea floor is too hard for acoustic modelling.

A fluid floor reflects all of a wave beyond the critical angle. Rock with fast shear waves lets
much of it in, so the recorded wide-angle reflection is far weaker than the modelled one.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fwi_hpc.domain import Array, Gather, Grid, Records
from fwi_hpc.methods.base import Context, CycleSettings
from fwi_hpc.methods.objective import Comparison, Setup, Term, short_offset
from fwi_hpc.processing import source
from fwi_hpc.processing.filters import Band, ramp
from fwi_hpc.processing.layout import sample_shots
from fwi_hpc.processing.wavelets import peak_time
from fwi_hpc.processing.windows import Window

#: From this excess on, the floor counts as hard. Soft ones give 0.8 to 1.0, and Marmousi2's 1.7.
HARD = 1.3
_GATHERS, _LEAST_TRACES = 4, 3
_WIDE = np.tan(np.radians([50, 78]))


def wide_angle_excess(context: Context, records: Records, water: Array, band: Band) -> float | None:
    """The amplitude of the floor's wide-angle reflection in the start, over the recorded one.

    `water` is True in its cells. None where no gather records that reflection well above it.
    """
    grid, model = context.start.grid, context.start
    floors = grid.z[0] + (water.sum(axis=-1) - 0.5) * grid.spacing[-1]
    speed = float(np.median(model.vp[water]))
    last = 2 * np.hypot(1, _WIDE[1]) * floors.max() / speed + 8 / band[1]
    estimating = replace(context, estimation=source.Estimation(within=1.0))
    setup = Setup.of(estimating, CycleSettings(band=band, max_time=last), model)
    near = short_offset(context, setup)

    ratios = []
    for index in sample_shots(context.survey, _GATHERS):
        gather = records.read(index)
        shot = gather.shot
        floor = _under((shot.source + shot.receivers) / 2, grid, floors)
        path = 2 * floor - shot.source[-1] - shot.receivers[:, -1]
        wide = (shot.offsets > _WIDE[0] * path) & (shot.offsets < _WIDE[1] * path)
        wide &= (shot.offsets > near) & (path > floor)
        if min(wide.sum(), (shot.offsets <= near).sum()) >= _LEAST_TRACES:
            used = wide | (shot.offsets <= near)
            times = np.hypot(shot.offsets, path)[used] / speed
            ratios += _excess(gather.select(used), setup, wide[used], times)
    return float(np.median(ratios)) if ratios else None


def _under(points: Array, grid: Grid, floors: Array) -> Array:
    if floors.ndim == 1:
        return np.interp(points[:, 0], grid.x, floors)
    cells = ((points - grid.origin) / grid.spacing)[:, :2].T
    return ndimage.map_coordinates(floors, cells, order=1, mode="nearest")


def _excess(gather: Gather, setup: Setup, wide: Array, arrivals: Array) -> list[float]:
    """With the wavelet that fits the gather's other, near traces."""
    assert setup.lags is not None
    traces, everything = setup.propagator.shot(setup.medium, gather.shot).forward(), Window()
    near, far = (
        Comparison(gather.select(rows), setup, [Term("all", everything)], None, None).combine(
            [traces[rows]]
        )[0]
        for rows in (~wide, wide)
    )
    shape = source.fit_gather(setup.lags, [near]).filter
    since = setup.time.times - peak_time(shape.shaped(setup.wavelet)) - arrivals[wide, None]
    window = ramp(np.abs(since) / setup.period, 1.5, 0.5)
    modelled, observed = (
        np.linalg.norm(window * each) for each in (far.weights * shape(far.modelled), far.observed)
    )
    return [float(modelled / observed)] if modelled and observed else []
