"""The `fwi-hpc` command, with real faults at moments that do not depend on the machine's pace.

FAULT="KIND N" lets this process make N rows of history; then shot 2 goes wrong in that way.
KILL="ROW timer SECONDS" sends SIGKILL that long after the checkpoint of ROW begins, and
KILL="ROW write N" at the Nth call while that checkpoint's partial file exists. The victim leaves
the file that DEATH names, since a launcher reports whichever rank's end it learns of first.
"""

import itertools
import os
import signal
import sys
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

from fwi_hpc import cli


def die():
    if "DEATH" in os.environ:
        Path(os.environ["DEATH"]).touch()
    os.kill(os.getpid(), signal.SIGKILL)


@dataclass
class Fault:
    kind: str

    def __call__(self, gather):
        if self.kind == "stall":  # stands for a shot that takes far too long
            with Path(os.environ["STALLED"]).open("a") as file:
                print(os.getpid(), file=file)
            time.sleep(10_000)
        elif self.kind == "stall-one" and gather.shot.number == 2:
            Fault("stall")(gather)
        elif self.kind == "raise" and gather.shot.number == 2:
            raise ZeroDivisionError("a bug")
        elif self.kind == "die" and gather.shot.number == 2:
            die()
        return {}


@dataclass
class Energy:
    plan: object
    medium: object

    def __call__(self, gather):
        return {
            "misfit": (self.plan.shot(self.medium, gather.shot).forward().astype(float) ** 2).sum()
        }


def task(kind, context):
    if kind != "blow-up":
        return Fault(kind)
    from fwi_hpc import engines
    from fwi_hpc.engines.acoustic2d.medium import AcousticMedium

    model = context.start
    plan = engines.plan(model, context.wavelet, context.survey, context.solver)
    with mock.patch.object(AcousticMedium, "longest_step", return_value=1.0):
        return Energy(plan, plan.prepare(replace(model, vp=20 * model.vp)))


def plant_fault(kind, rows):
    from fwi_hpc.methods import METHODS

    count = itertools.count(1)

    def faulty(method):
        def cycle(context, *arguments):
            iterations = method.cycle(context, *arguments)
            while True:
                try:
                    yield next(iterations)
                except StopIteration as end:
                    return end.value
                if next(count) == int(rows):
                    context.team.sum(task(kind, context))

        return replace(method, cycle=cycle)

    METHODS.update({name: faulty(method) for name, method in METHODS.items()})


def plant_kill(row, how, when):
    from fwi_hpc.workflow.store.directory import RunDirectory

    save, calls = RunDirectory.save, itertools.count()

    def watched(directory, moment):
        def trace(frame, event, _):
            if event == "c_call" and partial.exists() and next(calls) >= int(when):
                die()

        partial = directory.path / "checkpoint.h5.partial"
        late = len(moment.history) - int(row)
        if late >= 0 and how == "write":
            partial.unlink(missing_ok=True)  # an earlier victim's would spring the trap too soon
            sys.setprofile(trace)
        elif late > 1 or moment.finished:
            die()
        elif late >= 0:
            threading.Timer(float(when), die).start()
        save(directory, moment)

    RunDirectory.save = watched


if __name__ == "__main__":
    if sys.argv[1] == "run" and "FAULT" in os.environ:
        plant_fault(*os.environ["FAULT"].split())
    if "KILL" in os.environ:
        plant_kill(*os.environ["KILL"].split())
    cli.main()
