"""`--set key=value`, applied to the tables of the file before they are validated."""

import re
import tomllib
from typing import Any

from fwi_hpc.config.schedules import WORDS, is_schedule
from fwi_hpc.config.schema import FromCommandLine, matching
from fwi_hpc.config.stages import stage_index, stage_names
from fwi_hpc.config.syntax import DEEPEST, parse_toml
from fwi_hpc.domain import InputError

#: The value that takes a key out of the file.
DEFAULT = "default"


def override(tables: dict[str, Any], assignment: str) -> None:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    steps = re.sub(r"\[(\w+)\]", r".\1", key).split(".")
    if not (equals and text and all(steps) and len(steps) <= DEEPEST):
        raise InputError(
            f"--set {assignment[:200]}: write key=value, as in model.vp=other.sgy or "
            f"stage.macro.cycles=2. The value `{DEFAULT}` removes a key."
        )
    table = tables
    if steps[0].lower() == "stage":
        if len(steps) < 3:
            raise InputError(f"--set {assignment}: name a stage and a key, as in stage.0.cycles=2.")
        table, steps = _stage(tables.get("stage", []), steps[1:])
    while len(steps) > 1:
        step, *steps = steps
        name = matching(step, table) or step
        inner = table.get(name)
        if isinstance(inner, list) and steps[0].isdecimal() and len(steps) > 1:
            inner = _item(inner, int(steps.pop(0)), assignment)
        elif not isinstance(inner, dict) or _starts_other_schedule(inner, steps[0]):
            inner = table[name] = {}
        table = inner
    name = matching(steps[0], table) or steps[0]
    table[name] = None if text == DEFAULT else _parsed(text, f"--set {key}")


def _stage(stages: list[dict[str, Any]], steps: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The stage that the first steps name, and the rest. A name such as 3.5Hz takes two."""
    names = stage_names(stages)
    counts = range(len(steps) - 1, 0, -1)
    count = next((n for n in counts if matching(".".join(steps[:n]), names)), 1)
    return stages[stage_index(".".join(steps[:count]), names)], steps[count:]


def _item(tables: list[Any], index: int, assignment: str) -> dict[str, Any]:
    if index >= len(tables) or not isinstance(tables[index], dict):
        raise InputError(f"--set {assignment}: that list has no table {index}, counted from 0.")
    return tables[index]


def _starts_other_schedule(table: dict[str, Any], word: str) -> bool:
    """Whether setting `word` replaces a schedule, as `band.each` does a ramp."""
    if not is_schedule(table) or word.lower() not in WORDS or matching(word, table):
        return False
    return not (word.lower() == "hold" and matching("from", table))


def _parsed(text: str, name: str) -> Any:
    """A TOML value. Text needs no quotes, since the shell takes them away."""
    for candidate in (text, _requoted(text)):
        try:
            value = parse_toml(f"value = {candidate}", name)["value"]
        except tomllib.TOMLDecodeError:
            continue
        if isinstance(value, str | int | float | list | dict):
            return _marked(value)
    return {"true": True, "false": False}.get(text.lower(), FromCommandLine(text))


def _requoted(text: str) -> str:
    """Puts quotes around the bare words of a list or a table."""

    def quoted(word: re.Match[str]) -> str:
        return word[0] if word[0] in ("true", "false") else f"'{word[0]}'"

    bare = r"(?<=[\[,=\s])(?![\d.eE+-]+\s*[,\]}])[^\s,=\[\]{}\"']+(?=\s*[,\]}])"
    return re.sub(bare, quoted, text) if text.startswith(("[", "{")) else text


def _marked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _marked(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_marked(item) for item in value]
    return FromCommandLine(value) if isinstance(value, str) else value
