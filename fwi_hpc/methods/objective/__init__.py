"""From the shots to a misfit and its gradient, for every method that fits waveforms.

A method chooses `Term`s, the windows of the data that it compares, and `Parameters`, the unknowns
x that make its models. One gradient then takes these steps:

    rank 0      Parameters.models          x to models
                Propagator.prepare         to the engine's own grid
    each shot   ShotOperator.linearize     forward modelling
                Comparison.combine         the terms' windows
                SourceFilter               the estimated wavelet, the misfit, the adjoint sources
                Comparison.distribute      an adjoint source for each model
                Linearization.adjoint      adjoint modelling, and the imaging condition
    rank 0      Propagator.vjp             the summed images to the model's grid
                Parameters.vjp             to the gradient by x

`Objective.evaluate` holds the steps of rank 0, and `ShotMisfit.gradient` those of a shot.
"""

from fwi_hpc.methods.objective.comparison import ArrivalSeparator, Comparison, Term
from fwi_hpc.methods.objective.separation import separate, separate_with_source, short_offset
from fwi_hpc.methods.objective.settings import NORMS, MisfitName, VelocitySettings, WaveformSettings
from fwi_hpc.methods.objective.setup import Setup
from fwi_hpc.methods.objective.shots import KNOWN, ShotMisfit, SourceFilter, images_of
from fwi_hpc.methods.objective.total import Objective
from fwi_hpc.methods.objective.validation import held_out_misfit
