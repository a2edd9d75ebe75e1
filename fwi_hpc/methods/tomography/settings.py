"""A `tomography` stage's keys."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from fwi_hpc.methods.descent import DescentSettings, UpdateSettings

_SMOOTHING = [[8, 0.8], [2, 0.5], [0.8, 0.3], [0.4, 0.15]]
# Those that steer a descent, and mean nothing to Occam's steps.
_DESCENT_KEYS = (
    "smoothing",
    *(key for key in DescentSettings.model_fields if key not in UpdateSettings.model_fields),
)


class TomographySettings(DescentSettings):
    """Fits the times of first arrivals with a smooth model."""

    stage_defaults: ClassVar[dict[str, Any]] = {
        "smoothing_wavelengths": {"each": _SMOOTHING},
        "iterations": 3,
        "optimizer": "newton",
        "inner_iterations": 8,
    }
    fits_first_arrivals: ClassVar[bool] = False  # as waveforms, which could be cycle-skipped
    fits_picks: ClassVar[bool] = True

    regularization: Literal["auto", "errors", "smoothing"] = "auto"
    """`errors` finds the smoothest model that the picks' errors allow; `smoothing` descends with
    updates that grow finer. Default: `errors` in 2-D, for a table or a land line, unless a key of
    the descent is set."""
    min_chi2: NonNegativeFloat = 0.5
    """With `errors`, the χ² below which picks with known errors are not fitted."""
    pick_error: PositiveFloat | None = None
    """The error (s) of every pick. Default: the table's or the picker's, or else estimated."""
    misfit: Literal["cauchy", "huber", "l1", "l2"] = "cauchy"
    """The cost of a pick's residual. A wild pick pulls least with `cauchy` and most with `l2`."""
    pick_tolerance: PositiveFloat | None = None
    """The residual (s) beyond which a pick counts less. Default: from the residuals so far."""
    pick_delay: Literal["auto", "survey", "gather"] | float = "auto"
    """What the picks add to the travel times: an unknown constant for the survey, one for each
    gather, or this many seconds. Default: what the nearest picks show, if anything; `survey` for
    automatic picks at sea."""
    tikhonov: NonNegativeFloat | None = None  # type: ignore[assignment]
    """Weight of half the update's mean squared slope (1/s), as a share of the first misfit.
    Default: to suit the size of the survey."""

    @model_validator(mode="after")
    def _has_no_band(self) -> Self:
        if self.band:
            raise ValueError(
                "a `band` would smear the onsets that tomography picks; remove it, and filter "
                "with preprocess.butterworth"
            )
        return self

    @property
    def steers_descent(self) -> bool:
        """Whether a key of the descent is not at a stage's default."""
        fields = type(self).model_fields
        usual = (self.stage_defaults.get(key, fields[key].default) for key in _DESCENT_KEYS)
        changed = any(getattr(self, k) != v for k, v in zip(_DESCENT_KEYS, usual, strict=True))
        return changed or self.smoothing_wavelengths not in [*map(tuple, _SMOOTHING)]

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.regularization == "errors":
            for key in "smoothing_wavelengths", *_DESCENT_KEYS:
                yield key, 'regularization = "smoothing"'
        elif self.regularization == "smoothing" or self.steers_descent:
            yield "min_chi2", 'regularization = "errors"'
