"""pyGIMLi's refraction tomography with its defaults. Picks with no errors get 1 ms."""

import case
import numpy as np
from pygimli.physics import traveltime


def tomography(file, scale):
    def work():
        data = traveltime.load(file)
        data["err"] = scale * (data["err"] if data.haveData("err") else np.full(data.size(), 1e-3))
        manager = traveltime.TravelTimeManager(data)
        manager.invert(verbose=False)
        return np.array(manager.inv.response) - np.array(data["t"])

    return work


if __name__ == "__main__":
    case.serve({"tomography": tomography})
