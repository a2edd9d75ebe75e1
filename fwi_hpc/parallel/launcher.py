"""What the launcher says it started, and what to do when MPI disagrees."""

import os
from contextlib import suppress
from dataclasses import dataclass

# The variables for the rank and for the count, the innermost launcher first: mpiexec starts its
# own helpers through srun, whose variables then count those helpers.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("The launcher", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
# These launchers give a rank but no count.
_RANK_ONLY = ("PMIX_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_HYDRA = "MPI_LOCALRANKID"  # set by the mpiexec of MPICH and of Intel MPI


@dataclass(frozen=True)
class Launch:
    launcher: str
    rank: int
    size: int | None

    def would_abort(self, vendor: str, build: str) -> bool:
        """The mismatches in which MPI ends the process as it starts, before we can explain."""
        if vendor == "Open MPI":
            return self.launcher == "srun" and not {"PMIX_RANK", "PMI_FD"} & os.environ.keys()
        return vendor == "MPICH" and "PMIX_RANK" in os.environ and "pmix" not in build.lower()

    def remedy(self, cause: str) -> str:
        count = "several" if self.size is None else self.size
        if self.launcher == "srun":
            fix = (
                "Name a PMI that your MPI speaks, as in `srun --mpi=pmi2` for MPICH and Intel MPI "
                "or `srun --mpi=pmix` for Open MPI (`srun --mpi=list` shows the site's), or start "
                "the program with `mpiexec` inside the job."
            )
        else:
            fix = (
                "Use the mpiexec of the MPI library that mpi4py loads (`python -m mpi4py "
                "--mpi-lib-version` names it), or set MPI4PY_LIBMPI to this launcher's libmpi."
            )
        return f"{self.launcher} started {count} processes, but {cause}. {fix}"


def detect() -> Launch | None:
    """None for a process that was started by hand."""
    if _typed_in_a_job():
        return None
    for launcher, rank, size in _VARIABLES:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return Launch(launcher, int(os.environ[rank]), int(os.environ[size]))
    for rank in _RANK_ONLY:
        if os.environ.get(rank, "").isdigit():
            return Launch("The launcher", int(os.environ[rank]), None)
    return None


def forget_outer_launcher() -> None:
    """MPICH's mpiexec starts its helpers through srun, whose PMIx is then not the ranks' own."""
    if _HYDRA in os.environ:
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]


def _typed_in_a_job() -> bool:
    """The shell of `srun --pty bash` is a task, and its commands inherit a task's variables.

    But a task leads its terminal's session, and the ranks of a further srun have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or {_HYDRA, "OMPI_COMM_WORLD_RANK"} & os.environ.keys():
        return False
    with suppress(OSError):
        os.close(os.open("/dev/tty", os.O_RDONLY))
        return os.getpgrp() != os.getsid(0)
    return False
