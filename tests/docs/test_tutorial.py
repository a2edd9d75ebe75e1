"""The tutorial is followed step by step, and the other pages' commands and Python are run."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import toml

import fwi_hpc
from fwi_hpc.cli.app import execute
from fwi_hpc.methods import METHODS
from fwi_hpc.misfits import Scales
from fwi_hpc.workflow.store.status import read_status
from tests.docs.manual import DOCS, PAGES, Page, commands

TUTORIAL, PYTHON, RECIPES = (
    Page(DOCS / name) for name in ("guide/1-tutorial.md", "python.md", "architecture.md")
)
#: These pages' commands need other surveys than the tutorial's, and are only parsed.
OTHER_SURVEYS = [Page(DOCS / name) for name in ("results.md", "3d.md", "guide/land.md")]
ELSEWHERE = [page for page in PAGES if page not in (TUTORIAL, *OTHER_SURVEYS)]
FEWER_SHOTS = ["--set", "survey.sources.step=2200", "--set", "survey.receivers.step=120"]
NO_REPORT = ["--set", "report.enabled=false"]


class Reader:
    """Does what a page says on one rank, with three shots and an iteration for each cycle."""

    def __init__(self, capsys):
        self._capsys, self._configuration, self._printed = capsys, "", ""
        self._has_reported = False

    def sh(self, script):
        for words in commands(script):
            self.command(*arguments(words))

    def command(self, verb, *words):
        extra = FEWER_SHOTS if verb == "demo" else []
        if verb in ("run", "migrate"):
            shorten(Path(words[0]))
            extra = NO_REPORT if self._has_reported else []  # drawing takes most of the time
            self._has_reported = True
        code = execute([verb, *words, *extra])
        self._printed, errors = self._capsys.readouterr()
        assert code == 0, errors

    def text(self, shown):
        """The last command printed these lines, with other numbers."""
        printed = list(map(without_numbers, self._printed.splitlines()))
        assert not [line for line in shown.splitlines() if without_numbers(line) not in printed]

    def toml(self, text):
        name, place = re.match(r"# (\S+\.toml)(.*)", text).groups()
        if place:
            assert place == ", above the first [[stage]]"
            text = self._configuration.replace("[[stage]]", f"{text}\n[[stage]]", 1)
        self._configuration = text
        Path(name).write_text(text, encoding="utf-8")


def arguments(words):
    return words[words.index("fwi-hpc") + 1 :]


def shorten(path):
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    for stage in tables["stage"]:
        if stage["method"] != "migrate":
            stage["iterations"] = 1
    path.write_text(toml.dumps(tables), encoding="utf-8")


def without_numbers(line):
    return re.sub(r"\d+ min \d+|[\d.]+", "#", line)


def run_python(page):
    names = {}
    for text in page.code("python"):
        exec(compile(text, str(page), "exec"), names)
    return names


def lay_out_a_users_files():
    """What the other pages take for granted, from the tutorial's example."""
    for name in ("shots.sgy", "start_vp.sgy"):
        shutil.copy(Path("example", name), name)
    shutil.copy("runs/joint/vp.sgy", "other.sgy")
    Path("base.csv").write_text("x,depth\n0,1200\n4800,1400\n")
    wavelet = fwi_hpc.read_wavelet("wavelet.sgy")
    rows = np.column_stack([wavelet.time.times, wavelet.samples])
    np.savetxt("wavelet.txt", rows, header="time amplitude", comments="")


def test_the_tutorial_and_then_every_other_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    reader = Reader(capsys)
    for language, text in TUTORIAL.blocks:
        getattr(reader, language)(text)
    named = [code for code in TUTORIAL.inline if code.startswith("runs/")]
    assert any(name.endswith("report.html") for name in named)
    assert not [name for name in named if not Path(name).exists()]
    run_python(PYTHON)

    lay_out_a_users_files()
    for page in ELSEWHERE:
        for words in commands("".join(page.code("sh"))):
            if "fwi-hpc" in words:
                reader.command(*arguments(words))
        Path("config.toml").unlink(missing_ok=True)
    assert {read_status(run)["state"] for run in Path("runs").iterdir()} == {"finished"}


def test_no_other_page_has_python():
    assert {page for page in PAGES if page.code("python")} == {PYTHON, RECIPES}


def test_the_recipe_for_a_misfit_gives_its_derivative():
    observed, modelled, change = np.random.default_rng(0).standard_normal((3, 5, 40))
    misfit = run_python(RECIPES)["Cauchy"](observed, Scales(0.004, 0.1))
    difference = misfit(modelled + 1e-6 * change)[0] - misfit(modelled - 1e-6 * change)[0]
    assert difference == pytest.approx(2e-6 * np.sum(misfit(modelled)[1] * change), rel=1e-6)


def test_the_recipe_for_a_method_finds_the_factor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(METHODS, "scan", run_python(RECIPES)["SCAN"])
    Path("scan.toml").write_text("""
        model = { vp = 2000, shape = [50, 30], spacing = 20 }
        data.files = "shots.sgy"
        source.ricker = 8
        report.enabled = false
        stage = [{ method = "scan", iterations = 3 }]
        [survey]
        sources = { x = 100, depth = 300 }
        receivers = { x = [700, 900], depth = 300 }
        dt = 0.008
        duration = 0.8
    """)
    fwi_hpc.simulate("scan.toml", "shots.sgy", overrides=["model.vp=1960"])
    assert fwi_hpc.read_model(fwi_hpc.run("scan.toml") / "vp.sgy") == pytest.approx(1960)
