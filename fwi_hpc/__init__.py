"""2-D and 3-D seismic waveform inversion across MPI ranks.

The names in `__all__`, and `__version__`, are public and keep working in later releases. Every
subpackage is internal, whatever its names look like, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fwi_hpc import kernel_cache

if TYPE_CHECKING:
    from fwi_hpc.domain import Gather, Grid, InputError, Shot, Survey, TimeAxis, Wavelet
    from fwi_hpc.io import (
        Reading,
        open_shots,
        read_model,
        read_shots,
        read_wavelet,
        write_model,
        write_shots,
        write_wavelets,
    )
    from fwi_hpc.parallel import Stopped
    from fwi_hpc.workflow.migrating import migrate
    from fwi_hpc.workflow.objective import objective
    from fwi_hpc.workflow.running import run
    from fwi_hpc.workflow.simulating import simulate

__all__ = [
    "Gather",
    "Grid",
    "InputError",
    "Reading",
    "Shot",
    "Stopped",
    "Survey",
    "TimeAxis",
    "Wavelet",
    "migrate",
    "objective",
    "open_shots",
    "read_model",
    "read_shots",
    "read_wavelet",
    "run",
    "simulate",
    "write_model",
    "write_shots",
    "write_wavelets",
]

# Each name is imported on its first use, since the command sets NumPy up before it loads.
_HOMES = {
    **dict.fromkeys(
        ("Gather", "Grid", "InputError", "Shot", "Survey", "TimeAxis", "Wavelet"), "domain"
    ),
    "Stopped": "parallel",
    "migrate": "workflow.migrating",
    "objective": "workflow.objective",
    "run": "workflow.running",
    "simulate": "workflow.simulating",
}

kernel_cache.install()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("fwi-hpc")
    if name not in __all__:
        raise AttributeError(f"module 'fwi_hpc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fwi_hpc.{_HOMES.get(name, 'io')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
