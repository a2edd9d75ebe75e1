"""The page that lists every key, written from the settings classes."""

import ast
import functools
import inspect
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ByteSize
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from fwi_hpc.config.loader import TABLES
from fwi_hpc.config.schema import alternatives, tables_in
from fwi_hpc.config.stages import StageSettings
from fwi_hpc.config.syntax import spelled
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import CycleSettings

INTRODUCTION = """\
# Every setting

`tools/settings-page` writes this page from the settings classes.
[Configuration](guide/4-configuration.md) explains paths, `--set` and schedules. A key such as
`mute.before` is written `mute = { before = 0.1 }`. Where the default is blank, the key is optional,
and its description says what then happens.
"""
COLUMNS = "| Key | Value | Default | Meaning |\n| --- | --- | --- | --- |"
SHARED = "In alphabetical order. A key has a second row where its default or meaning differs."
KINDS = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    Path: "file",
    ByteSize: "size",
}


def page() -> str:
    parts = [INTRODUCTION]
    for name, settings in TABLES.items():
        parts.append(_section(f"## `[{name}]`", _summary(settings), list(_rows(settings))))
    common = [*_rows(StageSettings), *_rows(CycleSettings)]
    parts.append(_section("## `[[stage]]`", "The keys that every method has.", common))

    parts += _stage_sections(set(common))
    return "\n".join(parts)


def _stage_sections(common: set[str]) -> list[str]:
    """Each row stands once, under the methods that have it."""
    owners: dict[str, list[str]] = {}
    for name, method in METHODS.items():
        for row in _rows(method.settings):
            if row not in common:
                owners.setdefault(row, []).append(name)
    shared = [f"{row} {', '.join(names)} |" for row, names in owners.items() if len(names) > 1]
    columns = COLUMNS.replace("\n", " Methods |\n") + " --- |"
    sections = [_section("### Keys that several methods share", SHARED, sorted(shared), columns)]
    for name, method in METHODS.items():
        summary = _summary(method.settings)
        if cycles := method.settings.stage_defaults.get("cycles"):
            summary += f" It runs {cycles} cycles by default."
        own = [row for row, names in owners.items() if names == [name]]
        summary += " It has these keys besides the shared ones." * bool(own)
        sections.append(_section(f'### `method = "{name}"`', summary, own))
    return sections


def _summary(settings: type[BaseModel]) -> str:
    return " ".join((inspect.getdoc(settings) or "").split("\n\n")[0].split())


def _section(heading: str, summary: str, rows: list[str], columns: str = COLUMNS) -> str:
    table = "\n".join(["", columns, *rows, ""]) if rows else ""
    return f"{heading}\n\n{summary}\n{table}"


def _rows(settings: type[BaseModel], prefix: str = "", usual: Any = None) -> Iterator[str]:
    """`usual` is the default of the whole table, which overrules those of its class."""
    first_key: dict[type[BaseModel], str] = {}
    required_first = sorted(settings.model_fields.items(), key=lambda f: not f[1].is_required())
    for name, field in required_first:
        key = prefix + (field.alias or name)
        kinds = list(alternatives(field.annotation))
        inner = (*kinds, *(member for kind in kinds for member in get_args(kind)))
        table = next((table for kind in inner for table in tables_in(kind)), None)
        default = getattr(usual, name, field.get_default(call_default_factory=True))
        default = getattr(settings, "stage_defaults", {}).get(key, default)
        value = ", ".join(dict.fromkeys(word for kind in kinds for word in _words(kind)))
        if table in first_key:
            value = f"like `{first_key[table]}`"
        meaning = " ".join(_meanings(settings).get(name, "").split()).replace("|", "\\|")
        yield f"| `{key}` | {value} | {_default(field, default)} | {meaning} |"
        if table and table not in first_key:
            first_key[table] = key
            yield from _rows(table, f"{key}.", default if type(default) is table else None)


@functools.cache
def _meanings(settings: type[BaseModel]) -> dict[str, str]:
    """The strings under the fields. Pydantic could find them, at a cost to every rank's start."""
    meanings: dict[str, str] = {}
    for base in reversed(settings.__mro__[: settings.__mro__.index(BaseModel)]):
        for field, text in itertools.pairwise(_statements(base)):
            match field, text:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(meaning))):
                    meanings[name] = meaning
    return meanings


def _statements(kind: type) -> list[ast.stmt]:
    (definition,) = ast.parse(inspect.getsource(kind)).body
    return definition.body if isinstance(definition, ast.ClassDef) else []


def _words(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return [f"`{spelled(value)}`" for value in get_args(kind)]
    if kind is type(None):
        return []
    return [KINDS.get(kind, "list" if get_origin(kind) in (tuple, list) else "table")]


def _default(field: FieldInfo, default: Any) -> str:
    if field.is_required():
        return "required"
    if default is None or isinstance(default, BaseModel):
        return ""
    return f"`{spelled(to_jsonable_python(default))}`"
