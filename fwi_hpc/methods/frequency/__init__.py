"""The misfit of a few frequencies, with the frequency engine (Prieux et al. 2011).

Once a cycle every gather is transformed, and rank 0 keeps the spectra, which are small. Then

    rank 0           Parameters.models      x to a model
                     deal                   frequencies, and then batches of shots, to ranks
    each frequency   Helmholtz.factorize    the model on its mesh, and the factors
    each batch       System.shots           forward modelling
                     GatherSpectrum         the source, the misfit and the adjoint sources
                     Wavefields.adjoint     adjoint modelling, imaging, and back to the model's grid
    rank 0           Parameters.vjp         the exact sum to the gradient by x
"""

from fwi_hpc.methods.frequency.objective import FrequencyObjective
from fwi_hpc.methods.frequency.planning import check, cost

__all__ = ["FrequencyObjective", "check", "cost"]
