"""Limits from toys: against exact sums, and their errors against their spread."""

import numpy as np
import pytest
from builders import model, modifier, normsys, spec
from poisson_sums import MASS, by_cls, exact_ends, found_ends
from scipy import optimize, stats

import ddhalo

CONVENTIONS = pytest.mark.parametrize("cls", [False, True], ids=["two-sided", "CLs"])


def agree(values, errors, exact):
    return np.all(abs(values - exact) <= 4 * errors + 1e-3 * exact)


def per_event(counting):
    signal = ddhalo.predict(counting, mass=MASS, sigma_p=1e-42).signal
    return 1e-42 / sum(own.sum() for own in signal.values())


@pytest.mark.parametrize(
    ("name", "exact"), [("deficit", 4.60e-43), ("excess", 1.589e-39)]
)
def test_cls_of_a_deficit_and_of_a_large_excess(run, fault, name, exact):
    fault("cls-from-toys")
    line = f"limit {name}.json --mass 20 --cls --toys 1000 --workers 1"
    found = run(f"{line} --json")
    assert agree(found["sigma_p_cm2"][0], found["sigma_p_error_cm2"][0], exact)
    assert 0 < found["sigma_p_error_cm2"][0] < 0.02 * exact
    assert "+-" in run(line).stdout


@CONVENTIONS
@pytest.mark.parametrize(
    ("background", "seen"), [(0.0, 0), (0.0, 3), (3.5, 2), (3.5, 12), (90.0, 5000)]
)
def test_one_count_has_the_limits_of_the_poisson_sums(background, seen, cls):
    counting = model(background=[background], data=[seen])
    exact = exact_ends(counting, background, seen, cls=cls)
    values, errors = found_ends(counting, 20_000, 1, cls=cls)
    assert agree(values, errors, exact)
    assert np.median(errors[1:] / values[1:]) < 0.025


@pytest.mark.parametrize(("background", "seen"), [(40, 0), (900, 0), (3000, 1000)])
def test_cls_holds_where_both_tails_are_tiny(background, seen):
    counting = model(background=[background], data=[seen])
    found = ddhalo.limit(counting, mass=MASS, cls=True, toys=1000, workers=1)
    exact = by_cls(background, seen)[1] * per_event(counting)
    assert agree(found.sigma_p_cm2, found.sigma_p_error_cm2, exact)
    assert found.sigma_p_error_cm2 < 0.02 * exact


@CONVENTIONS
@pytest.mark.parametrize(("background", "seen"), [(0.0, 2), (12.0, 3)])
def test_events_without_a_shape_count_as_one_bin(background, seen, cls):
    """A resolution far wider than the window makes the signal flat in it."""
    flat = model(
        background=[background],
        events=np.linspace(10.001, 10.009, seen),
        edges_keV=[10, 10.01],
        response={"type": "gaussian", "sigma_keV": 3.0},
    )
    found = ddhalo.limit(flat, mass=MASS, cls=cls, toys=2000, workers=1)
    exact = exact_ends(flat, background, seen, cls=cls)[1]
    # The slight slope that is left breaks the ties of equal counts.
    fewer = exact_ends(flat, background, seen - 1, cls=cls)[1]
    margin = 4 * found.sigma_p_error_cm2
    assert fewer - margin < found.sigma_p_cm2 < exact + margin


def test_no_events_exclude_the_same_signal_over_any_background():
    empty = model(background=[5.0, 4.0], events=[])
    found = ddhalo.limit(empty, mass=MASS, cls=True, toys=1000, workers=1)
    exact = np.log(10) * per_event(empty)
    assert agree(found.sigma_p_cm2, found.sigma_p_error_cm2, exact)


def test_cls_of_two_bins_is_that_of_a_sum_over_all_counts():
    background, seen = np.array([9.0, 14.0]), np.array([2, 6])
    two = model(background=background, data=seen.tolist())
    shape = ddhalo.predict(two, mass=MASS, sigma_p=1e-42).signal["ge"]
    n = np.indices((45, 55)).reshape(2, -1).T

    def cls(strength):
        under = [stats.poisson.pmf(n, background + s * shape) for s in (strength, 0)]
        # Every data set that is as low as these fits a strength of 0.
        slopes = np.log1p(strength * shape / background)
        tail = n @ slopes <= seen @ slopes + 1e-9
        return under[0].prod(axis=1)[tail].sum() / under[1].prod(axis=1)[tail].sum()

    exact = 1e-42 * optimize.brentq(lambda s: cls(s) - 0.1, 1e-6, 20 / shape.sum())
    found = ddhalo.limit(two, mass=MASS, cls=True, toys=4000, workers=1)
    assert agree(found.sigma_p_cm2, found.sigma_p_error_cm2, exact)


@pytest.mark.parametrize(
    "error", [normsys("rate", 0.01), modifier("shapesys", "s", [400.0])]
)
def test_a_deficit_with_a_nuisance_has_the_gaussian_cls(error):
    deficit = model(background=[40_000.0], data=[38_600], modifiers=[error])
    formula, toys = (
        ddhalo.limit(deficit, mass=MASS, cls=True, toys=n, workers=1)
        for n in (None, 2000)
    )
    assert toys.sigma_p_cm2 == pytest.approx(formula.sigma_p_cm2, rel=0.04, abs=0)


def test_amplitudes_have_the_gaussian_cls():
    anais = ddhalo.load("anais-112").model()
    formula = ddhalo.limit(anais, mass=MASS, cls=True, expected=True)
    exact = np.r_[0, formula.sigma_p_cm2, formula.expected_cm2[:, 0]]
    assert agree(*found_ends(anais, 500, 1, cls=True), exact)


@CONVENTIONS
@pytest.mark.slow
def test_errors_match_the_spread_over_seeds(cls):
    """With 20 seeds a spread is good to 16%, and the mean of six to about 10%."""
    counting = model(background=[2500.0], data=[2480])
    found = [found_ends(counting, 200, seed, cls=cls) for seed in range(20)]
    values, errors = np.transpose(found, (1, 0, 2))[:, :, 1:]
    ratios = np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0, ddof=1)
    assert 0.7 < ratios.mean() < 1.5
    assert np.all((ratios > 0.5) & (ratios < 2.5))


def test_a_power_constraint_brings_its_own_error():
    lucky, options = model(background=[400.0], data=[340]), {"toys": 1000, "workers": 1}
    plain = ddhalo.vmin_limit(lucky, mass=MASS, v=300, expected=True, **options)
    held = ddhalo.vmin_limit(lucky, mass=MASS, v=300, power_constraint=0.5, **options)
    assert plain.upper_per_day < held.upper_per_day / 2
    assert agree(
        held.upper_per_day, held.upper_error_per_day, plain.expected_per_day[2]
    )
    assert 0.5 < held.upper_error_per_day / plain.expected_error_per_day[2] < 2
    assert ddhalo.load_result(plain.to_dict()) == plain
    assert ddhalo.vmin_limit(lucky, mass=MASS, v=300).upper_error_per_day is None


def test_a_limit_is_the_same_with_its_bands_and_beside_other_experiments():
    specs = spec(), spec("si", target="Si")
    alone, both = ddhalo.load(specs[0]).model(), ddhalo.load(*specs).model()
    options = {"mass": MASS, "toys": 200, "workers": 1}
    plain = ddhalo.limit(alone, **options).sigma_p_cm2
    assert ddhalo.limit(alone, expected=True, **options).sigma_p_cm2 == plain
    among = ddhalo.limit(both, experiment="ge", **options).sigma_p_cm2
    assert among == pytest.approx(plain, rel=0.01, abs=0)


def test_open_limits_have_no_warning_and_an_open_error():
    content = spec()
    content["ddhalo"]["detectors"][0]["modifiers"] = [modifier("normfactor")]
    for own, mass in ((ddhalo.load(content), 20), (ddhalo.load("lux-2013"), 2)):
        found = ddhalo.limit(own.model(), mass=mass, toys=200, expected=True, workers=1)
        assert found.sigma_p_cm2 == found.sigma_p_error_cm2 == np.inf
        assert "open" in repr(found)


def test_toys_that_cannot_determine_a_limit_say_so(monkeypatch):
    monkeypatch.setattr("ddhalo.sampling.calibration._LARGEST_ERROR", 1e-6)
    with pytest.warns(ddhalo.DDHaloWarning, match="cannot determine a limit"):
        found = ddhalo.limit(model(), mass=MASS, toys=100, workers=1)
    assert "UNRELIABLE" in repr(found)


def test_bands_that_an_unknown_background_spoils_say_so():
    unknown = model(background=[1.0], data=[3], modifiers=[modifier("shapefactor")])
    with pytest.warns(ddhalo.DDHaloWarning, match="unknown background"):
        ddhalo.limit(unknown, mass=MASS, toys=1000, expected=True, workers=1)


@pytest.mark.slow
def test_the_lowest_band_of_an_excess_over_a_control_region():
    """Its exact value is from the sum over both counts, with the data's nuisances."""
    factor = [modifier("normfactor", "k")]
    content = spec(background=[3], data=[12], modifiers=factor)
    sample = {"name": "bkg", "data": [3], "modifiers": factor}
    content["channels"].append({"name": "side", "samples": [sample]})
    content["observations"].append({"name": "side", "data": [2]})
    both = ddhalo.load(content).model()

    n, m = np.indices((35, 30)).reshape(2, -1)

    def background(n, m, s):
        return (n + m - 2 * s + np.sqrt((n + m - 2 * s) ** 2 + 8 * m * s)) / 4

    def log_chances(s, b):
        return stats.poisson.logpmf(n, s + b) + stats.poisson.logpmf(m, b)

    best, without = np.maximum(n - m, 0), np.exp(log_chances(0, 7))
    strengths = np.arange(4, 6, 0.05)
    excluded = []
    for s in strengths:
        q = log_chances(best, background(n, m, best)) - log_chances(
            s, background(n, m, s)
        )
        tails = q * (best < s) >= (q * (best < s))[:, None] - 1e-9
        chances = np.exp(log_chances(s, background(12, 2, s)))
        excluded.append(without @ (tails @ chances < 0.1 * (tails @ without)))
    exact = strengths[np.argmax(np.array(excluded) > stats.norm.cdf(-2))]
    found = np.array([found_ends(both, 500, seed, cls=True) for seed in range(10)])
    values, errors = found[:, :, 2].T / per_event(both)
    assert np.mean(((values - exact) / errors) ** 2) < 4


@pytest.mark.parametrize("options", [{"expected": True}, {"toys": 200}])
def test_a_limit_says_if_only_its_pseudo_data_reach_an_anchor(options):
    def line(sigmas):
        samples = {"bkg": [[1000 - 100 * sigmas], [1000 + 100 * sigmas]]}
        variation = {"name": "v", "at": [-sigmas, sigmas], "samples": samples}
        content = spec(background=[1000], data=[1000], variations=[variation])
        content["ddhalo"]["version"] = 3
        return ddhalo.load(content).model()

    assert not ddhalo.limit(line(8), mass=MASS, workers=1, **options).warnings
    with pytest.warns(ddhalo.DDHaloWarning, match="the fits behind .* v = -2"):
        ddhalo.limit(line(2), mass=MASS, workers=1, **options)
