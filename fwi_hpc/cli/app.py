"""What every process does with a command line. Only rank 0 loads the commands."""

import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from fwi_hpc.domain import InputError
from fwi_hpc.parallel import Stopped, alone, is_leader, lead, stopping

if TYPE_CHECKING:
    import typer

#: The commands that share their work among ranks. All other command lines start no MPI.
PARALLEL = {
    *("demo", "check", "preprocess", "attenuation"),
    *("simulate", "traveltimes", "run", "migrate"),
}
#: The commands that keep a checkpoint.
RESUMABLE = {"run", "demo", "migrate"}

DONE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, stopping.EXIT_CODE


def execute(arguments: Sequence[str]) -> int:
    """Runs a command line on every rank, and returns the exit code."""

    def job() -> int:
        from fwi_hpc.cli.program import exit_code

        return exit_code(arguments)

    try:
        if PARALLEL.intersection(arguments[:1]) and not {"-h", "--help"}.intersection(arguments):
            return lead(job, preload=["fwi_hpc.methods"])
        return alone(job) if is_leader() else DONE
    except Stopped as stop:
        if is_leader():
            say(str(stop))
        return STOPPED if RESUMABLE.intersection(arguments[:1]) else FAILED
    except InputError as error:  # the ranks did not join, so every process is here by itself
        if is_leader():
            say(f"Error: {error}")
        else:
            time.sleep(2)  # or the launcher might end the first process before it has spoken
        return BAD_INPUT


def build() -> "typer.Typer":
    """The program with all its commands."""
    from fwi_hpc.cli import program

    return program.build()


def say(message: str) -> None:
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
