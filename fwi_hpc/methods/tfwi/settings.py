"""The settings of a `tfwi` stage."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from fwi_hpc.methods.descent import Sigma, UpdateSettings
from fwi_hpc.methods.objective import Term
from fwi_hpc.processing.windows import Window


class TfwiSettings(UpdateSettings):
    """Tomographic FWI: the large-scale velocity, from a start that is over a cycle wrong."""

    fits_first_arrivals: ClassVar[bool] = False

    iterations: NonNegativeInt = 10
    """The most outer iterations in each cycle. Each models the residual anew."""
    scheme: Literal["data-space", "nested"] = "data-space"
    """`nested` is the scheme as Biondi and Almomin print it, which converges far more slowly."""
    arrivals: Literal["all", "early"] = "all"
    """`early` fits only what comes before [separation]."""
    offset_power: float = Field(0.0, ge=-4, le=4)
    """Traces are weighted by their offset in km to this power."""
    time_power: float = Field(0.0, ge=-4, le=4)
    """Samples are weighted by their time in s to this power."""

    max_lag: PositiveFloat | None = None
    """The largest time lag (s). It must cover the travel-time errors. Default: the measured time
    shifts and one and a half periods more, and at least three periods."""
    lag_penalty: PositiveFloat = 0.03
    """What a lag of one period costs, over the gain of the extended Born operator."""
    min_shift: NonNegativeFloat | None = None
    """End the cycle once the measured time shifts have fallen to this (s). Default: a tenth of a
    period."""
    inner_iterations: PositiveInt | None = None
    """Steps of the background in one outer iteration. Default: 3, or 10 for `nested`."""
    perturbation_iterations: PositiveInt = 4
    """Conjugate-gradient iterations of each solve for the extended perturbation."""
    max_relative_step: float = Field(0.05, gt=0, le=0.5)
    """The most by which one step changes a cell's velocity, as a share of it."""

    smoothing_wavelengths: Sigma = (1.2, 0.6)
    """The same sigma in local wavelengths, where `smoothing` is not set."""
    depth_power: float = Field(1.5, ge=0, le=6)
    """Updates grow by this power of the depth below the survey, and the extended perturbation by
    this power of the distance from it."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if self.scheme == "nested":
            yield from (
                (key, 'scheme = "data-space"') for key in ("smoothing", "smoothing_wavelengths")
            )

    @property
    def steps(self) -> int:
        return self.inner_iterations or (10 if self.scheme == "nested" else 3)

    @property
    def window(self) -> Window:
        return Window(self.min_offset, self.max_offset, self.offset_power, self.time_power)

    @property
    def term(self) -> Term:
        return Term(self.arrivals, self.window)
