"""The settings that the waveform methods share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from fwi_hpc.engines import STAGE_ENGINES
from fwi_hpc.methods.descent import BatchedSettings
from fwi_hpc.methods.objective.comparison import Part, Term
from fwi_hpc.misfits import MISFITS
from fwi_hpc.processing.filters import Band, band_gain
from fwi_hpc.processing.windows import Window

if TYPE_CHECKING:
    MisfitName: TypeAlias = str
    EngineName: TypeAlias = str
else:
    EngineName = Literal[*STAGE_ENGINES]
    MisfitName = Literal[*MISFITS]

#: The misfits that add up a cost of each residual, and so have a Gauss-Newton Hessian.
NORMS = ("l2", "l1", "huber")
# The corner of the band over the highest of `frequencies`, which it then passes almost whole.
_HEADROOM = 1.2


class WaveformSettings(BatchedSettings):
    engine: EngineName = "time"
    """What models the waves: `time` steps the acoustic wave equation. `frequency` solves it at the
    `frequencies` of an fwi stage, and is much faster with many shots. `elastic` steps the P-SV
    equations, and needs `model.vs`."""
    misfit: MisfitName = "l2"
    """How modelled and observed traces are compared."""
    max_shift: PositiveFloat | None = None
    """The largest time shift (s) that `traveltime`, `awi` and `gsot` look for."""
    offset_power: float = Field(0.0, ge=-4, le=4)
    """Traces are weighted by their offset in km to this power."""
    time_power: float = Field(0.0, ge=-4, le=4)
    """Samples are weighted by their time in s to this power."""
    frequencies: tuple[PositiveFloat, ...] | None = Field(None, min_length=1)
    """Fit just these frequencies (Hz). The default `band` is then the least that holds them."""
    damping: PositiveFloat | None = None
    """Samples fade as exp(−t / damping), with t in s after the first arrival."""
    holdout: float = Field(0.0, ge=0, le=0.5)
    """The share of each gather's traces that is not fitted. The stage then hands on the model of
    the cycle that predicts them best."""
    patience: PositiveInt = 2
    """With a `holdout`, the stage ends after this many cycles that predict worse than the best."""

    @property
    def misfits(self) -> set[str]:
        return {self.misfit}

    @property
    def modelled_by(self) -> str:
        return self.engine

    @property
    def window(self) -> Window:
        offsets, powers = (self.min_offset, self.max_offset), (self.offset_power, self.time_power)
        return Window(*offsets, *powers, self.damping, holdout=self.holdout)

    @property
    def modelled_band(self) -> Band | None:
        if self.band or not self.frequencies:
            return self.band
        return 0.0, _HEADROOM * max(self.frequencies)

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if not self.misfits & {"traveltime", "awi", "gsot"}:
            yield "max_shift", "the misfit traveltime, awi or gsot"
        if not self.holdout:
            yield "patience", "a `holdout`"

    def uses_of_time(self) -> Iterator[str]:
        """What these settings do to modelled traces that needs their time axis."""
        yield "tell reflections from early arrivals, as every method but fwi does"

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.term("all"),)

    def term(self, part: Part) -> Term:
        return Term(part, self.window, self.misfit, self.max_shift, self.frequencies)

    @model_validator(mode="after")
    def _fits_together(self) -> "WaveformSettings":
        if self.engine == "frequency":
            for what in self.uses_of_time():
                raise ValueError(
                    f"the frequency engine models no times of arrival, so it cannot {what}; "
                    'use engine = "time"'
                )
            if not self.frequencies:
                raise ValueError("the frequency engine needs `frequencies`, such as [3.5, 3.8, 4]")
            if len(set(self.frequencies)) < len(self.frequencies):
                raise ValueError("`frequencies` holds one twice; give each once")
        elif self.optimizer == "newton" and self.frequencies:
            raise ValueError(
                "newton cannot fit single `frequencies` in time; give a `band`, use lbfgs, or set "
                'engine = "frequency"'
            )
        if (self.optimizer == "newton" or self.frequencies) and not self.misfits <= set(NORMS):
            needy = "`frequencies`" if self.frequencies else "the optimizer newton"
            raise ValueError(f"with {needy}, the misfit must be one of {', '.join(NORMS)}")
        if (
            self.band
            and band_gain(np.array(self.frequencies or ()), self.band).min(initial=1) < 0.1
        ):
            raise ValueError("some of `frequencies` lie outside `band`; widen or remove the band")
        return self


class VelocitySettings(WaveformSettings):
    """For a method whose first unknown is the velocity."""

    keep_trend: bool = False
    """`total_variation` counts only the velocity's change from the starting model, and so leaves
    its rise with depth alone."""

    def idle(self) -> Iterator[tuple[str, str]]:
        yield from super().idle()
        if not self.total_variation:
            yield "keep_trend", "`total_variation`"
