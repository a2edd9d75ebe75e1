"""An example's files, and how near a run on them came to the truth."""

import logging
import os
from pathlib import Path

import numpy as np

from fwi_hpc import io
from fwi_hpc.config import load
from fwi_hpc.config.schema import matching, suggestion
from fwi_hpc.domain import InputError, Wavelet
from fwi_hpc.report.models import save_panels
from fwi_hpc.workflow.appraisal.scores import Scorer
from fwi_hpc.workflow.examples import EXAMPLES
from fwi_hpc.workflow.scheduler.progress import Watcher
from fwi_hpc.workflow.simulating import simulate
from fwi_hpc.workflow.store.directory import RESULT

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the configurations inside the package, and a checkout beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


class Demo:
    def __init__(self, name: str, out: Path | None, overrides: list[str]) -> None:
        known = matching(name, EXAMPLES)
        if known is None:
            raise InputError(f"there is no example {name!r}. {suggestion(name, EXAMPLES)}")
        self.folder = io.user_path(out or Path("runs", f"demo-{known}"))
        self.config, self.overrides = self.folder / f"{known}.toml", overrides
        self._grid, self._models = EXAMPLES[known]()

    @property
    def files(self) -> list[str]:
        return [self.config.name, "shots.sgy", *(f"{stem}.sgy" for stem in self._models)]

    def write(self, fresh: bool, watcher: Watcher | None) -> None:
        """The configuration is kept if it is there, and so are the data unless `fresh`."""
        folder, shots = self.folder, self.folder / "shots.sgy"
        if not self.config.exists():
            if folder.is_file() or any(folder.glob("*.sgy")) or any(folder.glob("*.toml")):
                raise InputError(f"{folder} holds other work. Choose an empty folder for --out.")
            with io.replacing(self._output(self.config.name)) as copy:
                copy.write_bytes((CONFIGS / self.config.name).read_bytes())
        if shots.exists() and not fresh:
            return
        for output in map(self._output, self.files[1:]):
            if os.path.lexists(output) and not (output.is_replaceable() or output.is_unsealed()):
                raise InputError(
                    f"{output} is not the example's own file, and would be replaced. Choose an "
                    f"empty folder for --out; to invert your files, give {self.config} to `run`."
                )
        log.info(f"Building the example in {folder}. The first use of a method also compiles it.")
        for stem, values in self._models.items():
            if isinstance(values, Wavelet):
                io.write_wavelets(self._output(f"{stem}.sgy"), [values])
            else:
                io.write_model(self._output(f"{stem}.sgy"), values, self._grid)
        truths = [stem.removeprefix("true_") for stem in self._models if stem.startswith("true_")]
        earth = [f"model.{key}={folder / f'true_{key}.sgy'}" for key in truths]
        earth += ["model.smoothing=default", "model.column=default"]  # these shape only the start
        simulate(self.config, shots, overrides=[*self.overrides, *earth], watcher=watcher)

    def _output(self, name: str) -> io.Output:
        return io.Output(self.folder / name, "simulate" if name == "shots.sgy" else "demo", "--out")

    def compare(self, directory: Path) -> None:
        """Scores and draws the velocity or, where only that was inverted, the impedance."""
        config, picture = load(self.config, self.overrides), self._output("models.png")
        first, truth = config.model.load().model, self._models["true_vp"]
        if {stage.method for stage in config.stages} == {"ipwi"}:
            what, label = "impedance", "Impedance (kg/m²/s)"
            start, truth = first.vp * first.rho, truth * self._models["true_rho"]
            result = io.read_model(directory / "models" / config.stages[-1].name / "impedance.sgy")
        else:
            what, label = "result", "Velocity (m/s)"
            start, result = first.vp, io.read_model(directory / RESULT)
        score = Scorer(self._grid, start, truth, config.model.score_box)(result)
        panels = {"Start": start, "Result": result, "Truth": truth}
        panels = {name: np.where(first.air, np.nan, each) for name, each in panels.items()}
        save_panels(picture, self._grid, panels, label=label)
        log.info(f"The {what} has the {score} (1 is no gain, 0 is exact).")
        log.info(f"The start, the result and the truth are drawn in {picture}.")
