import json
import sys

import numpy as np

from fwi_hpc.parallel import Team, lead
from fwi_hpc.parallel.host_memory import HUGE
from tests.launching import launch, mpich
from tests.parallel.shots import Toy


def holder(gather, values):
    """What an array's memory belongs to, and its sum."""
    base = values
    while (inner := getattr(base, "base", getattr(base, "obj", None))) is not None:
        base = inner
    found = type(base).__name__, float(values[1:].sum())
    values[0] = -1  # it must be writable
    return found


def on_the_first_rank():
    found = Team(Toy(4)).collect(holder, np.ones(HUGE // 8))
    print(json.dumps(found))


def test_the_ranks_of_a_host_map_one_copy_of_a_huge_array():
    done = launch([*mpich(4), sys.executable, "-m", "tests.parallel.test_host_memory"])
    assert done.returncode == 0, done.stderr
    kinds, sums = zip(*json.loads(done.stdout), strict=True)
    assert "mmap" in kinds
    assert set(sums) == {HUGE // 8 - 1}


if __name__ == "__main__":
    from tests.parallel.test_host_memory import on_the_first_rank as work

    lead(work)
