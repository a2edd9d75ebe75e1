from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

from fwi_hpc.domain import Gather, Grid, InputError, Model, Shot, Survey, TimeAxis
from fwi_hpc.parallel import Team
from fwi_hpc.processing.reciprocity import Exchange
from fwi_hpc.processing.selection import Selection

TIME = TimeAxis(0.004, 5)
SHOT = Shot(
    0, 7, (10.0, 20.0, 5.0), np.array([[13.0, 24, 9], [10, 8, 9], [5, 20, 1]]), "force", "vz"
)
PER_TRACE = [each.name for each in fields(Gather) if each.name not in ("shot", "time")]
GATHER = Gather(SHOT, TIME, **{name: np.arange(3.0) + n for n, name in enumerate(PER_TRACE)})


def test_depth_is_the_last_of_any_number_of_axes():
    grid = Grid((2, 3, 4), (10.0, 20.0, 5.0))
    assert [list(axis) for axis in grid.axes] == [[0, 10], [0, 20, 40], [0, 5, 10, 15]]
    assert list(grid.z) == [0, 5, 10, 15]
    assert list(SHOT.offsets) == [5, 12, 5]
    assert Grid((2, 3), (1.0, 1.0)).origin == (0, 0)
    with pytest.raises(ValueError, match="an entry for each axis"):
        Grid((2, 3, 4), (10.0, 5.0))


@pytest.mark.parametrize("traces", [np.array([False, True, True]), np.array([1, 2]), np.s_[1:]])
def test_a_selection_takes_the_same_rows_of_every_field(traces):
    some = GATHER.select(traces)
    assert list(some.shot.offsets) == [12, 5]
    assert (some.shot.number, some.shot.source_kind, some.shot.sensor) == (7, "force", "vz")
    for name in PER_TRACE:
        assert list(getattr(some, name)) == list(getattr(GATHER, name)[1:])


def test_a_new_field_of_a_shot_is_selected_too():
    @dataclass(frozen=True, eq=False)
    class Tilted(Shot):
        tilts: np.ndarray = None

    shot = Tilted(0, 1, np.array([10.0, 5.0]), SHOT.receivers[:, ::2], tilts=np.array([4, 5, 6]))
    (kept,) = Selection(min_offset=4).layout(Survey((shot,), TIME)).survey.shots
    assert (list(kept.tilts), list(kept.offsets)) == ([6], [5])


@pytest.mark.parametrize("name", PER_TRACE)
def test_every_field_of_a_gather_reaches_a_task(name):
    class Records:
        survey = Survey((SHOT,), TIME)

        def read(self, index):
            return GATHER

    (found,) = Team(Records()).collect(lambda gather: getattr(gather.select(np.s_[1:]), name))
    assert list(found) == list(getattr(GATHER, name)[1:])


def test_a_new_property_of_the_rock_is_refused_where_it_is_not_modelled():
    @dataclass(frozen=True, eq=False)
    class Tilted(Model):
        tilt: np.ndarray = None

    ones = np.ones((2, 2))
    Tilted(Grid((2, 2), (1.0, 1.0)), ones, ones, tilt=0 * ones).require_only(("vp", "rho"), "It")
    with pytest.raises(InputError, match=r"It cannot model model\.tilt"):
        Tilted(Grid((2, 2), (1.0, 1.0)), ones, ones, tilt=ones).require_only(("vp", "rho"), "It")


def test_only_sources_and_sensors_of_a_kind_change_roles():
    shots = tuple(replace(SHOT, index=n, source=(n, 0.0, 5.0)) for n in range(4))
    exchanged = Exchange.choose(Survey(shots, TIME)).survey.shots
    assert [shot.source for shot in exchanged] == [(5, 20, 1), (10, 8, 9), (13, 24, 9)]
    assert {(shot.source_kind, shot.sensor) for shot in exchanged} == {("force", "vz")}
    unlike = Survey(tuple(replace(shot, source_kind="pressure") for shot in shots), TIME)
    assert Exchange.choose(unlike) is None
    with pytest.raises(InputError, match=r"solver\.reciprocity needs"):
        Exchange.choose(unlike, wanted=True)
