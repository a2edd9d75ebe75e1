"""`init`, `check` and `run` with nothing edited, and the verdicts on good and spoilt runs.

Usage: tools/study sea unedited [SURVEY ...] | verdicts [CASE ...] | cycles [SURVEY ...]
Options: --out DIR, --ranks N. Finished runs in DIR are used again.
"""

import argparse
import subprocess
from pathlib import Path

import numpy as np
from lines import LINES, Line

import fwi_hpc
from fwi_hpc.config import load
from fwi_hpc.config.syntax import write_toml
from fwi_hpc.workflow.store.status import read_status

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
BOXES = {
    "gas-cloud-streamer": [[2000, 6800], [300, 2600]],
    "marmousi2-streamer": [[1000, 9000], [500, 2500]],
    "gas-cloud": [[2000, 6800], [200, 2500]],
    "marmousi2": [[1000, 9000], [500, 2500]],
    "demo": [[1000, 3800], [200, 1500]],
} | dict.fromkeys(LINES, Line.box)

#: Changes to the demo's configuration.
SPOILT = {
    "as it is": [],
    "estimated wavelet": ["source.estimate=true"],
    "start 20% slow": ["model.vp={out}/slow.sgy", "model.vp_bounds=[1100,3400]"],
    "start 20% fast": ["model.vp={out}/fast.sgy", "model.vp_bounds=[1300,4200]"],
    "start 8% fast": ["model.vp={out}/faster.sgy"],
    "wrong polarity": ["data.files={out}/reversed.sgy"],
    "wrong surface": ["solver.free_surface=true"],
    "wrong surface, estimated wavelet": ["solver.free_surface=true", "source.estimate=true"],
    "shuffled geometry": ["data.files={out}/shuffled.sgy", "source.estimate=true"],
    "late wavelet": ["source.delay=0.38"],
}


class Study:
    def __init__(self, out, ranks):
        self.out, self.launcher = out.resolve(), ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        self.out.mkdir(parents=True, exist_ok=True)

    def command(self, *words):
        launcher = self.launcher * (words[0] == "run")
        subprocess.run([*launcher, "fwi-hpc", *map(str, words)], check=True)

    def folder(self, survey):
        folder = self.out / survey if survey in (*LINES, "demo") else DATA / survey
        if survey in LINES and not folder.exists():
            print(f"The bad channels of {survey} are {LINES[survey].write(folder)}.", flush=True)
        if survey == "demo" and not folder.exists():
            self.command("demo", "jfwi", "--out", folder, "--data-only")
        return folder

    def drafted(self, survey):
        folder, config = self.folder(survey), self.out / f"{survey}.toml"
        if not config.exists():
            self.command("init", folder / "shots.sgy", folder / "start_vp.sgy", "--out", config)
            self.command("check", config)
        return config

    def run(self, config, name, survey, changes=()):
        """The true model only scores the run."""
        truth, box = self.folder(survey) / "true_vp.sgy", np.array(BOXES[survey]).tolist()
        changes = [f"model.true_vp={truth}", f"model.score_box={box}", *changes]
        out = self.out / "runs" / name
        self.command("run", config, "--out", out, *(f"--set={each}" for each in changes))
        return read_status(out)

    def unedited(self, surveys):
        for survey in surveys or set(BOXES) - {"demo"}:
            yield row(survey, self.run(self.drafted(survey), survey, survey))

    def verdicts(self, cases):
        demo = self.folder("demo")
        self.spoil(demo)
        for case in cases or SPOILT:
            changes = [each.format(out=self.out) for each in SPOILT[case]]
            yield row(case, self.run(next(demo.glob("*.toml")), case, "demo", changes))

    def cycles(self, surveys):
        """JFWI as drafted, or as in the demo, with twice the cycles."""
        for survey in surveys or ("demo", "gas-cloud", "gas-cloud-streamer"):
            own = next(self.folder(survey).glob("*.toml")) if survey == "demo" else None
            tables = load(own or self.drafted(survey)).tables() | {"report": {"enabled": False}}
            macro = next(stage for stage in tables["stage"] if stage["method"] == "jfwi")
            config = self.out / f"{survey}-twice.toml"
            config.write_text(
                write_toml(tables | {"stage": [macro | {"cycles": 2 * macro["cycles"]}]})
            )
            done = self.run(config, config.stem, survey)["cycles_done"]
            ratios = [cycle["macro_error_ratio"] for cycle in done]
            yield f"| {survey} | {ratios[-1]:.3f} | {min(ratios):.3f} | {np.round(ratios, 2)} |"

    def spoil(self, demo):
        if (self.out / "shuffled.sgy").exists():
            return
        start = load(next(demo.glob("*.toml"))).model.model()
        for name, factor in ("slow", 0.8), ("fast", 1.2), ("faster", 1.08):
            vp = np.where(start.vp > 1500, factor * start.vp, start.vp)
            fwi_hpc.write_model(self.out / f"{name}.sgy", vp, start.grid)
        files = fwi_hpc.open_shots(demo / "shots.sgy")
        survey, traces = (
            files.survey,
            [files.read(shot.index).traces for shot in files.survey.shots],
        )
        fwi_hpc.write_shots(self.out / "reversed.sgy", survey, [-each for each in traces])
        order = np.random.default_rng(0).permutation(len(traces))
        fwi_hpc.write_shots(self.out / "shuffled.sgy", survey, [traces[n] for n in order])


def row(name, status):
    last, seconds = status["cycles_done"][-1], sum(status["seconds"].values())
    scores = f"{last['macro_error_ratio']:.2f} | {last['error_ratio']:.2f}"
    return f"| {name} | {scores} | {status['verdict']} | {seconds:.0f} s |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("study", choices=["unedited", "verdicts", "cycles"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("runs/sea"))
    parser.add_argument("--ranks", type=int, default=2)
    options = parser.parse_args()
    print(*list(getattr(Study(options.out, options.ranks), options.study)(options.names)), sep="\n")
