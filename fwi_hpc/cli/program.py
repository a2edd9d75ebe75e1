"""The table of commands, and what becomes of their errors."""

import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from fwi_hpc.cli import commands, terminal
from fwi_hpc.cli.app import BAD_INPUT, DONE, FAILED, say
from fwi_hpc.cli.help import PlainCommand
from fwi_hpc.domain import InputError
from fwi_hpc.parallel import ShotError, stopping

#: The command NAME is the function NAME in `commands`, or in a module of its name if it has more
#: to print. It runs on rank 0 alone.
COMMANDS = [
    *("demo", "init", "inspect", "check", "preprocess", "attenuation", "simulate", "traveltimes"),
    *("run", "status", "migrate", "report"),
]


def build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    for name in names:
        home = commands if hasattr(commands, name) else import_module(f"fwi_hpc.cli.{name}")
        function = getattr(home, name)
        app.command(name, cls=PlainCommand, short_help=function.__doc__.splitlines()[0])(function)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fwi-hpc {version('fwi-hpc')}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Seismic waveform inversion. Every command works alone and under mpiexec or srun.

    Exit codes: 0 done, 1 failed, 2 bad input, 75 stopped with a checkpoint.
    """


def exit_code(arguments: Sequence[str]) -> int:
    # Loading only the command that was asked for keeps the quick ones quick.
    names = [name for name in arguments[:1] if name in COMMANDS] or COMMANDS
    try:
        with terminal.showing_log():
            build(names)(list(arguments), prog_name="fwi-hpc")
    except SystemExit as exit:
        return int(exit.code or DONE)
    except InputError as error:
        say(f"Error: {error}")
        return BAD_INPUT
    except (ShotError, FloatingPointError, OSError) as error:
        say(f"Failed: {error}")
        return FAILED
    except Exception:
        stopping.check()  # an interrupted import may have turned `Stopped` into its own error
        traceback.print_exc()
        return FAILED
    finally:
        _flush()
    return DONE


def _flush() -> None:
    """Now, since a launcher may end this rank as soon as another has exited."""
    try:
        sys.stdout.flush()
    except OSError:  # a closed pipe or a full disk must not change the exit code
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
