"""A run in three dimensions as the inline that the figures of a line can show."""

from dataclasses import replace

import numpy as np

from fwi_hpc.domain import Array, Grid
from fwi_hpc.report.contents import Run


def is_cube(run: Run) -> bool:
    return len(run.start.grid.shape) == 3


def busiest(run: Run) -> tuple[int, ...]:
    """The indices along x, y and z at which the velocity has changed most; else the middle."""
    start = run.start
    change = (run.frames[-1].vp - start.vp) ** 2 if run.frames else np.zeros((1, 1, 1))
    if not change.any():
        return tuple(count // 2 for count in start.grid.shape)
    return tuple(int(change.sum(axis=others).argmax()) for others in ((1, 2), (0, 2), (0, 1)))


def inline(run: Run, k: int) -> Run:
    """The run as if its model were only this index along y."""
    start, grid = run.start, run.start.grid

    def cut(values: Array) -> Array:
        return values[:, k].copy()

    def each(named: dict[str, Array]) -> dict[str, Array]:
        return {name: cut(values) for name, values in named.items()}

    aside = np.abs(start.sources[:, 1] - grid.axes[1][k])
    line = replace(
        start,
        grid=Grid(grid.shape[::2], grid.spacing[::2], grid.origin[::2]),
        vp=cut(start.vp),
        free=cut(start.free),
        sources=start.sources[aside <= aside.min() + grid.spacing[1], ::2],
        wells=[w for w in start.wells if abs((w.y or 0) - grid.axes[1][k]) <= grid.spacing[1]],
        true_vp=None if start.true_vp is None else cut(start.true_vp),
    )
    results = {
        name: replace(
            own,
            model=each(own.model),
            images=each(own.images),
            illumination=None if own.illumination is None else cut(own.illumination),
        )
        for name, own in run.results.items()
    }
    frames = [replace(frame, vp=cut(frame.vp)) for frame in run.frames]
    return replace(run, start=line, frames=frames, results=results)
