import periodictable
import pytest

import ddhalo
from ddhalo.physics.nuclei import isotopes

NATURAL = [
    element
    for element in periodictable.elements
    if element.number and (any(n.abundance for n in element) or element.symbol == "U")
]


def test_each_elements_isotopes_give_its_mean_mass():
    def mean_mass(element):
        nuclei = isotopes(element.symbol)
        return 1 / sum(n.mass_fraction / element[n.A].mass for n in nuclei)

    assert len(NATURAL) == 84
    assert {e.symbol: mean_mass(e) for e in NATURAL} == pytest.approx(
        {e.symbol: e.mass for e in NATURAL},
        rel=2e-4,  # some are given to four digits
    )


def test_lithium_where_its_heavier_isotope_is_blind(fault):
    fault("lithium-abundance")
    for name in ("ws.json", "right.json"):
        limit = ddhalo.limit(ddhalo.load(name).model(), mass=1, fn_fp=-0.75)
        assert limit.sigma_p_cm2[0] == pytest.approx(6.91e-39, rel=2e-3, abs=0)
