"""TOML to validated settings."""

from fwi_hpc.config.loader import Config, load
from fwi_hpc.config.stages import Stage
