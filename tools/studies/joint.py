"""Studies of JFWI on the gas cloud, each a variant of a reference run in tests/reference.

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

REFERENCES = Path(__file__).resolve().parents[2] / "tests" / "reference"


class Study:
    def __init__(self, out, ranks, reference):
        self.out, self.launcher = out.resolve(), ["mpiexec", "-n", str(ranks), "fwi-hpc"]
        self.config = load(REFERENCES / f"{reference}.toml")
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

    def seabed(self):
        """The ocean-bottom workflow, on data with a free surface and a Q of 100, which is given."""
        shots, solver = self.out / "seabed.sgy", {"free_surface": True}
        model = self.tables["model"] | {"q": 100, "q_frequency": 4, "sea_floor": 80}
        if not shots.exists():
            truth, source = model | {"vp": model["true_vp"]}, {"ricker": 4, "delay": 0.36}
            exact = solver | {"tolerance": 0.03}
            self.command("simulate", "lossy", shots, model=truth, source=source, solver=exact)
        tables = {"data": {"files": str(shots)}, "solver": self.tables["solver"] | solver}
        run = self.run("seabed", model=model, **tables)
        self.table({"JFWI, then FWI": run})

    def streamer(self):
        """The case of Zhou et al. 2015: a streamer, a wavelet of 6.25 Hz, and one band for all."""
        shots, folder = self.out / "streamer.sgy", self.config.model.true_vp.parent
        source = {"ricker": 6.25, "delay": 0.24}
        if not shots.exists():
            truth = {key: str(folder / f"true_{key}.sgy") for key in ("vp", "rho")}
            cables = [
                fwi_hpc.Shot(i, i + 1, (x, 10.0), np.c_[cable, np.full(len(cable), 15.0)])
                for i, x in enumerate(np.arange(1000.0, 8801, 200))
                for cable in [np.arange(x - 120, max(x - 6001, -1), -40)]
            ]
            survey = fwi_hpc.Survey(tuple(cables), fwi_hpc.TimeAxis(0.008, 651))
            geometry = self.out / "streamer-geometry.sgy"
            fwi_hpc.write_shots(
                geometry, survey, (np.ones((len(c.receivers), 651)) for c in cables)
            )
            tables = {"model": self.tables["model"] | truth, "data": {"files": str(geometry)}}
            self.command("simulate", "towed", shots, source=source, **tables)
        tables = {
            "source": source,
            "data": {"files": str(shots)},
            "separation": {"offsets": [0, 6000], "times": [0.45, 4.45]},
        }
        macro, detail = (each | {"band": [0, 12]} for each in (self.macro, self.detail))
        stages = {
            "FWI": [detail | {"cycles": 1, "iterations": 120}],
            "RWI, then FWI": [macro | {"method": "rwi"}, detail | {"cycles": 1, "iterations": 30}],
            "JFWI, then FWI": [macro, detail | {"cycles": 1, "iterations": 30}],
        }
        runs = {
            title: self.run(f"streamer-{stage[0]['method']}", stage=stage, **tables)
            for title, stage in stages.items()
        }
        panels = {"Start": self.start.vp, **self.table(runs), "Truth": self.truth}
        save_panels(self.out / "streamer.png", self.start.grid, panels, columns=2)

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
    parser.add_argument(
        "study", choices=["methods", "wavelet", "multiples", "seabed", "streamer", "noise"]
    )
    parser.add_argument("--out", type=Path, default=Path("runs/joint-studies"))
    parser.add_argument("--ranks", type=int, default=2)
    arguments = parser.parse_args()
    reference = "gas-cloud-obn" if arguments.study == "seabed" else "gas-cloud"
    getattr(Study(arguments.out, arguments.ranks, reference), arguments.study)()
