"""The scripts in jobs/ and interactive jobs, on a real SLURM of three nodes with two cores each."""

import json
import os
import re
import shlex
import sys

import pytest

from fwi_hpc.workflow.store.status import read_status
from tests.jobs.cluster import MISHAPS, private_slurm
from tests.jobs.mishaps import noted
from tests.launching import launch, wait_for

FOUR_RANKS = ["--nodes=3", "--ntasks=4"]  # two of them on node1


@pytest.fixture(scope="module")
def slurm(hosts):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("a node needs two cores")
    with private_slurm(hosts.folder, MISHAPS, hosts.on("node1")) as started:
        yield started


@pytest.mark.parametrize("script", ["single.sbatch", "requeue.sbatch", "array.sbatch"])
def test_the_scripts_give_a_nodes_ranks_all_its_cores(slurm, tmp_path, script):
    program = tmp_path / "fwi-hpc"
    program.write_text('#!/bin/sh\n[ "$1" = status ] || echo "$(hostname) has $(nproc) cores"\n')
    program.chmod(0o755)
    options = [*FOUR_RANKS, "--array=0", f"--output={tmp_path}/said"]
    path = f"{tmp_path}:{os.path.dirname(sys.executable)}:{os.environ['PATH']}"  # noqa: PTH120
    job = slurm.submit(script, "a", "b", "c", "d", options=options, PATH=path, OMP_NUM_THREADS="")
    assert slurm.wait(job)[0] == "COMPLETED"
    assert (tmp_path / "said").read_text().count("node1 has 2 cores") == 2


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MPI_TYPE": "pmix"}, {"FWI_HPC_LAUNCHER": "srun --mpi=pmi2 --kill-on-bad-exit"}],
    ids=["mpiexec where the site's default is PMIx", "srun"],
)
def test_a_job_across_the_nodes(slurm, case, tmp_path, variables):
    out, variables = tmp_path / "out", variables | {"NOTES": tmp_path}
    job = slurm.submit("single.sbatch", case.config, out, options=FOUR_RANKS, **variables)
    assert slurm.wait(job) == ("COMPLETED", "0:0", 0), slurm.output(job)
    assert "4 rank(s)" in slurm.output(job)
    assert "Warning" not in slurm.output(job)
    assert len({*noted(tmp_path, 0)["cores"], *noted(tmp_path, 1)["cores"]}) == 2
    case.assert_reproduced(out)


def test_ranks_that_are_bound_to_one_core_are_told(slurm, case):
    command = ["salloc", "--nodes=1", "--ntasks=2", "mpiexec", "-launcher", "slurm", "-hosts"]
    script = f"{shlex.join(command[3:])} $SLURM_NODELIST -n 2 fwi-hpc check {case.config}"
    options = ["--nodelist=node2", "sh", "-c", script]
    done = slurm.call(*command[:3], *options, SRUN_CPUS_PER_TASK=1)
    assert done.returncode == 0, done
    assert done.stderr.count("Warning: 2 ranks share 1 core(s) on node2") == 1


@pytest.mark.parametrize("mishap", ["a cut link", "a frozen rank 0"])
def test_the_chain_of_jobs_goes_on_after(slurm, hosts, case, tmp_path, mishap):
    out, cut = tmp_path / "out", " ".join(map(str, hosts.tool("cut", "node3")))
    variables = {
        "MISHAP": f"4 run {cut}" if "link" in mishap else "4 freeze 0",
        "NOTES": tmp_path,
        "FWI_HPC_PATIENCE": 8,
    }
    job = slurm.submit("requeue.sbatch", case.config, out, options=FOUR_RANKS, **variables)
    try:
        wait_for(lambda: slurm.facts(job)["JobState"] == "RUNNING", every=0.5)
        wait_for(lambda: slurm.facts(job)["JobState"] != "RUNNING", every=0.5)
    finally:
        launch(hosts.tool("mend", "node3"))
    # Not its exit code: once a link is back, its node's new ranks have been seen to be killed.
    assert slurm.wait(job)[2] >= 1, slurm.output(job)
    assert read_status(out)["state"] == "finished", slurm.output(job)
    awaited = "silence from rank 3 on node3" if "link" in mishap else "life from rank 0 on node1"
    assert awaited in slurm.output(job)
    case.assert_reproduced(out)


@pytest.mark.parametrize("pmi", ["none", "pmi2", "pmix"])
def test_commands_that_are_typed_in_an_interactive_job(slurm, case, tmp_path, pmi):
    """The other task of `srun --pty bash` is a shell too, so MPI would wait for it for ever."""
    check = f"fwi-hpc check {case.config}"
    lines = [
        f"fwi-hpc status {case.reference} --json > {tmp_path}/status",
        f"{check} > {tmp_path}/alone 2>&1",
        f"mpiexec -launcher fork -n 2 {check} > {tmp_path}/mpiexec 2>&1",
        f"srun --overlap --mpi=pmi2 {check} > {tmp_path}/srun 2>&1 < /dev/null",
    ]
    (tmp_path / "typed").write_text("\n".join(lines if pmi == "pmi2" else lines[:2]))
    terminal = "import pty, sys; sys.exit(pty.spawn(sys.argv[1:]) >> 8)"
    shell = f"[ $SLURM_PROCID != 0 ] || exec bash --norc -i -c '. {tmp_path}/typed; exit'"
    srun = ["srun", "--nodes=1", "--ntasks=2", f"--mpi={pmi}", "--pty", "sh", "-c", shell]
    done = slurm.call(sys.executable, "-c", terminal, *srun)
    assert json.loads((tmp_path / "status").read_text())["state"] == "finished", done
    expected = {"alone": 1, "mpiexec": 2, "srun": 2} if pmi == "pmi2" else {"alone": 1}
    for name, ranks in expected.items():
        said = (tmp_path / name).read_text()
        assert re.search(f"on {ranks} rank", said), said
