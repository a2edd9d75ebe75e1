"""The configurations that the pages show load, and their commands parse."""

import re
import shlex
import tomllib
from contextlib import suppress
from itertools import pairwise

import pytest
import typer

from fwi_hpc import config
from fwi_hpc.cli.program import build
from fwi_hpc.config.loader import TABLES
from fwi_hpc.config.reference import page as settings_page
from fwi_hpc.domain import InputError
from fwi_hpc.methods import METHODS
from fwi_hpc.workflow.examples import EXAMPLES
from tests.docs.manual import DOCS, PAGES, commands, every_page
from tests.launching import ROOT

#: What a fragment may leave out.
REQUIRED = {"model": {"vp": "vp.sgy", "spacing": 20}, "data": {"files": "shots.sgy"}}
#: The stages that the pages' overrides name.
STAGES = '[[stage]]\nname = "macro"\nmethod = "jfwi"\n[[stage]]\nname = "detail"\nmethod = "fwi"'
#: Tables for the settings that need another key beside them.
COMPANIONS = [
    ('[[stage]]\nmethod = "fwi"\nfrequencies = [4]', "stage.0."),
    ('[model]\nvs = 900\n[[stage]]\nmethod = "fwi"\nengine = "elastic"', "stage.0."),
    (
        "[model]\nsurface = 0\n[survey]\ndt = 0.004\nduration = 1\n"
        "sources = { first = 0, step = 5, count = 2, depth = 0 }\n"
        "receivers = { first = 0, step = 5, count = 9, depth = 0 }",
        "survey.",
    ),
]
PROGRAM = typer.main.get_command(build())


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=()):
        given = tomllib.loads(text)
        missing = [
            f"{table}.{key}={value}"
            for table, keys in REQUIRED.items()
            for key, value in keys.items()
            if key not in given.get(table, {})
        ]
        (tmp_path / "page.toml").write_text(text, encoding="utf-8")
        return config.load(tmp_path / "page.toml", [*missing, *overrides])

    return load


def lines_of(page, program):
    """The arguments of each use of a program, under a launcher or not."""
    inline = [code for code in page.inline if program in code.split()]
    scripts = [*page.code("sh"), *(text for text in page.code("") if program in text), *inline]
    lines = [words for script in scripts for words in commands(script) if program in words]
    return [words[words.index(program) + 1 :] for words in lines]


def overrides_in(words):
    return [value for flag, value in pairwise(words) if flag == "--set" and not value.isupper()]


def is_placeholder(word):
    return word.isupper() or word == "…"


@every_page
def test_toml_blocks_load(page, load):
    for text in page.code("toml"):
        load(text)


@pytest.mark.parametrize("page", [p for p in PAGES if p.path != DOCS / "settings.md"], ids=str)
def test_settings_in_the_text_load(page, load):
    def loads_somewhere(key, value):
        homes = [("", ""), *(("", f"{table}.") for table in TABLES)]
        for cycles in ("", "cycles = 6"):  # a ramp needs them
            homes += [(f'[[stage]]\nmethod = "{name}"\n{cycles}', "stage.0.") for name in METHODS]
        for text, prefix in [*homes, *COMPANIONS]:
            with suppress(InputError):
                return load(text, [f"{prefix}{key}={value}"])
        return None

    found = [re.fullmatch(r"([a-z_\d.]{3,}) = (.*)", code) for code in page.inline]
    assert not [each[0] for each in found if each and not loads_somewhere(*each.groups())]
    for code in page.inline:
        if code.startswith("--set "):
            load(
                f"{STAGES}\n[[report.wells]]\nfile = 'w.las'\nx = 1",
                overrides_in(shlex.split(code)),
            )


@every_page
def test_keys_stand_in_the_tables_that_it_names(page):
    sections = re.split(r"^## `\[+(\w+)\]+`", settings_page(), flags=re.MULTILINE)[1:]
    keys = {
        f"{table}.{key}"
        for table, rows in zip(sections[::2], sections[1::2], strict=True)
        for key in re.findall(r"^\| `([\w.]+)`", rows, re.MULTILINE)
    }
    named = re.compile(rf"({'|'.join(TABLES)})\.(?!html$|sgy$|toml$)[\w.]+")
    assert not [code for code in page.inline if named.fullmatch(code) and code not in keys]


@every_page
def test_commands_parse(page, load):
    for verb, *words in filter(None, lines_of(page, "fwi-hpc")):
        if is_placeholder(verb) or verb in PROGRAM.params[0].opts:
            continue
        command = PROGRAM.commands[verb]
        if not words:  # only named
            continue
        given = command.make_context(verb, list(words)).params
        if verb == "demo":
            assert given["name"] in EXAMPLES or is_placeholder(given["name"])
        elif words[0].startswith(("tests/", "configs/")):
            config.load(ROOT / words[0], overrides_in(words))
        else:
            load(STAGES + '\n[[stage]]\nmethod = "migrate"', overrides_in(words))


@every_page
def test_flags_in_the_text_exist(page):
    flags = {
        flag for verb in PROGRAM.commands.values() for each in verb.params for flag in each.opts
    }
    tools = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tools").rglob("*.py"))
    named = [code.split()[0] for code in page.inline if code.startswith("--")]
    assert not [flag for flag in named if flag not in flags and f'"{flag}"' not in tools]


@every_page
def test_measurements_can_be_repeated(page):
    for name, *words in filter(None, lines_of(page, "tools/reference")):
        if not is_placeholder(name):
            config.load(ROOT / "tests" / "reference" / f"{name}.toml", overrides_in(words))
    for name, *words in filter(None, lines_of(page, "tools/study")):
        if not is_placeholder(name):
            script = (ROOT / "tools" / "studies" / f"{name}.py").read_text(encoding="utf-8")
            choices = [word for word in words if re.fullmatch(r"[a-z-]+", word)]
            assert not [word for word in choices if f'"{word}"' not in script]
