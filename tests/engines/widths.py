"""A program that works on all its ranks, each with the vector width that it is given.

Usage: python -m tests.engines.widths WIDTH OUT.npz METHOD ...
"""

import os
import sys

from llvmlite import binding


def imitate(width):
    """A narrower processor runs for real. LLVM splits AVX-512's registers for a host without it."""
    host = binding.get_host_cpu_features()
    for name in "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES":
        os.environ.pop(name, None)
    if width == "generic":
        os.environ["NUMBA_CPU_NAME"] = "generic"
    elif width == "8" and host.get("avx512f"):
        os.environ.update(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma,+avx")
    elif width == "16" and not host.get("avx512f"):
        from numba.core.registry import cpu_target

        cpu_target.target_context.codegen()  # settles the real features first
        host["avx512f"] = True
        binding.get_host_cpu_features = lambda: host


def results(names):
    """A misfit and its gradient, through each of the kernels that have registers."""
    import numpy as np

    from fwi_hpc.methods import METHODS
    from tests.methods.jmi import earth

    found = {}
    for name in names:
        solver = {"free_surface": True, "tolerance": 0.1, "engine": "two-way"}
        setting = earth.context(earth.records("two-way", free_surface=True), solver=solver)
        keys = {"fwi": {"parameters": "vp-gardner"}, "tfwi": {"lag_penalty": 30, "max_lag": 0.05}}
        settings = METHODS[name].settings(iterations=1, band=(0, 10), **keys.get(name, {}))
        misfit, gradient = METHODS[name].objective(setting, settings, earth.START)(earth.START.vp)
        found |= {f"{name} misfit": np.array([misfit]), f"{name} gradient": gradient}
    return found


if __name__ == "__main__":
    width, out, *names = sys.argv[1:]
    imitate(width)
    import numpy as np

    from fwi_hpc.engines.fd.simd import WIDTH
    from fwi_hpc.parallel import lead

    assert (16 if width == "16" else 8) == WIDTH
    lead(lambda: np.savez(out, **results(names)))
