"""The rows that time whole commands."""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from contest import HERE, ONE_CORE, python, row

import fwi_hpc
from fwi_hpc.config import load
from fwi_hpc.workflow.appraisal.scores import Scorer

REFERENCES = HERE.parents[1] / "tests" / "reference"
MARMOUSI = HERE.parents[2] / "shared" / "data" / "marmousi2"

LINE = """
model = {{ vp = {vp}, shape = [441, 201], spacing = 20, vp_bounds = [1400, 3000] }}
data = {{ files = "{shots}.sgy" }}
source = {{ ricker = 4 }}
report = {{ enabled = false }}
stage = [{{ method = "fwi", iterations = {iterations} }}]
[survey]
sources = {{ first = 200, last = 8600, count = {shots}, depth = 10 }}
receivers = {{ first = 0, last = 8800, step = 40, depth = 15 }}
dt = 0.008
duration = 5.2
"""


def timed(*command, environment=ONE_CORE):
    began = time.perf_counter()
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def peak_megabytes(*command):
    """A child inherits its parent's peak, so a small process starts the command."""
    script = (
        "import resource as r, subprocess as s, sys;"
        "s.run(sys.argv[1:], stdout=s.DEVNULL, check=True);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return (
        int(subprocess.check_output([sys.executable, "-c", script, *command], env=ONE_CORE)) / 1024
    )


def _line(folder, shots, iterations):
    """A run on a line of the gas cloud's size, as the arguments of its command."""
    config = folder / f"{shots}.toml"
    config.write_text(LINE.format(vp=1530, shots=shots, iterations=iterations))
    fwi_hpc.simulate(config, folder / f"{shots}.sgy")
    config.write_text(LINE.format(vp=1500, shots=shots, iterations=iterations))
    return "fwi-hpc", "run", config, "--out", folder / "run", "--fresh"


def _history(run):
    with (run / "history.csv").open() as file:
        return list(csv.DictReader(file))


def _seconds(folder):
    return np.array([float(each["seconds"]) for each in _history(folder / "run")])


def shots(rounds):
    with tempfile.TemporaryDirectory() as name:
        folder, results = Path(name), []
        for count in 14, 140:
            megabytes = peak_megabytes(*_line(folder, count, iterations=2))
            traces = (folder / f"{count}.sgy").stat().st_size / 2**20
            results.append(np.array([_seconds(folder)[1:].min(), megabytes, traces]))
    (few, many), (_, memory, traces) = results, results[1] - results[0]
    details = f"memory grows by {memory:.0f} MB, the traces by {traces:.0f} MB"
    row("Time for ten times the shots", f"{many[0] / few[0]:.1f}×", "10× at most", details)


def start(rounds):
    """The whole of a run with two shots and no update, which bounds the wait for its first shot."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = _line(folder, 2, iterations=0)
        own = ONE_CORE | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
        first, *later = (timed(*command, environment=own) for _ in range(1 + rounds))
    row("From the command to its first gradient", f"{min(later):.1f} s", "3 s", "kernels cached")
    row("The same, compiling", f"{first:.1f} s", "60 s", "an empty cache")


def marmousi(rounds):
    if not MARMOUSI.is_dir():
        return row("Marmousi2", "skipped", "4×", "needs ../shared/data")
    config = REFERENCES / "marmousi2.toml"
    model = load(config).model
    score = Scorer.of(model, model.load().model)
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "peer.npy")
        theirs = timed(python("deepwave"), HERE / "marmousi_with_deepwave.py", MARMOUSI, out)
        goal = score(np.load(out)).error_ratio
        # The script's three bands, unsmoothed too, then more of the last in short cycles.
        bands, iterations = [[0, 3], [0, 4.5], *[[0, 7]] * 4], [12, 12, 18, 5, 5, 5]
        schedule = f"stage.0.band={{each={bands}}}", f"stage.0.iterations={{each={iterations}}}"
        options = [
            f"--set={each}" for each in (*schedule, "stage.0.smoothing=0", "report.enabled=false")
        ]
        run = Path(name, "run")
        total = timed("fwi-hpc", "run", config, "--out", run, *options)
        history = _history(run)
        for cycle, file in enumerate(sorted(run.glob("models/*/cycles/vp_*.sgy")), 1):
            reached = score(fwi_hpc.read_model(file)).error_ratio
            ours = total - sum(float(r["seconds"]) for r in history if int(r["cycle"]) > cycle)
            if reached <= goal:
                break
    figure = f"{theirs / ours:.1f}×" if reached <= goal else "not reached"
    details = f"{ours:.0f} s to {reached:.3f}, against {theirs:.0f} s to {goal:.3f}"
    row("Marmousi2 to the script's error ratio", figure, "4×", details)
