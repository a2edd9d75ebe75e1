"""`init --set`: the user's values in the draft, whose comments stay."""

import copy
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fwi_hpc import io
from fwi_hpc.config.loader import from_tables
from fwi_hpc.config.overrides import override
from fwi_hpc.config.schema import FromCommandLine, Normalizer, folded
from fwi_hpc.config.validation import validated
from fwi_hpc.domain import InputError
from fwi_hpc.workflow.drafting.lines import key


def given_reading(overrides: Sequence[str]) -> io.Reading:
    """The keys of [data], which decide how `init` itself reads the files."""
    tables: dict[str, Any] = {"data": {}}
    for assignment in overrides:
        if folded(assignment).startswith("data.") and not folded(assignment).startswith(
            "data.files"
        ):
            override(tables, assignment)
    tables = Normalizer(Path.cwd(), {}).table(tables, {"data": io.Reading}, "")
    return validated(io.Reading, tables["data"], "data")


def overridden(text: str, overrides: Sequence[str], folder: Path) -> str:
    if not overrides:
        return text
    before: dict[str, Any] = {"stage": []} | tomllib.loads(text)
    after = copy.deepcopy(before)
    for assignment in overrides:
        override(after, assignment)
    _keep_extent(before["model"], after["model"])
    _check(before, after, folder)
    # A block for each heading, with the lines below it.
    blocks = [block.split("\n") for block in re.split(r"\n(?=\[)", text)]
    stages = [block for block in blocks if block[0] == "[[stage]]"]
    for block, old, new in zip(stages, before.pop("stage"), after.pop("stage"), strict=True):
        _edit(block, old, new, folder)
    for name, new in after.items():
        heading = f"[{folded(name)}]"
        if not any(block[0] == heading for block in blocks):
            blocks.append([heading, ""])
        _edit(next(b for b in blocks if b[0] == heading), before.get(name, {}), new or {}, folder)
    return "\n".join(line for block in blocks for line in block)


def _check(before: dict[str, Any], after: dict[str, Any], folder: Path) -> None:
    """A draft may have gaps of its own, which are not the fault of `--set`."""

    def fault(tables: dict[str, Any]) -> str | None:
        try:
            from_tables(folder.absolute() / "draft", tables)
        except InputError as error:
            return str(error)
        return None

    if (found := fault(after)) and found != fault(before):
        raise InputError(f"--set: {found}")


def _keep_extent(old: dict[str, Any], new: dict[str, Any]) -> None:
    """A drafted grid that gets other cells still holds the survey."""
    drafted = isinstance(old.get("vp"), list) and old.get("shape") == new.get("shape")
    if drafted and new.get("spacing") != old["spacing"]:
        with suppress(TypeError, ValueError), np.errstate(all="ignore"):
            cells = np.subtract(old["shape"], 1) * old["spacing"] / np.array(new["spacing"], float)
            new["shape"] = (
                np.ceil(np.nan_to_num(cells - 1e-9).clip(1, 1e9)).astype(int) + 1
            ).tolist()


def _edit(lines: list[str], old: dict[str, Any], new: dict[str, Any], folder: Path) -> None:
    for name in [*new, *(old.keys() - new.keys())]:
        value = new.get(name)
        if value == old.get(name):
            continue
        own = [n for n, line in enumerate(lines) if re.match(rf"(# )?{re.escape(name)} = ", line)]
        line = [] if value is None else [key(folded(name), _from(folder, value), "from --set")]
        end = lines.index("") if "" in lines else len(lines)
        lines[slice(own[0], own[0] + 1) if own else slice(end, end)] = line


def _from(folder: Path, value: Any) -> Any:
    """With the command line's paths as a file in `folder` names them."""
    if isinstance(value, dict):
        return {name: _from(folder, item) for name, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_from(folder, item) for item in value]
    is_path = isinstance(value, FromCommandLine) and re.search(r"[./]", value)
    return io.relative_name(io.user_path(value), folder) if is_path and _exists(value) else value


def _exists(pattern: str) -> bool:
    with suppress(InputError):
        return io.expand(pattern)[0].exists()
    return False
