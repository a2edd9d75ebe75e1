"""Launchers that do not match the MPI library. srun's turn is in tests/jobs."""

import sys

from tests.launching import COMMAND, launch, mpich, open_mpi_library


def assert_explained(done, *words):
    assert done.returncode == 2
    assert done.stdout == ""
    assert done.stderr.count("Error:") == 1
    assert "Traceback" not in done.stderr
    for word in words:
        assert word in done.stderr


def test_mpich_launching_open_mpi():
    done = launch([*mpich(2), *COMMAND, "check", "line.toml"], MPI4PY_LIBMPI=open_mpi_library())
    assert_explained(done, "started 2 processes", "rank 0 of 1", "MPI4PY_LIBMPI")


def test_open_mpi_launching_mpich():
    open_mpi_library(), mpich(1)
    done = launch(["mpirun.openmpi", "--oversubscribe", "-n", 2, *COMMAND, "check", "line.toml"])
    assert_explained(done, "started 2 processes", "MPICH", "MPI4PY_LIBMPI")


def test_without_an_mpi_library_one_process_works_and_several_are_told_why_not(tmp_path):
    missing = tmp_path / "libmpi.so"
    assert launch([*COMMAND, "--version"], MPI4PY_LIBMPI=missing).stdout.startswith("fwi-hpc ")
    done = launch([*mpich(2), *COMMAND, "check", "line.toml"], MPI4PY_LIBMPI=missing)
    assert_explained(done, "finds no MPI library", "fwi-hpc[mpich]")


def test_a_rank_of_the_first_release_is_refused():
    """That one knew no comparison, and began with this exchange."""
    first = "from mpi4py import MPI; c = MPI.COMM_WORLD.Dup(); c.allgather(('host', 1, {0})); "
    old = [sys.executable, "-c", first + "import time; time.sleep(1000)"]
    done = launch([*mpich(1), *COMMAND, "check", "line.toml", ":", "-n", 1, *old])
    assert_explained(done, "rank 1 runs an older release")


def test_a_command_that_needs_no_ranks_starts_no_mpi_and_speaks_once(tmp_path):
    done = launch([*mpich(2), *COMMAND, "status", tmp_path], MPI4PY_LIBMPI=tmp_path / "none.so")
    assert_explained(done, "holds no run")
