import warnings

import numpy as np
import pytest
from builders import model
from scipy.integrate import quad

import ddhalo
from ddhalo.detector.xenon_tpc import acceptance, band_mean
from ddhalo.physics.nuclei import isotopes


@pytest.mark.parametrize(
    ("element", "A"), [("Si", 28), ("Ar", 40), ("Ge", 74), ("Xe", 131)]
)
@pytest.mark.parametrize("mass", [12.0, 100.0])
def test_rates_agree_with_wimprates(element, A, mass, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns on every import
        import numericalunits as nu
        import wimprates
    monkeypatch.setitem(wimprates.elastic_nr.ATOMIC_WEIGHT, element, A)
    speed = nu.km / nu.s
    halo = wimprates.StandardHaloModel(
        v_0=220 * speed, v_esc=540 * speed, rho_dm=0.3 * nu.GeV / nu.c0**2 / nu.cm**3
    )
    ours = ddhalo.StandardHalo(v_earth=wimprates.v_earth(None, v_0=220 * speed) / speed)
    detector = model(
        events=[],
        target=f"{element}-{A}",
        response={"type": "gaussian", "sigma_keV": 0.02},
    )
    spectrum = ddhalo.predict(detector, mass=mass, sigma_p=1e-42, halo=ours).unbinned[
        "ge"
    ]
    energies = np.array([2.5, 4.0, 6.0])
    theirs = wimprates.rate_elastic(
        energies * nu.keV,
        mass * nu.GeV / nu.c0**2,
        1e-42 * nu.cm**2,
        material=element,
        halo_model=halo,
    )
    # wimprates defines σ on a nucleon of 1 u where we use the proton, and its speed
    # distribution integrates to 0.986. The two differences all but cancel.
    area = quad(
        lambda v: halo.velocity_dist(v * speed, None) * speed, 0, 800, limit=200
    )[0]
    convention = ((1 / 0.938272 + 1 / mass) / (1 / 0.931494 + 1 / mass)) ** 2
    expected = 100 * theirs * nu.keV * nu.kg * nu.day
    found = np.interp(energies, spectrum.energy_keV, spectrum.signal_per_keV)
    assert found == pytest.approx(expected, rel=0.01)
    assert found == pytest.approx(expected * convention / area, rel=0.001)


def test_standard_halo_is_normalised():
    assert quad(ddhalo.StandardHalo(), 0, 800, points=[315, 765])[0] == pytest.approx(1)
    assert ddhalo.StandardHalo()(765.1) == 0


def test_tabulated_and_callable_halos_match_the_standard_one(silicon):
    standard, speeds = ddhalo.StandardHalo(), np.linspace(0, 800, 2000)
    halos = (
        standard,
        ddhalo.TabulatedHalo(speeds, standard(speeds)),
        lambda v: standard(v),
    )
    counts = [
        ddhalo.predict(silicon, mass=9, sigma_p=1e-41, halo=h).signal["cdms-si"].sum()
        for h in halos
    ]
    assert counts == pytest.approx([counts[0]] * 3, rel=1e-4)


def test_a_rising_halo_is_refused():
    with pytest.raises(ddhalo.InputError, match="cannot rise"):
        ddhalo.TabulatedHalo([0, 100], [1, 2])


def test_compounds_enter_by_mass_fraction():
    tungsten = sum(n.mass_fraction for n in isotopes("CaWO4") if n.element == "W")
    assert tungsten == pytest.approx(183.84 / (40.078 + 183.84 + 4 * 15.999), rel=1e-4)


def test_lux_response():
    response = ddhalo.load("lux-2013").to_dict()["ddhalo"]["detectors"][0]["response"]
    means = band_mean(response, np.array([3.0, 5, 10, 20]))
    assert means == pytest.approx([1.784, 1.660, 1.535, 1.420], abs=0.002)
    summed = acceptance(response, np.array([3.0, 4, 5, 10, 20, 25])).sum(axis=0)
    assert summed == pytest.approx(
        [0.132, 0.380, 0.542, 0.507, 0.398, 0.110], abs=0.002
    )


def signal(detector, **options):
    return ddhalo.predict(detector, mass=30, sigma_p=1e-42, **options).signal["ge"]


def test_detected_efficiency_applies_after_the_smearing():
    ramp = {"energy_keV": [2, 18], "value": [0.1, 0.9]}
    response = {"type": "gaussian", "sigma_keV": 1.0}
    plain = ddhalo.predict(
        model(events=[], response=response), mass=30, sigma_p=1e-42
    ).unbinned["ge"]
    x = plain.energy_keV
    expected = np.sum(
        plain.signal_per_keV * np.interp(x, *ramp.values()) * np.gradient(x)
    )
    found = signal(model(response={**response, "detected_efficiency": ramp})).sum()
    assert found == pytest.approx(expected, rel=0.01)


def test_responses_may_differ_by_element():
    def flat(value):
        return {
            "type": "tabulated",
            "energy_keV": [3, 30],
            "acceptance": [[value, value]],
        }

    def counts(target, response):
        return signal(
            model(background=[1], data=[1], target=target, response=response)
        )[0]

    both = counts(
        {"Na": 0.2, "I": 0.8},
        {"type": "per_element", "elements": {"Na": flat(1), "I": flat(0.1)}},
    )
    assert both == pytest.approx(
        0.2 * counts("Na", flat(1)) + 0.8 * counts("I", flat(0.1))
    )


def test_a_users_factor_can_rebuild_the_mediator():
    def factor(energy_keV, isotope, m):
        return (1 + 2 * isotope.mass_GeV * energy_keV / m**2) ** -2

    factor.parameters = {"m": 20.0}
    workspace = ddhalo.load("cdms-si", "lux-2013")
    own, built_in = workspace.model(factor=factor), workspace.model()
    assert own.fingerprint != built_in.fingerprint
    ours = ddhalo.fit(own, mass=8, parameters={"m": (5, 50)})
    assert ours.q_bkg == pytest.approx(
        ddhalo.fit(built_in, mass=8, mediator_MeV=(5, 50)).q_bkg, abs=0.005
    )


def test_a_negative_factor_is_refused():
    with pytest.raises(ddhalo.InputError, match="factor: negative"):
        ddhalo.fit(ddhalo.load("cdms-si").model(factor=lambda energy, isotope: -energy))


@pytest.mark.parametrize("name", ["He3", "Li6", "Ar36", "Si29"])
def test_an_isotope_needs_its_dash(name):
    with pytest.raises(ddhalo.InputError, match=f"write {name[:2]}-{name[2:]}"):
        isotopes(name)


def test_uranium_is_nearly_all_238():
    assert {n.A: round(n.mass_fraction, 3) for n in isotopes("U")} == {
        234: 0,
        235: 0.007,
        238: 0.993,
    }
