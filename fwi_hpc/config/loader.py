"""A configuration file and its overrides, as validated settings."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from fwi_hpc import io
from fwi_hpc.config.data import DataSettings, SurveySettings
from fwi_hpc.config.model import ModelSettings
from fwi_hpc.config.overrides import override
from fwi_hpc.config.report import ReportSettings
from fwi_hpc.config.schedules import every_key
from fwi_hpc.config.schema import Normalizer, keys_of, matching
from fwi_hpc.config.source import SourceSettings
from fwi_hpc.config.stages import Stage, read_stages, stage_index
from fwi_hpc.config.stations import ConfiguredStations
from fwi_hpc.config.syntax import read_toml, write_toml
from fwi_hpc.config.validation import validated
from fwi_hpc.domain import InputError, Settings
from fwi_hpc.engines.settings import SolverSettings
from fwi_hpc.methods import METHODS
from fwi_hpc.processing.preprocess import Preprocess
from fwi_hpc.processing.windows import Separation

#: The tables of a configuration, besides its stages.
TABLES: dict[str, type[Settings]] = {
    "model": ModelSettings,
    "data": DataSettings,
    "survey": SurveySettings,
    "preprocess": Preprocess,
    "source": SourceSettings,
    "solver": SolverSettings,
    "separation": Separation,
    "report": ReportSettings,
}
OPTIONAL = ("data", "survey", "separation")


@dataclass(frozen=True)
class Config:
    """All that the user set. Every path in it is absolute."""

    path: Path = field(compare=False)
    stages: tuple[Stage, ...]
    model: ModelSettings
    preprocess: Preprocess
    source: SourceSettings
    solver: SolverSettings
    data: DataSettings | None = None
    survey: SurveySettings | None = None
    separation: Separation | None = None
    report: ReportSettings = field(default_factory=ReportSettings)
    stated: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """The keys that are not left to their defaults, such as `stage.0.iterations`."""

    @property
    def reciprocity(self) -> bool | None:
        """`solver.reciprocity`. Unset, it is off for modelling that is not exactly reciprocal."""
        if self.solver.reciprocity is not None:
            return self.solver.reciprocity
        return False if self.solver.engine == "one-way" else None

    @property
    def picks_alone(self) -> bool:
        """Whether a table of first arrivals stands for the data."""
        table = self.preprocess.first_arrivals
        return isinstance(table, Path) and not (self.data and self.data.files)

    def stage(self, choice: str | int) -> Stage:
        """A stage by its name, or by its place counted from 0."""
        return self.stages[stage_index(choice, [stage.name for stage in self.stages])]

    def input_files(self, data: bool = True) -> list[Path]:
        """All that it names, and so must not be overwritten. `simulate` may write the `data`."""
        tables = self.model, self.source, self.preprocess, self.report, self.data if data else None
        return [file for table in tables if table for file in table.input_files()]

    def tables(self, folder: Path | None = None) -> dict[str, Any]:
        """Plain values under the keys of the file, with the defaults filled in.

        Files near `folder` are named from there, so that they can be moved together.
        """
        tables = {
            name: settings.model_dump(by_alias=True, exclude_none=True)
            for name in TABLES
            if (settings := getattr(self, name)) is not None
        }
        text = json.dumps(
            tables, default=lambda path: io.relative_name(path, folder) if folder else str(path)
        )
        return json.loads(text) | {"stage": [stage.table for stage in self.stages]}

    def to_toml(self, folder: Path | None = None) -> str:
        """Text that loads as this configuration from `folder` or, without one, from anywhere."""
        return write_toml(self.tables(folder))


def load(
    path: str | PathLike[str], overrides: Iterable[str] = (), only: str | None = None
) -> Config:
    """Reads a configuration. `overrides` are the `key=value` of each `--set`.

    With `only`, the one stage is the file's last of that method, or else one with its defaults.
    """
    path = io.user_path(path).absolute()
    tables = read_toml(path)
    try:
        _list_stages(tables)
        kept = _last_stage(tables["stage"], only) if only else None
        for assignment in [overrides] if isinstance(overrides, str) else overrides:
            override(tables, assignment)
        if kept is not None:
            tables["stage"] = [kept]
        return from_tables(path, tables)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _list_stages(tables: dict[str, Any]) -> None:
    stages: list[Any] = []
    while heading := matching("stage", tables):
        if stages:
            raise InputError("stages are headed in two spellings. Head them all [[stage]].")
        found = tables.pop(heading)
        stages = found if isinstance(found, list) else [found]
    if not all(isinstance(stage, dict) for stage in stages):
        raise InputError("`stage` is not a table. Head each stage with [[stage]].")
    tables["stage"] = stages


def _last_stage(stages: list[dict[str, Any]], method: str) -> dict[str, Any]:
    """It is added if there is none."""
    for stage in reversed(stages):
        if matching(str(stage.get(matching("method", stage) or "")), [method]):
            return stage
    stages.append({"method": method})
    return stages[-1]


def from_tables(path: Path, tables: dict[str, Any]) -> Config:
    """`path` is that of the file which holds them."""
    homes = {key: "[[stage]]" for method in METHODS.values() for key in keys_of(method.settings)}
    homes |= {key: f"[{name}]" for name in reversed(TABLES) for key in keys_of(TABLES[name])}
    tables = Normalizer(path.parent, homes).table(tables, {**TABLES, "stage": Any}, "")
    sections: dict[str, Any] = {
        name: validated(settings, tables.get(name, {}), name)
        for name, settings in TABLES.items()
        if name in tables or name not in OPTIONAL
    }
    _settle_land(sections, tables.get("solver", {}))
    stages = read_stages(tables["stage"], Normalizer(path.parent, homes, schedules=True))
    stated = every_key(tables | {"stage": [stage.stated for stage in stages]})
    return Config(path, stages, **sections, stated=frozenset(key for key, _ in stated))


def _settle_land(sections: dict[str, Any], solver: dict[str, Any]) -> None:
    """What one table takes from another."""
    data, model = sections.get("data"), sections["model"]
    picks = table if isinstance(table := sections["preprocess"].first_arrivals, Path) else None
    if data and not (data.files or picks):
        raise InputError("`data.files` is missing. Add it to the configuration.")
    model.stand_on(ConfiguredStations(data, sections.get("survey"), picks))
    if model.surface is not None and not {"free_surface", "ghosts"} & solver.keys():
        sections["solver"] = sections["solver"].model_copy(update={"free_surface": True})
