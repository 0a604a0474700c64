"""Rates under the effective operators."""

import json
import math
from functools import cache

import numpy as np
import pytest
from builders import ROOT, model
from scipy import integrate

import ddhalo
from ddhalo.physics import nuclear_responses, operators
from ddhalo.physics.interaction import Choice, Interaction
from ddhalo.physics.nuclei import isotopes

PROTON, C, CM2 = 0.938272088, 299792.458, 0.19732698e-13**2
CHARGE = math.sqrt(4 * math.pi / 137.036)
#: Calculated with DDCalc (arXiv:1705.07920), for perfect detectors.
RATES = json.loads((ROOT / "tests/cases/operator-rates.json").read_text())


@cache
def perfect(target, low, high):
    response = {"type": "tabulated", "energy_keV": [low, high], "acceptance": [[1, 1]]}
    return model(
        background=[1.0], data=[1], target=target, exposure_kg_day=1, response=response
    )


def rate(target, window, **options):
    return ddhalo.predict(perfect(target, *window), **options).signal["ge"][0]


def options_of(row):
    mass, couplings = row["mass_GeV"], row["couplings"]
    per_coupling = (mass * PROTON / (mass + PROTON)) ** 2 / math.pi * CM2
    name, value = next(iter(couplings.items()))
    if name.startswith("sigma_SD"):
        return {
            "interaction": "sd",
            "sigma_p": value,
            "fn_fp": 0 if name[-1] == "p" else math.inf,
        }
    if name in ("anapole", "magnetic_dipole"):
        c = CHARGE * value / (1 if name == "anapole" else PROTON)
        return {"interaction": name.replace("_", "-"), "sigma_p": per_coupling * c * c}
    interaction = ddhalo.Operators(couplings, row.get("j_chi", 0.5))
    scaled = {n: np.array(c) * 1e5 for n, c in interaction.couplings.items()}
    return {
        "interaction": ddhalo.Operators(scaled, interaction.spin),
        "sigma_p": per_coupling * 1e-10,
    }


@pytest.mark.filterwarnings("ignore:.*is blind")
@pytest.mark.parametrize("target", sorted({row["target"] for row in RATES}))
def test_rates_are_those_of_ddcalc(target):
    for row in (row for row in RATES if row["target"] == target):
        ours = rate(target, row["window_keV"], mass=row["mass_GeV"], **options_of(row))
        assert ours == pytest.approx(row["rate_per_kg_day"], rel=0.01, abs=0), row


def amplitude(name, target, energy=1e-7, fn_fp=1.0, mass=3.0):
    (nucleus,) = isotopes(target)
    parts = (
        Interaction()
        .changed_to(Choice(name))
        .bare_parts(np.array([energy]), nucleus, fn_fp)
    )
    return sum(mass**p.mass_power * np.array([p.still[0], p.moving[0]]) for p in parts)


def test_the_notch_of_a_coupling_holds_no_rounding():
    """On Ar-40, O5 cancels near 5.5 keV at this ratio. Its table gives −1e-11 there."""
    (argon,) = isotopes("Ar-40")
    interaction = Interaction().changed_to(Choice("O5"))

    def moving(ratio, *, is_held):
        energies = np.linspace(5, 6, 1001)
        parts = interaction.bare_parts(energies, argon, ratio if is_held else None)
        return sum((p.protons + p.neutrons * ratio) ** 2 * p.moving for p in parts)

    held, floating = (moving(-0.819232, is_held=own) for own in (True, False))
    assert 1e-9 < (held / moving(0.0, is_held=True)).min() < 1e-7
    assert floating == pytest.approx(held, rel=1e-6, abs=0)


def test_the_charge_response_counts_nucleons():
    for (Z, A), nucleus in nuclear_responses.shipped().items():
        at_rest = nucleus.response("M", np.zeros(1))[..., 0]
        expected = np.outer([A, 2 * Z - A], [A, 2 * Z - A]) / 4
        assert at_rest == pytest.approx(expected, rel=0.02, abs=0.01), A


@pytest.mark.parametrize(
    ("target", "J", "spins"),
    [
        ("H-1", 0.5, (0.5, 0)),
        ("F-19", 0.5, (0.4751, -0.0087)),
        ("Ge-73", 4.5, (0.0079, 0.4753)),
    ],
)
def test_spin_dependent_scattering_at_rest(target, J, spins):
    expected = 4 / 3 * (J + 1) / J * (spins[0] - 0.5 * spins[1]) ** 2
    assert amplitude("sd", target, fn_fp=-0.5) == pytest.approx([expected, 0], rel=2e-3)


def test_photons_see_the_magnetic_moment_with_its_orbital_part():
    # Na-23 in the shell model: g_p ⟨S_p⟩ + g_n ⟨S_n⟩ + ⟨L_p⟩.
    moment = 5.5857 * 0.2477 - 3.8261 * 0.0199 + 0.9117
    G, x = moment**2 * 2.5 / 4.5, 2 * 23 * 0.931494102 * 1e-13 / PROTON**2
    assert amplitude("anapole", "Na-23") == pytest.approx(
        [G * x / 2, 121], rel=3e-3, abs=0
    )
    assert amplitude("magnetic-dipole", "Na-23") == pytest.approx(
        [121 * PROTON**2 / 36 + G / 2, 121 / x], rel=3e-3
    )


@pytest.mark.parametrize("delta", [0.0, 30.0, -30.0])
@pytest.mark.parametrize("name", ["O5", "O7", "O12"])
def test_against_a_direct_integral_over_speeds(name, delta):
    mass, nucleus, halo = 80.0, 131 * 0.931494102, ddhalo.StandardHalo()
    energy, speed = np.linspace(5, 60, 221), np.linspace(0.25, 799.75, 1600)
    q = np.sqrt(2e-6 * nucleus * energy)
    v_min = C * abs(q * (mass + nucleus) / (2 * mass * nucleus) + 1e-6 * delta / q)
    cosine = np.linspace(-1, 1, 2001)[:, None]
    galactic = speed**2 + halo.v_earth**2 + 2 * speed * halo.v_earth * cosine
    f = speed**2 * np.mean(
        np.exp(-galactic / halo.v0**2) * (galactic < halo.v_esc**2), axis=0
    )
    couplings = {int(name[1:]): np.array([[1.0], [-0.4]])}
    P0, P1 = operators.squared_amplitude(
        couplings, 0.5, nuclear_responses.shipped()[54, 131], q
    )
    across = (speed[:, None] ** 2 - v_min**2) / C**2
    mean = (f / speed / f.sum()) @ ((P0 + P1 * across) * (across > 0))
    # dR/dE = (ρ/m) σ ⟨P/v⟩ c²/2μ_p², from cm/s per GeV² to events per kg, day and keV.
    scale = 0.3 / mass * 1e-35 * C**2 * 1e5 * 86400 * 5.6095886e20
    direct = (
        scale * integrate.simpson(mean, x=energy) / 2 * (1 / mass + 1 / PROTON) ** 2
    )
    ours = rate(
        "Xe-131",
        (5, 60),
        mass=mass,
        sigma_p=1e-35,
        interaction=name,
        fn_fp=-0.4,
        delta_keV=delta,
    )
    assert ours == pytest.approx(direct, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (({"O2": 1},), "no operator 'O2'"),
        (({},), "expected a mapping"),
        (({"O1": 1j},), "real coupling"),
        (({"O1": math.nan},), "real coupling"),
        (({"O1": 1}, 0.3), "spin"),
    ],
)
def test_a_faulty_sum(arguments, words):
    with pytest.raises(ddhalo.InputError, match=words):
        ddhalo.Operators(*arguments)
