"""Where a run's models lie on the map: where the starting model does, or else the shots."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi_hpc.config import Config
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import Grid
from fwi_hpc.domain.units import shown_span
from fwi_hpc.io.line import MapLine
from fwi_hpc.io.models import section_of
from fwi_hpc.io.placing import Provenance

log = logging.getLogger(__name__)


def provenance_of(config: Config, grid: Grid, shots: MapLine | None) -> Provenance:
    """`shots` is the line along which the data's x is measured. A contradiction is named."""
    keys = config.model
    section = section_of(keys.vp, int(np.prod(grid.shape))) if isinstance(keys.vp, Path) else None
    if len(grid.shape) == 3:
        if section is None or section.bins is None:
            return Provenance(shots)
        placed, number = section.placed()[0] is not None, section.file.line_number
        frame = keys.frame(grid) if placed else shots
        return Provenance(
            frame, section.standard_headers(), placed, 0.0, number, section.bins.columns
        )
    if section is None or keys.transpose:
        return Provenance(shots)
    section = section.reversed() if keys.flip in ("x", "both") else section
    headers, number, own = section.standard_headers(), section.file.line_number, section.line
    if own is None:
        return Provenance(shots, headers, line_number=number)
    first = section.axes()[0].first or 0.0
    own = replace(own, origin=own.origin + (first - grid.x[0]) * own.direction)
    if shots:
        _query_lines(keys.vp, own, shots, grid)
    return Provenance(own, headers, on_the_map=True, line_number=number)


def _query_lines(path: object, model: MapLine, shots: MapLine, grid: Grid) -> None:
    ends = grid.x[[0, -1]]
    if model.angles != shots.angles:
        return
    points = model.at(ends) * (1 if model.angles else model.scale[0] / shots.scale[0])
    found = shots.x_of(points)
    if np.abs(found - ends).max() > max(grid.spacing[0], 0.002 * np.ptp(ends)):
        line = replace(model, scale=shots.scale) if not model.angles else model
        log.warning(
            f"{path}: on the line of the shots it lies from x = {found[0]:.6g} to {found[1]:.6g} "
            f"m, but it is read as x = {shown_span(ends, 'm')}; to measure the shots along the "
            f"model, set data.line = {spelled(line.rounded_ends(max(np.abs(ends))))}"
        )
