"""What the program talks about. Depth is a model's last axis, and time a gather's; units are SI."""

from fwi_hpc.domain.model import Array, Grid, ImageGathers, Model, gardner_density
from fwi_hpc.domain.settings import InputError, Settings, State
from fwi_hpc.domain.survey import Gather, Records, Shot, Survey, TimeAxis, Wavelet
