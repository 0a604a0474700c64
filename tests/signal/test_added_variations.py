"""Two variations add their differences, which can take a density below zero."""

import numpy as np
import pytest
from builders import spec
from random_analyses import analysis

import ddhalo

pytestmark = pytest.mark.filterwarnings("ignore::ddhalo.DDHaloWarning")
EVENTS = np.linspace(4.25, 13.75, 20)


def response(shift=0.0, sigma=0.2):
    efficiency = {"energy_keV": [4 + shift, 6 + shift, 25], "value": [0, 0.8, 0.9]}
    return {"type": "gaussian", "sigma_keV": sigma, "efficiency": efficiency}


def model(bins=1, **observed):
    """Twenty events on a flat background of as many."""
    variations = [
        {"name": "a", "at": [-1, 1], "responses": [response(-0.3), response(0.3)]},
        {
            "name": "b",
            "at": [-1, 1],
            "responses": [response(0, 0.15), response(0, 0.25)],
        },
    ]
    own = spec(
        background=[20 / bins] * bins,
        edges_keV=np.linspace(4, 14, bins + 1).tolist(),
        target="F",
        response=response(),
        variations=variations,
        **observed,
    )
    own["ddhalo"]["version"] = 2
    return ddhalo.load(own).model()


@pytest.mark.parametrize("mass", [6, 10, 30])
def test_a_step_whose_parts_cancel_is_no_discovery(mass):
    """It once gave 178. The same events in fine bins are the independent answer."""
    counts = np.histogram(EVENTS, 400, (4, 14))[0].tolist()
    binned = ddhalo.fit(model(400, data=counts), mass=mass, workers=1)
    best = ddhalo.fit(model(events=EVENTS), mass=mass, workers=1)
    assert best.q_bkg == pytest.approx(binned.q_bkg, abs=0.02)
    assert best.experiments["ge"].signal < 1


@pytest.mark.parametrize("b", [0.003, 0.1, 1.0, -1.0])
def test_the_events_are_never_denser_than_their_total_allows(b):
    unbinned = model(events=EVENTS)
    best = ddhalo.fit(unbinned, mass=10, parameters={"a": 1 - 1e-8, "b": b})
    found = ddhalo.predict(unbinned, best)
    curve = found.unbinned["ge"]
    total = np.trapezoid(curve.signal_per_keV, curve.energy_keV)
    assert total <= 1.01 * found.signal["ge"].sum() < EVENTS.size


@pytest.mark.parametrize(("held", "warns"), [(0.2, False), (0.95, True)])
def test_a_signal_that_two_variations_cancel_in_some_bins_is_warned_of(held, warns):
    """Each halves the second bin's acceptance, so that together they leave none."""

    def table(second):
        rows = [[0.4, 0.4], [second, second]]
        return {"type": "tabulated", "energy_keV": [3, 15], "acceptance": rows}

    variations = [{"name": n, "at": [1], "responses": [table(0.2)]} for n in "ab"]
    own = spec(background=[1, 1], data=[9, 0], response=table(0.4))
    own["ddhalo"]["version"] = 2
    own["ddhalo"]["detectors"][0]["variations"] = variations
    parameters = {"a": held, "b": held}
    best = ddhalo.fit(ddhalo.load(own).model(), mass=20, parameters=parameters)
    assert ("cancel the signal, in ge" in str(best.warnings)) == warns


def test_a_cancelled_step_is_warned_of_though_another_fills_its_bin():
    """The slow step must be seen by one detector, and be hidden from the other."""

    def table(slow, fast):
        energies, row = [3, 5, 5.01, 15], [slow, slow, fast, fast]
        return {"type": "tabulated", "energy_keV": energies, "acceptance": [row]}

    def detector(name, seen, response, **more):
        own = spec(name, background=[1], data=[seen], response=response, **more)
        own["ddhalo"]["version"] = 2
        return own

    variations = [{"name": n, "at": [1], "responses": [table(0.2, 0.5)]} for n in "ab"]
    both = ddhalo.load(
        detector("slow", 300, table(0.5, 0.0)),
        detector("varied", 100, table(0.5, 0.5), variations=variations),
        detector("fast", 100, table(0.0, 0.5)),
    )
    best = ddhalo.fit(both.model(), mass=20, parameters={"a": 5 / 6, "b": 5 / 6})
    assert best.q_pg < 0.1
    assert "cancel the signal, in varied" in str(best.warnings)


def test_a_separate_fit_that_rests_on_a_cancellation_is_warned_of():
    """It gains 6 in q_PG from that, while the joint fit has none."""
    drawn = analysis(340079)
    best = ddhalo.fit(drawn.model(), **drawn.options, workers=1)
    assert "cancel the signal, in e1_d0" in str(best.warnings)


def test_a_crest_where_two_variations_leave_none_of_the_own_response_is_found():
    """It is 0.13 above the basin around 0, and no slope leads to it."""
    drawn = analysis(476721)
    own, options = ddhalo.load(drawn.files[0]).model(), drawn.options | {"mass": 1000}
    best = ddhalo.fit(own, **options, workers=1)
    for share in (0.2, 0.25, 0.3):
        held = {"e0_p": 2 * share, "e0_d0_second": 1 - share}
        there = ddhalo.fit(own, **options, parameters=held, workers=1)
        assert best.twice_nll < there.twice_nll + 0.01


@pytest.mark.parametrize(
    ("seed", "file", "mass"), [(420239, 0, 1.287), (1002310, 1, 35.157)]
)
@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_two_variations_that_add_up_to_one_mix_their_anchors(seed, file, mass, share):
    """What rounding left of the detector's own response once gained 3 in q."""
    drawn = analysis(seed)
    own = drawn.files[file]
    detector = own["ddhalo"]["detectors"][0]
    one, other = detector["variations"]
    options = drawn.options | {"mass": mass}

    def fitted(held):
        return ddhalo.fit(ddhalo.load(own).model(), **options, parameters=held)

    added = fitted({one["name"]: share, other["name"]: 1 - share})
    mix = {"name": "mix", "at": [1]}
    for key, nominal in (("responses", "response"), ("electronic", "electronic")):
        if key in one:
            detector[nominal] = one[key][one["at"].index(1)]
            mix[key] = [other[key][other["at"].index(1)]]
    detector["variations"] = [mix]
    mixed = fitted({"mix": 1 - share})
    assert added.q_bkg == pytest.approx(mixed.q_bkg, abs=0.005)
    name = detector["experiment"]
    signals = (best.experiments[name].signal for best in (added, mixed))
    assert next(signals) == pytest.approx(next(signals), rel=0.02)


@pytest.mark.slow
def test_a_thin_valley_where_one_variation_undoes_the_other_is_followed():
    """Its floor lies 13 and 27 above the best where a search holds that variation."""
    drawn = analysis(540088)
    own, options = drawn.model(), drawn.options | {"mass": 3.225}
    best = ddhalo.fit(own, **options, workers=1)
    there = ddhalo.fit(own, **options, parameters={"e0_d1_second": 0.9}, workers=1)
    assert best.twice_nll < there.twice_nll


def halving_twice(*, as_grid):
    """At −1 each halves the efficiency below 4 keV, where the data have a deficit."""

    def accepting(low):
        chances = [[low, low, 0, 0], [0, 0, 0.5, 0.5]]
        energies = [2, 4, 4.001, 12]
        return {"type": "tabulated", "energy_keV": energies, "acceptance": chances}

    ends = [accepting(0.0), accepting(1.0)]
    variations = [{"name": name, "at": [-2, 2], "responses": ends} for name in "ab"]
    if as_grid:
        factors = np.delete(np.outer([0, 1, 2], [0, 1, 2]), 4)
        responses = [accepting(min(0.5 * x, 1.0)) for x in factors]
        variations = [{"name": ["a", "b"], "at": [[-2, 2]] * 2, "responses": responses}]
    own = spec(
        background=[20, 20],
        data=[10, 20],
        edges_keV=[2, 4, 12],
        response=accepting(0.5),
        variations=variations,
    )
    own["ddhalo"]["version"] = 3
    return ddhalo.load(own).model()


@pytest.mark.parametrize(
    "bound",
    [
        lambda own: ddhalo.limit(own, mass=6),
        lambda own: ddhalo.limit(own, mass=6, cls=True),
        lambda own: ddhalo.vmin_limit(own, mass=7, v=[500]),
        lambda own: ddhalo.band(own, mass=7, v=[500]),
    ],
)
def test_a_bound_that_rests_on_a_cancellation_says_so(bound):
    """Together they take all of the efficiency, though no weight is negative."""
    assert "add up to cancel" in str(bound(halving_twice(as_grid=False)).warnings)
    assert "add up to cancel" not in str(bound(halving_twice(as_grid=True)).warnings)
