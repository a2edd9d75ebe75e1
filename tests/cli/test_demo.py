import pytest

from fwi_hpc import io
from fwi_hpc.cli.app import execute
from fwi_hpc.config import load
from fwi_hpc.methods import METHODS
from fwi_hpc.workflow.appraisal.scores import Scorer
from fwi_hpc.workflow.demonstrating import CONFIGS
from fwi_hpc.workflow.examples import EXAMPLES
from tests.launching import COMMAND, launch, mpich


def test_every_method_that_inverts_has_an_example():
    assert set(METHODS) - {"migrate"} <= set(EXAMPLES) == {p.stem for p in CONFIGS.glob("*.toml")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_uses_its_method_or_engine(name):
    stages = load(CONFIGS / f"{name}.toml").stages
    wanted = "fwi" if name in ("3d", "land") else name
    assert any(wanted in (stage.method, stage.cycles[0].modelled_by) for stage in stages)


def test_the_demo_finds_the_gas_on_two_ranks(tmp_path):
    finished = launch([*mpich(2), *COMMAND, "demo", "--out", tmp_path])
    assert finished.returncode == 0, finished.stderr
    model = load(tmp_path / "jfwi.toml").model
    score = Scorer.of(model, model.load().model)(io.read_model(tmp_path / "run" / "vp.sgy"))
    assert score.error_ratio < 0.4
    assert score.macro_error_ratio < 0.3
    assert f"The result has the {score}" in finished.stdout
    assert (tmp_path / "models.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_example_suggests_the_nearest(capsys):
    assert execute(["demo", "jfwy"]) == 2
    assert "jfwi" in capsys.readouterr().err


def test_other_work_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "shots.sgy").write_text("mine")
    assert execute(["demo", "--out", str(tmp_path)]) == 2
    assert "holds other work" in capsys.readouterr().err
    assert (tmp_path / "shots.sgy").read_text() == "mine"


def test_the_data_alone_are_written_and_a_changed_configuration_is_kept(tmp_path, capsys):
    command = ["demo", "ipwi", "--out", str(tmp_path), "--data-only"]
    assert execute([*command, "--set=survey.sources.step=4400"]) == 0
    named = capsys.readouterr().out.splitlines()[-1].partition(" holds ")[2].rstrip(".")
    assert sorted(named.split(", ")) == sorted(path.name for path in tmp_path.iterdir())
    changed = (tmp_path / "ipwi.toml").read_text().replace("step = 400", "step = 2200")
    (tmp_path / "ipwi.toml").write_text(changed)
    for options, shots in ([], 2), (["--fresh"], 3):
        assert execute([*command, *options]) == 0
        assert len(io.read_shots(tmp_path / "shots.sgy")) == shots
