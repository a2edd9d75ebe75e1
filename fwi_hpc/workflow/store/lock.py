"""One run in a directory at a time, and whether that run is alive.

`flock` settles a race where the file system honours it. Many parallel file systems do not, or
only within a node, so the lock file also names its holder, who touches it every few seconds.
The clocks of two hosts may differ, so an old time on the file proves nothing: it is watched.
"""

import errno
import fcntl
import json
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from fwi_hpc.domain import InputError
from fwi_hpc.parallel import stopping

log = logging.getLogger(__name__)

HEARTBEAT = 3.0  # s
#: A holder on another machine that has been silent for this long (s) counts as dead.
SILENCE = 45.0
_MOST_SKEW = 86400.0  # s between two clocks; more than any time zone that is set wrongly
_PATIENCE = 4.0  # s, for a holder that has just been killed to let go


@dataclass(frozen=True)
class Holder:
    host: str
    pid: int
    space: str
    """The boot and the namespace within which the process id means something."""
    born: str | None
    """Tells the process from a later one with the same id."""
    job: str | None

    @classmethod
    def me(cls) -> "Holder":
        pid, job = os.getpid(), os.environ.get("SLURM_JOB_ID")
        return cls(socket.gethostname(), pid, _process_space(), _birth(pid), job)

    @property
    def is_local(self) -> bool:
        return (self.host, self.space) == (socket.gethostname(), _process_space())

    @property
    def exists(self) -> bool:
        """Of a local one."""
        return _birth(self.pid) in (self.born, "")

    def __str__(self) -> str:
        job = f", SLURM job {self.job}" if self.job else ""
        return f"process {self.pid} on {self.host}{job}"


def living_holder(path: Path) -> Holder | None:
    """Only reads, so it cannot disturb the run. It may watch for a few seconds."""
    holder = _read(path)[0]
    if holder is None:
        return None
    return holder if (holder.exists if holder.is_local else is_beating(path)) else None


def is_beating(path: Path) -> bool:
    """Whether the lock was touched lately by our clock, or else is touched while we watch."""
    age = time.time() - _read(path)[1]
    if -HEARTBEAT < age < SILENCE:
        return True
    return age < _MOST_SKEW and _changes(path, 2 * HEARTBEAT)


def _changes(path: Path, seconds: float) -> bool:
    """Whether it is touched or passes to another holder in that time. Not so if it is let go."""
    before, give_up = _read(path), time.monotonic() + seconds
    while (now := _read(path)) == before and time.monotonic() < give_up:
        stopping.check()
        time.sleep(0.1)
    return now != before and now[0] is not None


class Lock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._me = Holder.me()
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Lock":
        self._file = self._open_alone()
        try:
            self._outwait_holder()
            if not _is_at(self._file, self._path):  # the holder has ended meanwhile, and removed it
                removed, self._file = self._file, self._open_alone()
                os.close(removed)
            os.ftruncate(self._file, 0)
            os.write(self._file, json.dumps(asdict(self._me)).encode())
            os.fsync(self._file)
        except BaseException:
            os.close(self._file)
            raise
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if _read(self._path)[0] == self._me:
                self._path.unlink()
        os.close(self._file)

    def confirm(self) -> None:
        """Raises if another run has taken over, as it may from one that was frozen or cut off."""
        holder = _read(self._path)[0]
        if holder not in (None, self._me):
            raise OSError(errno.EBUSY, f"{holder} has taken the directory over")

    def _open_alone(self) -> int:
        give_up = time.monotonic() + _PATIENCE
        while True:
            file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            # The last holder may have removed the file between the opening and the locking.
            if _try_flock(file) and _is_at(file, self._path):
                return file
            os.close(file)
            if time.monotonic() > give_up:
                raise self._busy(_read(self._path)[0])
            time.sleep(0.05)

    def _outwait_holder(self) -> None:
        """A holder on another machine shows within `SILENCE` whether it lives."""
        holder, give_up = _read(self._path)[0], time.monotonic() + _PATIENCE
        if holder is None:
            return
        # A process that is being killed drops its `flock` before it is gone.
        while holder.is_local and holder.exists:
            if time.monotonic() > give_up:
                raise self._busy(holder)
            time.sleep(0.1)
        if not holder.is_local and time.time() - _read(self._path)[1] < _MOST_SKEW:
            log.info(f"Waiting up to {SILENCE:.0f} s to see whether {holder} is still running.")
            if _changes(self._path, SILENCE):
                raise self._busy(_read(self._path)[0])

    def _busy(self, holder: Holder | None) -> InputError:
        return InputError(
            f"{self._path.parent} is in use by another run{f' ({holder})' if holder else ''}. "
            "Wait for it, stop it, or choose another --out."
        )

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self._file)


def _is_at(file: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(file), path.stat())
    return False


def _try_flock(file: int) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error means that the file system has no locks
        return error.errno not in (errno.EWOULDBLOCK, errno.EACCES)
    return True


def _read(path: Path) -> tuple[Holder | None, float]:
    try:
        with path.open() as file:  # opening it makes NFS fetch the time anew
            return Holder(**json.load(file)), os.fstat(file.fileno()).st_mtime
    except (OSError, ValueError, TypeError):
        return None, 0.0


def _process_space() -> str:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return ""


def _birth(pid: int) -> str | None:
    """None for a process that has ended. Where /proc does not say when it began, ""."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return None if state in "ZX" else fields[18]
    except OSError:
        pass
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    return ""
