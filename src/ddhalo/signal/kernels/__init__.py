"""Scattering kernels: which deposits a speed reaches, and at what rate."""

from ddhalo.physics.ionisation import Ionisation
from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.kernels.elastic import Elastic
from ddhalo.signal.kernels.electron import ElectronScattering
from ddhalo.signal.kernels.inelastic import Inelastic
from ddhalo.signal.kernels.migdal import Migdal

#: The first that applies to the dark matter's parameters is taken.
KERNELS: list[Kernel] = [Inelastic(), Elastic()]
#: Each that applies to the interaction adds its electronic signal.
IONISATIONS: list[Ionisation] = [ElectronScattering(), Migdal()]
