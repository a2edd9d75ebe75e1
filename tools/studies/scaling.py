"""How the work scales with the ranks. All parts take about four minutes, on a quiet machine.

two      two ranks against one, for FWI and for JMI, beside what two cores can give at all
serial   rank 0's own work in reference runs (default: gas-cloud), on two ranks
many     what an iteration costs beyond its shots on 8 to 64 ranks, and a projection to 1,000
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import fwi_hpc
from fwi_hpc.workflow.store.status import read_status

ROOT = Path(__file__).resolve().parents[2]

LINE = """
model = {{ vp = {vp}, shape = [441, 201], spacing = 20, vp_bounds = [1400, 3000] }}
data = {{ files = "shots.sgy" }}
source = {{ ricker = 4 }}
stage = [{{ method = "fwi", iterations = 4 }}]
[survey]
sources = {{ first = 200, last = 8600, count = 28, depth = 10 }}
receivers = {{ first = 0, last = 8800, step = 40, depth = 15 }}
dt = 0.008
duration = 5.2
"""
GAS_CLOUD_SHOTS = 28
JMI_BAND = "stage.lens.band=[5,40]", "stage.lens.iterations=5"


def start(ranks, config, out, *overrides):
    options = [f"--set={each}" for each in ("report.enabled=false", *overrides)]
    command = ["mpiexec", "-n", str(ranks), "fwi-hpc", "run", config, "--out", out, "--fresh"]
    return subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL)


def iterations(*jobs):
    """Runs (ranks, config, out, overrides…) side by side. Each one's seconds for its updates."""
    for process in [start(*job) for job in jobs]:
        if process.wait():
            sys.exit("A run failed.")
    rows = (csv.DictReader((job[2] / "history.csv").read_text().splitlines()) for job in jobs)
    return [sum(float(row["seconds"]) for row in own if int(row["iteration"]) > 1) for own in rows]


def two(folder, options):
    line = folder / "line.toml"
    line.write_text(LINE.format(vp=1530))
    fwi_hpc.simulate(line, folder / "shots.sgy")
    line.write_text(LINE.format(vp=1500))
    demo = ["fwi-hpc", "demo", "jmi", "--data-only", "--out", folder / "jmi"]
    subprocess.run(demo, stdout=subprocess.DEVNULL, check=True)
    (jmi,) = (folder / "jmi").glob("*.toml")

    print("| Method | Two ranks against one | One rank | Two ranks | Two runs side by side |")
    print("| --- | --- | --- | --- | --- |")
    a, b = folder / "a", folder / "b"
    for name, config, more in ("FWI", line, ()), ("JMI", jmi, JMI_BAND):
        times = [
            [iterations((ranks, config, a, *more))[0] for ranks in (1, 2)]
            for _ in range(options.rounds)
        ]
        one, both = np.min(times, axis=0)
        cores = sum(one / own for own in iterations((1, config, a, *more), (1, config, b, *more)))
        print(
            f"| {name} | {one / both:.2f} | {one:.2f} s | {both:.2f} s | {cores:.2f} |", flush=True
        )


def serial(folder, options):
    print("| Run | Serial work | Checkpoints and results | In the background | Waiting |")
    print("| --- | --- | --- | --- | --- |")
    for name in options.references:
        if not (ROOT.parent / "shared/data").is_dir():
            return print("The reference runs need ../shared/data.")
        iterations((2, ROOT / f"tests/reference/{name}.toml", folder / name))
        seconds = read_status(folder / name)["seconds"]
        total = sum(seconds.values()) - seconds["background"]
        uses = "rank_0", "checkpoints", "background", "waiting"
        shares = " | ".join(f"{seconds[use] / total:.1%}" for use in uses)
        print(f"| `{name}` | {shares} |", flush=True)
        if name == "gas-cloud":  # for the projection
            rows = read_status(folder / name)["history_rows"]
            options.shot = 2 * seconds["shots"] / GAS_CLOUD_SHOTS / rows
            options.rank_0 = (seconds["rank_0"] + seconds["checkpoints"]) / rows


def many(folder, options):
    program = [sys.executable, Path(__file__).with_name("sleeping_shots.py")]
    print(
        "| Ranks | On a core each | On this machine | The same with no model | Letters to rank 0 |"
    )
    print("| --- | --- | --- | --- | --- |")
    costs = {}
    for ranks in options.ranks:
        found = json.loads(subprocess.check_output(["mpiexec", "-n", str(ranks), *program]))
        costs[ranks] = found["chain"]
        times = " | ".join(f"{1e3 * found[key]:.1f} ms" for key in ("chain", "wall", "bare wall"))
        print(f"| {ranks} | {times} | {found['letters']:.1f} |", flush=True)
    project(costs, found["bytes"], options)


def project(costs, size, options):
    """Each doubling of the ranks adds what it added here, and 32 hosts add five hops of network."""
    slope, base = np.polyfit(np.log2(list(costs)), list(costs.values()), 1)
    network = 5 * (2 * options.latency + size / options.bandwidth)
    messages = base + slope * np.log2(1000) + network
    print(f"\nPROJECTION to 1,000 ranks: {1e3 * slope:.2f} ms for each doubling, and ", end="")
    print(f"{1e3 * network:.1f} ms of network, give {1e3 * messages:.1f} ms of messages.\n")
    if options.shot is None or options.rank_0 is None:
        return print("The efficiency needs the part `serial` first, or --shot and --rank-0.")
    print("| Shots on each rank | Their time | Rank 0 | Messages | Efficiency |")
    print("| --- | --- | --- | --- | --- |")
    for count in 1, 2, 4, 8:
        shots, idle = count * options.shot, options.rank_0 + messages
        times = " | ".join(f"{1e3 * each:.0f} ms" for each in (shots, options.rank_0, messages))
        print(f"| {count} | {times} | {(shots + options.rank_0 / 1000) / (shots + idle):.0%} |")
    print(f"\n85% takes {1e3 * idle * 0.85 / 0.15:.0f} ms of shots on each rank.")


def main():
    parts = {part.__name__: part for part in (two, serial, many)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--references", nargs="+", default=["gas-cloud"], metavar="NAME")
    parser.add_argument("--ranks", nargs="+", type=int, default=[8, 16, 32, 64])
    parser.add_argument(
        "--shot", type=float, help="seconds of a shot in an iteration; default: measured"
    )
    parser.add_argument("--rank-0", type=float, help="and of rank 0's work")
    parser.add_argument("--bandwidth", type=float, default=5e9, help="bytes a second")
    parser.add_argument("--latency", type=float, default=1e-4, help="seconds, with a rank's nap")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts:
            parts[name](Path(folder), options)
            print()


main()
