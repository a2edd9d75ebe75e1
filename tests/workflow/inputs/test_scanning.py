"""The index of the shot files: made in pieces, kept for the next start, and borne out by reads."""

import hashlib
import json
import os
import pickle
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

import fwi_hpc
from fwi_hpc import config, io
from fwi_hpc.domain import InputError, Shot, Survey, TimeAxis
from fwi_hpc.io.scan import read_words
from fwi_hpc.parallel import files
from fwi_hpc.parallel.keeping import ShotEntry, reader_of
from fwi_hpc.processing.layout import Layout
from fwi_hpc.processing.preprocess import Preprocess, Preprocessed
from fwi_hpc.workflow.inputs import scanning
from fwi_hpc.workflow.inputs.scanning import SharedScanner
from fwi_hpc.workflow.store.digests import digests
from fwi_hpc.workflow.store.directory import RunDirectory
from fwi_hpc.workflow.store.recipe import Recipe
from tests.launching import launch, mpich


def write(path, count=4):
    receivers = np.column_stack([10.0 * np.arange(30), np.full(30, 5.0)])
    shots = tuple(Shot(n, n + 1, (7.0 * n, 5.0), receivers) for n in range(count))
    traces = np.random.default_rng(0).normal(size=(count, 30, 50))
    io.write_shots(path, Survey(shots, TimeAxis(0.004, 50)), list(traces))
    return path


@pytest.fixture
def scans(monkeypatch):
    """The pieces that are read."""
    seen = []
    monkeypatch.setattr(scanning, "read_words", lambda *a: seen.append(a) or read_words(*a))
    return seen


def assert_same(index, path):
    np.testing.assert_equal(index.columns, io.index_shots(path).columns)


def test_pieces_give_the_index_of_one_pass(tmp_path, monkeypatch, scans):
    monkeypatch.setattr(files, "PIECE", 5000)
    paths = [write(tmp_path / "a.sgy"), write(tmp_path / "b.sgy", 2)]
    assert_same(io.index_shots(paths, scanner=SharedScanner()), paths)
    assert len(scans) == 11 + 6


@pytest.mark.parametrize("change", [None, "touched", "other header bytes", "damaged index"])
def test_the_kept_index_is_used_only_while_it_holds(tmp_path, scans, change):
    path, kept, reading = write(tmp_path / "a.sgy"), tmp_path / "index.npz", io.Reading()
    first = SharedScanner(kept)
    io.index_shots(path, reading, first)
    image = bytearray(first.encoded())
    if change == "touched":
        os.utime(path, (1, 1))
    elif change == "other header bytes":
        reading = io.Reading(headers=io.Headers(time_scalar=0))
    elif change == "damaged index":
        image[len(image) // 2] ^= 1
    kept.write_bytes(image)
    second = SharedScanner(kept)
    assert_same(io.index_shots(path, reading, second), path)
    assert (len(scans), second.encoded() is None) == ((2, False) if change else (1, True))


def test_a_resumed_run_reads_no_shot_file_through(case, tmp_path, scans, monkeypatch):
    shutil.copytree(case.reference, tmp_path, dirs_exist_ok=True)
    scans.clear()
    monkeypatch.setattr("fwi_hpc.workflow.store.digests._digest", None)
    fwi_hpc.run(case.config, tmp_path)
    assert not scans


def test_a_sample_that_changes_after_the_scan_is_refused(tmp_path):
    records = io.open_shots(path := write(tmp_path / "a.sgy"))
    data = bytearray(path.read_bytes())
    data[-1] ^= 1
    path.write_bytes(data)
    records.read(2)
    with pytest.raises(InputError, match=r"a\.sgy: trace 120 does not hold the samples"):
        records.read(3)


def test_what_a_rank_gets_does_not_grow_with_the_other_shots(tmp_path):
    sizes = []
    for count in 2, 60:
        shots = io.open_shots(write(tmp_path / f"{count:02}.sgy", count))
        records = Preprocessed(shots, Layout.whole(shots.survey), Preprocess())
        sent = pickle.dumps((reader_of(records), ShotEntry.of(records, 1)))
        reader, entry = pickle.loads(sent)
        np.testing.assert_array_equal(reader(entry.index).traces, shots.read(1).traces)
        sizes.append(len(sent))
    assert sizes[1] < sizes[0] + 16


def test_a_digest_in_pieces_sees_every_byte_and_a_small_files_is_its_sha256(tmp_path):
    path, data = tmp_path / "file", bytes(range(250))
    found = set()
    for changed in (data, b"!" + data[1:], data[:-1] + b"!", data[:-1], data[100:200] + data[:100]):
        path.write_bytes(changed)
        found.update(digests([path], 100))
    assert len(found) == 5
    whole = [hashlib.sha256(path.read_bytes()).hexdigest()]
    assert digests([path], None) == digests([path], 200) == whole


def test_a_run_that_hashed_its_files_whole_still_knows_them_once_they_have_moved(case, monkeypatch):
    moment = RunDirectory(case.reference).load()
    recipe = {key: value for key, value in moment.recipe.items() if key != "piece"}
    old = replace(moment, recipe=recipe | {"files": {}})
    monkeypatch.setattr(files, "PIECE", 5000)
    assert Recipe.of(config.load(case.config), old).changes(old) == []
    assert Recipe.of(config.load(case.config), None).changes(old)


def test_the_ranks_share_the_pieces(tmp_path):
    (tmp_path / "file").write_bytes(bytes(100))
    program = """
import os, pathlib, sys
from fwi_hpc.parallel import files, lead
files.PIECE = 10
lead(lambda: print(files.read_pieces([files.Piece(pathlib.Path(sys.argv[1]), os.getpid)] * 10)))"""
    readers = json.loads(
        launch([*mpich(2), sys.executable, "-c", program, tmp_path / "file"]).stdout
    )
    assert np.unique(readers, return_counts=True)[1].tolist() == [5, 5]
