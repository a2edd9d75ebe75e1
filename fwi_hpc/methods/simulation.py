"""Modelling a whole survey over the ranks."""

import logging

from fwi_hpc.domain import Array, Gather, Model, Survey, TimeAxis, Wavelet
from fwi_hpc.engines import check_shear, for_solver
from fwi_hpc.engines.base import Medium, Propagator
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.parallel import Team
from fwi_hpc.processing.wavelets import highest_frequency, trimmed

log = logging.getLogger(__name__)


def aliased(wavelet: Wavelet, time: TimeAxis) -> str | None:
    """What is wrong, if the wavelet reaches beyond the Nyquist frequency of these samples."""
    reach, nyquist = highest_frequency(wavelet, 1e-3), 0.5 / time.dt
    if reach <= nyquist:
        return None
    return (
        f"the wavelet reaches {reach:.3g} Hz, but samples of {time.dt:g} s hold nothing above "
        f"{nyquist:.3g} Hz"
    )


def simulate(
    team: Team, survey: Survey, model: Model, wavelet: Wavelet, solver: SolverSettings
) -> list[Array]:
    """The traces of each shot, on the survey's time axis."""
    if fault := aliased(wavelet, survey.time):
        log.warning(f"The traces will be aliased: {fault}; shorten them, or check [source].")
    check_shear([solver.engine], model, "solver.engine")
    if solver.engine != "one-way":
        wavelet = trimmed(wavelet)  # its steps begin with the wavelet
    propagator = for_solver(solver.engine, model).propagator(model, wavelet, survey, solver)
    log.info(f"Modelling {len(survey.shots)} shot(s): {propagator}.")
    return team.collect(_traces, propagator, propagator.prepare(model))


def _traces(gather: Gather, propagator: Propagator, medium: Medium) -> Array:
    return propagator.shot(medium, gather.shot).forward()
