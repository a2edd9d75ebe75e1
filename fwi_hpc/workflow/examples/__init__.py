"""Earths made by formula. The example NAME is configs/NAME.toml and a line in this table."""

from collections.abc import Callable
from typing import Any

from fwi_hpc.domain import Grid
from fwi_hpc.workflow.examples import (
    channel,
    crosswell,
    dome,
    gas_cloud,
    hard_floor,
    hillside,
    lens,
)

#: Each gives its grid and its models and wavelets by name. Shots are simulated in the models named
#: true_KEY, which then stand for the keys of [model].
EXAMPLES: dict[str, Callable[[], tuple[Grid, dict[str, Any]]]] = {
    "jfwi": gas_cloud.from_1d_start,
    "rwi": gas_cloud.from_1d_start,
    "fwi": gas_cloud.from_smooth_start,
    "frequency": gas_cloud.from_smooth_start,
    "ipwi": gas_cloud.from_smooth_start,
    "elastic": hard_floor.from_1d_start,
    "tfwi": crosswell.from_uniform_start,
    "jmi": lens.from_1d_start,
    "rcjmi": lens.from_1d_start,
    "tomography": channel.from_1d_start,
    "land": hillside.from_1d_start,
    "3d": dome.from_1d_start,
}
