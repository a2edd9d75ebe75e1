"""Real processes under real launchers."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
COMMAND = [str(BIN / "fwi-hpc")]
#: Seconds after which something counts as hung. A loaded machine and a first compilation fit in.
PATIENCE = 400


def environment(**extra):
    """As in a login shell with this Python's environment, outside any batch job."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "SBATCH_"))}
    return inherited | {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        # One machine needs no network.
        "UCX_TLS": "self,sm",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        **{name: str(value) for name, value in extra.items()},
    }


def mpich(ranks):
    if not (BIN / "mpiexec").exists():
        pytest.skip("the mpich wheel is not installed")
    return [str(BIN / "mpiexec"), "-n", str(ranks)]


def open_mpi_library():
    found = sorted(Path("/usr/lib").glob("*/libmpi.so.40"))
    if not found or not shutil.which("mpirun.openmpi"):
        pytest.skip("Debian's Open MPI is not installed; `tools/slurm install` does that")
    return found[0]


def open_mpi(ranks):
    library = f"MPI4PY_LIBMPI={open_mpi_library()}"
    return ["mpirun.openmpi", "--oversubscribe", "-x", library, "-n", str(ranks)]


@contextmanager
def started(command, stdout=subprocess.PIPE, cwd=None, **variables):
    """The process, which does not outlive the block. Its ranks end with their launcher."""
    process = subprocess.Popen(
        list(map(str, command)),
        env=environment(**variables),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def ended(process):
    out, err = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def launch(command, **options):
    with started(command, **options) as process:
        return ended(process)


def wait_for(condition, process=None, every=0.05):
    give_up = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert process is None or process.poll() is None, ended(process)
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(every)
    return result
