from dataclasses import replace

import numpy as np
import pytest

from fwi_hpc.workflow.store.checkpoint import Checkpoint
from fwi_hpc.workflow.store.directory import RunDirectory

CUBE = np.arange(64.0**3).reshape(64, 64, 64)


def moment(number):
    return Checkpoint({}, cycle=number, model={"vp": CUBE}, state={"x": CUBE + 1 + number})


@pytest.fixture
def directory(tmp_path):
    directory = RunDirectory(tmp_path)
    with directory.claimed():
        yield directory


def files(directory):
    return {path: path.stat().st_ino for path in (directory.path / "checkpoint.arrays").iterdir()}


def test_what_has_not_changed_is_written_once_and_what_is_old_goes(directory):
    directory.save(moment(0))
    first = files(directory)
    for number in 1, 2, 3:
        directory.save(moment(number))
    assert len(files(directory)) == 3
    assert len(first.items() & files(directory).items()) == 1
    assert np.array_equal(directory.load().state["x"], CUBE + 4)
    assert (directory.path / "checkpoint.h5").stat().st_size < 1e5


def test_a_damaged_array_falls_back_on_the_checkpoint_before_and_is_mended(directory):
    directory.save(moment(0))
    before = files(directory)
    directory.save(moment(1))
    (newest,) = files(directory).keys() - before.keys()
    newest.write_bytes(bytes(CUBE.nbytes))
    assert directory.load().cycle == 0
    directory.save(moment(1))
    assert directory.load().cycle == 1


def test_a_line_keeps_its_checkpoint_in_one_file(directory):
    directory.save(replace(moment(0), model={"vp": CUBE.reshape(512, 512)}))
    assert not (directory.path / "checkpoint.arrays").exists()
