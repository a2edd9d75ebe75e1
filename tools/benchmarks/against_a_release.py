"""Runs the reference surveys with this code and with an earlier checkout, on one core each.

Usage: python tools/benchmarks/against_a_release.py CHECKOUT [NAME ...]

This code runs tests/reference/NAME-batches.toml, and the other its own NAME.toml. Times are
processor times with no report, so run each once beforehand to compile its kernels.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from contest import HERE, ONE_CORE, row

SHARED = HERE.resolve().parents[2] / "shared"


def run(checkout, name):
    """The seconds and the last error ratio."""
    with tempfile.TemporaryDirectory() as folder:
        text = (checkout / "tests" / "reference" / f"{name}.toml").read_text()
        Path(folder, "run.toml").write_text(text.replace("../../../shared", str(SHARED)))
        script = (
            "import fwi_hpc; fwi_hpc.run('run.toml', 'out', overrides=['report.enabled=false'])"
        )
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        environment = ONE_CORE | {"PYTHONPATH": str(checkout)}
        subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, check=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        status = json.loads(Path(folder, "out", "status.json").read_text())
    return seconds, status["cycles_done"][-1]["error_ratio"]


if __name__ == "__main__":
    earlier, *names = sys.argv[1:]
    for name in names or ("gas-cloud", "marmousi2"):
        ours, ratio = run(HERE.resolve().parents[1], f"{name}-batches")
        theirs, goal = run(Path(earlier).resolve(), name)
        details = f"{ours:.0f} s to {ratio:.3f}, against {theirs:.0f} s to {goal:.3f}"
        row(f"`{name}`, as a share of the earlier time", f"{ours / theirs:.2f}", "0.5", details)
