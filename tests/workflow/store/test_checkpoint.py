import io

import h5py
import numpy as np
import pytest

from fwi_hpc.workflow.store.checkpoint import Checkpoint, DamagedError, decode, encode
from fwi_hpc.workflow.store.history import HistoryRow, as_csv

STATE = {
    "pairs": [{"s": np.arange(6, dtype=np.float32).reshape(2, 3), "unit": 0.1 + 0.2}],
    "by/shot": {3: np.asfortranarray(np.eye(2, 3)), ".": np.ones(1), "": np.zeros((0, 4))},
    "kinds": (None, True, 7, "é", np.float32(0.1), np.bool_(True), np.array(2.5), float("inf")),
    "spectrum": np.array([1 + 2j], np.complex64),
    "strided": np.arange(10)[::3],
    "empty": {},
}
ROWS = (HistoryRow("macro", 1, 0, 1 / 3, 0.25, "velocity", {"early": 0.1}),)


def assert_same(a, b):
    assert type(a) is type(b)
    if isinstance(a, dict):
        assert list(a) == list(b)
        assert_same(list(a.values()), list(b.values()))
    elif isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
        assert np.isfortran(a) == np.isfortran(b)
    else:
        assert a == b


def image():
    return bytes(encode(Checkpoint({"tables": {}}, 1, 2, state=STATE, history=ROWS), "1.0"))


def test_a_state_comes_back_with_its_types():
    found = decode(image())
    assert_same(found.state, STATE)
    assert (found.stage, found.cycle, found.history, found.finished) == (1, 2, ROWS, False)


def test_it_is_plain_hdf5_with_a_format():
    with h5py.File(io.BytesIO(image())) as file:
        assert file.attrs["format"] == 1
        assert file["state/pairs/0/s"].shape == (2, 3)


def test_damage_is_never_misread():
    whole, random = image(), np.random.default_rng(0)
    for length in (0, 7, len(whole) // 2, len(whole) - 1):
        with pytest.raises(DamagedError):
            decode(whole[:length])
    noticed = 0
    for place in random.integers(len(whole), size=150):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << random.integers(8)
        try:
            found = decode(bytes(damaged))
        except DamagedError:
            noticed += 1
        else:  # the bit lay in unused space
            assert_same(found.state, STATE)
            assert found.history == ROWS
    assert noticed > 75


def test_what_cannot_be_kept_is_named():
    with pytest.raises(TypeError, match="set at /state/odd"):
        encode(Checkpoint({}, state={"odd": {1}}), "1.0")


def test_the_history_has_a_column_for_each_term_and_no_formula():
    assert as_csv([*ROWS, HistoryRow("=1+1", 2, 1, 0.5, 1.0, "@x")]).splitlines() == [
        "stage,cycle,iteration,misfit,seconds,phase,early",
        "macro,1,0,0.3333333333333333,0.250,velocity,0.1",
        "'=1+1,2,1,0.5,1.000,'@x,",
    ]
