"""All that users may rely on, a line for each. interface.txt holds the lines that were released.

`python -m tests.promises.interface` adds what is new to that file. It removes nothing.
"""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import fwi_hpc
from fwi_hpc.cli import app
from fwi_hpc.config.loader import TABLES
from fwi_hpc.config.schedules import FORMS
from fwi_hpc.config.schema import alternatives, tables_in
from fwi_hpc.config.stages import StageSettings
from fwi_hpc.io import ShotFiles, index_shots
from fwi_hpc.methods import METHODS
from fwi_hpc.workflow.examples import EXAMPLES
from fwi_hpc.workflow.objective import Objective
from fwi_hpc.workflow.store import history
from tests.launching import ROOT

PINNED = Path(__file__).with_name("interface.txt")
#: What public functions return, and the members that count.
RETURNED = {
    "objective": (Objective, ["start", "grid", "free", "vp_bounds", "__call__"]),
    "open_shots": (ShotFiles, ["survey", "read"]),
}


def offered():
    return {*_python(), *_commands(), *_configuration(), *_outputs()}


def broken(released):
    """The released lines that have gone, and new arguments that old callers would have to pass."""
    now, faults = offered(), set()
    for line in now - released:
        owner = re.fullmatch(r"(python \w+)\(\w+\)|(command \S+) (?:--\S+|argument \d+)", line)
        if owner and (owner[1] or owner[2]) in released and f"{line} is optional" not in now:
            faults.add(f"{line} is new and required")
    return faults | (released - now)


def _python():
    for name in fwi_hpc.__all__:
        value = getattr(fwi_hpc, name)
        yield f"python {name}"
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            yield from _arguments(name, value)
        if dataclasses.is_dataclass(value):
            members = inspect.getmembers(value, lambda member: isinstance(member, property))
            yield from (f"python {name}.{member}" for member, _ in members)
    for key, field in fwi_hpc.Reading.model_fields.items():
        yield f"python Reading({key})"
        if not field.is_required():
            yield f"python Reading({key}) is optional"
    if hasattr(fwi_hpc, "__version__"):
        yield "python __version__"
    for name, (kind, members) in RETURNED.items():
        known = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
        yield from (f"python {name}().{member}" for member in members if member in known)


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values(), 1):
        line = f"python {name}({argument.name})"
        yield line
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{line} is argument {place}"
        if argument.default is not argument.empty:
            yield f"{line} is optional"


def _commands():
    program = typer.main.get_command(app.build())
    for verb, command in {"fwi-hpc": program, **program.commands}.items():
        yield f"command {verb}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            names = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
            for name in names:
                yield f"command {verb} {name}"
                if not each.required:
                    yield f"command {verb} {name} is optional"
    yield from (f"demo {name}" for name in EXAMPLES)
    yield from (f"job {path.name}" for path in (ROOT / "jobs").glob("*.sbatch"))
    for name in "DONE", "FAILED", "BAD_INPUT", "STOPPED":
        yield f"exit {name} = {getattr(app, name)}"


def _configuration():
    for name, settings in TABLES.items():
        yield from _keys(settings, name)
    yield from _keys(StageSettings, "stage")
    for name, method in METHODS.items():
        yield from _keys(method.settings, f"stage({name})")
    yield from (f"schedule {' '.join(sorted(form))}" for form in FORMS)


def _keys(settings, where):
    """A key has a line for each kind of value, and for each choice."""
    for name, field in settings.model_fields.items():
        key = f"{where}.{field.alias or name}"
        for kind in alternatives(field.annotation):
            inner = [table for each in (kind, *get_args(kind)) for table in tables_in(each)]
            if get_origin(kind) is Literal:
                yield from (f"key {key} = {choice}" for choice in get_args(kind))
            elif kind is not type(None):
                yield f"key {key}: {'table' if tables_in(kind) else kind.__name__.lower()}"
            for table in inner:
                yield from _keys(table, key)


def _outputs():
    """The stored runs pin the rest: each method's files, columns and fields of `status`."""
    yield from (f"history column {n} is {name}" for n, name in enumerate(history.COLUMNS, 1))
    shots = PINNED.with_name("format-1") / "shots.sgy"
    yield from (f"inspect --json {field}" for field in index_shots(shots).summary())


if __name__ == "__main__":
    pinned = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*pinned, *offered()})))
