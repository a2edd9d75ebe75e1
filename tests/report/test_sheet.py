import numpy as np
import pytest

from fwi_hpc.domain import Grid
from fwi_hpc.report.sheet import Sheet


@pytest.mark.parametrize(
    ("cell", "unit", "tick"), [(5e-5, "mm", "4"), (5, "m", "400"), (50, "km", "4")]
)
def test_axes_take_the_unit_that_suits_the_model(cell, unit, tick):
    grid = Grid((101, 51), (cell, cell))
    sheet = Sheet(1, 1, grid)
    axes = sheet.section(0, 0, "", grid, np.ones(grid.shape)).axes
    sheet.picture()
    assert (axes.get_xlabel(), axes.get_ylabel()) == (f"x ({unit})", f"Depth ({unit})")
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert ticks[tick] == pytest.approx(80 * cell / 1e3)
