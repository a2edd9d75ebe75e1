import re

import pytest

from fwi_hpc.cli.program import COMMANDS, exit_code


def help_of(command, capsys):
    assert exit_code([command, "--help"]) == 0
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_no_python_types_or_ranges(command, capsys):
    assert not re.findall(
        r"<\w+.*?>|\{[A-Z]+\}|x[<>]=?|\[(?:default|req)", help_of(command, capsys)
    )


def test_help_says_what_is_required_and_what_the_defaults_are(capsys):
    assert "simulate [OPTIONS] CONFIG" in (text := help_of("simulate", capsys))
    assert "--out FILE Where to write the shots. Required." in text
    assert "init [OPTIONS] [FILE...]" in (text := help_of("init", capsys))
    assert "Default: config.toml. --force Replace" in text
