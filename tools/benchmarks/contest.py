"""Runs contenders in turn, each in a process of its own, and keeps their best times."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
ONE_CORE = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@dataclass
class Result:
    seconds: float
    megabytes: float
    values: np.ndarray


def python(program):
    return sys.executable if program.startswith("fwi_hpc") else os.environ["PEER_PYTHON"]


def contest(job, *contenders, rounds):
    """Each contender is (program, options). They alternate, so that all meet the same machine."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.npy") for number in range(len(contenders))]
        workers = [_start(job, *each, file) for each, file in zip(contenders, files, strict=True)]
        reports = [[_ask(worker) for worker in workers] for _ in range(rounds)]
        for worker in workers:
            worker.communicate()
        return [
            Result(min(each["seconds"] for each in own), own[-1]["megabytes"], np.load(file))
            for own, file in zip(zip(*reports, strict=True), files, strict=True)
        ]


def _start(job, program, options, file):
    command = [python(program), HERE / f"with_{program}.py", job, json.dumps(options), file]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    worker = subprocess.Popen(command, env=ONE_CORE, text=True, **pipes)
    if worker.stdout.readline() != "ready\n":
        sys.exit(f"{program} could not prepare the {job}")
    return worker


def _ask(worker):
    print(file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def difference(values, reference, within):
    """Times are compared only between programs that computed the same thing."""
    share = np.linalg.norm(values - reference) / np.linalg.norm(reference)
    if not share <= within:
        sys.exit(f"The results differ by {share:.1%}, more than {within:.1%}.")
    return f"{share:.2%} apart"


def row(measure, figure, target, details):
    print(f"| {measure} | {figure} | {target} | {details} |", flush=True)
