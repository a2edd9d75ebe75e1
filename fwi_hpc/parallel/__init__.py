"""Shots across ranks. Rank 0 leads and the others serve, so the layers above are serial code.

Importing this package does not start MPI: `lead` does, and only under a launcher.
"""

from fwi_hpc.parallel.keeping import ShotCache, Versioned
from fwi_hpc.parallel.leading import abort_if_broken, alone, is_leader, lead
from fwi_hpc.parallel.member import NonFiniteError, ShotError
from fwi_hpc.parallel.stopping import Stopped
from fwi_hpc.parallel.sums import Block, Patch
from fwi_hpc.parallel.team import Team, spread
