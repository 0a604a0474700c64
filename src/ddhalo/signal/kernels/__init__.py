"""Scattering kernels: which deposits a speed reaches, and at what rate."""

from ddhalo.signal.kernels.base import Kernel
from ddhalo.signal.kernels.elastic import Elastic
from ddhalo.signal.kernels.inelastic import Inelastic

#: The first that applies to the dark matter's parameters is taken.
KERNELS: list[Kernel] = [Inelastic(), Elastic()]
