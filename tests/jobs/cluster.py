"""Test hosts, and a real SLURM on them or on this machine alone."""

import re
import shlex
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.launching import BIN, ROOT, environment, launch, mpich, wait_for

MISHAPS = [sys.executable, "-m", "tests.jobs.mishaps"]
#: Or the hosts would talk through the memory that they happen to share.
OVER_THE_NETWORK = {"UCX_TLS": "self,tcp", "UCX_NET_DEVICES": "eth0"}


class Hosts:
    def __init__(self, folder):
        self.folder = folder
        self.local = folder / "local"

    def tool(self, verb, *arguments):
        return [ROOT / "tools/hosts", verb, self.folder, *arguments]

    def on(self, host):
        return [*self.tool("on", host), "env", *(f"{k}={v}" for k, v in OVER_THE_NETWORK.items())]

    def disk(self, host):
        """What that host sees as `local`."""
        return self.folder / "disks" / host

    def mpiexec(self, *commands):
        """A rank on each host in turn, with its own command."""
        options = ["-launcher", "rsh", "-launcher-exec", self.folder / "rsh"]
        ranks = [word for command in commands for word in (":", "-n", 1, *command)][1:]
        return [*self.on("node1"), mpich(1)[0], *options, "-hosts", "node1,node2,node3", *ranks]


@contextmanager
def three_hosts():
    with tempfile.TemporaryDirectory() as name:  # a socket's path must be short
        hosts = Hosts(Path(name))
        made = launch(hosts.tool("up"))
        if made.returncode == 3 and not environment().get("CI"):
            pytest.skip(" ".join(made.stderr.splitlines()))
        assert made.returncode == 0, made.stderr
        try:
            yield hosts
        finally:
            launch(hosts.tool("down"))


class Slurm:
    def __init__(self, folder, program, prefix):
        self.folder, self._prefix = folder, prefix
        # Jobs find this `fwi-hpc` first. It is the real command unless a fault is asked for.
        shim = folder / "bin" / "fwi-hpc"
        shim.parent.mkdir()
        shim.write_text(f'#!/bin/sh\nexec {shlex.join(program)} "$@"\n')
        shim.chmod(0o755)
        self._variables = {
            "SLURM_CONF": folder / "slurm.conf",
            "PATH": f"{shim.parent}:{environment()['PATH']}",
        }

    def call(self, *command, **variables):
        return launch([*self._prefix, *command], cwd=self.folder, **self._variables | variables)

    def submit(self, script, *arguments, options=(), **variables):
        command = ["sbatch", "--parsable", "--ntasks=2", *options, ROOT / "jobs" / script]
        done = self.call(*command, *arguments, **variables)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def facts(self, job):
        return dict(re.findall(r"(\w+)=(\S*)", self.call("scontrol", "show", "job", job).stdout))

    def wait(self, job):
        wait_for(lambda: not self.call("squeue", "--noheader", "--jobs", job).stdout, every=0.5)
        facts = self.facts(job)
        return facts["JobState"], facts["ExitCode"], int(facts["Restarts"])

    def output(self, job):
        return (self.folder / f"fwi-hpc-{job}.out").read_text()


@contextmanager
def private_slurm(folder, program, prefix=()):
    path = f"{environment()['PATH']}:/usr/sbin"
    needed = ("slurmctld", "slurmd", "munged", "sbatch")
    if not all(shutil.which(name, path=path) for name in needed) or not (BIN / "mpiexec").exists():
        pytest.skip("SLURM, munge or mpiexec is missing; `tools/slurm install` gets the first two")
    try:
        started = launch([ROOT / "tools/slurm", "start", folder])
        if started.returncode == 3:
            pytest.skip(started.stderr)
        assert started.returncode == 0, started.stderr
        yield Slurm(folder, program, prefix)
    finally:
        launch([ROOT / "tools/slurm", "stop", folder])
