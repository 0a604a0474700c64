"""An interaction of one's own: a rate that goes as a power of the momentum transfer.

python examples/own_interaction.py
"""

import numpy as np

import ddhalo


class MomentumPower:
    """(q / 20 MeV)^power, with q = √(2 m_N E)."""

    def __init__(self):
        self.parameters = {"power": 0.0}  # names and defaults

    def __call__(self, energy_keV, isotope, power):
        q_MeV = np.sqrt(2 * isotope.mass_GeV * energy_keV)
        return (q_MeV / 20) ** power


model = ddhalo.load("cdms-si", "supercdms", "lux-2013").model(factor=MomentumPower())
print(ddhalo.fit(model, parameters={"power": 2}))
print(ddhalo.fit(model, parameters={"power": (-4, 4)}))
print(ddhalo.scan(model, parameters={"power": [-4, -2, 0, 2, 4]}))
