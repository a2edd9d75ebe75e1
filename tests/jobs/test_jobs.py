"""The scripts in jobs/, on a real SLURM of one node."""

import re
import tempfile
import threading
from pathlib import Path

import pytest

import fwi_hpc
from fwi_hpc import config
from fwi_hpc.workflow.store.status import read_status
from tests.jobs.cluster import private_slurm
from tests.launching import COMMAND, open_mpi_library, wait_for
from tests.workflow.case import SABOTEUR, history, models


@pytest.fixture(scope="module")
def slurm():
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as name, private_slurm(Path(name), SABOTEUR) as started:
        yield started


def stalled(path, count):
    return lambda: path.exists() and len(path.read_text().split()) >= count


@pytest.fixture(scope="module", autouse=True)
def long_job(slurm, case):
    """Stalls after 15 rows in each lifetime. The first ends at the job's real end time, which is
    a minute away at the least, so the other tests run meanwhile. The second ends on SIGUSR1."""
    assert 30 < len(history(case.reference)) < 45
    marks = slurm.folder / "long.stalled"
    arguments, fault = (case.config, "long", "--fresh"), {"FAULT": "stall 15", "STALLED": marks}
    job = slurm.submit("requeue.sbatch", *arguments, options=["--time=1"], **fault)
    over = threading.Event()

    def end_second_lifetime():
        wait_for(lambda: over.is_set() or stalled(marks, 4)())
        slurm.call("scancel", "--batch", "--signal=USR1", job)

    helper = threading.Thread(target=end_second_lifetime)
    helper.start()
    yield job
    over.set()
    helper.join()


@pytest.mark.parametrize("launcher", ["srun", "Open MPI"])
def test_one_job(slurm, case, tmp_path, launcher):
    if launcher == "srun":
        variables = {"FWI_HPC_LAUNCHER": "srun --mpi=pmi2 --kill-on-bad-exit"}
    else:
        variables = {
            "FWI_HPC_LAUNCHER": "mpirun.openmpi --bind-to none",
            "MPI4PY_LIBMPI": open_mpi_library(),
        }
    job = slurm.submit("single.sbatch", case.config, tmp_path, **variables)
    assert slurm.wait(job) == ("COMPLETED", "0:0", 0), slurm.output(job)
    assert "2 rank(s)" in slurm.output(job)
    case.assert_reproduced(tmp_path)


@pytest.mark.parametrize("library", ["MPICH", "Open MPI"])
def test_srun_without_a_pmi_is_told_the_remedy(slurm, case, tmp_path, library):
    variables = {"MPI4PY_LIBMPI": open_mpi_library()} if library == "Open MPI" else {}
    done = slurm.call("srun", "-n", 2, *case.command(tmp_path, program=COMMAND), **variables)
    assert done.returncode == 2
    assert done.stderr.count("srun --mpi=pmi2") == 1
    assert not list(tmp_path.iterdir())


def test_an_array_runs_each_value(slurm, case, tmp_path):
    arguments = (case.config, tmp_path, "model.vp_bounds", "[1500, 2900]", "[1880, 2300]")
    slurm.wait(slurm.submit("array.sbatch", *arguments, options=["--array=0-1"]))
    case.assert_reproduced(tmp_path / "0")
    assert config.load(tmp_path / "1/config.toml").model.vp_bounds == (1880, 2300)
    assert read_status(tmp_path / "1")["state"] == "finished"
    assert models(tmp_path / "1") != models(tmp_path / "0")


def test_a_cancelled_job_keeps_its_checkpoint_and_stays_cancelled(slurm, case, tmp_path):
    out, marks = tmp_path / "out", tmp_path / "stalled"
    job = slurm.submit("requeue.sbatch", case.config, out, FAULT="stall 3", STALLED=marks)
    wait_for(lambda: stalled(marks, 2)() and read_status(out)["history_rows"] == 3)
    slurm.call("scancel", job)
    assert slurm.wait(job)[::2] == ("CANCELLED", 0)
    assert read_status(out)["state"] in ("stopped", "killed")  # srun answers SIGTERM with SIGKILL
    fwi_hpc.run(case.config, out)
    case.assert_reproduced(out)


def test_a_job_whose_rank_is_killed_requeues_itself(slurm, case, tmp_path):
    job = slurm.submit("requeue.sbatch", case.config, tmp_path, FAULT="die 25")
    assert slurm.wait(job) == ("COMPLETED", "0:0", 1), slurm.output(job)
    case.assert_reproduced(tmp_path)


def test_a_job_that_gets_nowhere_is_not_requeued(slurm, case, tmp_path):
    job = slurm.submit("requeue.sbatch", case.config, tmp_path, "--time-limit", "0")
    assert slurm.wait(job) == ("FAILED", "75:0", 0)
    assert "No iteration was finished" in slurm.output(job)


def test_a_run_of_three_lifetimes_finishes_by_itself(slurm, case, long_job):
    assert slurm.wait(long_job) == ("COMPLETED", "0:0", 2), slurm.output(long_job)
    stops = re.findall(r"Stopped by (.*?)\.", slurm.output(long_job))
    assert stops == ["the end of the SLURM job", "SIGUSR1"]
    case.assert_reproduced(slurm.folder / "long")
