"""MPICH's ranks on three hosts, which are not all alike and not all well."""

import os
import platform
import re
import shutil
import signal
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.workflow.store.directory import RunDirectory
from fwi_hpc.workflow.store.status import read_status
from tests.jobs.cluster import MISHAPS, three_hosts
from tests.jobs.mishaps import noted
from tests.launching import COMMAND, ROOT, ended, launch, started, wait_for
from tests.workflow.case import INPUTS, history

#: Seconds. A request to stop gets half as long.
SHORT_PATIENCE = {"FWI_HPC_PATIENCE": 8}


def on_all(hosts, case, out, *options):
    return hosts.mpiexec(*[case.command(out, *options, program=MISHAPS)] * 3)


def has_ended(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(") ")[2][0] in "ZX"
    except OSError:
        return True


def test_the_hosts_have_their_names_reach_only_each_other_and_go_with_their_processes():
    with three_hosts() as hosts:
        script = "hostname; ip -o route; ip -o -6 route show default; getent hosts node3"
        seen = launch([*hosts.on("node2"), "sh", "-c", script]).stdout.splitlines()
        assert [line.split()[0] for line in seen] == ["node2", "198.18.0.0/24", "198.18.0.3"]
        spaces = set(Path("/run/netns").iterdir())
        script = "setsid sleep 1000 > /dev/null 2>&1 & echo $!"
        sleeper = int(launch([*hosts.on("node3"), "sh", "-c", script]).stdout)
    assert len(spaces - set(Path("/run/netns").iterdir())) >= 4
    wait_for(lambda: has_ended(sleeper))


def test_a_job_across_hosts_has_the_same_bits_and_only_rank_0s_host_loads_the_report(
    hosts, case, tmp_path
):
    command = on_all(hosts, case, tmp_path / "out", "--set", "report.enabled=true")
    done = launch(command, NOTES=tmp_path, PIECE=10_000)
    assert (done.returncode, done.stderr) == (0, ""), done
    case.assert_reproduced(tmp_path / "out")
    unneeded = re.compile(r"(matplotlib|PIL|h5py|typer|rich|toml|fwi_hpc\.(report|config))\b")
    loaded = [set(filter(unneeded.match, noted(tmp_path, rank)["modules"])) for rank in range(3)]
    assert {"matplotlib", "fwi_hpc.report", "fwi_hpc.config"} <= loaded[0]
    assert loaded[1:] == [set(), set()]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it imitates an older x86 processor")
def test_hosts_with_unlike_processors_give_the_right_model(hosts, case, tmp_path):
    if "avx512f" in Path("/proc/cpuinfo").read_text():
        older = ["env", "NUMBA_CPU_NAME=haswell", "NUMBA_CPU_FEATURES=+avx2,+fma,+avx"]
    else:
        older = ["env", "NUMBA_CPU_NAME=nehalem", "NUMBA_CPU_FEATURES=+sse4.2"]
    config = case.folder / "short.toml"
    config.write_text(INPUTS + '[[stage]]\nmethod = "fwi"\nband = [0, 8]\niterations = 2\n')
    alike = fwi_hpc.run(config, tmp_path / "alike")
    command = [*COMMAND, "run", config, "--out", tmp_path / "unlike"]
    done = launch(hosts.mpiexec(command, [*older, *command]))
    assert done.returncode == 0, done.stderr
    misfits = [[float(r["misfit"]) for r in history(out)] for out in (alike, tmp_path / "unlike")]
    np.testing.assert_allclose(*misfits, rtol=1e-3)
    start, one, other = (
        fwi_hpc.read_model(path)
        for path in (case.folder / "start.sgy", alike / "vp.sgy", tmp_path / "unlike/vp.sgy")
    )
    assert np.abs(other - one).max() < 1e-2 * np.abs(one - start).max()


@pytest.mark.parametrize("difference", ["release", "code"])
def test_a_host_with_another_installation_is_named(hosts, case, tmp_path, difference):
    other = tmp_path / "other"
    shutil.copytree(ROOT / "fwi_hpc", other / "fwi_hpc", ignore=lambda *_: ["__pycache__"])
    if difference == "release":
        (other / "fwi_hpc-9.9.dist-info").mkdir()
        (other / "fwi_hpc-9.9.dist-info/METADATA").write_text("Name: fwi-hpc\nVersion: 9.9\n")
        expected = f"is {version('fwi-hpc')} for rank 0 on node1, but 9.9 for rank 2 on node3."
    else:
        (other / "fwi_hpc/misfits/mine.py").write_text("# an experiment\n")
        expected = r"code is \w+ for rank 0 on node1, but \w+ for rank 2 on node3."
    command = case.command(tmp_path / "out")
    done = launch(hosts.mpiexec(command, command, ["env", f"PYTHONPATH={other}", *command]))
    assert done.returncode == 2
    assert len(re.findall(expected, done.stderr)) == 1, done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("copy", ["the same", "one sample off", "missing"])
def test_each_hosts_own_copy_of_the_shots_is_checked(hosts, case, tmp_path, copy):
    """The scan is shared out too, so a host must not get to vouch for its own copy."""
    for host in ("node1", "node2", "node3"):
        shutil.copy(case.folder / "shots.sgy", hosts.disk(host))
    odd = hosts.disk("node2") / "shots.sgy"
    if copy == "missing":
        odd.unlink()
    elif copy == "one sample off":
        data = np.fromfile(odd, np.uint8)
        data[3600:].reshape(5 * 23, -1)[30, 240 + 4 * 60 + 3] ^= 1  # in shot 2, which rank 1 gets
        data.tofile(odd)
    options = "--set", f"data.files={hosts.local}/shots.sgy"
    done = launch(on_all(hosts, case, tmp_path, *options), PIECE=23 * (240 + 4 * 126))
    if copy == "the same":
        assert done.returncode == 0, done.stderr
        return case.assert_reproduced(tmp_path)
    fault = "no such file" if copy == "missing" else "trace 31 does not hold the samples"
    assert done.returncode == 2
    assert f"rank 1 on node2: {hosts.local}/shots.sgy: {fault}" in done.stderr
    assert not (tmp_path / "vp.sgy").exists()


@pytest.mark.parametrize("mishap", ["freeze 2", "stick 2", "cut"])
def test_a_silent_rank_is_named_and_then_given_up(hosts, case, tmp_path, mishap):
    out = tmp_path / "out"
    if mishap == "cut":
        mishap = " ".join(map(str, ["run", *hosts.tool("cut", "node3")]))
    variables = {"NOTES": tmp_path, "MISHAP": f"4 {mishap}", **SHORT_PATIENCE}
    try:
        with started(on_all(hosts, case, out), **variables) as process:
            wait_for((tmp_path / "happened").exists, process)
            wait_for(lambda: "for rank 2 on node3;" in (read_status(out)["message"] or ""), process)
            done = ended(process)
    finally:
        launch(hosts.tool("mend", "node3"))
    assert done.returncode == 75, done
    stop = r"Stopped by \d+ s of silence from rank 2 on node3. The checkpoint is at macro cycle 1"
    assert re.search(stop, done.stderr), done.stderr
    assert "Warning: Waiting for rank 2 on node3;" in (out / "run.log").read_text()
    assert (read_status(out)["state"], read_status(out)["alive"]) == ("stopped", False)
    for rank in range(3):
        wait_for(lambda rank=rank: has_ended(noted(tmp_path, rank)["pid"]))
    assert len(RunDirectory(out).load().history) == 4


@pytest.mark.parametrize(
    ("victim", "words", "state"),
    [
        (1, "No answer from rank 1 on node2, so all ranks will be aborted.", "stopped"),
        (0, "No sign of life from rank 0 on node1 has reached rank", "killed"),
    ],
)
def test_a_request_to_stop_ends_a_job_with_a_frozen_rank(
    hosts, case, tmp_path, victim, words, state
):
    out = tmp_path / "out"
    variables = {"NOTES": tmp_path, "MISHAP": f"4 freeze {victim} SIGUSR1", **SHORT_PATIENCE}
    done = launch(on_all(hosts, case, out), **variables)
    assert done.returncode == 75, done
    assert words in done.stderr
    wait_for(lambda: has_ended(noted(tmp_path, 0)["pid"]))
    assert state in launch([*hosts.on("node1"), *COMMAND, "status", out]).stdout
    assert len(RunDirectory(out).load().history) == 4


def test_a_job_that_was_suspended_as_a_whole_goes_on(hosts, case, tmp_path):
    out, variables = tmp_path / "out", {"MISHAP": "4 freeze 0 SIGSTOP", "FWI_HPC_PATIENCE": 5}
    with started(on_all(hosts, case, out), NOTES=tmp_path, **variables) as process:
        wait_for((tmp_path / "happened").exists, process)
        time.sleep(12)
        for rank in (2, 1, 0):
            os.kill(noted(tmp_path, rank)["pid"], signal.SIGCONT)
        done = ended(process)
    assert done.returncode == 0, done
    case.assert_reproduced(out)


@pytest.mark.parametrize(
    ("rank", "step", "words"),
    [
        (0, "include", "Adding up the shots failed on rank 0 on node1: MemoryError"),
        (0, "totals", "MemoryError"),
        (1, "pack", "Packing the results failed on rank 1 on node2: MemoryError"),
    ],
)
def test_no_memory_for_the_sum_ends_all_ranks(hosts, case, tmp_path, rank, step, words):
    out = tmp_path / "out"
    done = launch(on_all(hosts, case, out), NOTES=tmp_path, MISHAP=f"2 exhaust {rank} {step}")
    assert done.returncode == 1, done
    assert words in done.stderr
    assert (read_status(out)["state"], read_status(out)["history_rows"]) == ("failed", 2)


def test_an_error_of_mpi_stops_the_run_so_that_it_can_be_requeued(hosts, case, tmp_path):
    done = launch(on_all(hosts, case, tmp_path / "out"), NOTES=tmp_path, MISHAP="2 refuse")
    assert done.returncode == 75, done
    assert "Stopped by an error of MPI" in done.stderr
    assert read_status(tmp_path / "out")["state"] == "stopped"


def test_without_flock_a_host_whose_clock_is_ahead_leaves_a_living_run_alone(hosts, case, tmp_path):
    if not shutil.which("faketime"):
        pytest.skip("faketime is not installed; `tools/slurm install` does that")
    out = tmp_path / "out"
    command = case.command(out, program=MISHAPS)
    elsewhere = [*hosts.on("node2"), "faketime", "-f", "+60"]
    wrong_clock = {"NO_FAKE_STAT": 1, "NO_FLOCK": 1}
    first = {"NOTES": tmp_path, "MISHAP": "2 stick 0", "NO_FLOCK": 1}
    with started([*hosts.on("node1"), *command], **first) as process:
        wait_for((tmp_path / "happened").exists, process)
        second = launch([*elsewhere, *command], **wrong_clock)
        status = launch([*elsewhere, *COMMAND, "status", out], **wrong_clock)
    assert second.returncode == 2, second
    assert f"in use by another run (process {process.pid} on node1)" in second.stderr
    assert f"alive: process {process.pid} on node1" in status.stdout
