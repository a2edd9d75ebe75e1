"""Runs that began before a key existed go on as they began."""

import shutil
from pathlib import Path

from fwi_hpc import config
from fwi_hpc.workflow.store.checkpoint import decode
from fwi_hpc.workflow.store.recipe import with_first_defaults
from fwi_hpc.workflow.store.upgrades import upgraded

STORED = Path(__file__).parent / "format-1"


def test_a_stored_run_of_rcjmi_keeps_its_updates_and_its_gathers(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    earlier = decode((tmp_path / "stopped/jmi/checkpoint.h5").read_bytes())
    new = config.load(tmp_path / "jmi.toml")
    kept = with_first_defaults(new, earlier)
    assert new.stages[0].cycles[0].flattening > 0 and new.reciprocity is None
    assert {(c.flattening, c.illumination_floor) for c in kept.stages[0].cycles} == {(0, 0.01)}
    assert kept.reciprocity is False


def test_a_nested_stage_that_knew_one_form_keeps_it():
    def form(**keys):
        recipe = upgraded({"stages": [{"method": "tfwi", "cycles": [keys]}]})
        return recipe.get("defaults", {}).get("stage.0.nested_form")

    assert form(scheme="nested") == "printed"
    assert form(scheme="data-space") is form(scheme="nested", nested_form="preconditioned") is None
