"""Gives `check` each numeric key too large, too small and negative, under caps on its resources.

It runs in a process of its own, and prints what went wrong.
"""

import contextlib
import io
import random
import resource
import signal
import sys
from pathlib import Path

from fwi_hpc.cli.app import execute
from fwi_hpc.config.loader import TABLES
from fwi_hpc.config.schema import alternatives, keys_of, tables_in
from fwi_hpc.config.stages import StageSettings
from fwi_hpc.config.syntax import spelled
from fwi_hpc.methods import METHODS

MEMORY = 3 << 30
#: Processor seconds after which a check counts as endless.
PATIENCE = 20
FACTORS = 1000, 0.001, -1

LINE = """
[model]
vp = [[0, 1500], [60, 1500], [60, 1700], [300, 2000]]
shape = [31, 16]
spacing = 20
[survey]
sources = { x = 100, depth = 10 }
receivers = { first = 0, last = 600, step = 50, depth = 15 }
dt = 0.008
duration = 0.9
[source]
ricker = 7
"""
INVERSION = LINE + '[data]\nfiles = "shots.sgy"\n[[stage]]\nmethod = "fwi"\niterations = 2\n'

#: Good values by the end of a key's name, for those whose default is none or zero.
GOOD = {
    **{"vp": 1600, "rho": 2000, "spacing": 20, "origin": [-20, -20], "shape": [31, 16], "q": 50},
    **{"epsilon": 0.1, "delta": -0.05, "eta": 0.1, "vp_horizontal": 2100, "vp_nmo": 1500},
    **{"q_frequency": 7, "fixed_above": 50, "sea_floor": 60, "column": 300, "smoothing": 60},
    **{"vp_bounds": [1300, 2600], "score_box": [[100, 500], [20, 200]], "dt": 0.008, "datum": 2},
    **{"start_time": 0.04, "depth": 10, "line": [[-1, 0], [600, 0]], "x": 100, "first": 1},
    **{"last": 600, "step": 50, "duration": 0.9, "shots": [1], "exclude_shots": [1]},
    **{"exclude_channels": [3], "exclude_traces": [[1, 3]], "source_x": [50, 500], "length": 0.4},
    **{"receiver_x": [50, 500], "exclude_receiver_x": [[40, 60]], "exclude_offsets": [[40, 60]]},
    **{"min_offset": 50, "offset": 400, "band": [2, 9], "velocity": 1200, "time": 0.8},
    **{"before": 0.1, "after": 0.4, "ricker": 7, "delay": 0.2, "time_step": 0.002, "taper": 0.05},
    **{"absorbing_cells": 20, "memory": 10**8, "offsets": [10, 500], "times": [0.4, 0.7]},
    **{"horizons": [200], "cycles": 2, "min_depth": 80, "max_depth": 250, "max_shift": 0.1},
    **{"frequencies": [5, 7], "damping": 0.4, "angle": 40, "max_lag": 0.2, "min_shift": 0.01},
    **{"sigma": 100, "width": 100, "tolerance": 0.01, "gain_window": 200, "order": 8},
}
#: What a key needs beside it.
WITH = {
    "separation.offsets": ["separation.times=[0.4, 0.7]"],
    "separation.times": ["separation.offsets=[10, 500]"],
    "preprocess.butterworth": ["preprocess.butterworth.band=[2, 20]"],
    "preprocess.fk": ["preprocess.fk.velocity=1200"],
    "preprocess.mute": ["preprocess.mute.before=0.1"],
    "preprocess.whiten": ["source.estimate=true"],
    "separation": ["stage.0.method=jfwi", "stage.0.cycles=1"],
    "model.q_frequency": ["model.q=50"],
    "survey.samples": ["survey.duration=default"],
    "survey.receivers.count": ["survey.receivers.step=default"],
    "survey.receivers.x": ["survey.receivers={depth = 15}"],
    "survey.sources.first": ["survey.sources={step = 50, count = 3, depth = 10}"],
    "survey.sources.last": ["survey.sources={first = 0, step = 200, depth = 10}"],
    "survey.sources.step": ["survey.sources={first = 0, last = 600, depth = 10}"],
    "survey.sources.count": ["survey.sources={first = 0, last = 600, depth = 10}"],
    "stage.0.cycles": ["stage.0.band=[0, {from = 6, to = 9}]"],
    "source.trace": ["source.ricker=default", "source.file=wavelet.txt", "source.dt=0.008"],
    "report.wells": ["report.wells.file=well.csv", "report.wells.x=300"],
    "source.dt": ["source.ricker=default", "source.file=wavelet.txt"],
}


def numeric_keys(settings, where):
    for name, annotation in keys_of(settings).items():
        types = list(alternatives(annotation))
        items = [a for t in types for arg in getattr(t, "__args__", ()) for a in alternatives(arg)]
        tables = [table for kind in (annotation, *items) for table in tables_in(kind)]
        if tables and where != "data.headers":
            yield from numeric_keys(tables[0], f"{where}.{name}")
        elif any(word in str(types) for word in ("float", "int", "ByteSize")):
            default = settings.model_fields[name].default
            yield f"{where}.{name}", default if isinstance(default, float | int | tuple) else None


def cases():
    """A key that several methods share is tried with one of them."""
    found = [(key, []) for name, table in TABLES.items() for key in numeric_keys(table, name)]
    found += [(key, []) for key in numeric_keys(StageSettings, "stage.0")]
    owners = {}
    for name, method in METHODS.items():
        for key in numeric_keys(method.settings, "stage.0"):
            owners.setdefault(key[0], []).append((key, name))
    choose = random.Random(0).choice
    for key, name in map(choose, owners.values()):
        extra = ["stage.0.iterations=default"] if name == "migrate" else ["stage.0.cycles=1"]
        found.append((key, [f"stage.0.method={name}", *extra]))
    for (key, default), more in found:
        name = key.rpartition(".")[2]
        known = (value for end, value in GOOD.items() if name.endswith(f"_{end}"))
        good = default or GOOD.get(name) or next(known, 4 if "s" in name[-1] else 1)
        needed = [each for start, own in WITH.items() if key.startswith(start) for each in own]
        for factor in FACTORS:
            yield key, [*more, *needed, f"{key}={spelled(times(good, factor))}"]


def times(value, factor):
    if isinstance(value, list | tuple):
        return [times(each, factor) for each in value]
    return value * factor


def answer(*arguments):
    """The exit code, and what was printed."""
    said = io.StringIO()
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        code = execute(arguments)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return code, said.getvalue()


def give_up(*_):
    raise RuntimeError("no answer")


def main(part):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    Path("survey.toml").write_text(LINE)
    Path("data.toml").write_text(INVERSION)
    Path("well.csv").write_text("depth,vp\n80,1700\n250,1900\n")
    Path("wavelet.txt").write_text(
        "\n".join(map(str, [0, 1, 3, 5, 6, 5, 3, 0, -3, -5, -6, -5, -3, -1, 0]))
    )
    signal.signal(signal.SIGPROF, signal.SIG_IGN)  # while the kernels compile
    assert answer("simulate", "survey.toml", "--out", "shots.sgy")[0] == 0
    for method in METHODS:
        answer("check", "data.toml", f"--set=stage.0.method={method}", "--set=stage.0.cycles=1")
    for rock in "model.epsilon=0.1", "model.q=50":
        answer("check", "data.toml", f"--set={rock}")
    signal.signal(signal.SIGPROF, give_up)
    count = 0
    for key, overrides in cases():
        if key.startswith(part):
            file = "survey.toml" if key.startswith("survey") else "data.toml"
            code, said = answer("check", file, *(f"--set={each}" for each in overrides))
            count += 1
            if code not in (0, 2) or "Traceback" in said:
                print("FAULT", *overrides, "->", *said.splitlines()[-3:], flush=True)
            elif code:
                print("refused", overrides[-1], "->", said.splitlines()[-1], flush=True)
    print(count, "checks")


if __name__ == "__main__":
    main(tuple(sys.argv[1:]) or "")
