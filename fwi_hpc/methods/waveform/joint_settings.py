from fwi_hpc.methods.jfwi import ImpedanceSettings, JfwiSettings, RwiSettings

__all__ = ["ImpedanceSettings", "JfwiSettings", "RwiSettings"]
