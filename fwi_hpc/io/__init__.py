"""Reading and writing shots, models, wavelets and tables."""

from fwi_hpc.io.files import expand, relative_name, user_path
from fwi_hpc.io.headers import Headers, Reading
from fwi_hpc.io.index import index_shots
from fwi_hpc.io.models import read_model
from fwi_hpc.io.outputs import Output, replacing
from fwi_hpc.io.shots import ShotFiles, open_shots, read_shots
from fwi_hpc.io.table import Table, read_table
from fwi_hpc.io.text import read_text
from fwi_hpc.io.wavelets import read_wavelet
from fwi_hpc.io.writer import write_model, write_shots, write_wavelets
