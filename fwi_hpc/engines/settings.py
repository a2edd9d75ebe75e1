"""The `[solver]` table."""

from typing import Literal, Self

from pydantic import ByteSize, Field, PositiveFloat, PositiveInt, model_validator

from fwi_hpc.domain import Settings
from fwi_hpc.domain.axes import PerAxis


class SolverSettings(Settings):
    """How waves are modelled. What is left unset is chosen for each band."""

    engine: Literal["two-way", "one-way", "elastic"] = "two-way"
    """The engine that `simulate` uses."""
    free_surface: bool = False
    """Reflect at z = 0, or at `model.surface`, instead of absorbing. Default: with that key."""
    ghosts: bool = False
    """The data hold the source's and the receivers' ghosts from z = 0, but no surface multiples."""
    order: Literal[4, 8] | None = None
    """Order of the differences in space."""
    spacing: PositiveFloat | PerAxis[PositiveFloat] | None = None
    """Cell size of the solver's own grid in m, or [dx, dz], or [dx, dy, dz]. It is taken as it
    is, and its error is not measured."""
    time_step: PositiveFloat | None = None
    """Time step in s."""
    tolerance: float = Field(0.01, ge=1e-4, le=0.5)
    """Relative error that the chosen grid may leave in the traces. It is measured on two shots,
    against finer cells, whenever a band is planned."""
    correct_dispersion: bool = True
    """Fit the differences to the band and undo the time step's dispersion. False gives the
    textbook scheme, for comparisons with other codes."""
    absorbing_cells: int | None = Field(None, ge=4)
    """Thickness of the absorbing layers, in solver cells."""
    memory: ByteSize | None = None
    """Room for one rank's snapshots, as in "2 GB". Default: its share of the machine."""
    threads: PositiveInt = 1
    """Threads that work on one shot, for runs with more cores than shots."""
    factorization: Literal["superlu", "pardiso"] = "superlu"
    """The frequency engine's sparse direct solver. `pardiso`, from the extra of that name, is
    slower and needs less memory."""
    reciprocity: bool | None = None
    """Let sources and receivers change roles. Default: when that leaves fewer shots."""
    round_trips: PositiveInt = 4
    """Passes down and up of the one-way engine; each adds an order of multiples."""

    @property
    def surface(self) -> str:
        """The kind of top, as the table of engines names it."""
        return "free surface" if self.free_surface else "ghosts" if self.ghosts else "absorbing"

    @model_validator(mode="after")
    def _has_one_surface(self) -> Self:
        if self.free_surface and self.ghosts:
            raise ValueError(
                "`free_surface` already models the ghosts, with the multiples. Keep it if the data "
                "hold surface multiples, and keep `ghosts` if those were removed"
            )
        return self
