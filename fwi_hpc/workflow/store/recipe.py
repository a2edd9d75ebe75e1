"""What a run's results depend on, and whether a new configuration may continue them."""

import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwi_hpc import io
from fwi_hpc.config import Config
from fwi_hpc.config.defaults import defaults_of, with_defaults
from fwi_hpc.config.loader import TABLES
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import InputError, Settings
from fwi_hpc.io.arrays import split_dataset
from fwi_hpc.parallel import files as shared_files
from fwi_hpc.workflow.store.checkpoint import Checkpoint
from fwi_hpc.workflow.store.digests import digests

log = logging.getLogger(__name__)

#: What changes no result, and so may differ between two starts. None stands for a whole table.
_FREE: dict[str, set[str] | None] = {
    "model": {"true_vp", "score_box"},
    "solver": {"memory", "threads"},
    "survey": None,
    "report": None,
}


class Files:
    """Input files are known by their contents, so they may be moved, copied or touched."""

    def __init__(self, folder: Path, known: dict[str, Any], piece: int | None) -> None:
        self._folder, self._known, self._piece = folder, known, piece
        self.seen: dict[str, Any] = {}

    def describe(self, given: Path) -> dict[str, str]:
        path, dataset = split_dataset(given)
        name = io.relative_name(path, self._folder)
        if name not in self.seen:
            self.look_at([path])
        return {"path": name, "sha256": self.seen[name]["sha256"], "dataset": dataset or ""}

    def look_at(self, paths: Iterable[Path]) -> None:
        """Hashes those that are new or have been touched, all at once."""
        touched: dict[str, Path] = {}
        for path in paths:
            name = io.relative_name(path, self._folder)
            try:
                stat = path.stat()
            except OSError as error:
                raise InputError(
                    f"{path} cannot be read: {error.strerror}. Check the path."
                ) from None
            stamp = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]
            self.seen[name] = self._known.get(name, {})
            if self.seen[name].get("stamp") != stamp:
                self.seen[name], touched[name] = {"stamp": stamp}, path
        for name, digest in zip(touched, digests(list(touched.values()), self._piece), strict=True):
            self.seen[name]["sha256"] = digest


@dataclass(frozen=True)
class Recipe:
    tables: dict[str, Any]
    stages: list[dict[str, Any]]
    """Each has a `name`, a `method` and the settings of its `cycles`."""
    stated_tables: dict[str, Any]
    stated_stages: list[dict[str, Any]]
    """The same without their defaults. A key that a release adds, at its default, is no change."""
    defaults: dict[str, Any]
    """What the user left unstated, which a later release must not change under the run."""
    files: dict[str, Any]
    piece: int | None
    """The bytes in which files are hashed. A run keeps those with which it began."""

    @classmethod
    def of(cls, config: Config, earlier: Checkpoint | None) -> "Recipe":
        piece = earlier.recipe.get("piece") if earlier else shared_files.PIECE
        files = Files(config.path.parent, earlier.recipe["files"] if earlier else {}, piece)
        files.look_at(io.expand(config.data.patterns) if config.data else ())
        whole, stated = (_dump(config, files, defaults) for defaults in (True, False))
        defaults = _first_defaults(config, earlier) | defaults_of(config)
        return cls(*whole, *stated, defaults, files.seen, piece)

    def stored(self) -> dict[str, Any]:
        settings = {"tables": self.tables, "stages": self.stages, "defaults": self.defaults}
        return settings | {"files": self.files, "piece": self.piece}

    def changes(self, checkpoint: Checkpoint) -> list[str]:
        """How this recipe would have changed the work in the checkpoint."""
        old = checkpoint.recipe
        found = list(_differences(old["tables"], self.tables, self.stated_tables, ""))
        for index, was in enumerate(old["stages"][: checkpoint.stage + 1]):
            if index >= len(self.stages):
                found.append(f"stage {was['name']} has been removed")
                continue
            now = self.stages[index]
            for key in ("name", "method"):
                found += _differences(was[key], now[key], now[key], f"stage.{index}.{key}")
            if was["method"] == now["method"]:
                found += self._changed_cycles(checkpoint, index)
        return found

    def extends(self, checkpoint: Checkpoint) -> bool:
        """Whether it adds work to a finished run whose work it does not change."""
        was, now = checkpoint.recipe["stages"], self.stages
        if len(now) > len(was) or len(now[-1]["cycles"]) > len(was[-1]["cycles"]):
            return True
        return now[-1]["cycles"][-1]["iterations"] > was[-1]["cycles"][-1]["iterations"]

    def passed_cycles(self, checkpoint: Checkpoint) -> int:
        """How many cycles of the stage at hand were over before their `iterations` grew."""
        was = checkpoint.recipe["stages"][checkpoint.stage]["cycles"][: checkpoint.cycle]
        now = self.stages[checkpoint.stage]["cycles"]
        return sum(
            new["iterations"] > old["iterations"] for old, new in zip(was, now, strict=False)
        )

    def _changed_cycles(self, checkpoint: Checkpoint, index: int) -> Iterator[str]:
        name = checkpoint.recipe["stages"][index]["name"]
        was, now = checkpoint.recipe["stages"][index]["cycles"], self.stages[index]["cycles"]
        current = index == checkpoint.stage
        if current:
            was = was[: checkpoint.cycle + 1]
        if len(now) < len(was) or (len(now) > len(was) and not current):
            yield f"stage {name} has run {len(was)} cycle(s) and now has {len(now)}"
            return
        for cycle, (old, new) in enumerate(zip(was, now, strict=False)):
            if current and new["iterations"] >= _iterations_run(checkpoint, old, name, cycle):
                old = old | {"iterations": new["iterations"]}
            stated = self.stated_stages[index]["cycles"][cycle]
            if found := list(_differences(old, new, stated, f"stage.{name}")):
                yield from (f"in cycle {cycle + 1}, {difference}" for difference in found)
                return


def with_first_defaults(config: Config, earlier: Checkpoint | None) -> Config:
    """Work that has begun keeps the defaults of the release that began it."""
    config, kept = with_defaults(config, _first_defaults(config, earlier))
    if kept:
        listed = ", ".join(f"{key} = {spelled(value)}" for key, value in kept.items())
        log.info(f"The run keeps the defaults of the release that began it: {listed}.")
    return config


def _first_defaults(config: Config, earlier: Checkpoint | None) -> dict[str, Any]:
    if earlier is None or not earlier.history:
        return {}
    pairs = zip(earlier.recipe["stages"][: earlier.stage + 1], config.stages, strict=False)
    begun = {str(index) for index, (was, now) in enumerate(pairs) if was["method"] == now.method}

    def matters(key: str) -> bool:
        table, name, *_ = key.split(".")
        if table == "stage":
            return name in begun
        free = _FREE.get(table, set())
        return free is not None and name not in free

    return {key: value for key, value in earlier.recipe.get("defaults", {}).items() if matters(key)}


def _iterations_run(checkpoint: Checkpoint, old: dict[str, Any], stage: str, cycle: int) -> int:
    """The least value of `iterations` that takes nothing back."""
    rows = (row for row in checkpoint.history if (row.stage, row.cycle) == (stage, cycle + 1))
    return min(max((row.iteration for row in rows), default=0), old["iterations"])


def _dump(config: Config, files: Files, defaults: bool) -> tuple[dict[str, Any], list[Any]]:
    def dump(settings: Settings, exclude: set[str] | None = None) -> dict[str, Any]:
        values = settings.model_dump(by_alias=True, exclude=exclude, exclude_defaults=not defaults)
        if settings is config.data:  # a glob stands for the files that it finds
            values["files"] = io.expand(config.data.patterns)
        return json.loads(json.dumps(values, default=files.describe))

    tables = {
        name: getattr(config, name) and dump(getattr(config, name), _FREE.get(name))
        for name in TABLES
        if _FREE.get(name, set()) is not None and (defaults or name in config.stated)
    }
    stages = [
        {"name": stage.name, "method": stage.method, "cycles": list(map(dump, stage.cycles))}
        for stage in config.stages
    ]
    return tables, stages


def _differences(old: Any, new: Any, stated: Any, where: str) -> Iterator[str]:
    if _is_file(old) and _is_file(new):
        if (old["sha256"], old["dataset"]) != (new["sha256"], new["dataset"]):
            other = "" if old["path"] == new["path"] else f", as {old['path']}"
            yield f"{new['path']} ({where}) is not the file that the run read before{other}"
    elif isinstance(old, dict) and isinstance(new, dict) and not (_is_file(old) or _is_file(new)):
        stated = stated if isinstance(stated, dict) else {}
        for key, value in new.items():
            if old.get(key) is not None or key in stated:
                inner = f"{where}.{key}".lstrip(".")
                yield from _differences(old.get(key), value, stated.get(key), inner)
    elif _holds_tables(old) and _holds_tables(new) and len(old) == len(new):
        for index, (was, now) in enumerate(zip(old, new, strict=True)):
            yield from _differences(was, now, stated[index] if stated else None, where)
    elif old != new:
        yield f"{where} was {_shown(old)} and is now {_shown(new)}"


def _is_file(value: Any) -> bool:
    return isinstance(value, dict) and "sha256" in value


def _holds_tables(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _shown(value: Any) -> str:
    if _is_file(value):
        return value["path"]
    if _holds_tables(value) and _is_file(value[0]):
        return f"{len(value)} file(s)"
    return "not set" if value is None else json.dumps(value)
