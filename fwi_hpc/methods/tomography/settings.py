"""The keys of a `tomography` stage."""

from typing import Any, ClassVar, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from fwi_hpc.methods.descent import DescentSettings


class TomographySettings(DescentSettings):
    """Fits the times of first arrivals, with updates that grow finer from cycle to cycle."""

    stage_defaults: ClassVar[dict[str, Any]] = {
        "smoothing_wavelengths": {"each": [[8, 0.8], [2, 0.5], [0.8, 0.3], [0.4, 0.15]]},
        "iterations": 3,
        "optimizer": "newton",
        "inner_iterations": 8,
    }
    fits_first_arrivals: ClassVar[bool] = False  # as waveforms, which could be cycle-skipped
    fits_picks: ClassVar[bool] = True

    misfit: Literal["cauchy", "huber", "l1", "l2"] = "cauchy"
    """The cost of a pick's residual. A wild pick pulls least with `cauchy` and most with `l2`."""
    pick_tolerance: PositiveFloat | None = None
    """The residual (s) beyond which a pick counts less. Default: from the cycle's first ones."""
    pick_delay: Literal["survey", "gather"] | float = "survey"
    """What the picks add to the travel times: an unknown constant for the survey, one for each
    gather, or this many seconds."""
    tikhonov: NonNegativeFloat | None = None  # type: ignore[assignment]
    """Weight of the mean squared slope (1/s) of the update, as a share of the first misfit.
    Default: to suit the size of the survey."""

    @model_validator(mode="after")
    def _has_no_band(self) -> Self:
        if self.band:
            raise ValueError(
                "a `band` would smear the onsets that tomography picks; remove it, and filter "
                "with preprocess.butterworth"
            )
        return self
