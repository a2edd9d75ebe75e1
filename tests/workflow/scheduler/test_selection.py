"""A stage with a holdout ends when its model stops improving, and hands on the best."""

from dataclasses import replace

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc.methods import METHODS
from fwi_hpc.parallel import Stopped
from fwi_hpc.workflow.store.status import read_status
from tests.workflow.case import models

STAGE = "{method='jfwi', cycles=%d, iterations=2, impedance={iterations=2}, holdout=0.2}"


def run(case, cycles, out, **options):
    path = case.with_stage(STAGE % cycles, out.parent)
    return fwi_hpc.run(path, out, overrides=["source.estimate=true"], **options)


def cycle(out, number):
    return fwi_hpc.read_model(out / f"models/jfwi/cycles/vp_{number:03}.sgy")


@pytest.fixture
def second_is_best(monkeypatch, case, tmp_path):
    """The held-out misfit becomes the distance from the second cycle's model."""
    second = cycle(run(case, 2, tmp_path / "two"), 2)

    def validate(context, settings, outcome):
        return float(np.abs(outcome.model.vp - second).max())

    monkeypatch.setitem(METHODS, "jfwi", replace(METHODS["jfwi"], validate=validate))
    return models(tmp_path / "two")


def test_the_held_out_misfit_falls_as_the_model_improves(case, tmp_path):
    stage = "{method='fwi', band={each=[[0, 6], [0, 9], [0, 12]]}, iterations=4, holdout=0.2}"
    done = read_status(fwi_hpc.run(case.with_stage(stage, tmp_path), tmp_path / "run"))[
        "cycles_done"
    ]
    first, second, third = (each["merits"]["held_out_misfit"] for each in done)
    assert 1 > first > second > third > 0


@pytest.mark.parametrize(
    ("cycles", "ended"), [(3, [None, None, "taken"]), (6, [None] * 4 + ["skipp"] * 2)]
)
def test_the_best_cycle_is_handed_on_whole(case, tmp_path, second_is_best, cycles, ended):
    out = run(case, cycles, tmp_path / "run")
    reasons = [each["ended_early"] for each in read_status(out)["cycles_done"]]
    assert [reason and reason[:5] for reason in reasons] == ended
    for name in "vp.sgy", "models/jfwi/impedance.sgy", "models/jfwi/wavelets.sgy":
        assert models(out)[name] == second_is_best[name]


def test_the_best_cycle_outlives_a_restart(case, tmp_path, second_is_best):
    def stop(doing, share, seconds):
        if "cycle 4" in doing and share > 0.55:
            raise Stopped("a test")

    with pytest.raises(Stopped):
        run(case, 6, tmp_path / "run", watcher=stop)
    out = run(case, 6, tmp_path / "run")
    assert models(out)["models/jfwi/wavelets.sgy"] == second_is_best["models/jfwi/wavelets.sgy"]
    assert models(out)["vp.sgy"] == second_is_best["vp.sgy"]


def test_scatter_does_not_end_a_stage_but_a_slow_drift_does(case, tmp_path, monkeypatch):
    misfits = iter([0.300, 0.307, 0.314, 0.321, 0.328])
    jfwi = replace(METHODS["jfwi"], validate=lambda *_: next(misfits))
    monkeypatch.setitem(METHODS, "jfwi", jfwi)
    out = run(case, 6, tmp_path / "run")
    assert np.array_equal(fwi_hpc.read_model(out / "vp.sgy"), cycle(out, 3))
    assert not np.array_equal(cycle(out, 3), cycle(out, 5))
