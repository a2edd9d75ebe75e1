"""pyGIMLi's refraction tomography with its defaults. Picks with no errors get 1 ms."""

import os
import sys
from contextlib import contextmanager

import case
import numpy as np
from pygimli.physics import traveltime


@contextmanager
def _quiet():
    """It prints empty lines, and the contest reads this process's output."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def tomography(file, scale):
    def work():
        data = traveltime.load(file)
        data["err"] = scale * (data["err"] if data.haveData("err") else np.full(data.size(), 1e-3))
        manager = traveltime.TravelTimeManager(data)
        with _quiet():
            manager.invert(verbose=False)
        return np.array(manager.inv.response) - np.array(data["t"])

    return work


if __name__ == "__main__":
    case.serve({"tomography": tomography})
