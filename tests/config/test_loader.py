from operator import attrgetter
from pathlib import Path
from typing import ClassVar, Literal

import pytest
from pydantic import PositiveFloat

from fwi_hpc import config
from fwi_hpc.domain import InputError, Settings
from fwi_hpc.methods import METHODS
from fwi_hpc.methods.base import CycleSettings, Method

HEAD = """
[model]
vp = "start.sgy"
spacing = 20
[data]
files = "shots.sgy"
[source]
ricker = 4
"""


class Inner(Settings):
    iterations: int = 5
    max_offset: PositiveFloat = 500


class Plain(CycleSettings):
    misfit: Literal["l2", "l1"] = "l2"
    damping: PositiveFloat | None = None
    horizon: Path | None = None
    impedance: Inner = Inner()


class Scheduled(Plain):
    stage_defaults: ClassVar[dict] = {
        "cycles": 3,
        "band": {"each": [[0, 10], [0, 20], [0, 30]]},
        "impedance": {"iterations": {"from": 2, "to": 6}},
    }
    weight: float = 1


@pytest.fixture(autouse=True)
def methods(monkeypatch):
    for name, settings in {"plain": Plain, "scheduled": Scheduled}.items():
        monkeypatch.setitem(METHODS, name, Method(settings, None, None, None))


@pytest.fixture
def load(tmp_path):
    def load(stage="", *overrides, method="plain", head=HEAD, encoding="utf-8"):
        path = tmp_path / "données 1" / "run.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(f'{head}[[stage]]\nmethod = "{method}"\n{stage}'.encode(encoding))
        return config.load(path, overrides)

    return load


def column(loaded, key):
    return list(map(attrgetter(*key.split()), loaded.stages[0].cycles))


@pytest.mark.parametrize(
    ("stage", "key", "values"),
    [
        ("", "iterations", [10]),
        ("cycles = 3\nmax_offset = {from = 1000, to = 2001}", "max_offset", [1000, 1500.5, 2001]),
        ("cycles = 4\nmax_time = {from = 1, to = 3, hold = 2}", "max_time", [1, 1, 2, 3]),
        ("cycles = 1\nmax_time = {from = 1, to = 3}", "max_time", [1]),
        ("cycles = 4\niterations = {from = 5, to = 10}", "iterations", [5, 7, 8, 10]),
        ("cycles = 3\nband = {from = [2, 4], to = [2, 9]}", "band", [(2, 4), (2, 6.5), (2, 9)]),
        ("band = [2, {each = [4, 5]}]", "band", [(2, 4), (2, 5)]),
        ("band = {each = [[0, 5], [2, 7.5]]}", "band", [(0, 5), (2, 7.5)]),
        ("cycles = 2\niterations = {each = [1, 2, 3]}", "iterations", [1, 2]),
        ('misfit = {EACH = ["L1", "l2"]}', "misfit", ["l1", "l2"]),
        ("impedance = {iterations = {each = [1, 2]}}", "impedance.iterations", [1, 2]),
        ("impedance = {each = [{iterations = 1}, {}]}", "impedance.iterations", [1, 5]),
        (
            "cycles = 3\nimpedance = {from = {max_offset = 100}, to = {max_offset = 201}}",
            "impedance.max_offset",
            [100, 150.5, 201],
        ),
        (
            "damping = {sweep = [1, 3]}\niterations = {each = [4, 5]}",
            "iterations damping",
            [(4, 1), (4, 3), (5, 1), (5, 3)],
        ),
        (
            "damping = {sweep = [1, 3]}\niterations = {sweep = [4, 5]}",
            "damping iterations",
            [(1, 4), (1, 5), (3, 4), (3, 5)],
        ),
    ],
)
def test_schedules(load, stage, key, values):
    assert column(load(stage), key) == values


@pytest.mark.parametrize(
    ("stage", "corners", "inner"),
    [
        ("", [10, 20, 30], [2, 4, 6]),
        ("band = [0, 7]\nimpedance = {max_offset = 9}", [7, 7, 7], [2, 4, 6]),
        ("band = {each = [[0, 7], [0, 8]]}", [7, 8], [2, 6]),
        ("band = {from = [0, 7], to = [0, 9]}\nimpedance = {iterations = 1}", [7, 8, 9], [1] * 3),
        ("cycles = 5", [10, 20, 30, 30, 30], [2, 3, 4, 5, 6]),
        ("weight = {each = [1]}", [10], [2]),
    ],
)
def test_a_methods_defaults_yield_to_what_is_given(load, stage, corners, inner):
    loaded = load(stage, method="scheduled")
    assert [high for _, high in column(loaded, "band")] == corners
    assert column(loaded, "impedance.iterations") == inner


def test_paths_follow_the_file_or_the_working_directory(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded = load("horizon = 'maps\\top.csv'", "model.vp=my model.sgy", "data.files=[a.su, b/*.su]")
    assert loaded.stages[0].cycles[0].horizon == tmp_path / "données 1" / "maps" / "top.csv"
    assert loaded.model.vp == tmp_path / "my model.sgy"
    assert loaded.data.files == (tmp_path / "a.su", tmp_path / "b" / "*.su")
    assert load().data.files == tmp_path / "données 1" / "shots.sgy"


@pytest.mark.parametrize(
    ("assignment", "key", "values"),
    [
        ("stage.macro.cycles=2", "band", [(0, 5), (0, 7)]),
        ("stage.0.band=[0, 3]", "band", [(0, 3)]),
        ("Stage[0].BAND=default", "band", [None]),
        ("stage.MACRO.band.sweep=[[0,1],[0,2]]", "band", [(0, 1), (0, 2)]),
        ("stage.macro.misfit={each=[l1,l2,l1]}", "misfit", ["l1", "l2", "l1"]),
        ("stage.macro.impedance.iterations = 2", "impedance.iterations", [2, 2, 2]),
    ],
)
def test_overrides_of_a_stage(load, assignment, key, values):
    stage = 'name = "macro"\nband = {each = [[0, 5], [0, 7], [0, 10]]}'
    assert column(load(stage, assignment), key) == values


def test_overrides_of_tables(load):
    sets = "solver.free_surface=True", "solver.memory=2GB", "model.rho=Gardner", "solver.order=8"
    loaded = load("", *sets, "source.ricker=default", "source.file=w.txt", "preprocess.whiten=true")
    assert (loaded.solver.free_surface, loaded.solver.memory) == (True, 2 * 10**9)
    assert (loaded.solver.order, loaded.model.rho, loaded.source.ricker) == (8, "gardner", None)
    assert loaded.preprocess.whiten.per == "trace"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(load, encoding):
    head = HEAD.replace("[model]", "# données\n[Model]").replace("vp =", "VP\xa0=")
    saved = load(
        'Misfit = "L1"', method="Plain", head=head.replace("\n", "\r\n"), encoding=encoding
    )
    assert saved == load('misfit = "l1"')


def test_reciprocity_is_chosen_only_where_it_changes_nothing(load):
    assert load().reciprocity is None
    assert load("", "solver.engine=one-way").reciprocity is False
    assert load(method="jmi").reciprocity is None
    assert load("", "solver.reciprocity=true", "solver.engine=one-way").reciprocity is True


def test_stages_are_named_and_found(load):
    loaded = load('[[stage]]\nmethod = "plain"\n[[stage]]\nmethod = "plain"\nname = "Fin"')
    assert [stage.name for stage in loaded.stages] == ["plain", "plain-2", "Fin"]
    assert loaded.stage("fin") is loaded.stage(2) is loaded.stage("2") is loaded.stages[2]


@pytest.mark.parametrize("method", ["plain", "scheduled", *METHODS])
def test_the_resolved_text_loads_as_the_same(load, tmp_path, method):
    stage = "cycles = 4\nmax_offset = {from = 2, to = 9}\nmax_time = {sweep = [1, 2.5]}"
    survey = "{sources = {x = 5, depth = 1}, receivers = [{x = [1, 2.5], depth = 1}], dt = 1e-5}"
    sets = f"survey={survey}", "survey.samples=9", "preprocess.to_2d=true", "solver.memory=1GB"
    loaded = load(stage, *sets, """model.rho='a "b" \\x41.sgy'""", method=method)
    (tmp_path / "resolved.toml").write_text(loaded.to_toml(), encoding="utf-8")
    again = config.load(tmp_path / "resolved.toml")
    assert again == loaded
    assert again.to_toml() == loaded.to_toml()
    assert "min_offset = 0\n" in loaded.to_toml()


@pytest.mark.parametrize(
    ("stage", "overrides", "words"),
    [
        ("iteratons = 3", [], "`stage.plain.iteratons`. Did you mean `iterations`"),
        ("impedance = {offset = 3}", [], "impedance.offset`. Did you mean `max_offset`"),
        ("free_surface = true", [], "It belongs under [solver]"),
        ("weight = 2", [], "a setting of scheduled, not of plain"),
        ("", ["modle.vp=1"], "Did you mean `model`"),
        ("", ["stage.0.method=plian"], "Did you mean `plain`"),
        ("", ["stage.0.method=default"], "method` is missing"),
        ('misfit = "l3"', [], 'misfit` cannot be "l3"'),
        ("", ["model.spacing=default", "model.vp=1500"], "`model.spacing` is missing"),
        ("", ["model.spacing=-20"], "`model.spacing` is -20: should be greater than 0"),
        ("", ["model.spacing=20m"], "with a decimal point and no unit"),
        ("", ["model.spacing=nan"], "finite"),
        ("", ["solver.order=6"], "should be 4 or 8"),
        ("", ["solver.order={each=[4,8]}"], "only a stage's settings"),
        ("", ["source.file=w.txt"], "[source]: ricker and file"),
        ("", ["solver=4"], "should be a table"),
        ("", ["stage.7.cycles=1"], "The stages are 0 (plain)"),
        ("", ["model.vp"], "write key=value"),
        ("", ["model.vp="], "write key=value"),
        ("iterations = 2.5", [], "whole number"),
        ("iterations = true", [], "needs a number"),
        ("iterations = 1\nIterations = 2", [], "given twice"),
        ("band = [5]", [], "band` is [5]: the list is too short"),
        ("band = {each = [[0, 5], [7, 3]]}", [], "[7, 3] in cycle 2: a band is [low, high]"),
        ("cycles = 3\niterations = {each = [1, 2]}", [], "2 of the stage's 3 cycles"),
        ("cycles = 0", [], "greater than or equal to 1"),
        ("max_time = {from = 1, to = 2}", [], "Set `stage.plain.cycles`"),
        ("max_time = {from = 1}", [], "no schedule"),
        ("max_time = {each = []}", [], "one or more values"),
        ("max_time = {each = [{sweep = [1]}]}", [], "inside a schedule"),
        ("cycles = 2\nmax_time = {from = 1, to = 2, hold = 0}", [], "1 or more"),
        ('cycles = 2\nmisfit = {from = "l1", to = "l2"}', [], "by steps"),
        ('name = "../up"', [], "cannot name a folder"),
        ('name = "a"\n[[stage]]\nmethod = "plain"\nname = "A"', [], "two stages"),
        (
            "max_time = 2,5",
            [],
            "line 11, column 13), in `max_time = 2,5`. Write numbers with a dec",
        ),
        ("misfit = l1", [], "in quotes"),
        ("misfit = “l1”", [], "straight quotes"),
        ('horizon = "maps\\sea.csv"', [], "Write paths with /"),
        ('horizon = "maps\\top.csv"', [], "with / between"),
    ],
)
def test_bad_input_gets_one_plain_message(load, stage, overrides, words):
    with pytest.raises(InputError) as error:
        load(stage, *overrides)
    assert words in str(error.value)
    assert "run.toml" in str(error.value)
    assert "\n" not in str(error.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.toml"):
        config.load(tmp_path / "nothing.toml")


def loaded(tmp_path, text, *overrides):
    (tmp_path / "c.toml").write_text(HEAD + '[[stage]]\nmethod = "plain"\n' + text)
    return config.load(tmp_path / "c.toml", overrides)


@pytest.mark.parametrize(
    ("text", "override", "cause"),
    [
        ("max_offset = " + "[" * 600 + "]" * 600, None, "deep .* `max_offset"),
        ("max_offset = " + "[" * 60 + "]" * 60, None, "deep .* `stage.max_offset"),
        ("max_offset = " + "9" * 400, None, "`stage.max_offset` has too many digits"),
        ("max_offset = " + "9" * 5000, None, "thousands of digits"),
        ("", "stage.0.band=" + "[" * 600 + "]" * 600, "--set stage.0.band: .* deep"),
        ("", "model" + ".vp" * 2000 + "=1", "write key=value"),
        ("", "model.vp=" + "v" * 300, "`model.vp` .* no file name"),
        ("", "stage.0.name=" + "低" * 90, "`stage.0.name` is too long"),
        ("cycles = 2000\ndamping = { sweep = [1, 2, 3, 4, 5, 6] }", None, "12000 cycles .*damping"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_absurd_sizes_are_refused_by_their_key(tmp_path, text, override, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, text, *filter(None, [override]))


def test_a_name_that_was_accepted_can_be_used(tmp_path):
    stage = loaded(tmp_path, 'name = "3.5Hz"', "stage.3.5Hz.impedance.iterations=2").stages[0]
    assert stage.cycles[0].impedance.iterations == 2
    wells = "[[report.wells]]\nfile = 'a.las'\nx = 5"
    assert loaded(tmp_path, wells, "report.wells.0.x=7").report.wells[0].x == 7
    for name in "測線\u3000１.las", "a\xa0b.las", "~nobody-has-this-name/a.las":
        (tmp_path / Path(name).name).touch()
        well = loaded(tmp_path, wells.replace("a.las", name).replace("x = ", "x\xa0= "))
        assert well.report.wells[0].file == tmp_path / name
