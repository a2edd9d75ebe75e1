"""The inversion methods. A new one is a module and a line in this table."""

from fwi_hpc.methods.base import Method
from fwi_hpc.methods.fwi import FWI
from fwi_hpc.methods.ipwi import IPWI
from fwi_hpc.methods.jfwi import JFWI, RWI
from fwi_hpc.methods.jmi import JMI, RCJMI
from fwi_hpc.methods.migration import MIGRATE
from fwi_hpc.methods.tfwi import TFWI
from fwi_hpc.methods.tomography import TOMOGRAPHY

METHODS: dict[str, Method] = {
    "fwi": FWI,
    "ipwi": IPWI,
    "rwi": RWI,
    "jfwi": JFWI,
    "tfwi": TFWI,
    "jmi": JMI,
    "rcjmi": RCJMI,
    "tomography": TOMOGRAPHY,
    "migrate": MIGRATE,
}

#: Those that also run in a model with three axes.
IN_CUBES = "fwi", "ipwi", "rwi", "jfwi", "migrate"
