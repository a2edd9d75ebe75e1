"""Studies of JFWI on the gas cloud, each a variant of tests/reference/gas-cloud.toml.

Usage: tools/study joint STUDY [--out DIR] [--ranks N]
Finished runs in DIR are used again.
"""

import argparse
import csv
import subprocess
from pathlib import Path

import numpy as np

import fwi_hpc
from fwi_hpc.config import load
from fwi_hpc.config.syntax import write_toml
from fwi_hpc.processing.wavelets import band_limited
from fwi_hpc.report.models import save_panels
from fwi_hpc.workflow.appraisal.scores import Scorer

REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference" / "gas-cloud.toml"


class Study:
    def __init__(self, out, ranks):
        self.out, self.launcher = out.resolve(), ["mpiexec", "-n", str(ranks), "fwi-hpc"]
        self.config = load(REFERENCE)
        self.tables = self.config.tables() | {"report": {"enabled": False}}
        self.macro, self.detail = self.tables["stage"]
        self.start = self.config.model.load().model
        self.truth = self.config.model.load_true(self.start.grid)
        self.out.mkdir(parents=True, exist_ok=True)

    def command(self, verb, name, out, **tables):
        config = self.out / f"{name}.toml"
        config.write_text(write_toml(self.tables | tables))
        subprocess.run([*self.launcher, verb, config, "--out", out], check=True)

    def run(self, name, **tables):
        self.command("run", name, self.out / name, **tables)
        return self.out / name

    def table(self, runs):
        """Prints the runs' scores, and returns their models."""
        score = Scorer.of(self.config.model, self.start)
        models = {title: fwi_hpc.read_model(run / "vp.sgy") for title, run in runs.items()}
        print("\n| Run | Macro error ratio | Error ratio | Seconds |\n| --- | --- | --- | --- |")
        for title, run in runs.items():
            with (run / "history.csv").open() as file:
                seconds = sum(float(row["seconds"]) for row in csv.DictReader(file))
            plain, macro = vars(score(models[title])).values()
            print(f"| {title} | {macro:.3f} | {plain:.3f} | {seconds:.0f} |")
        return models

    def methods(self):
        """The argument of Zhou et al. 2015: all from one start, and all but FWI at equal cost."""
        stages = {
            "FWI": self.detail | {"iterations": 30},
            "RWI": self.macro | {"method": "rwi"},
            "JFWI, reflectors in depth": self.macro | {"reflectivity": "depth"},
            "JFWI, reflectors in pseudo-time": self.macro,
        }
        names = "fwi", "rwi", "depth", "pseudo-time"
        runs = {t: self.run(n, stage=[stages[t]]) for t, n in zip(stages, names, strict=True)}
        panels = {"Start": self.start.vp, **self.table(runs), "Truth": self.truth}
        save_panels(self.out / "methods.png", self.start.grid, panels, columns=2)
        print(f"The models are drawn in {self.out / 'methods.png'}.")

    def wavelet(self):
        """With the wavelet withheld."""
        run = self.run("withheld", source={"estimate": True})
        self.table({"Wavelet estimated": run})
        found = fwi_hpc.read_wavelet(run / "models" / "detail" / "wavelets.sgy")
        given = self.config.source.wavelet()
        for title, band in ("whole", None), ("last band's", self.config.stages[-1].cycles[-1].band):
            true = band_limited(given, band)
            samples = np.interp(found.time.times, true.time.times, true.samples, 0, 0)
            correlation = np.corrcoef(found.samples, samples)[0, 1]
            print(f"Correlation with the {title} wavelet: {correlation:.4f}")

    def multiples(self):
        """The same earth under a free surface."""
        shots, solver = self.out / "free-surface.sgy", {"free_surface": True}
        folder = self.config.model.true_vp.parent
        truth = {key: str(folder / f"true_{key}.sgy") for key in ("vp", "rho")}
        if not shots.exists():
            exact = solver | {"spacing": 20}
            self.command(
                "simulate", "earth", shots, model=self.tables["model"] | truth, solver=exact
            )
        tables = {"data": {"files": str(shots)}, "solver": self.tables["solver"] | solver}
        self.table({"JFWI with multiples": self.run("multiples", stage=[self.macro], **tables)})

    def noise(self):
        """FWI from the JFWI model, with one trace in twenty replaced by noise as loud as any."""
        random, shots = np.random.default_rng(0), self.out / "noisy.sgy"
        records = self.config.data.open()

        def spoiled(gather):
            bad = random.random((len(gather.traces), 1)) < 0.05
            noise = random.standard_normal(gather.traces.shape) * np.abs(gather.traces).max() / 3
            return np.where(bad, noise, gather.traces)

        if not shots.exists():
            gathers = map(records.read, range(len(records.survey.shots)))
            fwi_hpc.write_shots(shots, records.survey, map(spoiled, gathers))
        macro = self.run("pseudo-time", stage=[self.macro])
        runs, model = {"Start: JFWI": macro}, self.tables["model"] | {"vp": str(macro / "vp.sgy")}
        for name, misfit in ("clean", "l2"), ("noisy", "l2"), ("noisy", "l1"):
            data = {"files": str(shots)} if name == "noisy" else self.tables["data"]
            stage = self.detail | {"misfit": misfit}
            runs[f"{name}, {misfit}"] = self.run(
                f"{name}-{misfit}", model=model, data=data, stage=[stage]
            )
        self.table(runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["methods", "wavelet", "multiples", "noise"])
    parser.add_argument("--out", type=Path, default=Path("runs/joint-studies"))
    parser.add_argument("--ranks", type=int, default=2)
    arguments = parser.parse_args()
    getattr(Study(arguments.out, arguments.ranks), arguments.study)()
