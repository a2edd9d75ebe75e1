"""Every processor gives the same answers, also when unlike ones share a job."""

import functools
import sys

import numpy as np
import pytest

from tests.analytic import relative_error
from tests.engines.widths import results
from tests.launching import launch, mpich

NAMES = "fwi", "tfwi", "jmi"
here = functools.cache(results)


def compare(command, out, names):
    done = launch(command)
    assert done.returncode == 0, done.stderr
    with np.load(out) as found:
        assert len(found) == 2 * len(names)
        for name, values in found.items():
            assert relative_error(values, here(NAMES)[name]) < 2e-4, name


@pytest.mark.parametrize("widths", [(8, 16), (16, 8)], ids=str)
def test_the_ranks_of_a_job_may_differ_in_vector_width(widths, tmp_path):
    out = tmp_path / "out.npz"
    first, second = ([sys.executable, "-m", "tests.engines.widths", w, out, *NAMES] for w in widths)
    compare([*mpich(1), *first, ":", "-n", "1", *second], out, NAMES)


def test_a_processor_without_avx(tmp_path):
    out = tmp_path / "out.npz"
    compare([sys.executable, "-m", "tests.engines.widths", "generic", out, "fwi"], out, ["fwi"])
