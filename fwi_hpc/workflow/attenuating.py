"""The comparison from which a user chooses `model.q`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi_hpc.config import Config
from fwi_hpc.config.model.rock import LEAST_Q, WATER_Q
from fwi_hpc.config.model.water import is_marine
from fwi_hpc.domain import InputError
from fwi_hpc.domain.units import decimals
from fwi_hpc.methods.amplitudes import Decay, measure_decay
from fwi_hpc.methods.base import CycleSettings
from fwi_hpc.report.decay import save_decay
from fwi_hpc.workflow.inputs.problem import open_problem
from fwi_hpc.workflow.store.destination import destination

TRIALS = (20.0, 35.0, 60.0, 100.0, 200.0)
# Beyond this Q, attenuation is lost among the errors of the starting model.
_GREATEST_Q = 1000


def compare_q(
    config: Config, trials: Sequence[float], settings: CycleSettings, figure: Path | None
) -> Iterator[str]:
    """Yields the lines of a table, and the advice. Trials act as `model.q` would."""
    if not all(LEAST_Q <= q < WATER_Q for q in trials):
        raise InputError(
            f"--q must be at least {LEAST_Q:g} and below {WATER_Q:g}. Give Q, not 1 / Q."
        )
    if figure and figure.suffix.lower() != ".png":
        raise InputError(f"--out {figure} is to be a picture. Give a name that ends in .png.")
    output = figure and destination(figure, "attenuation", config)
    context = open_problem(config).context
    start = context.start
    sea = config.model.sea(start.grid, start.vp)
    models = {1 / q: replace(start, q=np.where(sea, WATER_Q, q)) for q in trials}
    decay = measure_decay(context, settings, {0.0: replace(start, q=None)} | models)

    names = ["no loss", *(f"Q = {1 / loss:.4g}" for loss in decay.losses[1:])]
    yield "Rms amplitude of the early arrivals. Modelled ones are in dB above the observed ones."
    yield f"{'Offset (m)':>10}{'observed':>11}" + "".join(f"{name:>10}" for name in names)
    excess = 20 * np.log10(decay.scaled / decay.observed)
    for offset, observed, row in zip(decay.offsets, decay.observed, excess.T, strict=True):
        yield f"{offset:10.{max(decimals(decay.offsets, 3), 0)}f}{observed:11.3g}" + "".join(
            f"{value:+10.1f}" for value in row
        )
    yield f"{'rms':>21}" + "".join(f"{value:10.2f}" for value in excess.std(axis=1))
    yield _advice(decay)
    if config.model.sea_floor is None and is_marine(start.vp):
        yield 'These values of Q hold in the water too. To spare it, set model.sea_floor = "auto".'
    if output:
        save_decay(
            output, decay.offsets, decay.observed, dict(zip(names, decay.scaled, strict=True))
        )


def _advice(decay: Decay) -> str:
    loss = decay.best_loss
    if loss < 1 / _GREATEST_Q:
        return "The data decay no faster than a model without loss: leave model.q out."
    if loss >= decay.losses[-1]:
        return (
            f"The data decay faster than Q = {1 / loss:.4g} explains. Try a lower --q, and check "
            "that [preprocess] corrects 3-D spreading."
        )
    return f"Best fit: model.q = {float(f'{1 / loss:.2g}'):g}"
