import math

import numpy as np
import pytest
from builders import model, modifier, normsys, random_specs, spec
from scipy import optimize, stats
from twin import Twin

import ddhalo


def close(values, expected, rel):
    """pytest.approx alone would accept any number below 1e-12."""
    return values == pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("name", "masses", "limits", "at_700"),
    [
        ("lux-2013", [10, 33], [2.22e-44, 1.06e-45], 2.69e-28),
        ("supercdms", [6, 10], [6.49e-42, 1.98e-43], 1.74e-27),
    ],
)
def test_limits_of_the_papers_experiments(paper, name, masses, limits, at_700):
    alone = ddhalo.load(name).model()
    assert close(ddhalo.limit(alone, mass=masses).sigma_p_cm2, limits, 0.01)
    assert close(
        ddhalo.limit(paper, mass=masses, experiment=name).sigma_p_cm2, limits, 0.01
    )
    assert close(ddhalo.vmin_limit(alone, mass=7, v=700).upper_per_day, [at_700], 0.01)


def test_open_limits_say_so(run):
    assert run("limit lux-2013 --mass 2,10 --json")["sigma_p_cm2"][0] is None
    assert "open" in run("vmin-limit lux-2013 --mass 7 --v 100").stdout
    content = spec()
    content["ddhalo"]["detectors"][0]["modifiers"] = [modifier("normfactor")]
    assert (
        ddhalo.limit(ddhalo.load(content).model(), mass=20).sigma_p_cm2[0] == math.inf
    )


def events(detector, sigma_p):
    return (
        ddhalo.predict(detector, mass=30, sigma_p=1e-42).signal["ge"].sum()
        * sigma_p[0]
        / 1e-42
    )


def test_an_empty_bin_excludes_half_the_threshold():
    counting = model(background=[0.0], data=[0])
    limit = ddhalo.limit(counting, mass=30)
    assert events(counting, limit.sigma_p_cm2) == pytest.approx(
        limit.threshold / 2, rel=1e-4
    )
    assert limit.threshold == pytest.approx(2.706, abs=1e-3)


def test_nuisances_are_profiled_in_a_limit():
    error = modifier("normsys", "rate", {"lo": 1 / 1.3, "hi": 1.3})
    counting = model(background=[10.0], data=[14], modifiers=[error])
    signal = events(counting, ddhalo.limit(counting, mass=30).sigma_p_cm2)

    def nll(theta):
        return theta**2 - 2 * stats.poisson.logpmf(14, signal + 10 * 1.3**theta)

    rise = optimize.minimize_scalar(nll).fun + 2 * stats.poisson.logpmf(14, 14)
    assert rise == pytest.approx(2.706, abs=0.005)


def feldman_cousins(observed, background):
    n, accepted = np.arange(60), []
    for signal in np.arange(0, 20, 0.005):
        chance = stats.poisson.pmf(n, signal + background)
        ratio = chance / stats.poisson.pmf(n, np.maximum(n, background))
        if chance[ratio <= ratio[observed]].sum() > 0.1:
            accepted.append(signal)
    return accepted[0], accepted[-1]


@pytest.mark.parametrize(("observed", "background"), [(0, 0.0), (3, 1.0), (6, 2.0)])
def test_calibrated_limits_are_those_of_feldman_and_cousins(observed, background):
    counting = model(background=[background], data=[observed])
    limit = ddhalo.limit(counting, mass=30, toys=4000, seed=1, workers=1)
    found = (
        events(counting, limit.sigma_p_lower_cm2),
        events(counting, limit.sigma_p_cm2),
    )
    assert (limit.method, limit.threshold) == ("toys", None)
    assert found == pytest.approx(
        feldman_cousins(observed, background), rel=0.03, abs=0.1
    )


def test_pico_60_against_its_published_limit(reference):
    pico = ddhalo.load("pico-60").model()
    halo = ddhalo.StandardHalo(v_earth=232, v_esc=544)
    curve = np.loadtxt(
        reference / "pico60_2019/limit_90.csv", delimiter=",", skiprows=1
    )
    for mass, sigma_p in curve[(curve[:, 0] >= 5) & (curve[:, 0] <= 100)]:
        signal = ddhalo.predict(pico, mass=mass, sigma_p=sigma_p, halo=halo).signal
        assert 5.3 < sum(counts.sum() for counts in signal.values()) < 5.8
    mass, published = curve[np.argmin(abs(curve[:, 0] - 30))]
    ours = ddhalo.limit(pico, mass=mass, halo=halo, toys=2000, workers=1)
    assert close(ours.sigma_p_cm2, [published], 0.1)


def test_the_allowed_region_of_cdms_si(silicon):
    region = ddhalo.allowed_region(silicon, mass=np.geomspace(4, 40, 12))
    assert close((region.best_mass_GeV, region.best_sigma_p_cm2), (8.5, 2.1e-41), 0.02)
    assert region.upper_cm2[0] == region.upper_cm2[-1] == 0

    def nll(mass, sigma_p):
        expected = ddhalo.predict(silicon, mass=mass, sigma_p=sigma_p)
        spectrum, edges = expected.unbinned["cdms-si"], expected.edges_keV["cdms-si"]
        x = spectrum.events_keV
        density = (expected.background["cdms-si"] / np.diff(edges))[
            np.digitize(x, edges) - 1
        ]
        density += np.interp(x, spectrum.energy_keV, spectrum.signal_per_keV)
        return 2 * (expected.signal["cdms-si"].sum() - np.log(density).sum())

    least = nll(region.best_mass_GeV, region.best_sigma_p_cm2)
    for sigma_p in (region.lower_cm2[4], region.upper_cm2[4]):
        assert nll(region.mass_GeV[4], sigma_p) - least == pytest.approx(
            4.605, abs=0.02
        )


def test_estimates_recover_a_flat_halo():
    speeds = np.array([5000.0])
    twin = Twin([spec()], speeds, 30)
    counts = twin.background + twin.columns[:, 0] * twin.events * 3e-26
    estimates = ddhalo.halo_estimates(model(data=counts.tolist()), mass=30)
    assert close(estimates.g_per_day, [3e-26] * 4, 1e-3)
    upper = stats.chi2.ppf(0.84135, 2 * counts + 2) / 2 - twin.background
    assert close(
        estimates.upper_per_day, 3e-26 * upper / (counts - twin.background), 1e-3
    )


def test_the_band_of_cdms_si(silicon):
    band = ddhalo.band(silicon, mass=9, v=[100, 480, 900], escape=False)
    assert close(
        (band.lower_per_day[1], band.upper_per_day[1]), (1.40e-26, 4.08e-25), 0.01
    )
    assert (band.upper_per_day[0], band.lower_per_day[2]) == (math.inf, 0)
    assert ddhalo.band(silicon, mass=9, v=900).upper_per_day[0] == 0


@pytest.mark.parametrize("seed", range(5))
def test_bands_and_bounds_agree_with_a_general_optimiser(seed):
    specs = random_specs(np.random.default_rng(200 + seed))
    combined, options = ddhalo.load(*specs).model(), {"mass": 20, "escape": False}
    best = ddhalo.fit(combined, **options)
    v = 0.95 * best.v_max_km_s or 300.0
    speeds = np.union1d(np.geomspace(80, 1000, 130), [*best.halo.v_km_s, v - 1e-6, v])
    twin = Twin(specs, speeds, 20)
    band = ddhalo.band(combined, v=v, **options)
    bound = ddhalo.cross_section_bound(combined, **options).sigma_p_lower_cm2
    integral = 0.3 * bound / 20 * 299792.458**2 * 1e5 * 86400
    above = twin.speeds >= v
    for lever, value in (
        (above, band.upper_per_day[0]),
        (above, band.lower_per_day[0]),
        (twin.speeds, integral),
    ):
        if value:
            assert best.q_bkg - twin.q_bkg_where(lever, value) == pytest.approx(
                2.706, abs=0.05
            )
    assert (bound > 0) == (best.q_bkg > 2.706)


def test_profiling_widens_a_band(silicon):
    fixed, uncertain = (
        ddhalo.band(model(modifiers=m), mass=20, v=250) for m in ([], [normsys()])
    )
    assert (
        uncertain.lower_per_day
        < fixed.lower_per_day
        < fixed.upper_per_day
        < uncertain.upper_per_day
    )
    free = ddhalo.band(model(), mass=(15, 25), v=250)
    assert (
        free.lower_per_day
        < fixed.lower_per_day
        < fixed.upper_per_day
        < free.upper_per_day
    )


@pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
def test_the_background_is_fitted_where_the_best_fit_leaves_an_event_without_any():
    shifts = {"hi_data": [0.0, 10.0], "lo_data": [1.0, 2.0]}
    own = model(
        background=[0.5, 6.0],
        data=[2, 30],
        modifiers=[{"name": "h", "type": "histosys", "data": shifts}],
    )
    # With the background alone, the first bin holds 0.5 (1 - h), so h stays below 1.
    h = np.linspace(0, 0.9999, 20000)
    first, second = 0.5 * (1 - h), 6 + 4 * h
    alone = (
        2 * (first + second - 2 * np.log(first) - 30 * np.log(second)) + h * h
    ).min()
    found = ddhalo.limit(own, mass=6)
    unit = ddhalo.predict(own, mass=6, sigma_p=1e-42).signal["ge"]
    s, h = np.meshgrid(np.linspace(0.01, 8, 800) / unit.sum(), np.linspace(0, 5, 1000))
    first, second = np.maximum(0.5 * (1 - h), 0) + s * unit[0], 6 + 4 * h + s * unit[1]
    best = (
        2 * (first + second - 2 * np.log(first) - 30 * np.log(second)) + h * h
    ).min()
    assert found.significance[0] ** 2 == pytest.approx(alone - best, abs=0.02)
