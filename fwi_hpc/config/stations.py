"""The survey of a configuration, for a ground that runs through its stations."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fwi_hpc import io
from fwi_hpc.config.data import DataSettings, SurveySettings
from fwi_hpc.domain import InputError, Survey
from fwi_hpc.io.picks import picked_survey
from fwi_hpc.io.shots import from_index


@dataclass(frozen=True)
class ConfiguredStations:
    """All of them, whatever `preprocess.select` keeps. Files are read once, and only if asked."""

    data: DataSettings | None
    survey: SurveySettings | None
    picks: Path | None

    def __call__(self) -> Survey:
        return self._found

    @cached_property
    def _found(self) -> Survey:
        if self.survey and not self.survey.below_surface:
            return self.survey.survey()
        if self.data and self.data.files:
            return from_index(io.index_shots(self.data.patterns, self.data), template=True).survey
        if self.picks:
            return picked_survey(self.picks, self.data).survey
        raise InputError(
            'model.surface = "survey" needs stations whose z is known; add [data], or give the '
            "ground as [x, z] pairs"
        )
