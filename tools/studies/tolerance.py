"""Sweeps random models for the error that `solver.tolerance` leaves.

Usage: tools/study tolerance [MODELS]
"""

import logging
import sys
from logging.handlers import BufferingHandler

import numpy as np

from tests.engines.acoustic2d.random_models import error

#: The suite's sweep has the seeds below this, on which the rules were chosen.
FIRST = 100
seeds = range(FIRST, FIRST + int(sys.argv[1] if sys.argv[1:] else 40))
logging.getLogger("fwi_hpc").addHandler(warnings := BufferingHandler(100))

print("| Tolerance | Within twice that | Largest error | Warnings | Largest on the first cells |")
print("| --- | --- | --- | --- | --- |")
for tolerance in 0.01, 0.05, 0.1:
    errors, warned = [], []
    for seed in seeds:
        warnings.flush()
        errors.append(error(seed, tolerance))
        warned.append(bool(warnings.buffer))
    within = np.array(errors) <= 2 * tolerance
    first = max(error(seed, tolerance, measured=False) for seed in seeds)
    silent = np.sum(~within & ~np.array(warned))
    notes = f"{sum(warned)}" + (f", and {silent} missed in silence" if silent else "")
    share = f"{within.sum()} of {len(seeds)}"
    print(f"| {tolerance} | {share} | {max(errors):.1%} | {notes} | {first:.0%} |", flush=True)
