"""Bounded, preconditioned minimisation that can be saved and resumed. It knows no seismics."""

from fwi_hpc.optimize.batches import Batches, deal
from fwi_hpc.optimize.descent import OPTIMIZERS, minimize
from fwi_hpc.optimize.penalties import Penalty, Tikhonov, TotalVariation
from fwi_hpc.optimize.problem import Evaluation, Infeasible, Minimization, Step
from fwi_hpc.optimize.smoothing import Smoother, smoother
from fwi_hpc.optimize.vectors import dot
