"""The engine's operators for a model that is extended over time lag."""

from fwi_hpc.engines.twoway.extended.operators import ExtendedShot, Extension

__all__ = ["ExtendedShot", "Extension"]
