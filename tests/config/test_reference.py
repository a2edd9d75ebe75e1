import re
from pathlib import Path

from fwi_hpc.config.reference import page

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_the_page_of_settings_is_current():
    written = (DOCS / "settings.md").read_text(encoding="utf-8")
    assert written == page(), "run tools/settings-page"


def test_every_key_is_explained():
    assert not re.findall(r"^\| `(\S+)` (?:\|[^|]*){2}\|  \|", page(), re.MULTILINE)


def test_a_stages_key_is_listed_once_for_all_the_methods_that_share_it():
    stages = page().partition("## `[[stage]]`")[2]
    rows = re.findall(r"^((?:\| .*? ){4})\|", stages, re.MULTILINE)
    keys = [row for row in rows if row.startswith("| `")]
    assert len(keys) == len(set(keys)) > 50
    assert re.search(r"^\| `holdout` .*\| fwi, ipwi, rwi, jfwi \|$", stages, re.MULTILINE)


def test_required_keys_come_first_in_their_table():
    for table in page().split("\n#"):
        defaults = re.findall(r"^\| `\w+` \|[^|]*\| (\w*)", table, re.MULTILINE)
        assert defaults == sorted(defaults, key=lambda default: default != "required")
