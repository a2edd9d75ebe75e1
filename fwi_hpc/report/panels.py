"""Models side by side, on one colour scale."""

from collections.abc import Mapping

import numpy as np

from fwi_hpc import io
from fwi_hpc.domain import Array, Grid
from fwi_hpc.io.files import PathLike


def save_panels(
    path: PathLike,
    grid: Grid,
    models: Mapping[str, Array],
    columns: int = 1,
    label: str = "Velocity (m/s)",
) -> None:
    """A PNG file with a titled panel for each model. The last model sets the colour scale."""
    from matplotlib.figure import Figure

    x, z = grid.x / 1000, grid.z / 1000
    rows, aspect = -(-len(models) // columns), float(np.clip(np.ptp(z) / np.ptp(x), 0.25, 0.8))
    figure = Figure((5.5 * columns + 1.2, rows * (5 * aspect + 0.5) + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    low, high = np.quantile([*models.values()][-1], (0.002, 0.998))
    for panel, (title, vp) in zip(axes.flat, models.items(), strict=False):
        extent = x[0], x[-1], z[-1], z[0]
        image = panel.imshow(vp.T, "viridis", extent=extent, aspect="auto", vmin=low, vmax=high)
        panel.set(title=title, xlabel="x (km)", ylabel="Depth (km)")
        panel.label_outer()
    for panel in axes.flat[len(models) :]:
        panel.set_visible(False)
    figure.colorbar(image, ax=axes, label=label, aspect=15 * rows)
    with io.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)
