"""Amplitude against offset, for the choice of Q."""

from collections.abc import Mapping

from fwi_hpc import io
from fwi_hpc.domain import Array
from fwi_hpc.io.files import PathLike


def save_decay(
    path: PathLike, offsets: Array, observed: Array, modelled: Mapping[str, Array]
) -> None:
    """A PNG file. All curves start from the first observed amplitude, so that they fan out."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    from fwi_hpc.report.sheet import fit_units

    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    for number, (name, amplitudes) in enumerate(modelled.items()):
        colour = colormaps["viridis"](0.9 * number / len(modelled))
        curve = amplitudes * observed[0] / amplitudes[0]
        axes.semilogy(offsets / 1000, curve, color=colour, label=name)
    axes.semilogy(offsets / 1000, observed, "o", color="crimson", label="observed")
    axes.set(xlabel="Offset (km)", ylabel="Rms amplitude", title="Early arrivals")
    axes.legend()
    fit_units(axes)
    with io.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)
