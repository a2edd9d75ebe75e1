"""The table `[source]`: a wavelet that is given, or a first guess at one to be estimated."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import PositiveFloat, PositiveInt, model_validator

from fwi_hpc import io
from fwi_hpc.domain import InputError, Records, Settings, Wavelet
from fwi_hpc.io.arrays import files_behind
from fwi_hpc.processing.bandwidth import covering_wavelet, usable_band
from fwi_hpc.processing.source import Estimation
from fwi_hpc.processing.wavelets import ricker


class SourceSettings(Settings):
    """The source wavelet."""

    kind: Literal["pressure", "force"] = "pressure"
    """An explosion or a gun; or a force that points down, such as a hammer or a vibrator."""
    ricker: PositiveFloat | None = None
    """The peak frequency (Hz) of a Ricker wavelet."""
    file: Path | None = None
    """A wavelet as a table or in any of a model's formats, at any sampling."""
    delay: float | None = None
    """The time (s) of the Ricker's peak, by default 1.5 periods; it shifts any other wavelet."""
    dt: PositiveFloat | None = None
    """The sample interval (s) of `file`. Default: what the file states."""
    trace: PositiveInt | None = None
    """Which trace of `file`, counted from 1, if it holds several."""
    sample_format: Literal["ibm", "ieee"] | None = None
    """How the floats of a `file` in SEG-Y are stored. Default: from its header, but checked."""
    estimate: bool = False
    """Whether to estimate the wavelet from the data. A given wavelet is then the first guess."""
    estimate_per: Literal["survey", "gather"] = "survey"
    """Which traces share an estimated wavelet."""
    estimate_every: Literal["cycle", "iteration"] = "cycle"
    """How often it is estimated again."""
    estimate_within: PositiveFloat | None = None
    """Estimate it from the first arrivals within this offset (m) alone, so that it cannot take up
    the model's errors. Default: from all that a stage fits."""

    @model_validator(mode="after")
    def _one_wavelet(self) -> "SourceSettings":
        if self.ricker and self.file:
            raise ValueError("ricker and file are both given; keep one")
        if (self.dt or self.trace) and not self.file:
            raise ValueError("dt and trace describe a wavelet's file; give file, or remove them")
        if self.estimate_within and self.estimate_every == "iteration":
            raise ValueError(
                'estimate_every = "iteration" needs the wavelet that minimises the misfit; '
                "remove it, or estimate_within"
            )
        return self

    @property
    def estimation(self) -> Estimation | None:
        how = self.estimate_per, self.estimate_every, self.estimate_within
        return Estimation(*how) if self.estimate else None

    def wavelet(self, records: Records | None = None) -> Wavelet:
        """`records` are read only for a first guess, when no wavelet is given."""
        if self.ricker:
            return ricker(self.ricker, 1.5 / self.ricker if self.delay is None else self.delay)
        if self.file:
            wavelet = io.read_wavelet(self.file, self.dt, self.trace, self.sample_format)
        elif self.estimate and records:
            wavelet = covering_wavelet(usable_band(records))
        else:
            remedy = "" if self.estimate else ", or source.estimate = true to find it from the data"
            raise InputError(
                f"source: no wavelet is given; set source.ricker or source.file{remedy}"
            )
        start = wavelet.time.start + (self.delay or 0)
        return Wavelet(replace(wavelet.time, start=start), wavelet.samples)

    def input_files(self) -> list[Path]:
        return files_behind(self.file) if self.file else []
