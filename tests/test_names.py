"""The package speaks the field's language, and each name has one meaning."""

import ast
import re
from collections import Counter

import pytest

from tests.launching import ROOT

SOURCES = [file.read_text() for file in (ROOT / "fwi_hpc").rglob("*.py")]
PAGES = [file.read_text() for file in (ROOT / "docs").rglob("*.md")]
WORDS = "PML", "CFL", "Jacobian", "adjoint.state", "imaging condition", "RTM", "OBN", "multiscale"


def test_no_two_classes_have_one_name():
    bodies = (ast.parse(source).body for source in SOURCES)
    names = Counter(node.name for body in bodies for node in body if isinstance(node, ast.ClassDef))
    # What `fwi_hpc.objective` returns is the methods' `Objective`, as its users see it.
    assert {name for name, count in names.items() if count > 1} <= {"Objective"}


@pytest.mark.parametrize("word", [*WORDS, "common-image gather"])
def test_a_search_for_the_fields_words_finds_code_and_a_page(word):
    for texts in SOURCES, PAGES:
        assert any(re.search(word, text, re.IGNORECASE if word.islower() else 0) for text in texts)
