import errno
import fcntl
import json
import os
import sys
import threading
import time
from dataclasses import asdict, replace

import pytest

from fwi_hpc.domain import InputError
from fwi_hpc.workflow.store import lock
from fwi_hpc.workflow.store.lock import Holder, Lock, living_holder
from fwi_hpc.workflow.store.status import read_status
from tests.launching import started, wait_for

ELSEWHERE = replace(Holder.me(), host="node17", job="4711")


@pytest.fixture(params=["with flock", "without flock"])
def path(request, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "as on Lustre mounted with noflock")

    if request.param == "without flock":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "_PATIENCE", 0.1)
    return tmp_path / "run.lock"


def test_a_living_holder_blocks_and_a_killed_one_does_not(path):
    program = "import pathlib, sys, time; from fwi_hpc.workflow.store.lock import Lock\n"
    program += "with Lock(pathlib.Path(sys.argv[1])): time.sleep(1000)"
    with started([sys.executable, "-c", program, path]) as other:
        assert wait_for(lambda: living_holder(path), other).pid == other.pid
        with pytest.raises(InputError, match=f"in use.*process {other.pid}"), Lock(path):
            pass
    assert path.exists()
    assert living_holder(path) is None
    with Lock(path):
        assert living_holder(path) == Holder.me()
    assert not path.exists()


def test_a_holder_that_is_dying_is_waited_for(path, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE", 30)
    with started(["sleep", "1000"]) as dying:
        holder = replace(Holder.me(), pid=dying.pid, born=lock._birth(dying.pid))
        path.write_text(json.dumps(asdict(holder)))
        assert living_holder(path) == holder
        threading.Timer(0.3, dying.kill).start()
        with Lock(path):
            assert living_holder(path) == Holder.me()


def test_a_reused_process_id_is_not_the_holder(path):
    path.write_text(json.dumps(asdict(replace(Holder.me(), born="1"))))
    with Lock(path):
        assert living_holder(path) == Holder.me()


@pytest.mark.parametrize("clock", [-3600, -60, 0, 3600])
def test_a_holder_on_another_node_blocks_while_its_heart_beats(path, clock):
    path.write_text(json.dumps(asdict(ELSEWHERE)))
    os.utime(path, (0, time.time() + clock))
    done = threading.Event()

    def beat():
        while not done.wait(0.05):
            os.utime(path, (0, time.time() + clock))

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        assert living_holder(path) == ELSEWHERE
        with pytest.raises(InputError, match="node17, SLURM job 4711"), Lock(path):
            pass
    finally:
        done.set()
        heart.join()


@pytest.mark.parametrize("clock", [-1000, 0, 1000])
def test_a_silent_holder_on_another_node_is_outwaited(path, monkeypatch, clock):
    monkeypatch.setattr(lock, "SILENCE", 0.3)
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    path.write_text(json.dumps(asdict(ELSEWHERE)))
    os.utime(path, (0, path.stat().st_mtime + clock))
    assert not clock or living_holder(path) is None
    with Lock(path):
        assert living_holder(path) == Holder.me()


def test_the_holder_beats_and_notices_a_takeover(path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.01)
    with Lock(path) as held:
        held.confirm()
        os.utime(path, (0, 0))
        wait_for(lambda: path.stat().st_mtime > 0)
        path.write_text(json.dumps(asdict(ELSEWHERE)))
        with pytest.raises(OSError, match=r"node17.*taken the directory over"):
            held.confirm()
    assert path.exists()


def test_status_tells_of_a_holder_here_whose_heart_has_stopped(path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    path.write_text(json.dumps(asdict(Holder.me())))
    assert read_status(path.parent)["message"] is None
    os.utime(path, (0, time.time() - 100))
    assert "frozen or suspended" in read_status(path.parent)["message"]
