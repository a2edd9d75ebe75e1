"""Elastic stages from a configuration to the results and the report."""

import logging
from pathlib import Path

import numpy as np
import pytest

from fwi_hpc import config, io, run, simulate
from fwi_hpc.domain import InputError
from fwi_hpc.io.wells import read_well
from fwi_hpc.workflow import checking
from fwi_hpc.workflow.appraisal.shear import correlations, estimating_setup
from fwi_hpc.workflow.inputs.problem import open_problem

LINE = """
[model]
vp = [[0, 1500], [80, 1500], [100, 2400], [400, 2800]]
vs = { vp_ratio = 1.8 }
rho = "gardner"
shape = [51, 21]
spacing = 20
sea_floor = 90

[survey]
sources = { x = [105, 890], depth = 12 }
receivers = { first = 0, last = 1000, step = 40, depth = 20 }
dt = 0.008
duration = 1.2

[data]
files = "shots.sgy"

[source]
ricker = 6
delay = 0.25

[solver]
engine = "elastic"
free_surface = true
spacing = 25
order = 8

[[report.wells]]
file = "well.csv"
x = 500

[[stage]]
name = "macro"
method = "jfwi"
cycles = 1
iterations = 1
impedance = { iterations = 1 }

[[stage]]
name = "shear"
method = "fwi"
engine = "elastic"
parameters = "vp-vs"
iterations = 2
"""
LOG = """depth (m), DT (us/m), DTS (us/m)
120, 400, 800
200, 400, -999.25
300, 400, 640
380, 400, 640
"""


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elastic")
    (folder / "line.toml").write_text(LINE)
    (folder / "well.csv").write_text(LOG)
    simulate(folder / "line.toml", folder / "shots.sgy", overrides=["model.vs.vp_ratio=1.75"])
    return folder / "line.toml"


def test_an_acoustic_stage_hands_its_model_to_an_elastic_one(line, tmp_path, caplog):
    run(line, tmp_path)
    vp, vs, ratio = (
        io.read_model(tmp_path / f"models/macro/{n}.sgy") for n in ("vp", "vs", "vp_vs")
    )
    assert np.ptp(vp[:, 8]) > 1
    np.testing.assert_allclose(vs[:, 5:], vp[:, 5:] / 1.8, rtol=1e-6)
    vp, vs = (io.read_model(tmp_path / f"{name}.sgy") for name in ("vp", "vs"))
    ratio = io.read_model(tmp_path / "models/shear/vp_vs.sgy")
    np.testing.assert_allclose(ratio[:, 5:], vp[:, 5:] / vs[:, 5:], rtol=1e-6)
    assert np.ptp(ratio[:, 5:]) > 0.005 and not vs[:, :5].any()
    assert "The report c" not in caplog.text and "The report will lack" not in caplog.text
    assert "the shear log by" in (tmp_path / "report.html").read_text()
    assert len(list((tmp_path / "figures").glob("*well*"))) == 2


def test_check_advises_the_engine_that_the_data_need(line, caplog):
    caplog.set_level(logging.INFO)
    acoustic = ["stage.shear.engine=time", "stage.shear.parameters=vp"]
    assert "times as long" in dict(checking.check(config.load(line, acoustic)))["Elastic"]
    assert "model.vs is left unused" in caplog.text
    assert "elastic modelling explains the data clearly better" in caplog.text


def test_the_elastic_engine_needs_a_vs(line, tmp_path):
    with pytest.raises(InputError, match=r'`engine` = "elastic" needs model\.vs'):
        run(line, tmp_path, overrides=["model.vs=default"])
    with pytest.raises(InputError, match=r'solver\.engine = "elastic" needs model\.vs'):
        simulate(line, tmp_path / "shots.sgy", overrides=["model.vs=default"])


def test_a_shear_log_is_read_if_it_makes_sense(tmp_path, caplog):
    path = tmp_path / "well.csv"
    path.write_text(LOG)
    np.testing.assert_allclose(read_well(path).vs, [1250, np.nan, 1562.5, 1562.5])
    path.write_text(LOG.replace("DTS (us/m)", "DTS (us/ft)").replace("640", "64000"))
    assert read_well(path).vs is None and "shear log is left out" in caplog.text
    with pytest.raises(InputError, match="is no shear log"):
        read_well(path, vs_curve="DTS")
    with pytest.raises(InputError, match="no shear curve DTSM"):
        read_well(path, vs_curve="DTSM")


def test_the_true_model_predicts_another_solvers_streamer_line(shared_data):
    truth = [
        f"model.{k}={shared_data}/marmousi2-streamer/true_{k}.sgy" for k in ("vp", "vs", "rho")
    ]
    reference = Path(__file__).parents[1] / "reference" / "marmousi2-elastic-quick.toml"
    problem = open_problem(config.load(reference, truth))
    medians = {}
    for engine in "time", "elastic":
        setup = estimating_setup(problem.context, problem.context.start, engine=engine, band=(5, 9))
        found = [correlations(setup, problem.records.read(index)) for index in (8, 20, 30)]
        medians[engine] = np.median(np.concatenate(found))
    print(medians)
    assert medians["elastic"] > 0.93 > 0.7 > medians["time"]
