"""Runs that are stopped, killed and broken for real."""

import fcntl
import json
import os
import shutil
import signal
import sys
import time

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.workflow.store.directory import RunDirectory
from fwi_hpc.workflow.store.status import read_status
from tests.launching import COMMAND, ended, launch, mpich, open_mpi, started, wait_for
from tests.workflow.case import SABOTEUR, contents, history


def alone(_):
    return []


def saved_rows(out):
    return len(RunDirectory(out).load().history)


def stalled_ranks(path, count):
    pids = path.read_text().split() if path.exists() else []
    return list(map(int, pids)) if len(pids) >= count else None


def assert_resumes(case, out):
    fwi_hpc.run(case.config, out)
    case.assert_reproduced(out)


@pytest.mark.parametrize(("launcher", "ranks"), [(mpich, 3), (open_mpi, 6)])
def test_any_number_of_ranks_writes_the_same_files(case, tmp_path, launcher, ranks):
    done = launch([*launcher(ranks), *case.command(tmp_path)])
    assert done.returncode == 0, done.stderr
    assert f"{ranks} rank(s)" in done.stdout
    assert done.stdout.count("Finished.") == 1
    case.assert_reproduced(tmp_path)


def test_twenty_kills_on_changing_ranks_change_nothing(case, tmp_path, tmp_path_factory):
    death = tmp_path_factory.mktemp("victims") / "death"
    random = np.random.default_rng(4)
    moments = RunDirectory(case.reference).load().history
    pace = np.median([row.seconds for row in moments])
    rows = np.sort(random.choice(np.arange(1, len(moments) - 1), 20, replace=False))
    ranks, torn, saved = 1, 0, 0
    for row in rows:
        ranks = random.choice([count for count in (1, 2, 3) if count != ranks])
        how = "write" if random.random() < 0.4 else "timer"
        when = random.integers(25) if how == "write" else random.uniform(0, 2 * pace)
        command = [*mpich(ranks), *case.command(tmp_path, program=SABOTEUR)]
        done = launch(command, KILL=f"{row} {how} {when}", DEATH=death)
        assert done.returncode and death.exists(), done
        death.unlink()
        torn += how == "write" and (tmp_path / "checkpoint.h5.partial").exists()
        # Rows up to `row` were finished, and at most the last of them is lost.
        assert saved_rows(tmp_path) >= max(row - 1, saved)
        saved = saved_rows(tmp_path)
    assert torn >= 5
    assert read_status(tmp_path)["state"] == "killed"
    assert launch([*mpich(2), *case.command(tmp_path)]).returncode == 0
    case.assert_reproduced(tmp_path)
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    ("launcher", "ranks", "sent", "reason"),
    [
        (alone, 1, signal.SIGINT, "Ctrl-C"),
        (mpich, 2, signal.SIGINT, "Ctrl-C"),
        (mpich, 2, signal.SIGTERM, "SIGTERM"),
        (open_mpi, 2, signal.SIGUSR1, "SIGUSR1"),
    ],
)
def test_a_signal_stops_all_ranks_inside_their_shots(case, tmp_path, launcher, ranks, sent, reason):
    out, stalled = tmp_path / "out", tmp_path / "stalled"
    command = [*launcher(ranks), *case.command(out, program=SABOTEUR)]
    with started(command, FAULT="stall 6", STALLED=stalled) as process:
        wait_for(lambda: stalled_ranks(stalled, ranks), process)
        process.send_signal(sent)
        done = ended(process)
    assert done.returncode == 75, done
    assert done.stderr.count(f"Stopped by {reason}. The checkpoint is at macro cycle 1") == 1
    assert "Traceback" not in done.stderr
    assert (read_status(out)["state"], saved_rows(out)) == ("stopped", 6)
    assert_resumes(case, out)


def test_a_living_run_keeps_others_out_and_a_signal_to_one_rank_stops_all(case, tmp_path):
    out, stalled = tmp_path / "out", tmp_path / "stalled"
    command = [*mpich(3), *case.command(out, program=SABOTEUR)]
    with started(command, FAULT="stall-one 3", STALLED=stalled) as process:
        (rank,) = wait_for(lambda: stalled_ranks(stalled, 1), process)
        wait_for(lambda: read_status(out)["history_rows"] == 3, process)
        status = json.loads(launch([*COMMAND, "status", out, "--json"]).stdout)
        assert (status["state"], status["alive"], status["ranks"]) == ("running", True, 3)
        before = contents(out)
        with pytest.raises(fwi_hpc.InputError, match=f"in use.*process {status['pid']}"):
            fwi_hpc.run(case.config, out, fresh=True)
        assert contents(out) == before
        os.kill(rank, signal.SIGTERM)
        assert ended(process).returncode == 75
    assert not read_status(out)["alive"]


@pytest.mark.parametrize("reason", ["the time limit", "the end of the SLURM job"])
def test_a_time_limit_stops_all_ranks(case, tmp_path, reason):
    options, variables = ["--time-limit", "3s"], {}
    if "SLURM" in reason:
        options, variables = [], {"SLURM_JOB_END_TIME": int(time.time()) + 4}
    command = [*mpich(2), *case.command(tmp_path / "out", *options, program=SABOTEUR)]
    done = launch(command, FAULT="stall 2", STALLED=tmp_path / "stalled", **variables)
    assert done.returncode == 75, done
    assert f"Stopped by {reason}." in done.stderr
    assert_resumes(case, tmp_path / "out")


@pytest.mark.parametrize(
    ("launcher", "fault", "words"),
    [
        (mpich, "raise", ["Failed: Shot 2 failed on rank ", "ZeroDivisionError: a bug"]),
        (open_mpi, "raise", ["Failed: Shot 2 failed on rank ", "ZeroDivisionError: a bug"]),
        (mpich, "blow-up", ["Failed: Shot ", "finite"]),
    ],
)
def test_a_fault_in_a_shot_ends_all_ranks_with_its_message(case, tmp_path, launcher, fault, words):
    done = launch([*launcher(2), *case.command(tmp_path, program=SABOTEUR)], FAULT=f"{fault} 5")
    assert done.returncode == 1, done
    assert [done.stderr.count(word) for word in words] == [1, 1]
    assert "Traceback" not in done.stderr
    assert "Traceback" in (tmp_path / "run.log").read_text()
    assert (read_status(tmp_path)["state"], saved_rows(tmp_path)) == ("failed", 5)
    assert_resumes(case, tmp_path)


def test_a_rank_that_dies_takes_the_others_along(case, tmp_path):
    done = launch([*open_mpi(2), *case.command(tmp_path, program=SABOTEUR)], FAULT="die 5")
    assert done.returncode == 128 + signal.SIGKILL
    assert_resumes(case, tmp_path)


def test_a_full_disk_leaves_the_checkpoint_before(case, tmp_path):
    """The run gets a small file system of its own, which the growing L-BFGS memory fills."""
    small, kept = tmp_path / "small", tmp_path / "kept"
    small.mkdir()
    script = """
        mount -t tmpfs -o size=$0 tmpfs "$1" || exit 99
        from=$1 to=$2; shift 2; "$@"; code=$?; cp -r "$from" "$to"; exit $code"""
    size = 2 * (case.reference / "checkpoint.h5").stat().st_size + 100_000
    prefix = ["unshare", "-rm", "sh", "-c", script, size, small]
    if not shutil.which("unshare") or launch([*prefix, tmp_path / "probe", "true"]).returncode:
        pytest.skip("a private mount is not allowed here")
    done = launch([*prefix, kept, *mpich(2), *case.command(small)])
    assert done.returncode == 1, done
    assert done.stderr.count("No space left on device. The checkpoint is at") == 1
    assert "Traceback" not in done.stderr
    assert 0 < saved_rows(kept) < len(history(case.reference))
    assert_resumes(case, kept)


def test_hdf5_locks_that_fail_do_not_matter(case, tmp_path):
    """HDF5 refuses a file that it cannot lock, and here another holder has each locked."""
    shutil.copytree(case.reference, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "checkpoint.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        command = case.command(tmp_path, "--set", "stage.detail.iterations=9")
        assert launch(command, HDF5_USE_FILE_LOCKING="TRUE").returncode == 0
    assert saved_rows(tmp_path) == saved_rows(case.reference) + 1


def test_threads_do_not_oversubscribe_the_cores(case, tmp_path):
    program = """
import atexit, threadpoolctl, fwi_hpc.cli
atexit.register(lambda: print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()}))
fwi_hpc.cli.main()"""
    cores = len(os.sched_getaffinity(0))
    options = ["--set", f"solver.threads={cores}"]
    command = case.command(tmp_path, *options, program=[sys.executable, "-c", program])
    done = launch([*mpich(2), *command], OPENBLAS_NUM_THREADS=16, OMP_NUM_THREADS=16)
    assert done.stdout.count("{1}") == 2
    assert done.stderr.count(f"a rank has only {max(cores // 2, 1)} core(s)") == (cores > 1)
    case.assert_reproduced(tmp_path)


def test_what_a_killed_run_was_writing_is_removed_and_nothing_else(tmp_path):
    torn = ["appraisal/latest.npz.71.partial", "figures/.fit.png.71.partial", "run.log.partial"]
    torn += [".report.html.71.partial", "models/macro/cycles/.vp_001.sgy.partial"]
    for name in (*torn, "download.partial"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    with RunDirectory(tmp_path).claimed():
        (tmp_path / "figures/.fit.png.72.partial").touch()  # of a `report` that runs beside it
    left = {file.name for file in tmp_path.rglob("*.partial")}
    assert left == {"download.partial", ".fit.png.72.partial"}
