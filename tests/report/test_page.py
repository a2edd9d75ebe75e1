import html
import re
import shutil
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from PIL import Image

import fwi_hpc
from fwi_hpc.cli.app import execute
from fwi_hpc.domain import ImageGathers
from fwi_hpc.parallel import Stopped
from fwi_hpc.report import pictures, sheet, slider, summary, traces
from fwi_hpc.report.chapters import chapters
from fwi_hpc.workflow import reporting
from fwi_hpc.workflow.appraisal import fits, reporter
from fwi_hpc.workflow.appraisal.reading import read_run
from tests.report.browser import chromium
from tests.report.conftest import STAGE, WELL
from tests.workflow.case import models as model_files

SHORT = ["stage.0.cycles=1", "stage.0.max_reflection_offset=900", "stage.detail.iterations=1"]


def text(directory):
    words = re.sub(r"<[^>]*>", " ", (directory / "report.html").read_text())
    return html.unescape(words)


def test_in_a_browser_the_slider_works_and_nothing_is_fetched_or_run(finished, tmp_path):
    alone = shutil.copy(finished / "report.html", tmp_path / "copied.html")
    shown = (
        "[...document.querySelectorAll('.frame img')].filter(i => i.offsetWidth).map(i => i.src)"
    )
    label = "document.getElementById('cycle-name').textContent"
    with chromium(tmp_path / "profile") as tab:
        tab.open(alone)
        assert tab.value(label) == "detail, cycle 1 of 1"
        last = tab.value(shown)
        tab.value("document.getElementById('cycle').focus()")
        tab.press("ArrowLeft", 37)
        assert tab.value(label) == f"{STAGE}, cycle 2 of 2, max_reflection_offset 900"
        assert len(tab.value(shown)) == 2
        assert not set(tab.value(shown)) & set(last)
        tab.press("Home", 36)
        assert tab.value(label) == "start"

        assert tab.value("[...document.images].every(image => image.naturalWidth > 0)")
        assert tab.value("document.querySelectorAll('b, i, [onerror], [onclick]').length") == 0
        words = tab.value("document.body.innerText")
        assert all(name in words for name in (STAGE, WELL, "<i>run"))
        assert tab.requests == [alone.as_uri()]
        assert tab.complaints == []

        # The same watch does see a page that fails.
        (tmp_path / "bad.html").write_text("<img src=lost.png><script>lost()</script>")
        tab.open(tmp_path / "bad.html")
        assert len(tab.requests) == 2
        assert tab.complaints


def test_every_figure_is_saved_inside_the_run(finished):
    names = {path.stem.partition("-")[0] for path in (finished / "figures").glob("*.png")}
    assert names == {
        *("models", "cycles", "images", "misfit", "scores", "fit", "shifts", "wavelets"),
        *("gathers", "well", "illumination", "spectra", "edits", "residuals"),
    }
    assert "The report lacks" not in text(finished)
    assert len(list((finished / "models").glob("*/vp.sgy"))) == 3
    assert (finished / "image.sgy").read_bytes() == model_files(finished)[
        "models/migrate/image.sgy"
    ]


def test_the_opening_sentences_hold_the_facts(finished):
    run, words = read_run(finished), text(finished)
    misfits = [row["misfit"] for row in run.history if row["stage"] == "detail"]
    assert f"In detail, the misfit fell by {1 - misfits[-1] / misfits[0]:.0%}." in words
    assert f"{run.results['detail'].after.skipped_share:.1%} of the traces are still" in words
    assert "Cycle 1 of detail ended early" in words
    vp = fwi_hpc.read_model(finished / "vp.sgy")
    assert re.search(rf"{(vp > 2212.99).sum()} cell\(s\), .* upper bound of 2213 m/s", words)
    assert "flatness" in words


def test_the_fit_improves(finished):
    first, second, migration = read_run(finished).results.values()
    assert first.after.unexplained < first.before.unexplained
    assert second.after.unexplained < second.before.unexplained
    assert not second.after.examples[0].used.all()
    assert migration.after is None


def test_the_verb_needs_only_the_directory_and_takes_new_wells(finished, tmp_path, capsys):
    moved = shutil.copytree(finished, tmp_path / "moved")
    (moved / "appraisal" / "stage-1.npz").write_bytes(b"damaged")
    (tmp_path / "log.csv").write_text("depth,vp\n100,2000\n500,2100")
    wells = f"report.wells=[{{file='{tmp_path / 'log.csv'}', x=300, name='../../up'}}]"
    assert execute(["report", str(moved), "--set", wells]) == 0
    assert "At ../../up, the model misses" in capsys.readouterr().out
    assert "lacks what is in appraisal/stage-1.npz" in text(moved)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "moved"]
    assert len(list((moved / "figures").glob("well-*"))) == 1
    assert execute(["report", str(moved), "--set", "report.horizons=[300]"]) == 2
    assert execute(["report", str(tmp_path)]) == 2
    assert execute(["migrate", str(moved / "config.toml"), "--out", str(moved)]) == 2
    assert "holds an inversion" in capsys.readouterr().err


def test_a_run_that_stopped_in_its_first_cycle_shows_its_newest_model(
    config, tmp_path, monkeypatch
):
    follow = reporter.Reporter.follow

    def stop(self, stage, cycle, iteration):
        follow(self, stage, cycle, iteration)
        if (iteration.phase, iteration.number) == ("velocity", 1):
            raise Stopped("a test")

    monkeypatch.setattr(reporter.Reporter, "follow", stop)
    with pytest.raises(Stopped):
        fwi_hpc.run(config, tmp_path)
    reporting.report(tmp_path)
    run = read_run(tmp_path)
    assert run.frames[-1].iteration == 1
    assert np.abs(run.frames[-1].vp - run.start.vp).max() > 1
    assert "The run was stopped in cycle 1 of 2" in text(tmp_path)
    assert "The report lacks" not in text(tmp_path)


def test_faults_in_the_report_neither_fail_nor_change_a_run(config, tmp_path, monkeypatch):
    plain = fwi_hpc.run(config, tmp_path / "plain", overrides=[*SHORT, "report.enabled=false"])
    assert not (plain / "report.html").exists()

    def broken(*_):
        raise ZeroDivisionError("a <bug>")

    monkeypatch.setattr(sheet.Sheet, "panel", broken)
    monkeypatch.setattr(fits.Appraisal, "illumination", broken)
    faulty = fwi_hpc.run(config, tmp_path / "faulty", overrides=SHORT)
    assert "The report lacks 'misfit': ZeroDivisionError: a <bug>" in text(faulty)
    assert "The fit of detail could not be measured: a <bug>" in text(faulty)
    assert model_files(faulty) == model_files(plain)

    monkeypatch.setattr(reporter, "write_report", broken)
    lost = fwi_hpc.run(config, tmp_path / "lost", overrides=SHORT)
    assert "The report could not be written" in (lost / "run.log").read_text()


def test_a_method_with_an_engine_of_its_own_supplies_the_traces(config, tmp_path):
    """The sources lie above the model's first sample, where the two-way engine cannot fire."""
    own = config.with_name("one-way.toml")
    stage = '[[stage]]\nmethod = "jmi"\niterations = 3\nband = [2, 12]\n'
    own.write_text(config.read_text().partition("[[stage]]")[0] + stage)
    fwi_hpc.run(own, tmp_path, overrides=["model.origin=[0, 25]"])
    (results,) = read_run(tmp_path).results.values()
    assert results.failure is None
    assert not results.before.examples[0].modelled.any()
    assert results.after.examples[0].modelled.any()
    assert "The report lacks" not in text(tmp_path)


def test_a_bad_well_is_refused_before_the_run(config, tmp_path):
    with pytest.raises(fwi_hpc.InputError, match=r"lost\.las"):
        fwi_hpc.run(config, tmp_path / "run", overrides=["report.wells={file=lost.las, x=100}"])
    assert not (tmp_path / "run").exists()


def test_pictures_shrink_until_they_fit():
    noise = np.random.default_rng(0).integers(0, 256, (300, 400, 3), np.uint8)
    many = [pictures.Picture.of(Image.fromarray(noise)) for _ in range(5)]
    assert all("image/png" in each for each in pictures.addresses(many, 10**7).values())
    assert 50_000 < sum(map(len, pictures.addresses(many, 200_000).values())) <= 200_000


def test_time_lag_gathers_and_measures_of_any_method_are_drawn(finished):
    run, lags = read_run(finished), np.linspace(-0.2, 0.2, 11)
    values = np.exp(-((lags[:, None] / 0.05) ** 2)) * np.ones((2, 1, run.start.grid.shape[1]))
    gathers = {"gathers": ImageGathers("lag", lags, np.array([300.0, 600.0]), values)}
    rows = [row | {"terms": {"focus": 0.5}} for row in run.history]
    other = replace(run, results={"detail": replace(run.results["detail"], gathers=gathers)})
    plates = {
        p.name: p for chapter in chapters(replace(other, history=rows)) for p in chapter.plates
    }
    assert plates["gathers-2-detail"].draw().size
    assert plates["focusing-2-detail"].draw().size
    taller = plates["misfit"].draw().height
    assert taller > Image.open(finished / "figures" / "misfit.png").height
    assert summary.judged({"focusing": 0.8123, "velocity_ratio": 1.05}) == (
        "focusing 0.812 and a bend down, as if the velocity were 5.0% too high"
    )
    assert "2.0% too low; thin layers" in summary.judged({"velocity_ratio": 0.98})


def test_a_frame_of_the_slider_has_depth_running_down():
    png = slider.painted(np.tile([0.0, 0.5, 1.0], (5, 1)), "gray", 0, 1).png
    picture = Image.open(BytesIO(png)).convert("L")
    assert np.asarray(picture)[:, 0].tolist() == [0, 128, 255]


def test_traces_are_drawn_at_their_offsets_with_gaps_left_open():
    even, nearest = traces._evenly(np.array([0.0, 0.1, 0.2, 0.3, 0.7, 0.8]))
    assert even == pytest.approx(np.arange(9) / 10)
    assert nearest.tolist() == [0, 1, 2, 3, 3, -1, 4, 4, 5]
