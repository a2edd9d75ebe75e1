"""The `[[stage]]` tables."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from fwi_hpc.config import schedules
from fwi_hpc.config.schema import Normalizer, folded, keys_of, matching, suggestion
from fwi_hpc.config.validation import validated
from fwi_hpc.domain import InputError, Settings
from fwi_hpc.io.files import MOST_NAME_BYTES
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import CycleSettings

MOST_CYCLES = 10_000
_MOST_CHECKED = 100


class StageSettings(Settings):
    """What every stage has, whatever its method. None of it can be a schedule."""

    name: str | None = None
    """What `--set`, the history and models/NAME/ call the stage. Default: its method."""
    method: str
    """The inversion method."""
    cycles: int | None = Field(None, ge=1, le=MOST_CYCLES)
    """Number of cycles. Default: the length of the `each` lists, or else the method's own."""


@dataclass(frozen=True)
class Stage:
    name: str
    method: str
    """A key of `METHODS`."""
    cycles: tuple[CycleSettings, ...]
    """One entry for each cycle and each value of a sweep, in the order in which they run."""
    table: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The stage as TOML, with its defaults filled in and its schedules kept."""
    stated: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The part of it that follows from what the user wrote, and from no default."""

    def stand_ins(self) -> list[CycleSettings]:
        """For each cycle, the one that is checked for it: itself, unless a hundred differ."""
        distinct = list(dict.fromkeys(self.cycles))
        step = -(-len(distinct) // _MOST_CHECKED)
        checked = {each: distinct[place - place % step] for place, each in enumerate(distinct)}
        return [*(checked[each] for each in self.cycles[:-1]), self.cycles[-1]]

    def idle(self) -> dict[str, str]:
        """Keys that were changed from their defaults but act in no cycle, with what they need."""
        first, *later = (dict(cycle.idle()) for cycle in self.cycles)
        settings = type(self.cycles[0])
        usual = settings().model_dump(mode="json") | settings.stage_defaults
        return {
            key: need
            for key, need in first.items()
            if all(key in each for each in later)
            and key in self.stated
            and self.stated[key] != usual[key]
        }


def stage_names(tables: list[dict[str, Any]]) -> list[str]:
    """A stage with no name is called after its method, and numbered where that name is taken."""
    given = [_entry(table, "name") for table in tables]
    names: list[str] = []
    for table, name in zip(tables, given, strict=True):
        if name is None:
            name = method = str(_entry(table, "method") or len(names)).strip().lower()
            count = 1
            while matching(name, [*names, *map(str, given)]):
                count += 1
                name = f"{method}-{count}"
        names.append(str(name))
    return names


def folder_name(stage: str) -> str:
    """The stage's name, with _ for what a file system or a shell might take amiss."""
    return re.sub(r"[^\w .+-]", "_", stage)


def stage_index(choice: str | int, names: list[str]) -> int:
    """Finds a stage by its name, or by its place counted from 0."""
    if isinstance(choice, str) and (name := matching(choice, names)):
        return names.index(name)
    if str(choice).isdecimal() and int(choice) < len(names):
        return int(choice)
    known = ", ".join(f"{index} ({name})" for index, name in enumerate(names))
    remedy = f"The stages are {known}." if names else "Add a [[stage]] table with a `method`."
    raise InputError(f"there is no stage `{choice}`. {remedy}")


def read_stages(tables: list[dict[str, Any]], normalizer: Normalizer) -> tuple[Stage, ...]:
    names = stage_names(tables)
    for index, name in enumerate(names):
        if not re.fullmatch(r"[\w<].{0,99}", name) or ".." in name or not name.isprintable():
            raise InputError(
                f"`stage.{index}.name` is {name!r}, which cannot name a folder. "
                "Begin with a letter or a digit, and leave out two dots in a row."
            )
        if len(folder_name(name).encode()) > MOST_NAME_BYTES:
            raise InputError(f"`stage.{index}.name` is too long to name a folder. Shorten it.")
        if matching(folder_name(name), map(folder_name, names[:index])):
            raise InputError(f"two stages are called `{name}`. Give each a `name` of its own.")
    return tuple(_stage(*pair, normalizer) for pair in zip(tables, names, strict=True))


def _entry(table: dict[str, Any], key: str) -> Any:
    return table.get(matching(key, table) or key)


def _stage(table: dict[str, Any], name: str, normalizer: Normalizer) -> Stage:
    where = f"stage.{name}"
    method = _method(table, where)
    settings = METHODS[method].settings
    _refuse_keys_of_other_methods(table, method, where)
    given = normalizer.table(table, keys_of(StageSettings) | keys_of(settings), where)
    heading = {"name": name, "method": method, "cycles": given.get("cycles")}
    wanted = validated(StageSettings, heading, where).cycles
    given = {key: value for key, value in given.items() if key not in heading}

    defaults = dict(settings.stage_defaults)
    usual = defaults.pop("cycles", None)
    defaults = normalizer.table(defaults, keys_of(settings), where)
    if usual is None:
        used = {key: value for key, value in defaults.items() if key not in given}
        lists = [s.get("each", [0]) for _, s in schedules.schedules_in(used, where)]
        usual = max(map(len, lists), default=1)
    count = schedules.count_cycles(given, wanted, usual, where)
    table = _merged(schedules.lengthened(defaults, count), given)

    sweeps = {
        key: len(s["sweep"]) for key, s in schedules.schedules_in(table, where) if "sweep" in s
    }
    if (total := count * math.prod(sweeps.values())) > MOST_CYCLES:
        factors = [f"`{where}.cycles` = {count}", *(f"{n} in `{k}`" for k, n in sweeps.items())]
        raise InputError(
            f"the stage would run {total} cycles ({' times '.join(factors)}), but the most is "
            f"{MOST_CYCLES}. Use fewer."
        )
    varies = any(schedules.schedules_in(table, where))
    cycles = tuple(
        validated(settings, values, where, f" in cycle {cycle + 1}" if varies else "")
        for cycle in range(count)
        for values in schedules.expanded(table, cycle, count, where)
    )
    dumps = [cycle.model_dump(mode="json", by_alias=True, exclude_none=True) for cycle in cycles]
    constant = {k: v for k, v in dumps[0].items() if all(d.get(k) == v for d in dumps)}
    resolved = heading | {"cycles": count} | _merged(constant, table)
    if not wanted and not any("each" in each for _, each in schedules.schedules_in(given, where)):
        del heading["cycles"]
    return Stage(name, method, cycles, resolved, {key: resolved[key] for key in heading} | given)


def _method(table: dict[str, Any], where: str) -> str:
    text = _entry(table, "method")
    if text is None:
        raise InputError(f"`{where}.method` is missing. Add one of: {', '.join(METHODS)}.")
    if method := matching(str(text), METHODS):
        return method
    raise InputError(f"`{where}.method` cannot be {text!r}. {suggestion(str(text), METHODS)}")


def _refuse_keys_of_other_methods(table: dict[str, Any], method: str, where: str) -> None:
    for key in map(folded, table):
        owners = [name for name, row in METHODS.items() if key in keys_of(row.settings)]
        if owners and method not in owners:
            raise InputError(
                f"`{where}.{key}` is a setting of {', '.join(owners)}, not of {method}. "
                "Remove it, or change the method."
            )


def _merged(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Plain tables merge key by key. Anything else that is given replaces its default."""
    merged = defaults | given
    for key in given:
        if schedules.is_plain_table(given[key]) and schedules.is_plain_table(defaults.get(key)):
            merged[key] = _merged(defaults[key], given[key])
    return merged
