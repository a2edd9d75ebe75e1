"""What users set, the error that they can mend, and what a run must remember."""

from typing import Any, TypeAlias

from pydantic import BaseModel, ConfigDict

#: A tree that a checkpoint can hold: arrays, numbers, booleans, strings and further such trees.
State: TypeAlias = dict[str, Any]


class Settings(BaseModel):
    """One table of the configuration. The string under a field is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class InputError(Exception):
    """Bad input. The message names the file or key, the cause and the remedy."""
