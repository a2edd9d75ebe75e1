"""Keeps the directory up with the run, while the run goes on."""

import json
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from threading import Event
from typing import Any

from fwi_hpc.io.run_files import HISTORY
from fwi_hpc.parallel import Team
from fwi_hpc.workflow.scheduler.clock import Clock
from fwi_hpc.workflow.scheduler.progress import Workload
from fwi_hpc.workflow.store import history
from fwi_hpc.workflow.store.checkpoint import Checkpoint
from fwi_hpc.workflow.store.directory import RunDirectory
from fwi_hpc.workflow.store.status import STATUS

# The longest (s) that a checkpoint waits for the shots to begin.
_PATIENCE = 0.5


class Recorder:
    """One checkpoint is written at a time, so the disk is never more than an iteration behind.

    Writing begins with the next shots. Until then all ranks wait for rank 0, which it would slow.
    """

    def __init__(
        self, directory: RunDirectory, workload: Workload, clock: Clock, team: Team
    ) -> None:
        self._directory, self._workload = directory, workload
        self._clock, self._ranks = clock, team.size
        self._begin = Event()
        team.on_progress = lambda share: self._begin.set()
        self._thread = ThreadPoolExecutor(1, "checkpoints")
        team.on_silence(self._tell)
        self._pending: Future[None] | None = None
        self.saved: Checkpoint | None = None
        """The newest checkpoint that is on the disk."""

    def save(self, moment: Checkpoint) -> None:
        """Returns at once; nothing in `moment` may change afterwards."""
        self.wait()
        self._begin.clear()
        self._pending = self._thread.submit(self._write, moment)

    def wait(self) -> None:
        """Until the last checkpoint is on the disk. Raises what writing it raised."""
        self._begin.set()
        pending, self._pending = self._pending, None
        if pending is not None:
            pending.result()

    def publish(self, state: str, message: str | None = None) -> None:
        """Writes the history and the status of the checkpoint on the disk."""
        assert self.saved is not None
        status: dict[str, Any] = {
            "state": state,
            "message": message,
            **self._workload.progress(self.saved),
            "ranks": self._ranks,
            "updated": datetime.now().astimezone().isoformat(timespec="seconds"),
            "seconds": self.saved.seconds,
            "cycles_done": self.saved.cycles,
        }
        self._directory.write_text(HISTORY, history.as_csv(self.saved.history))
        self._directory.write_text(STATUS, json.dumps(status, indent=2) + "\n")

    def close(self) -> None:
        self._thread.shutdown()

    def _tell(self, news: str) -> None:
        """The status keeps it until the next checkpoint."""
        with suppress(RuntimeError):  # the run is over
            self._thread.submit(self.publish, "running", news)

    def _write(self, moment: Checkpoint) -> None:
        self._begin.wait(_PATIENCE)
        began = time.thread_time()
        self._directory.save(moment)
        self.saved = moment
        self.publish("finished" if moment.finished else "running")
        self._clock.background += time.thread_time() - began
