"""Tables as people type them, brought to the form that the settings classes expect."""

import difflib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin
from unicodedata import normalize

from pydantic import BaseModel

from fwi_hpc.config.schedules import is_schedule
from fwi_hpc.config.syntax import spelled
from fwi_hpc.domain import InputError
from fwi_hpc.io.files import MOST_NAME_BYTES, user_path

_FORMS: tuple[Literal["NFC", "NFD"], ...] = ("NFC", "NFD")


class FromCommandLine(str):
    """Text from `--set`. As a path, it is relative to the working directory."""


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that an annotation admits, without their constraints."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    return [t for t in alternatives(annotation) if isinstance(t, type) and issubclass(t, BaseModel)]


def keys_of(settings: type[BaseModel]) -> dict[str, Any]:
    """The keys of a table and their annotations."""
    return {field.alias or name: field.annotation for name, field in settings.model_fields.items()}


def folded(name: str) -> str:
    """The form in which names are compared."""
    return name.strip().casefold().replace("-", "_").replace(" ", "_")


def matching(name: str, known: Iterable[str]) -> str | None:
    return next((other for other in known if folded(other) == folded(name)), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    known = list(known)
    if nearest := difflib.get_close_matches(folded(name), known, n=1):
        return f"Did you mean `{nearest[0]}`?"
    return f"Use one of: {', '.join(known)}."


@dataclass(frozen=True)
class Normalizer:
    """Folds letter case, anchors paths and refuses unknown keys, guided by the annotations."""

    folder: Path
    homes: dict[str, str]
    """The table to which each known key belongs, for keys that stand under the wrong heading."""
    schedules: bool = False

    def table(self, table: dict[str, Any], keys: dict[str, Any], where: str) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for name, value in table.items():
            key = matching(name, keys)
            if key is None:
                home = self.homes.get(folded(name))
                remedy = f"It belongs under {home}." if home else suggestion(name, keys)
                raise InputError(f"unknown key `{joined(where, name)}`. {remedy}")
            if key in result:
                raise InputError(f"`{joined(where, key)}` is given twice. Remove one.")
            if value is not None:  # as `--set key=default` leaves it
                types = list(alternatives(keys[key]))
                result[key] = self._value(value, types, joined(where, key))
        return result

    def _value(self, value: Any, types: list[Any], where: str) -> Any:
        if Any in types:
            return value
        if isinstance(value, dict):
            return self._mapping(value, types, where)
        if isinstance(value, list):
            return [self._value(v, _item_types(types, i), where) for i, v in enumerate(value)]
        if isinstance(value, str):
            return self._text(value, types, where)
        if isinstance(value, bool):
            if bool not in types and (int in types or float in types):
                raise InputError(f"`{where}` is {spelled(value)}, but needs a number.")
            return value
        if isinstance(value, int | float):
            return _number(value, types)
        return value

    def _mapping(self, table: dict[str, Any], types: list[Any], where: str) -> dict[str, Any]:
        # A list of tables may be given as its only table.
        kinds = [kind for t in (*types, *_item_types(types, 0)) for kind in tables_in(t)]
        keys = {key: annotation for kind in kinds for key, annotation in keys_of(kind).items()}
        if is_schedule(table) and not any(matching(name, keys) for name in table):
            if not self.schedules:
                raise InputError(f"`{where}` is a schedule, but only a stage's settings can be.")
            return self._schedule(table, types, where)
        return self.table(table, keys, where) if keys else table

    def _schedule(self, table: dict[str, Any], types: list[Any], where: str) -> dict[str, Any]:
        forms = {"from": Any, "to": Any, "hold": int, "each": Any, "sweep": Any}
        schedule = self.table(table, forms, where)
        for word, value in schedule.items():
            if word in ("from", "to"):
                schedule[word] = self._value(value, types, where)
            elif isinstance(value, list):
                schedule[word] = [self._value(item, types, where) for item in value]
        return schedule

    def _text(self, text: str, types: list[Any], where: str) -> Any:
        names = [v for t in types if get_origin(t) is Literal for v in get_args(t)]
        if name := matching(text, map(str, names)):
            return next(v for v in names if str(v) == name)
        if (float in types or int in types) and str not in types:
            try:
                return _number(float(text), types)
            except ValueError:
                pass
        if Path in types:
            return str(self._path(text, where))
        if names and all(get_origin(t) is Literal or t is type(None) for t in types):
            remedy = suggestion(text, map(str, names))
            raise InputError(f"`{where}` cannot be {spelled(text)}. {remedy}")
        return str(text)

    def _path(self, text: str, where: str) -> Path:
        too_long = any(len(os.fsencode(part)) > MOST_NAME_BYTES for part in text.split("/"))
        if not text.strip() or re.search(r"[\x00-\x1f\x7f]", text) or too_long or len(text) > 4000:
            raise InputError(
                f"`{where}` is {spelled(text[:200])}, which is no file name. "
                "Give a path, with / between its folders."
            )
        folder = Path.cwd() if isinstance(text, FromCommandLine) else self.folder
        # Windows, word processors and macOS each spell a name in their own way.
        plain = text.replace("\\", "/")
        spellings = [text, plain.replace("\xa0", " "), *(normalize(form, plain) for form in _FORMS)]
        paths = [folder / user_path(spelling) for spelling in spellings]
        path = next(filter(os.path.lexists, paths), folder / user_path(plain))
        return Path(os.path.realpath(path.parent), path.name) if ".." in path.parts else path


def joined(where: str, key: str) -> str:
    return f"{where}.{key}" if where else key


def _number(value: float, types: list[Any]) -> float:
    """Gives a number the type of its setting, which decides whether a ramp is rounded."""
    if float in types:
        return float(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _item_types(types: list[Any], index: int) -> list[Any]:
    found: list[Any] = []
    for kind in types:
        members = get_args(kind)
        if get_origin(kind) is list or (get_origin(kind) is tuple and members[-1] is ...):
            found += alternatives(members[0])
        elif get_origin(kind) is tuple and index < len(members):
            found += alternatives(members[index])
    return found
