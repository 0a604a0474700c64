"""A halo gets the same checks as a file, an object and a function."""

import numpy as np
import pytest

import ddhalo

STANDARD = ddhalo.StandardHalo()


def distribution(v):
    """f(v), where η is wanted."""
    return 4 / np.sqrt(np.pi) * v**2 / 280**3 * np.exp(-((v / 280) ** 2))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ddhalo.limit, {"mass": 10}),
        (ddhalo.predict, {"mass": 10, "sigma_p": 1e-41}),
        (ddhalo.pyhf_model, {"mass": 10, "sigma_p": 1e-41}),
        (ddhalo.allowed_region, {"mass": [8, 9, 10]}),
        (ddhalo.impacts, {"mass": 10, "on": "limit"}),
    ],
)
def test_a_function_that_rises(silicon, function, options):
    with pytest.raises(ddhalo.InputError, match="cannot rise"):
        function(silicon, halo=distribution, **options)


def test_a_table_that_rises_in_small_steps():
    speeds = np.linspace(0, 800, 20_000)
    with pytest.raises(ddhalo.InputError, match="cannot rise"):
        ddhalo.TabulatedHalo(speeds, distribution(speeds))


def test_a_tail_that_rounds_below_zero(run, fault, silicon):
    fault("halo-tail-below-zero")
    for name in ("eta.txt", "right.txt"):
        limit = run(f"limit ws.json --mass 20 --json --halo {name}")["sigma_p_cm2"]
        assert limit == pytest.approx([3.258e-44], rel=1e-3, abs=0)

    def signal(halo):
        return ddhalo.predict(silicon, mass=20, sigma_p=1e-41, halo=halo).signal[
            "cdms-si"
        ]

    assert signal(lambda v: STANDARD(v) - 1e-18) == pytest.approx(
        signal(STANDARD), 1e-3
    )
    with pytest.raises(ddhalo.InputError, match="≥ 0"):
        signal(lambda v: STANDARD(v) - 1e-4 * (v < 800))
    with pytest.raises(ddhalo.InputError, match="not negative"):
        ddhalo.TabulatedHalo([0, 500], [4e-3, -1e-4])


@pytest.mark.parametrize(
    "option",
    [
        "v0=220000",
        "v0=7.3e-4",
        "v-earth=2.32e7",
        "v-earth=7.7e-4",
        "v-esc=544000",
        "rho=300",
        "rho=5e-25",
    ],
)
def test_other_units_are_refused(run, option):
    assert "must be in " in run(f"limit cdms-si --mass 10 --{option}", status=2).stderr


def test_a_density_in_solar_masses_gets_a_warning(silicon):
    with pytest.warns(ddhalo.DDHaloWarning, match="solar mass"):
        ddhalo.limit(silicon, mass=10, halo=ddhalo.StandardHalo(rho=0.008))
