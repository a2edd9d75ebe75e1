"""Which surface and density the near traces show. Each is tried on them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from fwi_hpc.config import Config
from fwi_hpc.domain import InputError
from fwi_hpc.workflow.appraisal.nearfit import CONVINCING, NearFit, evident_surface, near_fits
from fwi_hpc.workflow.drafting.data import Data
from fwi_hpc.workflow.drafting.lines import key


@dataclass(frozen=True)
class Physics:
    """Lines for [model] and [solver], and how the near traces fit with them."""

    density: list[str]
    surface: list[str]
    fit: NearFit | None
    uniform_density: bool


def choose_physics(
    trial: Callable[..., Config | None], data: Data | None, has_density: bool
) -> Physics:
    """`trial` makes a configuration with further lines in [model]."""

    def fits_with(density: list[str]) -> dict[str, NearFit]:
        with suppress(InputError):
            if data and (config := trial(*density)):
                model, wavelet = config.model.model(), config.source.wavelet(data.records)
                return near_fits(data.records, model, wavelet, config.solver, data.usable)
        return {}

    # Gardner's, unless the data deny it: without its density a sea floor reflects too little.
    gardner = key("rho", "gardner", "from vp, but 1000 in water; or a file or a number")
    density = [] if has_density else [gardner]
    fits, uniform = fits_with(density), False
    if fits and density and (others := fits_with([])):
        ours, theirs = _best(fits), _best(others)
        if uniform := theirs.beats(ours) and theirs.best > CONVINCING:
            why = f'explains {theirs.best:.0%} of the near traces, and "gardner" {ours.best:.0%}'
            density, fits = [key("rho", 1000, why)], others

    surface, lines = _surface(fits, data)
    return Physics(density, lines, fits.get(surface), uniform)


def _best(fits: dict[str, NearFit]) -> NearFit:
    return max(fits.values(), key=lambda fit: fit.best)


def _surface(fits: dict[str, NearFit], data: Data | None) -> tuple[str, list[str]]:
    if surface := evident_surface(fits):
        shares = ", ".join(f"{name} {fit.best:.0%}" for name, fit in fits.items())
        why = f"of the near traces, the start explains: {shares}"
        if surface == "ghosts":
            return surface, [key("ghosts", True, why)]
        return surface, [key("free_surface", surface == "free surface", why)]
    shots = data.records.survey.shots if data else ()
    if any(min(shot.source[-1], *shot.receivers[:, -1]) <= 0 for shot in shots):
        why = "true, as field data need, once sources and receivers lie below z = 0"
        return "absorbing", [key("free_surface", False, why)]
    why = "A GUESS: if the multiples were removed, write ghosts = true instead"
    return "free surface", [key("free_surface", True, why)]
