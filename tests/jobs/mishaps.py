"""The `fwi-hpc` command, with what befalls ranks on a cluster.

MISHAP="ROW KIND ..." happens as rank 0 records that row of the history, once in all the starts
that share the folder NOTES:

    freeze RANK [SIGNAL]   SIGSTOP to that rank, and then the signal to all the others
    stick RANK             that rank's shots never end, as on a file system that hangs
    run COMMAND...         such as the one that cuts a link
    refuse                 MPI answers rank 0 with an error, as it may on a dead link
    exhaust RANK METHOD    that method of `Sum` runs out of memory there

Each rank leaves in NOTES its process id and cores and, as it ends, its modules. PIECE sets the
bytes in which large files are shared out, and with NO_FLOCK the file system has no locks.
"""

import atexit
import errno
import fcntl
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

from fwi_hpc import cli

NOTES = Path(os.environ.get("NOTES", "."))
RANK = int(os.environ.get("PMI_RANK", 0))


def freeze(rank, request=None):
    pids = {int(path.stem): noted(NOTES, path.stem)["pid"] for path in NOTES.glob("*.json")}
    victim = pids.pop(int(rank))
    for pid in pids.values() if request else ():
        os.kill(pid, getattr(signal, request))
    os.kill(victim, signal.SIGSTOP)


def run(*command):
    subprocess.run(command, check=True)


def refuse():
    from mpi4py import MPI

    MPI.COMM_WORLD.Isend(b"", MPI.COMM_WORLD.Get_size())


def noted(folder, rank):
    return json.loads((folder / f"{rank}.json").read_text())


def note():
    cores = sorted(os.sched_getaffinity(0))
    facts = {"pid": os.getpid(), "cores": cores, "modules": list(sys.modules)}
    (NOTES / f"{RANK}.json").write_text(json.dumps(facts))


def spring(owner, name, trap):
    """From the moment of the mishap on, `trap` comes before that method."""
    method = getattr(owner, name)

    def trapped(*arguments):
        if (NOTES / "happened").exists():
            trap()
        return method(*arguments)

    setattr(owner, name, trapped)


def plant(row, kind, *arguments):
    from fwi_hpc.parallel.post import Post
    from fwi_hpc.parallel.sums import Sum

    if (NOTES / "happened").exists():
        return
    if kind == "stick" and int(arguments[0]) == RANK:
        spring(Sum, "add", lambda: time.sleep(10_000))
    if kind == "exhaust" and int(arguments[0]) == RANK:
        spring(Sum, arguments[1], lambda: bytearray(1 << 60))
    if RANK > 0:
        return
    if kind == "refuse":
        spring(Post, "collect", refuse)
    from fwi_hpc.workflow.scheduler.recorder import Recorder

    def save(recorder, moment, save=Recorder.save):
        save(recorder, moment)
        if len(moment.history) == int(row) and not (NOTES / "happened").exists():
            recorder.wait()
            (NOTES / "happened").touch()
            {"freeze": freeze, "run": run}.get(kind, lambda *_: None)(*arguments)

    Recorder.save = save


if __name__ == "__main__":
    if sys.argv[1] == "run" and "NOTES" in os.environ:
        note()
        atexit.register(note)
        if "MISHAP" in os.environ:
            plant(*os.environ["MISHAP"].split())
    if "PIECE" in os.environ:
        mock.patch("fwi_hpc.parallel.files.PIECE", int(os.environ["PIECE"])).start()
    if "NO_FLOCK" in os.environ:
        fcntl.flock = mock.Mock(side_effect=OSError(errno.ENOSYS, "as on Lustre with noflock"))
    cli.main()
