"""The table `[model]`: the starting model, and where and how far it may change."""

from fwi_hpc.config.model.settings import ModelSettings
