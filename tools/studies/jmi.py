"""The two examples of Masaya and Verschuur 2018, and models like the first that are drawn by
chance, scored by their velocity error c_error (eq. 31).

    tools/study jmi lens [--schedule III] [--data two-way]
    tools/study jmi family [--seeds 12 13 14 15 16] [--shape 61 52] [--shots 8]
    tools/study jmi salt FOLDER/vp.bin [--source-step 160]

Each starts its own ranks, inverts with JMI and with RCJMI, prints c_error by iteration and draws
the models.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

import fwi_hpc
from fwi_hpc.config import load
from fwi_hpc.methods import METHODS
from fwi_hpc.parallel import launcher, lead
from fwi_hpc.report.models import save_panels
from fwi_hpc.workflow.demonstrating import CONFIGS
from fwi_hpc.workflow.examples import lens
from fwi_hpc.workflow.inputs.problem import open_problem

# The paper's Tables 1, 3 and 4: the corners of each band in Hz, and its iterations.
SCHEDULES = {
    "I": [(5, 10, 12), (5, 20, 12), (5, 30, 10), (5, 40, 106)],
    "III": [(10, 15, 5), (10, 23, 15), (10, 32, 15), (10, 40, 105)],
}
SALT_SCHEDULE = [
    *[(5, 10, 10), (5, 25, 10), (5, 40, 10)] * 3,
    *[(5, 10, 12), (5, 20, 12), (5, 30, 10), (5, 40, 56)],
]
SALT_SHAPE, SALT_GRID = (645, 150), fwi_hpc.Grid((338, 78), (10.0, 10.0), (0.0, 5.0))
SALT_VP, WATER_VP = 4400, 1524
#: Chosen by c_error in short runs on 14 shots. Strong contrasts need more than the defaults.
SALT_CONSTRAINT = ["stage.0.constraint=0.5", "stage.0.sparsity=0.2"]


def stage(schedule):
    bands, iterations = [[*row[:2]] for row in schedule], [row[2] for row in schedule]
    return [f"stage.0.band={{each={bands}}}", f"stage.0.iterations={{each={iterations}}}"]


def lens_case(options):
    overrides = [*stage(SCHEDULES[options.schedule]), f"solver.engine={options.data}"]
    yield "lens", *lens.from_1d_start(), overrides


def family_case(options):
    """The defaults were chosen on the seeds 0 to 3."""
    for seed in options.seeds:
        grid, models = lens.drawn(seed, tuple(options.shape))
        width, depth = grid.x[-1], grid.z[-1]
        overrides = [
            *stage(SCHEDULES["I"]),
            "model.vp_bounds=[1500, 3400]",
            f"survey.sources={{first=80, last={width - 80}, count={options.shots}, depth=5}}",
            f"survey.receivers.last={width}",
            f"survey.duration={0.004 * round(depth / 2.75)}",
        ]
        yield f"seed-{seed}", grid, models, overrides


def salt_case(options):
    original = fwi_hpc.read_model(options.file, SALT_SHAPE)
    true = ndimage.zoom(original, np.divide(SALT_GRID.shape, SALT_SHAPE), order=0)
    depth = np.broadcast_to(SALT_GRID.z, true.shape)
    sediments = true < SALT_VP
    # The weights make it a fit of the slowness, so that travel times come out about right.
    line = np.polyfit(depth[sediments], true[sediments], 1, w=true[sediments] ** -2.0)
    start = np.polyval(line, depth)
    start[:, 0] = WATER_VP  # the sources' radiation depends on it, and no inversion updates that
    overrides = [
        *stage(SALT_SCHEDULE),
        "stage.0.max_reflection_angle=60",  # wider reflections skip cycles in this start
        "stage.0.remove_direct_wave=false",  # the sea floor is shallow enough to pass for one
        "solver.spacing=[20, 10]",  # data and inversion share a mesh, as in the paper
        "model.fixed_above=10",
        "model.spacing=10",
        "model.vp_bounds=[1400, 4800]",
        f"survey.sources={{first={options.source_step / 2}, last=3370, "
        f"step={options.source_step}, depth=5}}",
        "survey.receivers={first=0, last=3370, step=10, depth=5}",
    ]
    yield "salt", SALT_GRID, {"true_vp": true, "start_vp": start}, overrides


def c_error(vp, true):
    return 100 * np.abs(vp - true).sum() / true.sum()


def invert(config, true):
    """The final velocity, and c_error after each iteration."""
    (only,), context = config.stages, open_problem(config).context
    model, state, errors = context.start, {}, []
    for settings in only.cycles:
        cycle = METHODS[only.method].cycle(context, settings, model, state)
        while True:
            try:
                row = next(cycle)
            except StopIteration as end:
                model, state = end.value.model, {"carry": end.value.carry}
                if end.value.ended_early:
                    print(f"The cycle ended early: {end.value.ended_early}.")
                break
            if row.number:
                errors.append(c_error(row.vp, true))
                print(
                    f"{only.method:5} {len(errors):3}  {settings.band[0]:2g} to "
                    f"{settings.band[1]:2g} Hz  misfit {row.misfit:.5f}  c_error {errors[-1]:.2f}%",
                    flush=True,
                )
    return model.vp, errors


def compare_all(options):
    lines = [line for case in options.case(options) for line in compare(options, *case)]
    print(*lines, sep="\n")


def compare(options, title, grid, models, overrides):
    folder, true = options.out / title, models["true_vp"]
    overrides += options.set
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in models.items():
        fwi_hpc.write_model(folder / f"{name}.sgy", values, grid)
    configs = [folder / f"{method}.toml" for method in options.methods]
    for config in configs:
        config.write_bytes((CONFIGS / config.name).read_bytes())
    truth = f"model.vp={folder / 'true_vp.sgy'}"
    fwi_hpc.simulate(configs[0], folder / "shots.sgy", overrides=[*overrides, truth])

    panels, summary = {f"Start, {c_error(models['start_vp'], true):.2f}%": models["start_vp"]}, []
    for config in configs:
        began = time.process_time()
        own = options.constraint if config.stem == "rcjmi" else []
        vp, errors = invert(load(config, [*own, *overrides]), true)
        fwi_hpc.write_model(folder / f"{config.stem}_vp.sgy", vp, grid)
        panels[f"{config.stem.upper()}, {errors[-1]:.2f}%"] = vp
        summary.append(
            f"{title}, {config.stem}: c_error {c_error(models['start_vp'], true):.2f}% at first, "
            f"{errors[-1]:.3f}% at last, {min(errors):.3f}% at least, {len(errors)} iterations; "
            f"{time.process_time() - began:.0f} s of rank 0's processor"
        )
    save_panels(folder / "models.png", grid, panels | {"Truth": true}, columns=2)
    return *summary, f"The models are drawn in {folder / 'models.png'}."


def main():
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--out", type=Path, default=Path("runs/jmi-cases"))
    shared.add_argument("--methods", nargs="+", choices=["jmi", "rcjmi"], default=["jmi", "rcjmi"])
    shared.add_argument("--ranks", type=int, default=2)
    shared.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    cases = parser.add_subparsers(required=True)
    case = cases.add_parser("lens", parents=[shared])
    case.add_argument("--schedule", choices=SCHEDULES, default="I")
    case.add_argument("--data", choices=["one-way", "two-way"], default="one-way")
    case.set_defaults(case=lens_case, constraint=[])
    case = cases.add_parser("family", parents=[shared])
    case.add_argument("--seeds", type=int, nargs="+", default=range(12, 17))
    case.add_argument("--shape", type=int, nargs=2, default=(61, 52), help="cells of 20 × 10 m")
    case.add_argument("--shots", type=int, default=8)
    case.set_defaults(case=family_case, constraint=[])
    case = cases.add_parser("salt", parents=[shared])
    case.add_argument("file", type=Path, help="the SEG/EAGE section, 645 × 150 raw float32")
    case.add_argument("--source-step", type=float, default=40, metavar="METRES")
    case.set_defaults(case=salt_case, constraint=SALT_CONSTRAINT)
    options = parser.parse_args()
    if options.ranks > 1 and not launcher.detect():
        os.execvp("mpiexec", ["mpiexec", "-n", str(options.ranks), sys.executable, *sys.argv])
    lead(lambda: compare_all(options))


if __name__ == "__main__":
    main()
