"""The keys of `jmi` and `rcjmi` stages."""

from collections.abc import Iterator
from typing import ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from fwi_hpc.methods.descent import Sigma, UpdateSettings

_OF_THE_VELOCITY = (
    *("reflectivity", "min_depth", "max_depth", "smoothing", "smoothing_wavelengths"),
    *("constraint", "low_cut_sigma", "median_width", "gardner_exponent", "fit_scale"),
)


class JmiSettings(UpdateSettings):
    """Joint migration inversion: reflectivity and velocity, in turn, from reflections."""

    reciprocal: ClassVar[bool] = False
    fits_first_arrivals: ClassVar[bool] = False

    invert_vp: bool = True
    """False holds the velocity, which makes the stage a full-wavefield migration."""
    round_trips: PositiveInt | None = None
    """Passes down and up; each adds an order of multiples. Default: `solver.round_trips`."""
    reflectivity: Literal["pseudo-time", "depth"] = "pseudo-time"
    """What the reflectors keep while the velocity changes: vertical travel time, or depth."""
    optimizer: Literal["cg", "steepest"] = "cg"
    """Conjugate gradients, or the steepest descent of Masaya and Verschuur (2018)."""
    min_depth: float | None = None
    """The velocity above this (m) is not updated. The reflectivity is, at all depths."""
    max_depth: float | None = None
    """The velocity below this (m) is not updated."""
    smoothing: Sigma | None = None
    """Gaussian sigma (m) of the velocity update's finest detail, or [along x, along z]. Default:
    in wavelengths."""
    smoothing_wavelengths: Sigma = (0.4, 0.06)
    """The same sigma in wavelengths of the median velocity, where `smoothing` is not set."""
    min_decrease: float = Field(0.01, ge=0, lt=1)
    """End the cycle when twelve iterations beat the data's least misfit in the twelve before by
    less than this share. Further ones would fit what the modelling lacks. 0 never ends it."""
    max_reflection_angle: float | None = Field(None, gt=0, le=90)
    """Reflections at wider angles (degrees) are left out. Default: 50, or 90 where `solver.engine`
    is "one-way"."""
    avo_gradient: float | None = Field(None, ge=-1, le=2)
    """G, where reflections grow with their angle as 1 + G tan²: 1 for contrasts of velocity in a
    fluid, 0 for those of density. Default: 1, or 0 where `solver.engine` is "one-way"."""
    remove_direct_wave: bool | None = None
    """Subtract or mute the direct wave, or mute all before `[separation]`. Default: if that table
    is given or the data hold a direct wave."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if not self.invert_vp:
            yield from ((key, "invert_vp = true") for key in _OF_THE_VELOCITY)


class RcjmiSettings(JmiSettings):
    """Joint migration inversion whose velocity takes on the steps that the reflectivity shows."""

    smoothing_wavelengths: Sigma = (0.4, 0.25)
    """The same sigma in wavelengths of the median velocity. The constraint adds finer detail."""
    constraint: float = Field(0.25, ge=0, le=1)
    """The largest share of the missing velocity steps that one iteration adds. Their long
    wavelengths fade after each cycle's twelfth iteration."""
    low_cut_sigma: PositiveFloat | None = None
    """Sigma (m) of the vertical Gaussian mean that is taken out of those steps. Default: half the
    wavelet's mean wavelength."""
    median_width: NonNegativeFloat | None = None
    """Width (m) of the horizontal median filter on them. Default: half that wavelength."""
    gardner_exponent: NonNegativeFloat = 0.0
    """B, where density goes as velocity to the power B: 0 is constant, 0.25 fits sediments."""
    fit_scale: bool | None = None
    """Fit the factor between the reflectivity and the velocity's steps, instead of taking it as
    one. Default: only where the wavelet's size is unknown."""
    sparsity: NonNegativeFloat = 0.05
    """Weight of the reflectivity's mean Cauchy norm, against the energy of the data."""
    sparsity_corner: PositiveFloat = 0.025
    """The reflectivity above which that norm flattens."""
