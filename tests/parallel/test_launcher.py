"""Launchers that do not match the MPI library. srun's turn is in tests/jobs."""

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
