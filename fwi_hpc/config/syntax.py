"""TOML text: read as people save it, and written so that it reads back the same."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import toml

from fwi_hpc.domain import InputError
from fwi_hpc.io import read_text

#: No setting lies deeper in tables and lists than this.
DEEPEST = 16
_QUOTED_OR_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[\xa0\u202f\u3000]""")
# What a line that does not parse most often holds, and what to do about it.
REMEDIES = {
    r"[“”„‘’]": 'Use straight quotes (") instead of curly ones.',
    r'"[^"]*\\': "Write paths with / instead of \\.",
    r"=\s*(True|TRUE|False|FALSE)\b": "Write true and false in lower case.",
    r"=\s*-?\d+\s*,\s*\d": "Write numbers with a decimal point, and lists in [ ].",
    r"(?<!\d)\.\d|\d\.(?!\d)": "Write a digit on both sides of a decimal point.",
    r"=\s*-?[\d.]+\s*[a-zA-Z/]+\s*(#|$)": "Write numbers without their unit, which is SI.",
    r"=\s*(?!true|false)[^\s\d\"'\[{+-]": 'Put names and paths in quotes, as in "name".',
    r"^\s*\[stage\]": "Head each stage with [[stage]].",
    r"^[^=\[]*$": "Write key = value, or start a comment with #.",
}


def read_toml(path: Path) -> dict[str, Any]:
    # A word processor's spaces are plain ones, except in quotes, where they may name a file.
    text = _QUOTED_OR_SPACE.sub(lambda found: found[1] or " ", read_text(path))
    try:
        return parse_toml(text, str(path))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().split("\n")[-1]
        remedies = (remedy for fault, remedy in REMEDIES.items() if re.search(fault, line))
        remedy = next(remedies, "Mend that line.")
        if re.search("overwrite|twice", str(error)) and "[stage]" not in line:
            remedy = "Give each key and table once."
        raise InputError(
            f"{path} is not valid TOML: {error}, in `{line.strip()[:80]}`. {remedy}"
        ) from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Refuses what is valid TOML but would overflow a number or the stack. `name` is its source."""
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise _too_deep(name, max(text.split("\n"), key=lambda line: line.count("["))) from None
    except ValueError:
        raise InputError(f"{name} holds a number with thousands of digits. Correct it.") from None
    _check_sizes(tables, name, "", 0)
    return tables


def _check_sizes(value: Any, name: str, key: str, depth: int) -> None:
    if depth > DEEPEST:
        raise _too_deep(name, key)
    if isinstance(value, dict):
        for inner, item in value.items():
            _check_sizes(item, name, f"{key}.{inner}".lstrip("."), depth + 1)
    elif isinstance(value, list):
        for item in value:
            _check_sizes(item, name, key, depth + 1)
    elif isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{name}: `{key}` has too many digits for any setting. Correct it.")


def _too_deep(name: str, where: str) -> InputError:
    return InputError(
        f"{name}: lists or tables lie more than {DEEPEST} deep within each other, in "
        f"`{where.strip()[:60]}`. Remove the extra brackets."
    )


def spelled(value: Any) -> str:
    """A value as TOML writes it on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {spelled(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(spelled, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class _Encoder(toml.TomlEncoder):
    """The library's own spelling damages backslashes, and tables inside lists."""

    def dump_value(self, value: Any) -> str:
        return value.text


class _Spelled:
    def __init__(self, value: Any) -> None:
        self.text = spelled(value)


def write_toml(tables: dict[str, Any]) -> str:
    """Each table under its heading, with every key on one line."""

    def lines(table: dict[str, Any]) -> dict[str, _Spelled]:
        return {key: _Spelled(value) for key, value in table.items()}

    return "\n".join(
        toml.dumps(
            {name: list(map(lines, table)) if isinstance(table, list) else lines(table)}, _Encoder()
        )
        for name, table in tables.items()
        if table
    )
